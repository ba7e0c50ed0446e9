"""The sphere that is fitted: its centre, its radius, and its particles in order of radius."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array
from darkexp_hpc.energies.particles import FEWEST_PARTICLES, Mask, Options, Particles
from darkexp_hpc.errors import InputError

ROWS_AT_ONCE = 2**17

SHRINK = 0.9
CENTRAL_SHARE, MOST_CENTRAL = 0.02, 2000
"""The shrinking sphere stops at this share of the particles, or at this many."""

DESCENTS = 30

SLOWED = (0.5, 0.8)
"""The circular velocity at the default r_max, over its peak: the first of these that the particles
reach. A halo alone gets to the first. One among others does not, and NFW's is 0.8 at 11 r₋₂."""

OVERDENSITY = 200
MOST_COINCIDENT = 0.01
VOID = 20
"""A centre lies outside the data if the empty sphere around it would hold this many particles,
at the mean density of the inner half."""


@dataclass(frozen=True)
class Sphere:
    """The particles inside `r_max`, from the centre outward, in the frame of the inner ones."""

    radii: Array
    masses: Array
    kinetic: Array
    """v²/2."""
    tracer: Mask
    G: float
    r_max: float
    centre: Array
    velocity: Array
    virial_ratio: float
    lopsidedness: float
    """The distance of the centre of mass, over r_max."""
    outer_depth: float
    """What the particles beyond r_max add to the depth of the well."""
    outer_depth_error: float
    tapers: bool
    """Whether the outermost particles thin out, as those of a whole system do, or end at a cut."""
    notes: tuple[str, ...]


