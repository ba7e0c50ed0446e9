"""The figures of a galaxy: its curve with its fits, and the corner plot of each posterior."""

import hashlib
import logging
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._figures import figure
from darkexp_hpc.fitting.likelihood import MassModel, signed_root
from darkexp_hpc.fitting.options import Galaxy
from darkexp_hpc.fitting.records import Cell, best_theta, value_in
from darkexp_hpc.store.records import Record

MODEL_COLOURS = {"cored": "#0072B2", "extended": "#D55E00", "burkert": "#009E73", "nfw": "#CC79A7"}
MODEL_COLOURS |= {"einasto": "#E69F00", "isothermal": "#56B4E9"}
_PART_STYLES = {"halo": "--", "gas": ":", "disk": "-.", "bulge": (0, (4, 1, 1, 1, 1, 1))}
_LOGARITHMIC = {
    "r_minus2": r"$\log_{10}\,r_{-2}$ (kpc)",
    "r_core": r"$\log_{10}\,r_c$ (kpc)",
    "v_max": r"$\log_{10}\,v_{\max}$ (km/s)",
    "v200": r"$\log_{10}\,V_{200}$ (km/s)",
    "c200": r"$\log_{10}\,c_{200}$",
}
_LINEAR = {"inverse_size": "1 / size", "b": "$b$", "alpha": r"$\alpha$"}
_LINEAR |= {"upsilon_disk": r"$\Upsilon_d$", "upsilon_bulge": r"$\Upsilon_b$"}
_LINEAR |= {"distance": "$D$ (Mpc)", "inclination": "$i$ (deg)"}


def drawings(
    galaxies: list[Galaxy], records: dict[Cell, Record], folder: Path
) -> list[Callable[[], int]]:
    """A function for each figure, which draws it unless it is there already, and returns 1."""
    names = [galaxy.curve.name for galaxy in galaxies]
    stems = [re.sub(r"[^\w+.-]+", "_", name, flags=re.ASCII).strip("._-")[:100] for name in names]
    stems = distinct([stem or "galaxy" for stem in stems], "{}_{}")
    by_galaxy: dict[int, list[Record]] = {}
    for (g, _), record in records.items():
        by_galaxy.setdefault(g, []).append(record)
    wanted: list[tuple[Any, int, list[Record], str]] = [
        (_plot_fits, g, fits, stems[g]) for g, fits in by_galaxy.items()
    ]
    wanted += [
        (_plot_corner, g, [record], f"{stems[g]}_{record['model']}_corner")
        for (g, _), record in records.items()
        if "samples" in record
    ]
    files = distinct([stem for *_, stem in wanted], "{}_{}")
    return [
        partial(_draw, plot, galaxies[g], fits, folder / f"{file}.png")
        for (plot, g, fits, _), file in zip(wanted, files, strict=True)
    ]


def distinct(names: list[str], form: str) -> list[str]:
    """The names, each repeat numbered by `form`, so that none are alike even without case."""
    taken: dict[str, str] = {}
    for name in names:
        unique, count = name, 1
        while unique.lower() in taken:
            unique = form.format(name, count := count + 1)
        taken[unique.lower()] = unique
    return list(taken.values())


def _draw(plot: Callable[..., None], galaxy: Galaxy, records: list[Record], file: Path) -> int:
    """A picture ends with a mark of the fits that it shows, so a resumed job can pass it over."""
    fields = [[item for item in record.items() if item[0] != "samples"] for record in records]
    mark = hashlib.sha256(ascii(fields).encode()).hexdigest().encode()
    with suppress(OSError):
        if mark in (old := file.read_bytes()) and old.endswith(b"IEND\xaeB`\x82"):
            return 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        plot(galaxy, records, file, {"Comment": mark.decode()})
    return 1


