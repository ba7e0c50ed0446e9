"""β and φ₀ of the particles in a sphere, their errors, and the goodness of the fit.

Only energies below the potential at a radius R are fitted. Those orbits lie wholly inside R, so
their n(E) is complete, whatever the anisotropy and whatever lies outside.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, pdtr

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array
from darkexp_hpc.energies.equilibria import INNER_SHARE, depth_with_extended_tail
from darkexp_hpc.energies.likelihood import (
    STEEPEST_FALL,
    STEEPEST_RISE,
    Energies,
    mass_below,
    most_likely,
)
from darkexp_hpc.energies.particles import FEWEST_PARTICLES
from darkexp_hpc.energies.sphere import Sphere
from darkexp_hpc.errors import InputError
from darkexp_hpc.parallel.progress import Progress

RADII = np.array([1, 0.5, 0.25])
"""φ₀ is found at these shares of r_max."""

RESAMPLINGS = 200

GROUPS = 200
"""The likelihood takes neighbouring energies together, at their mean. The groups are even in the
square root of the energy, and so narrow that β moves by less than 1e-3 of itself."""

TEST_BINS = 20
FREEDOM = TEST_BINS - 2
"""The amplitude and β take one each. E₀ rests on energies too low for the bins to tell apart."""


class Well(NamedTuple):
    """The spherical potential of the particles inside r_max, and the tracer's energies in it."""

    energies: Array
    """Infinite for the particles that are not the tracer."""
    bottom: float
    floor: float
    """The potential at r_min, or −inf."""
    ceilings: Array
    """The potential at each of `RADII`."""
    enclosed: Array
    """The mass inside each of `RADII`, and in a second row inside `INNER_SHARE` of each."""

    def complete(self, radius: int = 0) -> np.ndarray:
        """Which particles are fitted at one of `RADII`."""
        return (self.energies >= self.floor) & (self.energies < self.ceilings[radius])


@dataclass(frozen=True)
class Bootstrap:
    """Each array has a column for each of `RADII`, which is NaN if that has too few particles.

    The first row is that of the particles themselves, and the others are the bootstrap's.
    """

    beta: Array
    lowest: Array
    """E₀, where n(E) starts."""
    depth: Array
    """From E₀ to the potential at infinity."""
    isolated_depth: Array
    """The same, if there is no mass but that of the particles."""
    at_limit: bool
    """Whether β or E₀ at r_max lies at the end of the range that is searched."""

    @property
    def phi0(self) -> Array:
        return self.beta * self.depth


class Wells:
    """Builds the well of a sphere for any masses of its particles. They are sorted only once."""

    def __init__(self, sphere: Sphere, r_min: float) -> None:
        self._sphere = sphere
        self._pull = np.divide(
            sphere.G, sphere.radii, out=np.zeros_like(sphere.radii), where=sphere.radii > 0
        )
        self._others = np.flatnonzero(~sphere.tracer)
        outer = sphere.r_max * RADII
        self._marks = np.array([*outer, *INNER_SHARE * outer, r_min or sphere.r_max])
        self._places = np.searchsorted(sphere.radii, self._marks, "right")
        self._cut = r_min > 0

    def of(self, masses: Array) -> Well:
        """Each particle is a shell, which acts on all the others but not on itself."""
        within, beyond = np.zeros(len(masses) + 1), np.zeros(len(masses) + 1)
        np.cumsum(masses, out=within[1:])
        np.multiply(masses, self._pull, out=beyond[:-1])
        np.cumsum(beyond[::-1], out=beyond[::-1])
        enclosed = within[self._places]
        potentials = -self._sphere.G * enclosed / self._marks - beyond[self._places]
        energies = np.multiply(within[:-1], self._pull, out=within[:-1])
        energies += beyond[1:]
        np.subtract(self._sphere.kinetic, energies, out=energies)
        energies[self._others] = np.inf
        floor = potentials[-1] if self._cut else -np.inf
        return Well(
            energies, -beyond[1], floor, potentials[: len(RADII)], enclosed[:-1].reshape(2, -1)
        )


def effective_count(masses: Array) -> float:
    """How many particles of equal mass would have the same shot noise."""
    return float(masses.sum() ** 2 / (masses @ masses)) if len(masses) else 0.0


