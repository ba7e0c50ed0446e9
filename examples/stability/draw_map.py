"""Judge each run, and draw the map: `python draw_map.py stability.zarr`.

It writes stability.csv and stability.png into the working folder.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import darkexp_hpc as dx

WINDOW = 25  # snapshots, or 10 time units: a few periods of the pulsation
MARGIN = 1.5  # times the largest amplitude that noise gave an isotropic model
LABELS = {"bar": "Bar: 1 − axis ratio", "pulsation": "Pulsation: rms of the 30% radius"}


def judged(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each model, with the largest amplitude of each instability, and whether it grew."""
    radius = ds["lagrangian_radius"].sel(share=0.3, drop=True)
    amplitudes = xr.Dataset(
        {
            "bar": (1 - ds["axis_ratio"]).rolling(time=WINDOW).mean(),
            "pulsation": (radius / radius.sel(time=0, drop=True)).rolling(time=WINDOW).std(),
        }
    ).max("time")
    runs = amplitudes.assign(kappa=ds["kappa"]).to_dataframe().dropna().reset_index()
    runs = runs[(runs.beta_outer != 0) | (runs.L0.min() == runs.L0)]  # L0 is nothing to these
    for name in LABELS:
        runs[f"{name}_grew"] = runs[name] > MARGIN * runs[name][runs.beta_outer == 0].max()
    return runs


def draw(runs: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(11, 4.6), sharey=True, layout="constrained")
    for ax, (name, label) in zip(axes, LABELS.items(), strict=True):
        colours = {"cmap": "YlOrRd", "vmin": runs[name].min(), "vmax": runs[name].quantile(0.97)}
        for branch, some in runs.groupby("branch"):
            marker, x = "o" if branch == 1 else "^", 1 / some.b + 0.015 * (branch - 1)
            rims = ["black" if grew else "silver" for grew in some[f"{name}_grew"]]
            dots = ax.scatter(x, some.kappa, 45, some[name], marker=marker, ec=rims, **colours)
        b = runs.b.unique()
        ax.set_xticks(1 / b, [f"{value:g}" for value in b], rotation=90)
        ax.set(xlabel="b, spaced as 1/b (circles: branch 1; triangles: branch 2)", title=label)
        ax.invert_xaxis()
        figure.colorbar(dots, ax=ax, extend="max")
    axes[0].set(ylabel="kappa", yscale="log")
    axes[0].set_yticks(ticks := [0.8, 1, 1.2, 1.4, 1.7, 2, 2.4], map(str, ticks))
    axes[0].minorticks_off()
    return figure


if __name__ == "__main__":
    runs = judged(dx.open_sweep(sys.argv[1]))
    runs.to_csv("stability.csv", index=False, float_format="%.4g")
    draw(runs).savefig("stability.png", dpi=110)
