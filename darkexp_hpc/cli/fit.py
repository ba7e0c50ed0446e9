"""Fit halos to rotation curves, under mpirun or alone.

A file that cannot be used is reported, and the others are still fitted and saved.
"""

import argparse
from contextlib import ExitStack
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from darkexp_hpc.cli import common
from darkexp_hpc.errors import DarkexpError, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument(
        "--model",
        action="append",
        choices=("cored", "extended", "burkert", "nfw"),
        help="may be repeated (default: cored)",
    )
    parser.add_argument("-o", "--output", metavar="STORE", help="a Zarr store over (galaxy, model)")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier fits at STORE")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="draw each galaxy")
    common.add_json(parser)
    parser.add_argument(
        "--v-max-limit", type=float, metavar="KM/S", help="the largest v_max to consider"
    )
    stars = parser.add_argument_group("mass-to-light ratios")
    stars.add_argument("--upsilon-disk", type=float, default=0.5, metavar="Y", help="default 0.5")
    stars.add_argument("--upsilon-bulge", type=float, default=0.7, metavar="Y", help="default 0.7")
    stars.add_argument(
        "--upsilon-scatter",
        type=float,
        metavar="DEX",
        help="fit both, under log-normal priors of this width (0.1 is usual)",
    )
    files = parser.add_argument_group("reading files")
    files.add_argument(
        "--column",
        action="append",
        default=[],
        type=_role_and_name,
        metavar="ROLE=NAME",
        help="the name or number of the radius, velocity, error, gas, disk, bulge or galaxy column",
    )
    files.add_argument("--distance", type=float, metavar="MPC", help="for radii that are angles")
    files.add_argument(
        "--radius-unit", metavar="UNIT", help="kpc, pc or arcsec, if the file has none"
    )
    files.add_argument("--galaxy", metavar="NAME", help="only this one, from a file of many")
    rows = parser.add_argument_group("imperfect rows")
    rows.add_argument("--error", type=float, metavar="KM/S", help="for points that have none")
    rows.add_argument("--error-floor", type=float, metavar="KM/S", help="raise smaller errors")
    rows.add_argument(
        "--drop-bad-rows", action="store_true", help="leave out rows that would be refused"
    )
    rows.add_argument(
        "--both-sides", action="store_true", help="fold a curve with signed radii and velocities"
    )
    rows.add_argument("--r-min", type=float, metavar="KPC", help="leave out smaller radii")
    rows.add_argument("--r-max", type=float, metavar="KPC", help="leave out larger radii")


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, stop), ExitStack() as locks:
        from darkexp_hpc._figures import output_folder
        from darkexp_hpc.fitting.catalogue import fit_catalogue, read_catalogue
        from darkexp_hpc.fitting.curves.curve import plain
        from darkexp_hpc.fitting.curves.options import Hints, Selection
        from darkexp_hpc.fitting.likelihood import Priors
        from darkexp_hpc.store import lock
        from darkexp_hpc.store.fits import require_free, write_fits
        from darkexp_hpc.store.folder import store_path

        priors = Priors(
            options.upsilon_disk,
            options.upsilon_bulge,
            options.upsilon_scatter,
            options.v_max_limit,
        )
        columns = {role: [n for r, n in options.column if r == role] for role, _ in options.column}
        selection = Selection(**{f.name: getattr(options, f.name) for f in fields(Selection)})
        hints = Hints(columns, options.distance, options.radius_unit, options.galaxy)
        models = list(dict.fromkeys(options.model or ["cored"]))
        path = None if options.output is None else store_path(options.output)
        if path is not None:
            team.lead(lambda: locks.enter_context(lock.claim(path)))
            team.lead(lambda: require_free(path, options.overwrite))
        curves, unread = team.lead(lambda: read_catalogue(options.files, hints, selection))
        if options.plots is not None and curves:
            team.lead(lambda: output_folder(options.plots))
        records, unfitted = fit_catalogue(team, stop, curves, models, priors, options.plots)
        problems = [plain(problem) for problem in unread + unfitted]

        def finish() -> None:
            try:
                if path is not None and records:
                    write_fits(path, records, {"priors": asdict(priors), "problems": problems})
            finally:
                (common.print_json if options.json else _print_table)(records)
            if problems and not records:
                raise InputError("\n  ".join(problems))
            if problems:
                raise DarkexpError("\n  ".join(["the rest were fitted, but:", *problems]))

        team.lead(finish)
    return 0


def _role_and_name(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form velocity=Vrot")
    return role, name


def _print_table(records: list[dict[str, Any]]) -> None:
    if not records:
        return

    def ranged(record: dict[str, Any], name: str) -> str:
        if f"{name}_low" not in record:
            return ""
        return f"{record[name]:.4g} ({record[f'{name}_low']:.3g}..{record[f'{name}_high']:.3g})"

    titles = {"r_minus2": "r_minus2/kpc", "v_max": "v_max/(km/s)", "size": "size", "b": "b"}
    titles |= {"upsilon_disk": "upsilon_disk", "upsilon_bulge": "upsilon_bulge"}
    names = [name for name in titles if any(f"{name}_low" in record for record in records)]
    rows = [["galaxy", "model", "chi2", "dof", "BIC", *(titles[name] for name in names), "notes"]]
    for record in records:
        figures = f"{record['chi2']:.2f}", str(record["dof"]), f"{record['bic']:.1f}"
        values = (ranged(record, name) for name in names)
        rows.append([record["name"], record["model"], *figures, *values, record["notes"]])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    for columns in dict.fromkeys(record["columns"] for record in records):
        print(f"columns: {columns}")
