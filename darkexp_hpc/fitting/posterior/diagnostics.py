"""Whether a chain has converged, and how many modes its samples have."""

import numpy as np

from darkexp_hpc._types import Array

LARGEST_R_HAT, FEWEST_TIMES, LARGEST_DRIFT = 1.05, 30, 0.15

DIP = 2.5
"""A mode is a peak this many times as dense as the valley beside it."""

NOISE = 0.002
"""The share of the samples that is added to each bin, so that a few strays make no peak."""


def has_converged(chain: Array) -> bool:
    """Whether all of three tests pass for each parameter, over (step, walker, parameter).

    The halves of the walkers' paths agree, by Gelman and Rubin's R̂. The ensemble's mean does not
    drift, in units of its width. And the run spans many autocorrelation times.
    """
    from emcee.autocorr import integrated_time

    halves = chain[: len(chain) // 2 * 2].reshape(2, -1, *chain.shape[1:])
    means, within = halves.mean(axis=1), halves.var(axis=1, ddof=1).mean(axis=(0, 1))
    total = within + means.var(axis=(0, 1), ddof=1)
    drift = np.abs(means[1].mean(axis=0) - means[0].mean(axis=0))
    if np.any(total >= LARGEST_R_HAT**2 * within) or np.any(drift > LARGEST_DRIFT * total**0.5):
        return False
    with np.errstate(invalid="ignore"):  # a walker that never moved gives NaN, and fails
        return bool(np.all(FEWEST_TIMES * integrated_time(chain, tol=0) <= len(chain)))


def modes_along(values: Array) -> int:
    """How many peaks the density of these samples has.

    Bins of equal weight resolve a narrow peak beside a wide one, and bins of equal width show a
    light peak beyond a gap.
    """
    edges = np.quantile(values, np.linspace(0.002, 0.998, 41))
    densities = [1 / np.maximum(np.diff(edges), 1e-300)]
    for bins in (12, 40):
        counts = np.histogram(values, np.linspace(edges[0], edges[-1], bins + 1))[0]
        densities.append(counts / len(values) + NOISE)
    return max(map(_peaks, densities))


def _peaks(density: Array) -> int:
    modes, peak, valley = 1, 0.0, np.inf
    for each in density:
        if each > DIP * valley:
            modes, peak, valley = modes + 1, each, np.inf
        peak = max(peak, each)
        if peak > DIP * each:
            valley = min(valley, each)
    return modes


def modes_between(points: Array, centres: Array) -> int:
    """The most modes along any line between two centres, which may show in no one parameter."""
    covariance = np.cov(points.T)
    precision = np.linalg.pinv(covariance, hermitian=True)
    lines = [precision @ (other - centres[0]) for other in centres[1:]]
    return max((modes_along(points @ line) for line in lines), default=1)
