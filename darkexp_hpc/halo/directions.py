"""The direction of a particle's velocity, in which f(E, L) goes as (1 + z sin²θ)^−β∞.

Here z = (x v)² / 2L₀², and θ is measured from the radius. With d = 1 − |cos θ|, sin²θ lies between
d and 2d. So (1 + k z d)^−β∞, with k = 1 or 2 by the sign of β∞, is an envelope within a factor
2^|β∞| of the truth, and it can be integrated and inverted in closed form.
"""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.velocities import Velocities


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
        return isotropic(speed, rng)


class WeightedDirections(Directions):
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


def directions_of(velocities: Velocities) -> Directions:
    return WeightedDirections(velocities) if velocities.beta_outer else Directions()


def isotropic(lengths: Array, rng: np.random.Generator) -> Array:
    """Vectors of these lengths in random directions, shape (n, 3)."""
    return _with_lengths(rng.standard_normal((len(lengths), 3)), lengths)


def _with_lengths(vectors: Array, lengths: Array | float) -> Array:
    """The vectors, rescaled in place."""
    vectors *= (lengths / np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))[:, None]
    return vectors
