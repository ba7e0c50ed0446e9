"""Figures of a sweep and of its models. Each function draws on the `ax` that it is given."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from darkexp_hpc.analysis.grid_plots import draw_curves, thinned
from darkexp_hpc.analysis.points import (
    Curve,
    curve_coordinates,
    curves,
    family_of,
    scalars_of,
    solver_scalars,
)
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.halo.halo import Halo
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.families import Family
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

BRANCH_COLOURS = {1: "#0072B2", 2: "#D55E00"}
BRANCH_NAMES = {1: "first kind", 2: "second kind"}
SYMBOLS = {
    "K": "$K$",
    "size": "size $x(1)$",
    "mass": "mass $m$",
    "eta": r"temperature $\eta$",
    "x_inner": r"inner radius $x(0)$",
    "mass_defect": "mass defect",
    "kappa": r"anisotropy $\kappa$",
}
PROFILE_LABELS = {
    "density": r"$\rho \,/\, \rho(r_{-2})$",
    "log_slope": r"$\mathrm{d}\log\rho \,/\, \mathrm{d}\log r$",
    "velocity_dispersion": r"$\sigma \,/\, v_\mathrm{max}$",
}
MOST_POINTS = 4000


def plot_branches(
    dataset: "xr.Dataset", quantity: str = "size", ax: "Axes | None" = None
) -> "Axes":
    """Draw any scalar of a sweep against b.

    One curve has its fold and b₂ marked where they are in reach. The curves of a grid are drawn
    together, with a colour for each β∞ and a dash for each L₀.

    Parameters
    ----------
    dataset
        From `open_sweep`, or a selection of that.
    quantity
        The name of a variable with one number at each point. It may be a measure's.
    ax
        The matplotlib axes to draw on, which are returned. By default, those of a new figure.
    """
    _require_one_of(quantity, scalars_of(dataset))
    ax, found = _axes(ax), curves(dataset, quantity)
    ours = quantity in SYMBOLS and quantity in solver_scalars(dataset)
    if len(found) == 1:
        family = family_of(dataset, *found[0].parameters.values())
        _draw_branches(ax, found[0], family, quantity if ours else None)
    elif found:
        draw_curves(ax, found, MOST_POINTS // 4)
    logarithmic = ours and quantity in ("size", "x_inner", "mass_defect")
    ax.set(xlabel="$b$", yscale="log" if logarithmic else "linear")
    ax.set_ylabel(SYMBOLS[quantity] if ours else quantity, parse_math=ours)
    _scale_b(ax, np.unique(dataset["b"]))
    return ax


def _draw_branches(ax: "Axes", curve: Curve, family: Family, quantity: str | None) -> None:
    two = len(family.branches) > 1
    for branch in family.branches:
        points = np.flatnonzero(curve.branch == branch)
        if len(shown := thinned(curve, points[curve.b[points].argsort()], MOST_POINTS)):
            # Points that are not solved stay in, as NaN, and leave a gap.
            ax.plot(
                curve.b[shown],
                np.where(curve.status[shown] == Status.SOLVED, curve.values[shown], np.nan),
                color=BRANCH_COLOURS[branch],
                marker="o" if len(shown) < 40 else "",
                markersize=3,
                label=BRANCH_NAMES[branch] if two else None,
            )
    if two and ax.lines:
        landmarks = skeleton_of(family).landmarks
        (b1, state), (b2, _) = landmarks["fold"], landmarks["infinite"]
        if curve.b.min() <= b2:
            label = f"fold, $b_1$ = {b1:.6f}"
            if quantity:
                value = getattr(Batch(family, np.array([b1]), state[None]), quantity)
                ax.plot(b1, value[0], "ko", markersize=5, label=label)
            else:
                ax.axvline(b1, color="0.4", ls="--", label=label)
            ax.axvline(b2, color="0.4", ls=":", label=f"$b_2$ = {b2:.6f}")
        ax.legend(frameon=False)


def plot_profiles(
    models: Solution | Sequence[Solution], quantity: str = "density", ax: "Axes | None" = None
) -> "Axes":
    """Draw a profile of each model against r / r₋₂.

    Parameters
    ----------
    models
        One `Solution`, or several.
    quantity
        "density", "log_slope" or "velocity_dispersion".
    ax
        As for `plot_branches`.
    """
    from matplotlib import colormaps

    _require_one_of(quantity, list(PROFILE_LABELS))
    models = list(models) if isinstance(models, Iterable) else [models]
    if not all(isinstance(model, Solution) for model in models):
        raise InputError(
            "this plots solutions: from `solve`, `ds.darkexp.solution` or `halo.model`"
        )
    ax = _axes(ax)
    lowest = 1e-2 if all(model.family == "cored" for model in models) else 1e-5
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(models)))
    for model, colour in zip(models, colours, strict=True):
        halo = Halo(model, v_max=1, r_minus2=1)
        r = np.geomspace(lowest, min(halo.r_edge, 1e3), 600)
        r = np.r_[r[:-1], r[-1] - (r[-1] - r[-2]) * np.geomspace(0.5, 1e-12, 40)]
        values = getattr(halo, quantity)(r) / (halo.density(1) if quantity == "density" else 1)
        ax.plot(r, values, color=colour, label=model_label(model))
    ax.set(xscale="log", xlim=(lowest, 1e3), xlabel="$r \\,/\\, r_{-2}$")
    ax.set_ylabel(PROFILE_LABELS[quantity])
    if quantity == "density":
        ax.set_yscale("log")
        ax.set_ylim(1e-11, 3 * max((np.max(line.get_ydata()) for line in ax.lines), default=1))
    elif quantity == "log_slope":
        ax.set_ylim(-6, 0.2 + np.clip(ax.dataLim.y1, 0, 3))  # a density may rise outward
    else:
        ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_profile_row(models: Sequence[Solution], quantities: Sequence[str], axes: Any) -> None:
    """One quantity on each of a row of axes, with a single legend beside them."""
    axes = np.atleast_1d(axes)
    for ax, quantity in zip(axes, quantities, strict=True):
        plot_profiles(models, quantity, ax)
        ax.get_legend().remove()
    axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")


def plot_residuals(dataset: "xr.Dataset", ax: "Axes | None" = None) -> "Axes":
    """Draw each point's residual against b, and the mismatch at each seam.

    Where points overlap, as in a grid, only the worst are drawn. The arguments are those of
    `plot_branches`.
    """
    _require_one_of("residual", scalars_of(dataset))
    ax, found = _axes(ax), curves(dataset, "residual")
    for branch, colour in BRANCH_COLOURS.items():
        parts = [
            np.array([each.b, each.values])[
                :, (each.branch == branch) & (each.status == Status.SOLVED)
            ]
            for each in found
        ]
        b, residual = np.hstack([np.empty((2, 0)), *parts])
        if len(b):
            order, starts = b.argsort(), np.arange(0, len(b), 1 + len(b) // MOST_POINTS)
            worst = np.maximum.reduceat(residual[order], starts)
            label = f"residual, branch {branch}"
            ax.plot(b[order[starts]], worst, ".", ms=2, color=colour, label=label)
    _draw_seams(ax, dataset, found)
    ax.axhline(TOLERANCE, color="0.4", ls="--", label="tolerance of a residual")
    ax.set(xlabel="$b$", ylabel="relative error", yscale="log", ylim=(1e-17, 1e-9))
    _scale_b(ax, np.unique(dataset["b"]))
    ax.legend(frameon=False, ncols=2, fontsize="small", loc="upper center")
    return ax


def _draw_seams(ax: "Axes", dataset: "xr.Dataset", found: list[Curve]) -> None:
    seams = None
    if "source" in dataset.encoding:
        with suppress(DarkexpError):  # a saved selection has no seams
            seams = StoreReader(Path(dataset.encoding["source"])).read_seams()
    if seams is None:
        return
    shown = np.ones(len(seams["b"]), dtype=bool)
    for name in curve_coordinates(dataset):
        shown &= np.isin(seams[name], [curve.parameters[name] for curve in found])
    if shown.any():
        mismatch = seams["mismatch"][shown].clip(2e-17, 5e-11)  # off the scale shows at its end
        ax.plot(seams["b"][shown], mismatch, "kx", label="mismatch at a seam")


def model_label(model: Solution) -> str:
    if model.family == "extended":
        return rf"$\phi_0$ = {model.b:.4g}"
    label = f"$b$ = {model.b:.7g}, size {model.size:.4g}".replace("inf", "∞")
    if model.beta_outer:
        label += rf", $\beta_\infty$ = {model.beta_outer:.4g}, $L_0$ = {model.L0:.4g}"
    return label.replace("= -", "= −")


def _scale_b(ax: "Axes", b: np.ndarray) -> None:
    """A logarithmic axis for a wide range, with plain numbers on it while they fit."""
    finite = b[np.isfinite(b) & (b > 0.8)]
    if len(finite) and (span := finite[-1] / finite[0]) > 4:
        ax.set_xscale("log")
        if span < 100:
            ticks = [n for n in (1, 2, 3, 5, 10, 20, 50, 100) if finite[0] <= n <= finite[-1]]
            if len(ticks) > 1:
                ax.set_xticks(ticks, map(str, ticks))
                ax.tick_params(axis="x", which="minor", labelbottom=False)


def _require_one_of(quantity: str, choices: list[str]) -> None:
    if quantity not in choices:
        raise InputError(f"cannot plot {quantity!r}; choose one of {', '.join(choices)}")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    return ax
