"""The characteristic radii of a batch of solutions."""

from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.grid import STENCIL, Grid, lagrange_weights

SECANT_STEPS = 20
"""At most. Five are usually enough."""


class Radii(NamedTuple):
    """Each has shape (rows,)."""

    x_minus2: Array
    x_half: Array
    x_vmax: Array
    vmax2: Array


def radii(batch: Batch) -> Radii:
    """Where the slope is −2, where half the mass is enclosed, and where M / x peaks."""
    x, nu, M = batch.chain.x, batch.chain.nu, batch.chain.M
    with np.errstate(invalid="ignore"):
        falling = (
            2 - batch.steepness_at_nodes,
            0.5 - M / batch.mass[:, None],
            x**3 * nu / M - 1,  # d log(M / x) / d log x
        )
    nodes, weights = _outermost_root(batch.grid, np.concatenate(falling))
    rows = np.arange(len(nodes))[:, None] % len(x)
    nearby = np.array([x[rows, nodes], M[rows, nodes]])
    middle = nearby[:, :, STENCIL // 2, None]  # logarithms of ratios round less
    found = middle[:, :, 0] * np.exp((np.log(nearby / middle) * weights).sum(axis=2))
    (x_minus2, x_half, x_vmax), (_, _, M_vmax) = found.reshape(2, 3, -1)
    return Radii(x_minus2, x_half, x_vmax, M_vmax / x_vmax)


def _outermost_root(grid: Grid, f: Array) -> tuple[np.ndarray, Array]:
    """The nodes and weights that interpolate to where each row of f turns negative for good."""
    before = STENCIL // 2 - 1
    node = grid.distinct - 1 - np.argmax(f[:, grid.distinct - 1 :: -1] > 0, axis=1)
    nodes = np.minimum(node - before, len(grid) - STENCIL)[:, None] + np.arange(STENCIL)
    nearby = f[np.arange(len(f))[:, None], nodes]
    former, position = np.full(len(f), before + 0.0), np.full(len(f), before + 1.0)
    former_value, value = nearby[:, before], nearby[:, before + 1]
    for _ in range(SECANT_STEPS):
        with np.errstate(invalid="ignore", divide="ignore"):
            step = value * (position - former) / (former_value - value)
        # A row that has converged stays put.
        step[(np.abs(position - former) < 1e-11) | (value == former_value)] = 0
        former, former_value, position = position, value, position + step
        weights = lagrange_weights(position, STENCIL)
        if not (np.abs(step) > 1e-11).any():
            break
        value = (nearby * weights).sum(axis=1)
    return nodes, weights