def sphere_of(particles: Particles, options: Options) -> Sphere:
    centre = find_centre(particles) if options.centre is None else np.array(options.centre)
    radii, reach = _distances(particles, centre)
    order = np.argsort(radii)
    radii = radii[order]
    _refuse_coincident(particles, order, radii)
    if reach <= 0 or (radii[0] / radii[len(radii) // 2]) ** 3 * len(radii) / 2 > VOID:
        where = ", ".join(f"{value:g}" for value in centre)
        raise InputError(
            f"the centre ({where}) lies outside the data: the nearest particle is {radii[0]:.4g} "
            f"away; give {option('centre', None)} inside the halo, in the same units as the radii"
        )
    masses, tracer = particles.weights(order), particles.tracer[order]
    r_max, notes = _outer_radius(particles, options, radii, masses, tracer, reach)
    inside = int(np.searchsorted(radii, r_max, "right"))
    if (count := np.count_nonzero(tracer[:inside])) < FEWEST_PARTICLES:
        raise InputError(
            f"too few particles: {count} lie inside a radius of {r_max:g}, where a fit needs "
            f"{FEWEST_PARTICLES} or more; give a larger {option('r_max', None)}, or check the "
            "centre and the units"
        )
    beyond = particles.G * masses[inside:] / radii[inside:]
    tapers = radii[int(0.99 * len(radii))] < 0.95 * radii[-1]
    order, radii, masses, tracer = order[:inside], radii[:inside], masses[:inside], tracer[:inside]
    velocity = _bulk_velocity(particles, order[: inside // 4], centre)

    kinetic, moment, support = np.empty(inside), np.zeros(3), 0.0
    for rows in _pieces(inside):
        offsets = particles.offsets(order[rows], centre)
        motions = particles.motions(order[rows], offsets) - velocity
        kinetic[rows] = _dot(motions, motions) / 2
        moment += masses[rows] @ offsets
        x2, outward = (radii[rows] / r_max) ** 2, _dot(offsets, motions) / r_max
        terms = 2 * kinetic[rows] * (1 - x2**2) - 4 * x2 * outward**2
        support += (masses[rows] * tracer[rows]) @ terms
    return Sphere(
        radii,
        masses,
        kinetic,
        tracer,
        particles.G,
        r_max,
        centre,
        velocity,
        virial_ratio=float(support / (particles.G * _virial(radii, masses, tracer, r_max))),
        lopsidedness=float(np.linalg.norm(moment) / masses.sum() / r_max),
        outer_depth=float(beyond.sum()),
        outer_depth_error=float(np.linalg.norm(beyond)),
        tapers=bool(tapers),
        notes=notes,
    )


def _virial(radii: Array, masses: Array, tracer: Mask, r_max: float) -> float:
    """Σ w m M(r) / r over the tracer, with the weight w = 1 − (r / r_max)⁴.

    In a steady state d/dt Σ w m r v_r = 0, so G times this equals Σ m (w v² + r w′ v_r²). That is
    the virial theorem with its surface pressure, for any anisotropy.
    """
    total, enclosed = 0.0, 0.0
    for rows in _pieces(len(radii)):
        r, m = radii[rows], masses[rows]
        within = enclosed + np.cumsum(m) - m
        pull = np.divide(within, r, out=np.zeros_like(r), where=r > 0)
        total += (m * tracer[rows]) @ (pull * (1 - (r / r_max) ** 4))
        enclosed += m.sum()
    return total


def find_centre(particles: Particles) -> Array:
    """A sphere shrinks onto the densest part, and the centre is the bottom of the well there."""
    count = len(particles.masses)
    enough = max(min(FEWEST_PARTICLES, count // 4), min(int(CENTRAL_SHARE * count), MOST_CENTRAL))
    rows: Any = slice(None, None, 1 + count // ROWS_AT_ONCE)
    centre = _middle(particles, rows)
    # A sample leads the way, for as long as the sphere holds too many particles to take them all.
    stride = rows.step
    while stride > 1:
        centre, radius = _shrink(particles, rows, centre, ROWS_AT_ONCE // 16)
        near = np.flatnonzero(_distances(particles, centre)[0] <= radius)
        stride = min(1 + len(near) // ROWS_AT_ONCE, stride - 1)
        rows = near[::stride]
    centre = _deepest(particles, rows, _shrink(particles, rows, centre, enough)[0], enough)
    if particles.box:  # into the box, wherever its corner is
        lowest = particles.units[0] * particles.positions[rows].min(axis=0)
        centre = lowest + (centre - lowest) % particles.box
    return centre


def _middle(particles: Particles, rows: Any) -> Array:
    """Where to start: the median position, or in a periodic box the circular mean."""
    positions = particles.units[0] * particles.positions[rows].astype(float)
    if not particles.box:
        return np.median(positions, axis=0)
    turn = 2 * np.pi / particles.box
    return np.angle(particles.weights(rows) @ np.exp(1j * turn * positions)) / turn


def _shrink(particles: Particles, rows: Any, start: Array, enough: int) -> tuple[Array, float]:
    """The centre and radius of the last sphere that holds `enough` of these rows."""
    points, weights = particles.offsets(rows, start), particles.weights(rows)
    centre, radius = np.zeros(3), np.inf
    while True:
        squares = _dot(points - centre, points - centre)
        radius = min(radius, float(np.sqrt(squares.max())))
        kept = squares < (SHRINK * radius) ** 2
        if np.count_nonzero(kept) < enough:
            return start + centre, radius * (1 + 1e-9)
        points, weights, radius = points[kept], weights[kept], SHRINK * radius
        centre = weights @ points / weights.sum()


def _deepest(particles: Particles, rows: Any, start: Array, enough: int) -> Array:
    """The nearest minimum of the potential, softened over a tenth of `enough` particles.

    In a cusp it is closer to the truth than the shrinking sphere, whose error would lower φ₀.
    """
    points = particles.offsets(rows, start)
    squares = _dot(points, points)
    nearest = np.argsort(squares)[: 5 * enough]
    points, weights = points[nearest], particles.weights(rows)[nearest]
    softening2, centre = squares[nearest[enough // 10]], np.zeros(3)
    for _ in range(DESCENTS if softening2 > 0 else 0):
        pulls = weights * (1 + _dot(points - centre, points - centre) / softening2) ** -1.5
        centre = pulls @ points / pulls.sum()
    return start + centre


def _distances(particles: Particles, centre: Array) -> tuple[Array, float]:
    """Each particle's radius, and that of the largest sphere inside their bounding box."""
    radii, extent = np.empty(len(particles.masses)), np.full(6, -np.inf)
    for rows in _pieces(len(radii)):
        offsets = particles.offsets(rows, centre)
        radii[rows] = np.sqrt(_dot(offsets, offsets))
        ends = [end for column in offsets.T for end in (column.max(), -column.min())]
        extent = np.maximum(extent, ends)
    return radii, float(extent.min())


def _refuse_coincident(particles: Particles, order: np.ndarray, radii: Array) -> None:
    """A few may coincide by rounding, but not at the centre, where their potential diverges."""
    ties = np.flatnonzero(radii[1:] == radii[:-1])
    same = np.ones(len(ties), bool)
    for column in particles.positions.T:
        same &= column[order[ties]] == column[order[ties + 1]]
    twins = ties[same]
    if (np.arange(1, len(twins) + 1) > MOST_COINCIDENT * twins).any():
        first, second = sorted(order[twins[0] : twins[0] + 2])
        raise InputError(
            f"coincident particles: {len(twins):,} have the position of another, as rows "
            f"{first:,} and {second:,} do; remove the copies, or keep more digits"
        )


def _outer_radius(
    particles: Particles, options: Options, radii: Array, masses: Array, tracer: Mask, reach: float
) -> tuple[float, tuple[str, ...]]:
    """r_max, and a note unless it is the one that was asked for."""
    name = option("r_max", None)
    if options.r_max is not None:
        edge = min(float(radii[-1]), particles.box / 2 or np.inf)
        note = f"{name} is cut from {options.r_max:g} to {edge:.4g}, where the particles end."
        return min(options.r_max, edge), (note,) if options.r_max > 1.02 * edge else ()

    # The innermost particles are too few to judge by, and a sample of the rest will do.
    first = min(2 * FEWEST_PARTICLES, int(tracer.sum()) - 1)
    rows = slice(int(np.flatnonzero(tracer)[first]), None, 1 + len(radii) // ROWS_AT_ONCE)
    r = radii[rows]
    if particles.hubble:
        reason = f"the mean density is {OVERDENSITY} times the critical one"
        past = particles.G * np.cumsum(masses)[rows] < OVERDENSITY / 2 * particles.hubble**2 * r**3
    else:
        speed2 = np.cumsum(masses * tracer)[rows] / r
        speed = np.sqrt(speed2 / np.maximum.accumulate(speed2))
        share = SLOWED[0] if ((speed < SLOWED[0]) & (r < reach)).any() else SLOWED[1]
        reason, past = f"the circular velocity has fallen to {share:.0%} of its peak", speed < share
    r_max = float(r[past.argmax()]) if past.any() else np.inf
    if r_max > reach:
        r_max, reason = reach, "the particles end"
    return r_max, (f"{name} was not given, so it is {r_max:.4g}, where {reason}.",)


def _bulk_velocity(particles: Particles, inner: np.ndarray, centre: Array) -> Array:
    momentum, mass = np.zeros(3), 0.0
    for piece in _pieces(len(inner)):
        rows = inner[piece]
        weights = particles.weights(rows)
        momentum += weights @ particles.motions(rows, particles.offsets(rows, centre))
        mass += weights.sum()
    return momentum / mass


def _pieces(count: int) -> Iterator[slice]:
    return (slice(start, start + ROWS_AT_ONCE) for start in range(0, count, ROWS_AT_ONCE))


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)
