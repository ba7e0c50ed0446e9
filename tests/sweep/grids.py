"""A small grid, and comparisons of grids."""

import numpy as np

from tests.support import load

B = "1.7:2:7,50"
GRID = {"beta_outer": [0, 0.34], "L0": [0.4, 1]}
OPTIONS = ("--b", B, "--beta-outer", "0,0.34", "--L0", "0.4,1")


def assert_same_grid(ours, truth):
    """Wherever the dataset `ours` is solved, it has what the store `truth` has."""
    theirs, b1 = load(truth), load(truth, "landmarks").b.isel(landmark=0, drop=True)
    solved = ours.status == 1
    assert (theirs.status.where(solved, 1) == 1).all()
    condition = np.maximum(np.abs(theirs.b - b1).clip(max=1) ** -0.5, theirs["size"] / 10)
    for name in set(ours) - {"status", "residual", "mass_error", "eta_error"}:
        scale = np.abs(theirs[name]) + (0.01 if name == "log_K" else 1e-290)
        tolerance = 1e-11 if "s" in scale.dims else 1e-12
        agree = np.abs(ours[name] - theirs[name]) <= tolerance * condition * scale
        assert (agree | ~solved).all(), name
