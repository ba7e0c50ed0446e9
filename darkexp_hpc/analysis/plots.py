"""Figures of a sweep and of its models. Each function draws on the `ax` that it is given."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.halo import Halo
from darkexp_hpc.solver.api import fold, solve
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.store.layout import Status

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
    """Draw a scalar of a sweep against b, with the fold and b₂ marked where they are in reach."""
    dataset = _by_branch(dataset)
    _require_one_of(quantity, [name for name in SYMBOLS if name in dataset])
    ax = _axes(ax)
    cored = dataset.attrs["family"] == "cored"
    b = dataset["b"].values
    for branch in dataset["branch"].values.tolist():
        if len(solved := _solved(dataset, branch)):
            # Points that are not solved stay in, as NaN, and leave a gap.
            shown = np.unique(np.linspace(solved[0], solved[-1], MOST_POINTS).round().astype(int))
            values = dataset[quantity].sel(branch=branch).values[shown]
            ax.plot(
                b[shown],
                np.where(np.isin(shown, solved), values, np.nan),
                color=BRANCH_COLOURS[branch],
                marker="o" if len(solved) < 40 else "",
                markersize=3,
                label=BRANCH_NAMES[branch] if cored else None,
            )
    if cored and b[0] <= (infinite := solve(size=math.inf)).b:
        turn = fold()
        label = f"fold, $b_1$ = {turn.b:.6f}"
        ax.plot(turn.b, getattr(turn, quantity), "ko", markersize=5, label=label)
        ax.axvline(infinite.b, color="0.4", ls=":", label=f"$b_2$ = {infinite.b:.6f}")
    logarithmic = quantity in ("size", "x_inner", "mass_defect")
    ax.set(xlabel="$b$", ylabel=SYMBOLS[quantity], yscale="log" if logarithmic else "linear")
    _scale_b(ax, b)
    if cored and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def plot_profiles(
    models: Solution | Sequence[Solution], quantity: str = "density", ax: "Axes | None" = None
) -> "Axes":
    """Draw the "density", "log_slope" or "velocity_dispersion" of each model against r / r₋₂."""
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
        ax.set_ylim(-6, 0.2)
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
    """Draw each point's residual against b, and the mismatch at each seam."""
    import xarray as xr

    dataset = _by_branch(dataset)
    ax = _axes(ax)
    b = dataset["b"].values
    for branch in dataset["branch"].values.tolist():
        if len(shown := _solved(dataset, branch)):
            # Of points too many to tell apart, the worst of each group is drawn.
            starts = np.arange(0, len(shown), 1 + len(shown) // MOST_POINTS)
            worst = np.maximum.reduceat(
                dataset["residual"].sel(branch=branch).values[shown], starts
            )
            label = f"residual, branch {branch}"
            ax.plot(b[shown[starts]], worst, ".", ms=2, color=BRANCH_COLOURS[branch], label=label)
    if (Path(dataset.encoding.get("source", "")) / "seams" / "zarr.json").exists():
        seams = xr.open_zarr(dataset.encoding["source"], group="seams", chunks=None)
        if seams.sizes["seam"]:
            mismatch = seams["mismatch"].values.clip(2e-17, 5e-11)  # off the scale shows at its end
            ax.plot(seams["b"].values, mismatch, "kx", label="mismatch at a seam")
    ax.axhline(TOLERANCE, color="0.4", ls="--", label="tolerance of a residual")
    ax.set(xlabel="$b$", ylabel="relative error", yscale="log", ylim=(1e-17, 1e-9))
    _scale_b(ax, b)
    ax.legend(frameon=False, ncols=2, fontsize="small", loc="upper center")
    return ax


def model_label(model: Solution) -> str:
    if model.family == "extended":
        return rf"$\phi_0$ = {model.b:.4g}"
    return f"$b$ = {model.b:.7g}, size {model.size:.4g}".replace("inf", "∞")


def _by_branch(dataset: "xr.Dataset") -> "xr.Dataset":
    """A sweep, or one branch of it, over (branch, b)."""
    if not (hasattr(dataset, "data_vars") and "b" in dataset.dims and "status" in dataset):
        raise InputError("this plots a dataset from `open_sweep`, with its status, along b")
    if dataset["branch"].dims == ("b",):  # the curve of an extended sweep
        dataset = dataset.assign_coords(branch=1)
    return dataset if "branch" in dataset.dims else dataset.expand_dims("branch")


def _solved(dataset: "xr.Dataset", branch: int) -> np.ndarray:
    return np.flatnonzero(dataset["status"].sel(branch=branch).values == Status.SOLVED)


def _scale_b(ax: "Axes", b: np.ndarray) -> None:
    """A logarithmic axis for a wide range, with plain numbers on it while they fit."""
    finite = b[np.isfinite(b) & (b > 1)]
    if len(finite) and (span := finite[-1] / finite[0]) > 4:
        ax.set_xscale("log")
        if span < 100:
            ticks = [n for n in (2, 3, 5, 10, 20, 50, 100) if finite[0] <= n <= finite[-1]]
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