def estimate(sphere: Sphere, r_min: float, isolated: bool, seed: int, progress: bool) -> Bootstrap:
    """Fit the particles, and Poisson resamplings of them.

    Each resampling has its own potential. The noise of the potential is a large part of the
    error, which the likelihood alone would put at less than half its true size.
    """
    wells, rng = Wells(sphere, r_min), np.random.default_rng(seed)
    counts = _usable_radii(sphere, wells.of(sphere.masses))
    rows = [_grouped(wells, sphere.masses.copy())]
    with Progress(RESAMPLINGS, "resamplings", progress) as bar:
        for done in range(RESAMPLINGS):
            draws = _poisson_table()[rng.integers(2**16, size=len(sphere.masses), dtype=np.uint16)]
            rows.append(_grouped(wells, sphere.masses * draws))
            bar.show(done + 1)
    values, weights, start, bottom, floor, ceilings, enclosed = map(
        np.array, zip(*rows, strict=True)
    )
    outer_depth = sphere.outer_depth + sphere.outer_depth_error * rng.standard_normal(len(rows))
    outer_depth[0] = sphere.outer_depth

    beta, lowest, depth = np.full((3, len(rows), len(RADII)), np.nan)
    span = ceilings[:, 0] - start
    # E₀ may lie below the measured bottom of the well, by as much again as the well is deep.
    widest_gap = start - bottom + ceilings[:, 0] - bottom
    for k, count in counts.items():
        groups = np.floor(GROUPS * np.sqrt(np.maximum(ceilings[:, k] - start, 0) / span)).clip(1)
        kept = weights * (np.arange(GROUPS) < groups[:, None])
        ceiling = span * (groups / GROUPS) ** 2
        energies = Energies(values * (kept > 0), kept, floor - start, ceiling, widest_gap, count)
        beta[:, k], gap = most_likely(energies)
        lowest[:, k] = start - gap
        if not isolated:
            inner, total = enclosed[:, 1, k], enclosed[:, 0, k]
            speed2 = sphere.G * total / (sphere.r_max * RADII[k])
            rise = ceilings[:, k] - lowest[:, k]
            depth[:, k] = depth_with_extended_tail(beta[:, k], rise, speed2, inner / total)
    isolated_depth = outer_depth[:, None] - lowest
    at_limit = start[0] - lowest[0, 0] > 0.99 * widest_gap[0]
    at_limit |= not 0.99 * STEEPEST_FALL < beta[0, 0] * span[0] < 0.99 * STEEPEST_RISE
    return Bootstrap(
        beta, lowest, isolated_depth if isolated else depth, isolated_depth, bool(at_limit)
    )


def _usable_radii(sphere: Sphere, well: Well) -> dict[int, float]:
    """The places in `RADII` that have enough particles, and how many."""
    counts = [effective_count(sphere.masses[well.complete(k)]) for k in range(len(RADII))]
    if round(counts[0]) < FEWEST_PARTICLES:
        remedy = f"give a larger {option('r_max', None)}"
        if sphere.virial_ratio > 2:
            remedy = f"the virial ratio is {sphere.virial_ratio:.3g}, so check the units and G"
        elif well.floor > -np.inf:
            remedy += f", or a smaller {option('r_min', None)} or {option('softening', None)}"
        raise InputError(
            f"too few particles: the orbits that stay inside a radius of {sphere.r_max:.4g} count "
            f"as {counts[0]:.0f}, where a fit needs {FEWEST_PARTICLES} or more; {remedy}"
        )
    return {k: count for k, count in enumerate(counts) if round(count) >= FEWEST_PARTICLES}


def _grouped(wells: Wells, masses: Array) -> tuple:
    """The mean energy and mass of each group, the lowest energy, and the rest of the well.

    It works in place, `masses` included, since ten million particles leave little room.
    """
    x, *rest = well = wells.of(masses)
    if well.floor > -np.inf:
        masses *= x >= well.floor
    start = float(np.where(masses > 0, x, np.inf).min())
    span = well.ceilings[0] - start
    x -= start
    x /= span
    np.clip(x, 0, 1, out=x)
    groups = np.multiply(np.sqrt(x), GROUPS, out=np.empty(len(x), np.intp), casting="unsafe")
    weights = np.bincount(groups, masses, GROUPS)[:GROUPS]
    sums = np.bincount(groups, np.multiply(x, masses, out=x), GROUPS)[:GROUPS]
    return span * sums / np.where(weights > 0, weights, 1), weights, start, *rest


@cache
def _poisson_table() -> np.ndarray:
    """Equally likely values of a Poisson number of mean 1. A look-up is far quicker than a draw."""
    shares = (np.arange(2**16) + 0.5) / 2**16
    return np.searchsorted(pdtr(np.arange(12), 1), shares).astype(np.uint8)


class FittedLaw(NamedTuple):
    """The fitted n(E) = amplitude × (e^β(E − lowest) − 1) / β, and its test."""

    beta: float
    lowest: float
    amplitude: float
    chi2: float
    p_value: float

    def mass_below(self, energies: Array) -> Array:
        return self.amplitude * mass_below(self.beta, np.maximum(energies - self.lowest, 0))


def law_through(well: Well, masses: Array, beta: float, lowest: float) -> FittedLaw:
    """Scale n(E) to the complete energies, and find χ² in bins of equal probability."""
    complete = well.complete()
    energies, masses = well.energies[complete], masses[complete]
    grid = np.linspace(max(well.floor, lowest), well.ceilings[0], 4097)
    below = mass_below(beta, grid - lowest)
    edges = np.interp(np.linspace(below[0], below[-1], TEST_BINS + 1), below, grid)
    bins = np.searchsorted(edges[1:-1], energies)
    found, squares = (np.bincount(bins, weights, TEST_BINS) for weights in (masses, masses**2))
    expected = found.sum() / TEST_BINS
    typical = np.full(TEST_BINS, squares.sum() / found.sum())
    np.divide(squares, found, out=typical, where=found > 0)  # the mass of a particle in each bin
    chi2 = float(((found - expected) ** 2 / (expected * typical)).sum())
    amplitude = float(found.sum() / (below[-1] - below[0]))
    return FittedLaw(beta, lowest, amplitude, chi2, float(chdtrc(FREEDOM, chi2)))
