"""Print the shell function `run_until_done`, for a SLURM job script to `eval`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(options: argparse.Namespace) -> int:
    from importlib.resources import files

    print((files("darkexp_hpc.parallel") / "slurm.sh").read_text("utf-8"), end="")
    return 0
