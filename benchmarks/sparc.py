"""Fit SPARC with the priors of Li, Lelli, McGaugh & Schombert (2020), and compare.

    python benchmarks/sparc.py DATA [best] [posteriors] [models] [--keep DIR] [--figure FILE]

DATA holds sparc/, with the *_rotmod.dat files and SPARC_Lelli2016c.txt, and li2020/fits.csv, with
the columns galaxy and model (NFW-Flat, Burkert-Flat) and each value beside its e_ error.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from darkexp_hpc._figures import figure
from darkexp_hpc.fitting.plot import MODEL_COLOURS

PRIORS = ("--upsilon-scatter", "0.1", "--physical", "--hubble", "73")
PUBLISHED = {"nfw": ("NFW-Flat", 1.0), "burkert": ("Burkert-Flat", 1.5213797)}
"""Their name for each model, and r₋₂ over their scale radius."""

PARTS = ("best", "posteriors", "models")


def fit(data: Path, store: Path, models: list[str], ranks: int, *more: str) -> xr.Dataset:
    """Run `darkexp fit` on every galaxy, and print how long it took unless `store` was kept."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpirun", path=path) or "mpirun", "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, "-m", "darkexp_hpc", "fit"]
    command += sorted(map(str, (data / "sparc").glob("*_rotmod.dat")))
    command += ["--catalogue", str(data / "sparc/SPARC_Lelli2016c.txt"), *PRIORS, *more]
    command += [word for model in models for word in ("--model", model)]
    fresh, start, before = not store.exists(), time.monotonic(), sum(os.times()[2:4])
    if status := subprocess.call([*command, "-o", str(store)], stdout=subprocess.DEVNULL):
        raise SystemExit(status)  # it has said why
    fits = xr.open_zarr(store).load()
    if fresh:
        seconds, cpu = time.monotonic() - start, sum(os.times()[2:4]) - before
        print(f"{fits.chi2.size} fits on {ranks} ranks: {seconds:.0f} s, and {cpu:.0f} s of CPU")
    return fits


def published(data: Path, model: str, fits: xr.Dataset) -> pd.DataFrame:
    table = pd.read_csv(data / "li2020/fits.csv")
    return table[table.model == PUBLISHED[model][0]].set_index("galaxy").loc[fits.galaxy.values]


def compare_best(data: Path, fits: xr.Dataset) -> None:
    for model, (_, ratio) in PUBLISHED.items():
        ours, theirs = fits.sel(model=model), published(data, model, fits)
        within = np.abs(ours.r_minus2.values / ratio - theirs.r_s) <= theirs.e_r_s
        missed = ", ".join(theirs.index[~within]) or "none"
        print(f"{model}: r_s within their error for {within.mean():.1%}; outside: {missed}")


def compare_widths(data: Path, fits: xr.Dataset) -> None:
    print("Median ratio of our posterior's standard deviation to their error:")
    for model, (_, ratio) in PUBLISHED.items():
        ours, theirs = fits.sel(model=model), published(data, model, fits)
        widths = {name: ours[f"{name}_std"].values for name in ("v200", "upsilon_disk")}
        widths |= {name: ours[f"{name}_std"].values for name in ("distance", "inclination")}
        widths |= {"c200": ours.c200_std.values * ratio, "r_s": ours.r_minus2_std.values / ratio}
        ratios = {name: np.median(width / theirs[f"e_{name}"]) for name, width in widths.items()}
        # Their error of r_s adds those of V200 and C200 in quadrature, as if independent.
        spread = np.hypot(ours.v200_std / ours.v200, ours.c200_std / ours.c200) * ours.r_minus2
        ratios["r_s by their rule"] = np.median(spread.values / ratio / theirs.e_r_s)
        print(f"  {model}: " + ", ".join(f"{name} {value:.2f}" for name, value in ratios.items()))
        unmixed = sum("not converged" in notes for notes in ours.notes.values)
        print(
            f"    converged {int(ours.converged.sum())}, with several modes "
            f"{int((ours.modes > 1).sum())}, chains that failed their tests {unmixed}"
        )


def compare_models(data: Path, fits: xr.Dataset, picture: Path | None) -> None:
    rows = (data / "sparc/SPARC_Lelli2016c.txt").read_text().rpartition("-----")[2].splitlines()
    good = [row[0] for row in map(str.split, rows) if row and row[17] in "12"]
    fits = fits.sel(galaxy=good)
    reduced, behind = fits.chi2 / fits.dof, fits.bic - fits.bic.min("model")
    bounded = fits.v200.isin([10, 500]) | fits.c200.isin([1, 1000])
    print(f"{len(good)} galaxies of quality 1 and 2:")
    print(
        "| Model | Median χ²/dof | χ²/dof < 1.5 | Least BIC | Within 2 of it | Over 10 behind "
        "| V200 or c200 at a bound |\n|---|---|---|---|---|---|---|"
    )
    for model in fits.model.values:
        tests = (reduced < 1.5, behind == 0, behind < 2, behind > 10, bounded)
        counts = " | ".join(str(int(test.sel(model=model).sum())) for test in tests)
        print(f"| `{model}` | {float(reduced.sel(model=model).median()):.2f} | {counts} |")
    for model in ("cored", "extended"):
        gap = fits.cost.sel(model=model) - fits.cost.sel(model="einasto")
        print(
            f"{model} against einasto: median difference in cost {float(gap.median()):+.2f}; "
            f"better by 2 in {int((gap < -2).sum())}, worse by 2 in {int((gap > 2).sum())}"
        )
    sized = fits.size_state.sel(model="cored") == "measured"
    lowest = fits.b.sel(model="extended") == 2.2
    print(
        f"The size is measured in {int(sized.sum())}; the extended b is 2.2 in {int(lowest.sum())}"
    )
    if picture is not None:
        draw(picture, reduced, behind)


def draw(picture: Path, reduced: xr.DataArray, behind: xr.DataArray) -> None:
    with figure(picture, size=(9, 3.8), ncols=2, sharey=True) as (left, right):
        for model in reduced.model.values:
            darkexp = model in ("cored", "extended")
            style = {"color": MODEL_COLOURS[model], "lw": 2.2 if darkexp else 1.2}
            left.ecdf(reduced.sel(model=model), **style)
            right.ecdf(
                behind.sel(model=model), label=f"{model} DARKexp" if darkexp else model, **style
            )
        left.set(xscale="log", xlim=(0.03, 30), xlabel=r"$\chi^2$ per degree of freedom")
        left.set(ylim=(0, 1), ylabel="share of galaxies below")
        right.set(xlim=(0, 20), xlabel="BIC above the galaxy's least")
        right.legend(loc="lower right")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the stores, and reuse them")
    parser.add_argument("--figure", type=Path, metavar="FILE", help="draw the models' comparison")
    options = parser.parse_intermixed_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(PARTS)}")
    data, parts, ranks = options.data, options.parts or PARTS, options.ranks
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        if "best" in parts:
            compare_best(data, fit(data, folder / "best.zarr", list(PUBLISHED), ranks))
        if "posteriors" in parts:
            store = folder / "posteriors.zarr"
            compare_widths(data, fit(data, store, list(PUBLISHED), ranks, "--posterior"))
        if "models" in parts:
            fits = fit(data, folder / "models.zarr", list(MODEL_COLOURS), ranks)
            compare_models(data, fits, options.figure)


if __name__ == "__main__":
    main()
