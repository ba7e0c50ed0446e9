"""Fit halos to rotation curves, under mpirun or alone.

A file that cannot be used is reported, and the others are still fitted and saved. With -o, each
fit is saved as it comes, and the same command resumes after a kill or a signal.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from darkexp_hpc._messages import say
from darkexp_hpc.cli import common
from darkexp_hpc.cli.fit_table import print_table
from darkexp_hpc.errors import DarkexpError, InputError, StoppedError

if TYPE_CHECKING:
    from darkexp_hpc.fitting.job import FittedCurves
    from darkexp_hpc.fitting.workload import Workload


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument(
        "--model",
        action="append",
        choices=("cored", "extended", "burkert", "nfw", "einasto", "isothermal"),
        help="may be repeated (default: cored)",
    )
    parser.add_argument("-o", "--output", metavar="STORE", help="a Zarr store over (galaxy, model)")
    _switch(parser, "--overwrite", "replace earlier fits at STORE")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="draw each galaxy and posterior")
    common.add_json(parser)
    _switch(parser, "--posterior", "sample the posterior too")
    parser.add_argument("--seed", type=int, metavar="S", help="for --posterior (default 0)")

    halo = parser.add_argument_group("the halo")
    _switch(halo, "--physical", "keep V200 from 10 to 500 km/s, and c200 at 1 or more")
    _number(halo, "--hubble", "KM/S/MPC", "for V200, M200 and c200 (default: Planck18's)")
    _number(halo, "--v-max-limit", "KM/S", "the largest v_max to consider")

    galaxy = parser.add_argument_group("the galaxy")
    _number(galaxy, "--upsilon-disk", "Y", "the disk's mass-to-light ratio (default 0.5)")
    _number(galaxy, "--upsilon-bulge", "Y", "the bulge's (default 0.7)")
    _number(galaxy, "--upsilon-scatter", "DEX", "fit both, under log-normal priors (0.1 is usual)")
    _number(galaxy, "--distance", "MPC", "that which the curve assumes, or for angular radii")
    _number(galaxy, "--distance-error", "MPC", "fit the distance, under a Gaussian prior")
    _number(galaxy, "--inclination", "DEG", "that which the curve assumes")
    _number(galaxy, "--inclination-error", "DEG", "fit the inclination, under a Gaussian prior")
    galaxy.add_argument(
        "--catalogue",
        metavar="TABLE",
        help="those four for each galaxy, as in SPARC's table; the options above give the errors "
        "that it lacks",
    )
    roles = "galaxy, distance, distance_error, inclination or inclination_error"
    _column(galaxy, "--catalogue-column", f"the table's {roles}")

    files = parser.add_argument_group("reading files")
    _column(files, "--column", "the radius, velocity, error, gas, disk, bulge, galaxy or distance")
    files.add_argument(
        "--radius-unit", metavar="UNIT", help="kpc, pc or arcsec, if the file has none"
    )
    files.add_argument("--galaxy", metavar="NAME", help="only this one, from a file of many")

    rows = parser.add_argument_group("imperfect rows")
    _number(rows, "--error", "KM/S", "the error of each point that has none")
    _number(rows, "--error-floor", "KM/S", "raise smaller errors to this")
    _switch(rows, "--drop-bad-rows", "leave out rows that would be refused, and say which")
    _switch(rows, "--both-sides", "fold a curve with signed radii or velocities")
    _number(rows, "--r-min", "KPC", "leave out smaller radii")
    _number(rows, "--r-max", "KPC", "leave out larger radii")


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, stop):
        from darkexp_hpc.fitting.job import run_fits
        from darkexp_hpc.store.folder import store_path

        path = None if options.output is None else store_path(options.output)
        workload = team.lead(lambda: _prepare(options, path))
        outcome = run_fits(team, stop, workload, path, options.overwrite, options.plots)
        team.lead(lambda: _print(outcome, options.json))
        team.lead(lambda: _raise_problems(workload, outcome, path))
    return 0


def _prepare(options: argparse.Namespace, path: Path | None) -> "Workload":
    from darkexp_hpc._figures import output_folder
    from darkexp_hpc.fitting.options import FitOptions
    from darkexp_hpc.fitting.workload import read_workload
    from darkexp_hpc.store.records import require_folder_name

    named = {"columns": _by_role(options.column, "--column")}
    named["catalogue_columns"] = _by_role(options.catalogue_column, "--catalogue-column")
    choices = FitOptions(vars(options) | named)
    if path is not None:
        require_folder_name(path)
    elif options.overwrite:
        say("darkexp: note: --overwrite has no effect without -o")
    models = list(dict.fromkeys(options.model or ["cored"]))
    workload = read_workload(options.files, models, choices)
    if not workload.cells:
        if options.json:
            common.print_json([])
        raise InputError("\n  ".join(workload.problems))
    if options.plots is not None:
        output_folder(options.plots)
    return workload


def _print(outcome: "FittedCurves", as_json: bool) -> None:
    records = [
        {name: value for name, value in record.items() if name != "samples"}
        for record in outcome.records.values()
    ]
    (common.print_json if as_json else print_table)(records)


def _raise_problems(workload: "Workload", outcome: "FittedCurves", path: Path | None) -> None:
    problems = workload.problems + outcome.failures
    if outcome.stopped and path is not None:
        raise StoppedError(
            f"stopped by a signal. The finished fits, {len(outcome.records)} of "
            f"{len(workload.cells)}, are safe in {path}; run the same command again to resume"
        )
    if outcome.stopped:
        problems = [*problems, "a signal stopped the job early; with -o STORE it could resume"]
    if problems:
        lead = ["the rest were fitted, but:"] if outcome.records else []
        raise DarkexpError("\n  ".join(lead + problems))


def _number(group: Any, flag: str, unit: str, words: str) -> None:
    group.add_argument(flag, type=float, metavar=unit, help=words)


def _switch(group: Any, flag: str, words: str) -> None:
    group.add_argument(flag, action="store_true", help=words)


def _column(group: Any, flag: str, roles: str) -> None:
    words = f"the name or number of {roles} column, or none; give an error twice for its two sides"
    group.add_argument(
        flag, action="append", default=[], type=_role_and_name, metavar="ROLE=NAME", help=words
    )


def _by_role(pairs: list[tuple[str, str]], flag: str) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for role, name in dict.fromkeys(pairs):
        if role in columns and not role.endswith("error"):
            say(f"darkexp: note: {flag} {role}={columns.pop(role)[0]} yields to the later {name}")
        columns.setdefault(role, []).append(name)
    return columns


def _role_and_name(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form velocity=Vrot")
    return role, name
