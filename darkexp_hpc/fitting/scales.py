"""The two pairs of scales that can fix a halo: r₋₂ and v_max, or c200 and V200.

Within r200 the mean density is 200 times the critical one, so that V200 = 10 H r200.
"""

from collections.abc import Callable

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.halo.units import G_ASTRO

Speed = Callable[[Array], Array]
"""v_c / v_max at r / r₋₂, along the last axis."""

CONCENTRATIONS = (1e-4, 1e8)
"""Where r200 is sought."""


def ten_h(hubble: float) -> float:
    """V200 / r200, in km/s/kpc."""
    return hubble / 100


def m200(v200: Array, hubble: float) -> Array:
    return v200**3 / (ten_h(hubble) * G_ASTRO)


def from_virial(c200: Array, v200: Array, speed: Speed, hubble: float) -> tuple[Array, Array]:
    """r₋₂ and v_max."""
    return v200 / (ten_h(hubble) * c200), v200 / np.maximum(speed(c200), 1e-30)


def to_virial(radius: Array, v_max: Array, speed: Speed, hubble: float) -> tuple[Array, Array]:
    """c200 and V200, from scales of shape (..., 1). Both are 0 if the halo is too dilute."""
    slope = ten_h(hubble) * radius / v_max

    def excess(log_x: Array) -> Array:
        return speed(np.exp(log_x)) / (slope * np.exp(log_x)) - 1

    # The outermost crossing, since an extended halo is hollow at its very centre.
    grid = np.log(np.geomspace(*CONCENTRATIONS, 29))
    denser = excess(grid) > 0
    low = grid[::-1][denser[..., ::-1].argmax(axis=-1, keepdims=True)]
    width = grid[1] - grid[0]
    for _ in range(14):
        width /= 2
        low = np.where(excess(low + width) > 0, low + width, low)
    inside, outside = excess(low), excess(low + width)
    share = np.clip(inside / np.maximum(inside - outside, 1e-300), 0, 1)
    c200 = np.where(denser.any(axis=-1, keepdims=True), np.exp(low + share * width), 0)
    return c200, ten_h(hubble) * c200 * radius


def v_max_range(
    radius: Array, speed: Speed, hubble: float, c200: tuple[float, float], v200: tuple[float, float]
) -> tuple[Array, Array]:
    """The v_max between which a halo of this r₋₂ has its c200 and V200 within these bounds."""
    unit = ten_h(hubble) * radius
    ends = np.maximum(c200[0], v200[0] / unit), np.minimum(c200[1], v200[1] / unit)
    low, high = (unit * c / np.maximum(speed(c), 1e-30) for c in ends)
    return low, high
