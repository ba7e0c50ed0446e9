"""The paper's figures of the family of solutions, from the fast solver."""

import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from darkexp_hpc.analysis.accessor import open_sweep
from darkexp_hpc.analysis.plots import (
    BRANCH_COLOURS,
    BRANCH_NAMES,
    SYMBOLS,
    plot_branches,
    plot_profile_row,
)
from darkexp_hpc.paper.report.checks import FAST
from darkexp_hpc.paper.report.figures import FOUR_PANELS, XI_LABELS, Figure
from darkexp_hpc.paper.report.results import LABELS, TABLES, model_at
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.api import fold
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.sweep.request import request_for
from darkexp_hpc.sweep.run import sweep

_SELECTED = (("10", 1), ("3", 1), ("1.8", 1), ("1.8", 2), ("1.96", 2), ("2.03", 2), ("2.055", 2))


@cache
def _family() -> xr.Dataset:
    """A small sweep over the range that the paper draws."""
    b = np.r_[fold().b + np.linspace(0, 0.2, 60) ** 2, np.linspace(1.67, 2.055, 155)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "family.zarr"
        request = request_for(np.r_[b, np.geomspace(2.06, 10, 80)], path, "cored", False, False)
        sweep(Team(), request, None, StopRequest(), report=None)
        return open_sweep(path).load()


def _tabulated(branch: int) -> list[Solution]:
    rows = [row for rows, kind, _ in TABLES.values() if kind == branch for row in rows]
    return [model_at(row["b"], branch) for row in rows if float(row["b"]) <= 10]


def _dots(ax: Any, across: str, up: str) -> None:
    for branch, colour in BRANCH_COLOURS.items():
        models = _tabulated(branch)
        points = np.array([[getattr(model, name) for name in (across, up)] for model in models])
        ax.plot(*points.T, "o", ms=4, color=colour)


def _xi_panels(values: str, branch: int, logarithmic: tuple[str, ...], axes: Any) -> None:
    s = (1 - np.cos(np.linspace(0, np.pi, 600)[:-1])) / 2
    for b in values.split():
        for ax, xi in zip(axes.flat, model_at(b, branch).xi(s), strict=True):
            ax.plot(s, xi, label=f"$b$ = {b}")
    for ax, (name, label) in zip(axes.flat, XI_LABELS.items(), strict=True):
        ax.set(xlabel="$s$", ylabel=label, yscale="log" if name in logarithmic else "linear")
    axes[1, 1].legend(fontsize="small")


def _against_b(axes: Any) -> None:
    for ax, name in zip(axes.flat, LABELS, strict=True):
        plot_branches(_family(), name, ax)
        _dots(ax, "b", name)
        if name != "size":
            ax.get_legend().remove()
    inset = axes[0, 0].inset_axes((0.55, 0.55, 0.4, 0.37))
    near = [model for branch in (1, 2) for model in _tabulated(branch) if model.b <= 1.6315]
    K, above = np.array([(model.K, 1e6 * (model.b - fold().b)) for model in near]).T
    parabola, along = np.polynomial.Polynomial.fit(K, above, 2), np.linspace(K.min(), K.max())
    inset.plot(parabola(along), along, color="c")
    inset.scatter(above, K, 16, [BRANCH_COLOURS[model.branch] for model in near], zorder=3)
    inset.set_xlabel(r"$10^6\,(b - b_1)$", fontsize="small")
    inset.tick_params(labelsize="small")


def _against_size(axes: Any) -> None:
    for ax, name in zip(axes, ("mass", "eta"), strict=True):
        for branch, colour in BRANCH_COLOURS.items():
            side = _family().sel(branch=branch)
            ax.semilogx(side["size"], side[name], color=colour, label=BRANCH_NAMES[branch])
        _dots(ax, "size", name)
        ax.set(xlabel=SYMBOLS["size"], ylabel=SYMBOLS[name])
    axes[0].legend()


def _radial(quantities: tuple[str, ...], axes: Any) -> None:
    plot_profile_row([model_at(*each) for each in _SELECTED], quantities, axes)


def _squared_dispersion(ax: Any) -> None:
    _radial(("velocity_dispersion",), ax)
    for line in ax.lines:
        line.set_ydata(line.get_ydata() ** 2)
    ax.set(ylim=(0, 0.52), ylabel=r"$\sigma^2 \,/\, v_\mathrm{max}^2$")


FAMILY_FIGURES = [
    Figure(
        6,
        "The four profiles of the first kind for b ≥ 2, with h = 0.",
        FAST,
        partial(_xi_panels, "2 3 4 5 7 10", 1, ("F",)),
        FOUR_PANELS,
    ),
    Figure(
        7,
        "The same for b < 2. The first three cannot be told apart.",
        FAST,
        partial(_xi_panels, "1.6314932 1.6314937 1.63150 1.65 1.8", 1, ()),
        FOUR_PANELS,
    ),
    Figure(
        11,
        "The four profiles of the second kind, with h = 0.",
        FAST,
        partial(_xi_panels, "1.65 1.8 2 2.03 2.05 2.055", 2, tuple(XI_LABELS)),
        FOUR_PANELS,
    ),
    Figure(
        12,
        "K, x(1), m and η against b. Dots are the tables' rows, and the inset is the fold.",
        FAST,
        _against_b,
        FOUR_PANELS,
    ),
    Figure(13, "m and η against x(1).", FAST, _against_size, {"ncols": 2, "size": (9, 3.8)}),
    Figure(
        14,
        "The density and its slope, for three solutions of the first kind and four of the second.",
        FAST,
        partial(_radial, ("density", "log_slope")),
        {"ncols": 2, "size": (10, 4)},
    ),
    Figure(
        15,
        "The squared one-dimensional velocity dispersion of the same solutions.",
        FAST,
        _squared_dispersion,
        {"size": (7.5, 4)},
    ),
]
