"""The DARKexp n(E) on a range of energies, and its most likely parameters.

With y = E − E₀, n ∝ (e^βy − 1) / β. That is smooth through β = 0, and positive for either sign.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from darkexp_hpc._types import Array

STEEPEST_FALL, STEEPEST_RISE = -30.0, 60.0
"""The limits of β times the range of energies. At the first, n(E) is flat but for its edge."""

SMALLEST_GAP = 1e-8
GOLDEN_STEPS, BISECTIONS = 26, 20


class Energies(NamedTuple):
    """Weighted energies, measured from the lowest. Each array has a row for each sample."""

    values: Array
    weights: Array
    floor: Array
    """Lower energies were cut away; −inf if none were."""
    ceiling: Array
    """Higher ones were."""
    widest_gap: Array
    """How far below the lowest energy E₀ may lie."""
    particles: float
    """The number of particles behind each row."""


def mass_below(beta: Any, y: Any) -> Array:
    """The integral of (e^βy − 1) / β from 0 to y."""
    z = beta * y
    small = np.abs(z) < 1e-4
    return y**2 * np.where(small, 1 / 2 + z / 6, (exprel(z) - 1) / np.where(small, 1, z))


def most_likely(energies: Energies) -> tuple[Array, Array]:
    """β, and the gap from E₀ up to the lowest energy, for every sample at once.

    Up to a factor, n = g(E) + c, where g = (e^βE − 1) / β and only the constant c depends on the
    gap. So the best gap for one β is cheap to find, and the search is in β alone.

    The plain likelihood puts E₀ too close to the lowest energy, which with 1e4 particles lowers φ₀
    by almost half its error. So, as in the maximum product of spacings, the lowest energy counts by
    the probability of the empty range below it, in place of its density.
    """
    span = energies.ceiling
    x, below = energies.values / span[:, None], np.maximum(-energies.floor / span, SMALLEST_GAP)
    weights = energies.weights / energies.weights.sum(axis=1, keepdims=True)
    gaps = np.full_like(span, math.log(SMALLEST_GAP)), np.log(energies.widest_gap / span)

    def best_at(beta: Array) -> tuple[Array, Array]:
        """The log likelihood, and the gap that gives it."""
        rise, whole = x * exprel(beta[:, None] * x), mass_below(beta, 1.0)

        def terms(gap: Array) -> tuple[Array, Array, Array, Array]:
            """c; the width of the empty range; the integral of n over that, and over all."""
            c, width = gap * exprel(-beta * gap), np.minimum(gap, below)
            empty = c * width - mass_below(beta, -width)
            return c, width, empty, whole + c + empty

        low, high = gaps
        for _ in range(BISECTIONS):  # on the derivative by c
            middle = (low + high) / 2
            c, width, empty, total = terms(np.exp(middle))
            slope = (weights / (rise + c[:, None])).sum(axis=1) - (1 + width) / total
            wider = slope + (width / empty - 1 / c) / energies.particles > 0
            low, high = np.where(wider, middle, low), np.where(wider, high, middle)
        gap = np.exp((low + high) / 2)
        c, _, empty, total = terms(gap)
        height = (weights * np.log(rise + c[:, None])).sum(axis=1) - np.log(total)
        return height + np.log(empty / c) / energies.particles, gap

    ends = (np.full_like(span, math.asinh(limit)) for limit in (STEEPEST_FALL, STEEPEST_RISE))
    beta = np.sinh(_peak(lambda t: best_at(np.sinh(t))[0], *ends))
    return beta / span, best_at(beta)[1] * span


def _peak(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """A golden-section search in many intervals at once."""
    best = low + (high - low) * (3 - math.sqrt(5)) / 2
    height = function(best)
    for _ in range(GOLDEN_STEPS):
        trial = low + high - best
        found = function(trial)
        better = found > height
        best, worse = np.where(better, trial, best), np.where(better, best, trial)
        height = np.maximum(found, height)
        low, high = np.where(worse < best, worse, low), np.where(worse < best, high, worse)
    return best