def _plot_fits(galaxy: Galaxy, records: list[Record], file: Path, metadata: dict[str, str]) -> None:
    """All at the distance and inclination that the curve assumes."""
    curve, grid = galaxy.curve, {"nrows": 2, "sharex": True, "height_ratios": (3, 1)}
    with figure(file, size=(8.5, 5), metadata=metadata, **grid) as (top, bottom):
        order, fine = curve.radius.argsort(), np.linspace(0, curve.radius.max(), 200)
        r = curve.radius[order]
        top.errorbar(r, curve.velocity[order], curve.error[order], fmt="ko", ms=3, lw=1, zorder=5)
        for record in records:
            problem = MassModel(curve, record["model"], galaxy.priors, virial=False)
            theta, colour = best_theta(problem, record), MODEL_COLOURS[record["model"]]
            residuals, tilt = problem.residuals(theta)[: len(r)], problem.tilt(theta)
            label = f"{record['model']}, $\\chi^2$/dof = {record['chi2'] / record['dof']:.2f}"
            total = curve.velocity - residuals * curve.error
            top.plot(r, total[order], color=colour, label=label)
            bottom.plot(r, residuals[order], "o", ms=3, color=colour)
            baryons = {name: v2 for name, v2 in problem.baryons2(theta).items() if v2.any()}
            if baryons:
                halo = tilt * problem.halo_speed(theta, fine)
                top.plot(fine, halo, ls=_PART_STYLES["halo"], color=colour, lw=1)
            for name, square in baryons.items():  # each model has its own Υ, distance and tilt
                speed = tilt * signed_root(square)[order]
                top.plot(r, speed, ls=_PART_STYLES[name], color=colour, lw=1)
        for name in ["halo", *curve.squares] if curve.squares else []:
            top.plot([], [], ls=_PART_STYLES[name], color="0.4", lw=1, label=f"each model's {name}")
        top.set_title(curve.name, parse_math=False)
        top.set_ylabel("velocity (km/s)")
        top.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
        bottom.axhline(0, color="0.4", lw=1)
        bottom.set(xlabel="radius (kpc)", ylabel="residual / error", xlim=(0, None))


def _plot_corner(
    galaxy: Galaxy, records: list[Record], file: Path, metadata: dict[str, str]
) -> None:
    """The parameters that were sampled, with lines at the best fit."""
    import corner

    (record,) = records
    names = MassModel(galaxy.curve, record["model"], galaxy.priors).parameters.names
    values = np.array([[value_in(record, name), *record["samples"][name]] for name in names]).T
    logarithmic = np.isin(names, list(_LOGARITHMIC))
    values[:, logarithmic] = np.log10(values[:, logarithmic])
    margins = 0.02 * np.ptp(values, axis=0) + 1e-6 * np.abs(values[0]) + 1e-12
    side, grid = 1.5 * len(names) + 2, {"nrows": len(names), "ncols": len(names)}
    with figure(file, size=(side, side), metadata=metadata, layout="none", **grid) as axes:
        drawing = axes[0, 0].figure
        logging.disable(logging.WARNING)  # corner's, of too few points for a contour
        try:
            corner.corner(
                values[1:],
                fig=drawing,
                labels=[(_LOGARITHMIC | _LINEAR)[name] for name in names],
                range=np.c_[values.min(axis=0) - margins, values.max(axis=0) + margins],
                truths=values[0],
                truth_color=MODEL_COLOURS[record["model"]],
                levels=(0.68, 0.95),
                smooth=1,
                max_n_ticks=4,
            )
        finally:
            logging.disable(logging.NOTSET)
        drawing.subplots_adjust(left=1.1 / side, bottom=1.1 / side)
        verdict = "converged" if record["converged"] else "not converged"
        verdict = f"{record['modes']} modes" if record["modes"] > 1 else verdict
        title = f"{record['name']}\n{record['model']}\n{verdict}"
        drawing.text(0.95, 0.95, title, ha="right", va="top", size="x-large", parse_math=False)
