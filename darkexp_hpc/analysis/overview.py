"""The set of figures that `darkexp plot` writes."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from darkexp_hpc._figures import figure, output_folder
from darkexp_hpc.analysis.grid_plots import draw_maps, evenly
from darkexp_hpc.analysis.plots import (
    PROFILE_LABELS,
    plot_branches,
    plot_profile_row,
    plot_residuals,
)
from darkexp_hpc.analysis.points import Curve, curves, family_of, scalars_of, solver_scalars, spread
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.store.layout import Status

MODELS_SHOWN = 7
MEASURES_SHOWN = 12
WIDEST_B = 20
LARGEST_SIZE = 2e3
"""Beyond these, the curves are flat and the profiles look alike."""
COMPARED_SIZE = 100
"""The curves of a grid are compared by their models nearest to this size."""


def write_overview(dataset: xr.Dataset, folder: Path) -> list[Path]:
    """Write each figure that the selection allows as PNG and PDF, and return the PNG files."""
    scalars, written = scalars_of(dataset), []
    cored = not family_of(dataset).always_infinite
    found = curves(dataset, "size" if cored and "size" in scalars else "b")
    models = _models(dataset, found)
    output_folder(folder)

    def drawing(name: str, **layout: Any) -> AbstractContextManager[Any]:
        written.append(folder / f"{name}.png")
        return figure(written[-1], folder / f"{name}.pdf", **layout)

    usual = ("size", "mass", "eta", "kappa") if cored else ("eta", "x_inner", "mass_defect")
    theirs = [name for name in scalars if name not in solver_scalars(dataset)]
    ours = [name for name in scalars if name not in theirs]
    if quantities := [name for name in usual if name in ours] or (theirs or ours)[:3]:
        count = len(quantities)
        with drawing("branches", size=(4 * count, 3.8), ncols=count, squeeze=False) as (axes,):
            _draw_branches(axes, _near(dataset), quantities, beside=len(found) > 1)
    if measured := theirs[:MEASURES_SHOWN]:
        columns = min(len(measured), 3)
        rows = -(-len(measured) // columns)
        size = (4 * columns + 1.5 * (len(found) > 1), 3.8 * rows)
        with drawing("measures", size=size, nrows=rows, ncols=columns, squeeze=False) as axes:
            for ax in axes.flat[len(measured) :]:
                ax.remove()
            _draw_branches(axes.flat[: len(measured)], _near(dataset), measured, len(found) > 1)
    with drawing("profiles", size=(12 + 2 * (len(found) > 1), 3.8), ncols=3) as axes:
        plot_profile_row(models, list(PROFILE_LABELS), axes)
    if "residual" in scalars:
        with drawing("residuals") as ax:
            plot_residuals(dataset, ax)
    if cored and found[0].parameters:
        with drawing("landmarks", size=(11, 4.2), ncols=2) as axes:
            draw_maps(axes, dataset, found)
    return written


def _draw_branches(axes: Any, dataset: xr.Dataset, quantities: list[str], beside: bool) -> None:
    for ax, quantity in zip(axes, quantities, strict=True):
        plot_branches(dataset, quantity, ax)
        if quantity == "size" and ax.get_ylim()[1] > 1e4 > 10 * ax.dataLim.y0:
            ax.set_ylim(1, 1e4)
        if legend := ax.get_legend():
            if ax is not axes[-1 if beside else 0]:
                legend.remove()
            elif beside:
                legend.set_loc("center left")
                legend.set_bbox_to_anchor((1, 0.5))


def _near(dataset: xr.Dataset) -> xr.Dataset:
    """The selection up to `WIDEST_B`, unless that leaves out much of it."""
    solved = dataset["status"].values == Status.SOLVED
    if dataset["b"].ndim != 1 or (spread(dataset, "b")[solved] <= WIDEST_B).mean() < 0.4:
        return dataset
    return dataset.isel({dataset["b"].dims[0]: dataset["b"].values <= WIDEST_B})


def _models(dataset: xr.Dataset, found: list[Curve]) -> list[Solution]:
    """A few stored models: evenly spread along one curve, or one from each of a few curves."""
    # Without anisotropy L₀ has no effect, so one such curve stands for all.
    distinct = {
        family_of(dataset, *curve.parameters.values()): curve
        for curve in found
        if (curve.status == Status.SOLVED).any()
    }
    if not distinct:
        raise InputError("there is no solved point to plot; `darkexp info` shows what there is")
    chosen, models = list(distinct.values()), []
    if len(chosen) > MODELS_SHOWN and len({c.parameters["beta_outer"] for c in chosen}) > 1:
        # Each β∞ then has one, at its smallest L₀, where it matters most.
        chosen.sort(key=lambda curve: (curve.parameters["beta_outer"], -curve.parameters["L0"]))
        chosen = list({curve.parameters["beta_outer"]: curve for curve in chosen}.values())
    for curve in evenly(chosen, MODELS_SHOWN):
        solved = np.flatnonzero(curve.status == Status.SOLVED)
        along = np.log(np.minimum(curve.values[solved], LARGEST_SIZE))
        targets = np.linspace(along.min(), along.max(), MODELS_SHOWN)
        if len(distinct) > 1:
            targets = np.log([COMPARED_SIZE])
        for k in dict.fromkeys(solved[np.abs(along - at).argmin()] for at in targets):
            models.append(dataset.darkexp.solution(curve.b[k], curve.branch[k], **curve.parameters))
    return models
