"""Particles drawn from the distribution function, by exact rejection sampling.

A particle has the potential u at its radius, and the share y of the energy that it would need
to reach the edge: s = u + (1 − u) y. In t = logit u and η = logit y their joint density is

    x² x′ u (1 − u)^{5/2} · y^{3/2} (1 − y) · F(s),

times the factor in L, for which `Directions` has an envelope. It is smooth and falls off
exponentially every way. The proposal is constant on the cells of a grid in (t, η), so the grid
sets the acceptance rate alone, and leaves no bias.
"""

from collections.abc import Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.halo.piecewise import Cells, Piecewise, cell_points
from darkexp_hpc.halo.shape import Shape
from darkexp_hpc.solver.grid import split
from darkexp_hpc.solver.velocities import Velocities

T_SPAN, ETA_SPAN = (-30.0, 36.0), (-36.0, 32.0)
"""What lies outside is about 1e-8 of the mass at b = 1e6, and less at smaller b."""

CELL = 0.125
HEADROOM = 0.15
"""How far the log density inside a cell may rise above that at its highest corner."""

TABLE_STEP, TABLE_POINTS = 1 / 16, 6
PROPOSALS_AT_ONCE = 2**14
PARTICLES_AT_ONCE = 2**20


class Sampler:
    """Particles inside `x_max`, in units of r* and √|φ₀|."""

    def __init__(self, shape: Shape, x_max: float = np.inf) -> None:
        batch = shape.batch
        velocities, self._x_max = batch.family.velocities, x_max
        self._directions = WeightedDirections(velocities) if velocities.beta_outer else Directions()
        starts = np.arange(T_SPAN[0], T_SPAN[1] + ETA_SPAN[1], TABLE_STEP)
        points = starts + TABLE_STEP * cell_points(TABLE_POINTS)[:, None]
        self._cells, t = Cells(points), points.ravel()

        def table(values: Array) -> Piecewise:
            return Piecewise.through(self._cells, values.reshape(points.shape))

        (u, c), x = split(t), batch.x(t)[0]
        self._x, self._log_radial = table(x), table(np.log(x**4 / batch.M(t)[0] * u * c))
        # For b = ∞ every particle has s = 1, so y = 1 and only the radius is drawn.
        self._log_F = None if np.isinf(batch.b[0]) else table(np.log(batch.F(t)[0] + 1e-300))
        self._t = np.arange(*T_SPAN, CELL)
        self._t = self._t[: 1 + np.sum(self._x(self._cells.locate(self._t)) < x_max)]
        self._eta = np.arange(*ETA_SPAN, CELL) if self._log_F else np.array([0, CELL])

        corners = self.evaluate(self._t[:, None], self._eta)[0]
        highest = np.maximum(corners[1:], corners[:-1])
        self.ceiling = np.maximum(highest[:, 1:], highest[:, :-1]).ravel() + HEADROOM
        heights = np.exp(self.ceiling - self.ceiling.max())
        self._chances = heights / heights.sum()
        self._acceptance = np.exp(corners - self.ceiling.max()).sum() / heights.sum()

    def evaluate(self, t: Array, eta: Array) -> tuple[Array, Array, Array]:
        """The log density of (t, η), with x and v²."""
        place, odds_u, odds_y = self._cells.locate(t), np.exp(t), np.exp(eta)
        x, log_density, log_c = self._x(place), self._log_radial(place), -np.log1p(odds_u)
        if self._log_F is None:
            log_y = np.zeros_like(eta)
            log_density = log_density + 0.5 * log_c + log_y
        else:
            log_rest = -np.log1p(odds_y)
            log_y = eta + log_rest
            log_F = self._log_F(self._cells.locate(np.log(odds_u + odds_y + odds_u * odds_y)))
            log_density = log_density + 1.5 * (log_c + log_y) + log_rest + log_F
        v2 = 2 * np.exp(log_c + log_y)
        return log_density + self._directions.log_envelope(x * x * v2), x, v2

    def propose(self, cells: np.ndarray, rng: np.random.Generator) -> tuple[Array, Array]:
        """A uniform point (t, η) in each of these cells."""
        row, column = np.divmod(cells, len(self._eta) - 1)
        across, up = CELL * rng.random((2, len(cells)))
        return self._t[row] + across, self._eta[column] + up

    def pieces(
        self, count: int, rng: np.random.Generator, length: float, speed: float
    ) -> Iterator[tuple[Array, Array]]:
        """`count` independent positions and velocities, a piece at a time, times these units."""

        def piece(size: int) -> tuple[Array, Array]:
            x, v, d = self._draw(size, rng)
            positions = _isotropic(length * x, rng)
            return positions, self._directions.vectors(positions, speed * v, d, rng)

        for start in range(0, count, PARTICLES_AT_ONCE):
            yield piece(min(count - start, PARTICLES_AT_ONCE))

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        """Radii, speeds, and the d of `Directions`."""
        kept, found = [], 0
        while found < count:
            proposals = int(1.02 * (count - found) / min(self._acceptance, 1 - HEADROOM)) + 30
            cells = np.repeat(
                np.arange(len(self._chances)), rng.multinomial(proposals, self._chances)
            )
            for some in np.array_split(cells, 1 + proposals // PROPOSALS_AT_ONCE):
                log_density, x, v2 = self.evaluate(*self.propose(some, rng))
                d, log_share = self._directions.propose(x * x * v2, rng)
                shortfall = self.ceiling[some] - log_density - log_share
                accepted = (rng.standard_exponential(len(some)) > shortfall) & (x < self._x_max)
                kept.append(np.array([x[accepted], np.sqrt(v2[accepted]), d[accepted]]))
                found += kept[-1].shape[1]
        # They came in order of cell, so the spare ones must be dropped at random.
        return np.hstack(kept).take(rng.permutation(found)[:count], axis=1)


class Directions:
    """Every direction alike. `L2` is (x v)², the largest squared angular momentum."""

    def log_envelope(self, L2: Array) -> Array | float:
        """The logarithm of the envelope's mean over directions."""
        return 0.0

    def propose(self, L2: Array, rng: np.random.Generator) -> tuple[Array, Array | float]:
        """d, drawn from the envelope, and the logarithm of the truth over the envelope there."""
        return L2, 0.0  # d is never used

    def vectors(self, positions: Array, speed: Array, d: Array, rng: np.random.Generator) -> Array:
        """Velocities, shape (n, 3)."""
        return _isotropic(speed, rng)


class WeightedDirections(Directions):
    """Directions in which f(E, L) goes as (1 + z sin²θ)^−β∞.

    Here z = (x v)² / 2L₀², and θ is measured from the radius. With d = 1 − |cos θ|, sin²θ lies
    between d and 2d. So (1 + k z d)^−β∞, with k = 1 or 2 by the sign of β∞, is an envelope within
    a factor 2^|β∞| of the truth, and it can be integrated and inverted in closed form.
    """

    def __init__(self, velocities: Velocities) -> None:
        self._weight = velocities.weight
        self._power = 1 - velocities.beta_outer
        self._k = 1 if velocities.beta_outer > 0 else 2
        self._kz_per_L2 = self._k / (2 * velocities.L0**2)

    def log_envelope(self, L2: Array) -> Array:
        kz = self._kz_per_L2 * L2
        return np.log(np.expm1(self._power * np.log1p(kz)) / (self._power * kz))

    def propose(self, L2: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        kz = self._kz_per_L2 * L2
        area = rng.random(len(L2)) * np.expm1(self._power * np.log1p(kz))
        d = np.minimum(np.expm1(np.log1p(area) / self._power) / kz, 1)
        return d, np.log(self._weight(L2 * d * (2 - d)) / self._weight(self._k * L2 * d))

    def vectors(self, positions: Array, speed: Array, d: Array, rng: np.random.Generator) -> Array:
        # An isotropic vector supplies both the sense along the radius and the direction across it.
        outward = _with_lengths(positions.copy(), 1.0)
        across = rng.standard_normal(positions.shape)
        along = np.einsum("ij,ij->i", across, outward)
        across -= along[:, None] * outward
        outward *= np.copysign(speed * (1 - d), along)[:, None]
        outward += _with_lengths(across, speed * np.sqrt(d * (2 - d)))
        return outward


def _isotropic(lengths: Array, rng: np.random.Generator) -> Array:
    """Vectors of these lengths in random directions, shape (n, 3)."""
    return _with_lengths(rng.standard_normal((len(lengths), 3)), lengths)


def _with_lengths(vectors: Array, lengths: Array | float) -> Array:
    """The vectors, rescaled in place."""
    vectors *= (lengths / np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))[:, None]
    return vectors
