"""Print the plugin for `srun --mpi=` that suits the MPI library in use."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.parallel.library import srun_plugin

    print(srun_plugin())
    return 0
