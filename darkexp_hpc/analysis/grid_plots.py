"""The curves of a grid drawn together, and maps of their b₁ and b₂."""

import json
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from darkexp_hpc.analysis.points import Curve, family_of
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.store.layout import Status

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

SYMBOLS = {"beta_outer": r"$\beta_\infty$", "L0": "$L_0$"}
MOST_LABELS = 8
MOST_NUMBERED_CELLS = 64


def draw_curves(ax: "Axes", found: list[Curve], most_points: int) -> None:
    """A line for each curve, with a legend of the colours for β∞ and the dashes for L₀."""
    from matplotlib import colormaps
    from matplotlib.lines import Line2D

    betas, scales = (sorted({curve.parameters[name] for curve in found}) for name in SYMBOLS)
    colours = dict(zip(betas, colormaps["viridis"](np.linspace(0, 0.9, len(betas))), strict=True))
    # The smallest L₀, which matters most, is solid, and the dashes shorten from there.
    lengths = np.geomspace(7, 1, max(len(scales) - 1, 2))
    dashes = dict(zip(scales, ["-", *((0, (length, 1.5)) for length in lengths)], strict=False))
    for curve in found:
        b, values = _line(curve, most_points)
        beta, scale = curve.parameters.values()
        marker = "o" if np.isfinite(values).sum() < 20 else ""
        style = {"color": colours[beta], "ls": dashes[scale], "marker": marker}
        ax.plot(b, values, lw=1.2, markersize=2.5, **style)
    handles = [
        Line2D([], [], color=colours[beta], label=rf"$\beta_\infty = {beta:.4g}$")
        for beta in evenly(betas, MOST_LABELS)
    ] + [
        Line2D([], [], color="0.2", lw=1.2, ls=dashes[scale], label=f"$L_0$ = {scale:.4g}")
        for scale in evenly(scales, MOST_LABELS)
    ]
    ax.legend(handles=handles, frameon=False, fontsize="small", ncols=1 + len(handles) // 8)


def _line(curve: Curve, most_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Both branches, joined only if the fold lies between their ends and the next value of b."""
    first, second = (thinned(curve, np.flatnonzero(curve.branch == k), most_points) for k in (1, 2))
    points = np.r_[first, second]
    b = curve.b[points]
    values = np.where(curve.status[points] == Status.SOLVED, curve.values[points], np.nan)
    if len(first) and len(second):
        beyond = first[-1] + 1
        folded = curve.status[beyond] == Status.NO_SOLUTION and curve.branch[beyond] == 1
        if not (folded and curve.b[first[-1]] == curve.b[second[0]]):
            return np.insert(b, len(first), np.nan), np.insert(values, len(first), np.nan)
    return b, values


def thinned(curve: Curve, points: np.ndarray, most: int) -> np.ndarray:
    """At most so many of these points, from the first that is solved to the last."""
    solved = np.flatnonzero(curve.status[points] == Status.SOLVED)
    return np.array(evenly(points[solved[0] : solved[-1] + 1], most) if len(solved) else [], int)


def evenly(items: Any, most: int) -> list[Any]:
    """At most so many items, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[k] for k in places.round().astype(int)]


def draw_maps(axes: Any, dataset: "xr.Dataset", found: list[Curve]) -> None:
    """b₁ and b₂ over (β∞, L₀), a cell for each curve. One that was not traced stays blank."""
    betas, scales = (sorted({curve.parameters[name] for curve in found}) for name in SYMBOLS)
    maps = np.full((2, len(scales), len(betas)), np.nan)
    for (beta, scale), ends in _ends(dataset, found).items():
        maps[:, scales.index(scale), betas.index(beta)] = ends
    titles = ("the fold, $b_1$", "infinite size, $b_2$")
    for ax, values, title in zip(axes, maps, titles, strict=True):
        cells = ax.imshow(values, origin="lower", aspect="auto", cmap="viridis")
        ax.figure.colorbar(cells, ax=ax)
        ax.set(title=title, xlabel=SYMBOLS["beta_outer"], ylabel=SYMBOLS["L0"])
        ax.tick_params(length=0)
        for axis, along in ((ax.xaxis, betas), (ax.yaxis, scales)):
            ticks = evenly(range(len(along)), MOST_LABELS)
            axis.set_ticks(ticks, [f"{along[k]:.3g}".replace("-", "−") for k in ticks])
        if values.size <= MOST_NUMBERED_CELLS and len(betas) <= MOST_LABELS:
            for row, column in np.argwhere(~np.isnan(values)):
                value = values[row, column]
                colour = "black" if cells.norm(value) > 0.6 else "white"
                ax.text(column, row, f"{value:.3f}", color=colour, ha="center", va="center")


def _ends(dataset: "xr.Dataset", found: list[Curve]) -> dict[tuple[float, ...], Any]:
    """b₁ and b₂ of each curve, as `open_sweep` noted them, or else traced again."""
    known: dict[tuple[float, ...], Any] = {}
    if "landmarks" in dataset.attrs:
        noted = json.loads(str(dataset.attrs["landmarks"]))
        every = product(noted["beta_outer"], noted["L0"])
        known = dict(zip(every, zip(noted["b1"], noted["b2"], strict=True), strict=True))
    ends = {}
    for curve in found:
        if (key := tuple(curve.parameters.values())) in known:
            ends[key] = known[key]
        elif (curve.status == Status.SOLVED).any():
            landmarks = skeleton_of(family_of(dataset, *key)).landmarks
            ends[key] = landmarks["fold"][0], landmarks["infinite"][0]
    return ends
