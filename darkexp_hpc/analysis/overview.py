"""The set of figures that `darkexp plot` writes."""

from pathlib import Path

import numpy as np
import xarray as xr

from darkexp_hpc._figures import figure, output_folder
from darkexp_hpc.analysis.plots import (
    PROFILE_LABELS,
    plot_branches,
    plot_profile_row,
    plot_residuals,
)
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.store.layout import Status

MODELS_SHOWN = 7
WIDEST_B = 20
LARGEST_SIZE = 2e3
"""Beyond these, the curves are flat and the profiles look alike."""


def write_overview(dataset: xr.Dataset, folder: Path) -> list[Path]:
    """Write the branches, profiles and residuals as PNG and PDF, and return the PNG files."""
    models = _spread_of_models(dataset)
    output_folder(folder)
    names = ("branches", "profiles", "residuals")
    branches, profiles, residuals = (
        (folder / f"{name}.png", folder / f"{name}.pdf") for name in names
    )
    near = dataset.sel(b=slice(None, WIDEST_B))
    near = near if (near["status"] == Status.SOLVED).sum() > dataset.sizes["b"] / 2 else dataset
    cored = dataset.attrs["family"] == "cored"
    with figure(*branches, size=(12, 3.8), ncols=3) as axes:
        quantities = ("size", "mass", "eta") if cored else ("eta", "x_inner", "mass_defect")
        for ax, quantity in zip(axes, quantities, strict=True):
            plot_branches(near, quantity, ax)
        if cored and axes[0].get_ylim()[1] > 1e4 > 10 * axes[0].dataLim.y0:
            axes[0].set_ylim(1, 1e4)
        for legend in filter(None, (ax.get_legend() for ax in axes[1:])):
            legend.remove()
    with figure(*profiles, size=(12, 3.8), ncols=3) as axes:
        plot_profile_row(models, list(PROFILE_LABELS), axes)
    with figure(*residuals) as ax:
        plot_residuals(dataset, ax)
    return [branches[0], profiles[0], residuals[0]]


def _spread_of_models(dataset: xr.Dataset) -> list[Solution]:
    """A few stored models, evenly spread along the curve."""
    curve = dataset[["status", "size"]].darkexp.family()
    (dim,) = curve.dims
    if not curve.sizes[dim]:
        raise InputError(
            "the store has no solved point to plot; `darkexp info` shows what it holds"
        )
    along = np.log(np.minimum(curve[dim].values, LARGEST_SIZE))
    chosen = {np.abs(along - at).argmin() for at in np.linspace(along[0], along[-1], MODELS_SHOWN)}
    b, branch = curve["b"].values, curve["branch"].values
    return [dataset.darkexp.solution(b[k], int(branch[k])) for k in sorted(chosen)]
