"""Particles drawn from the distribution function, by exact rejection sampling.

A particle has the potential u at its radius, and the share y of the energy that it would need
to reach the edge: s = u + (1 − u) y. In t = logit u and η = logit y their joint density is

    x² x′ u (1 − u)^{5/2} · y^{3/2} (1 − y) · F(s),

which is smooth and falls off exponentially every way. The proposal is constant on the cells of a
grid in (t, η), so the grid sets the acceptance rate alone, and leaves no bias.
"""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.halo.shape import T_RANGE, Shape
from darkexp_hpc.halo.table import LogTable
from darkexp_hpc.solver.grid import split

T_SPAN, ETA_SPAN = (-30.0, 36.0), (-36.0, 32.0)
"""What lies outside is about 1e-8 of the mass at b = 1e6, and less at smaller b."""

CELL = 0.125
HEADROOM = 0.15
"""How far the log density inside a cell may rise above that at its highest corner."""

PROPOSALS_AT_ONCE = 2**14


class Sampler:
    """Radii and speeds, in units of r* and √|φ₀|."""

    def __init__(self, shape: Shape) -> None:
        batch = shape.batch
        t = np.arange(*T_RANGE, 1 / 64)
        (u, c), x = split(t), batch.x(t)[0]
        self._x = LogTable(t, x)
        self._radial = LogTable(t, x**4 / batch.M(t)[0] * u * c)
        # For b = ∞ every particle has s = 1, so y = 1 and only the radius is drawn.
        self._F = None if np.isinf(batch.b[0]) else LogTable(t, batch.F(t)[0])
        self._t = np.arange(*T_SPAN, CELL)
        self._eta = np.arange(*ETA_SPAN, CELL) if self._F else np.array([0, CELL])

        corners = self.log_density(self._t[:, None], self._eta)
        highest = np.maximum(corners[1:], corners[:-1])
        self.ceiling = np.maximum(highest[:, 1:], highest[:, :-1]).ravel() + HEADROOM
        heights = np.exp(self.ceiling - self.ceiling.max())
        self._chances = heights / heights.sum()
        self._acceptance = np.exp(corners - self.ceiling.max()).sum() / heights.sum()

    def log_density(self, t: Array, eta: Array) -> Array:
        t, eta = np.broadcast_arrays(t, eta)
        odds_u, odds_y = np.exp(t), np.exp(eta)
        if self._F is None:
            return self._radial.log(t) - 0.5 * np.log1p(odds_u)
        log_F = self._F.log(np.log(odds_u + odds_y + odds_u * odds_y))
        return self._radial.log(t) + 1.5 * (eta - np.log1p(odds_u)) - 2.5 * np.log1p(odds_y) + log_F

    def propose(self, cells: np.ndarray, rng: np.random.Generator) -> tuple[Array, Array]:
        """A uniform point (t, η) in each of these cells."""
        row, column = np.divmod(cells, len(self._eta) - 1)
        across, up = CELL * rng.random((2, len(cells)))
        return self._t[row] + across, self._eta[column] + up

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """`count` independent radii and speeds."""
        kept, found = [np.empty((2, 0))], 0
        while found < count:
            proposals = int(1.02 * (count - found) / min(self._acceptance, 1 - HEADROOM)) + 30
            cells = np.repeat(
                np.arange(len(self._chances)), rng.multinomial(proposals, self._chances)
            )
            for some in np.array_split(cells, 1 + proposals // PROPOSALS_AT_ONCE):
                t, eta = self.propose(some, rng)
                shortfall = self.ceiling[some] - self.log_density(t, eta)
                accepted = rng.standard_exponential(len(some)) > shortfall
                t, eta = t[accepted], eta[accepted]
                y = 1 / (1 + np.exp(-eta)) if self._F else 1
                kept.append(np.array([self._x(t), np.sqrt(2 * y / (1 + np.exp(t)))]))
                found += len(t)
        # They came in order of cell, so the spare ones must be dropped at random.
        x, speed = np.hstack(kept).take(rng.permutation(found)[:count], axis=1)
        return x, speed


def isotropic(lengths: Array, rng: np.random.Generator) -> Array:
    """Vectors of these lengths in random directions, shape (n, 3)."""
    vectors = rng.standard_normal((len(lengths), 3))
    vectors *= (lengths / np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))[:, None]
    return vectors
