"""Solve every branch at many values of b into a Zarr store, under mpirun or alone.

Running the same command again finishes a store that is incomplete.
"""

import argparse
from typing import TYPE_CHECKING

from darkexp_hpc.cli import common

if TYPE_CHECKING:
    from darkexp_hpc.sweep.plan import Request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--b",
        action="append",
        default=[],
        metavar="SPEC",
        help="2.5, or 1.8,2,3, or START:STOP:COUNT, or log:START:STOP:COUNT; may be repeated "
        "(default: about 2,000 values over the whole family)",
    )
    parser.add_argument("--b-file", metavar="FILE", help="a text file of values of b")
    parser.add_argument(
        "-o", "--output", required=True, metavar="STORE", help="such as family.zarr"
    )
    common.add_family(parser)
    parser.add_argument("--no-profiles", action="store_true", help="keep only the scalars")
    parser.add_argument("--overwrite", action="store_true", help="replace a darkexp store at STORE")


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, stop):
        from darkexp_hpc.sweep.run import sweep

        sweep(team, team.lead(lambda: _request(options)), stop, report=print)
    return 0


def _request(options: argparse.Namespace) -> "Request":
    import numpy as np

    from darkexp_hpc.sweep import values
    from darkexp_hpc.sweep.run import request_for

    parts = [values.from_specs(options.b)] if options.b else []
    if options.b_file is not None:
        parts.append(values.from_file(options.b_file))
    b = np.concatenate(parts) if parts else None
    return request_for(
        b, options.output, options.family, not options.no_profiles, options.overwrite
    )
