"""Solve every branch at many values of b, on one curve or a grid of them, into a Zarr store.

It runs under mpirun or alone. Running the same command again finishes a store that is incomplete.
"""

import argparse
from typing import TYPE_CHECKING

from darkexp_hpc.cli import common
from darkexp_hpc.cli.measure import add_measure_options
from darkexp_hpc.errors import InputError

if TYPE_CHECKING:
    from darkexp_hpc.sweep.request import Request

_AXES = {
    "--b": "2.5, or 1.8,2,3, or START:STOP:COUNT, or log:START:STOP:COUNT; may be repeated "
    "(default: about 2,000 values over the whole family)",
    "--beta-outer": "the same for β∞, from -0.5 to 0.75: a curve for each, at each L0",
    "--L0": "the same for L0, from 0.2 to 100",
}
_SETTLED = ("b", "b_file", "beta_outer", "L0", "no_profiles", "overwrite", "extend")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, text in _AXES.items():
        parser.add_argument(flag, action="append", default=[], metavar="SPEC", help=text)
    parser.add_argument("--b-file", metavar="FILE", help="a text file of values of b")
    parser.add_argument(
        "--measure",
        metavar="MODULE:FUNCTION",
        help="your function of each model, whose dict of results is stored too",
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="STORE", help="such as family.zarr"
    )
    common.add_family(parser)
    parser.add_argument("--no-profiles", action="store_true", help="keep only the scalars")
    parser.add_argument("--overwrite", action="store_true", help="replace a darkexp store at STORE")
    parser.add_argument(
        "--resume", action="store_true", help="finish STORE, with the values that it holds"
    )
    parser.add_argument(
        "--extend",
        action="store_true",
        help="add these values to STORE, and keep all that it holds",
    )
    add_measure_options(parser)


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, stop):
        from darkexp_hpc.sweep.functions import order_for
        from darkexp_hpc.sweep.run import sweep

        request = team.lead(lambda: (_to_finish if options.resume else _request)(options))
        given = options.overwrite, options.timeout, options.same_measure
        order = team.each(lambda: order_for(options.measure, None, True, *given))
        sweep(team, request, order, stop, print)
    return 0


def _request(options: argparse.Namespace) -> "Request":
    import numpy as np

    from darkexp_hpc.sweep import values
    from darkexp_hpc.sweep.request import request_for

    parts = [values.from_specs(options.b)] if options.b else []
    if options.b_file is not None:
        parts.append(values.from_file(options.b_file))
    beta_outer, L0 = (
        values.from_specs(specs, flag) if specs else None
        for specs, flag in ((options.beta_outer, "--beta-outer"), (options.L0, "--L0"))
    )
    return request_for(
        np.concatenate(parts) if parts else None,
        options.output,
        family=options.family,
        profiles=not options.no_profiles,
        overwrite=options.overwrite,
        beta_outer=beta_outer,
        L0=L0,
        extend=options.extend,
    )


def _to_finish(options: argparse.Namespace) -> "Request":
    from darkexp_hpc.store.folder import store_path
    from darkexp_hpc.sweep.request import request_to_finish

    for name in _SETTLED:
        if getattr(options, name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"--resume takes all but the measure from the store; leave out {flag}")
    request = request_to_finish(store_path(options.output))
    if options.family not in ("cored", request.layout.family.name):
        raise InputError(f"{request.path} holds the cored family; leave out --family")
    return request
