"""Call your function on every solution of a store, and add its results to the store.

It runs under mpirun or alone. Running the same command again finishes a measure that is incomplete.
"""

import argparse

from darkexp_hpc.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="as written by `darkexp sweep`")
    parser.add_argument(
        "function", metavar="MODULE:FUNCTION", help="of one model; it returns a dict of results"
    )
    parser.add_argument("--name", help="the measure's name in the store (default: FUNCTION)")
    parser.add_argument("--overwrite", action="store_true", help="replace that measure alone")
    add_measure_options(parser)


def add_measure_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="end a call of the measure that takes longer, and mark its point as failed",
    )
    parser.add_argument(
        "--same-measure",
        action="store_true",
        help="vouch that the measure's stored results still hold, so that none is tried again",
    )


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, stop):
        from darkexp_hpc.store.folder import store_path
        from darkexp_hpc.sweep.functions import order_for
        from darkexp_hpc.sweep.request import request_to_finish
        from darkexp_hpc.sweep.run import sweep

        request = team.lead(lambda: request_to_finish(store_path(options.store)))
        given = options.overwrite, options.timeout, options.same_measure
        order = team.each(lambda: order_for(options.function, options.name, False, *given))
        sweep(team, request, order, stop, print)
    return 0
