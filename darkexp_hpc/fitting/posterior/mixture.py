"""A mixture of Student's t distributions, from which the walkers draw their long jumps."""

import numpy as np

from darkexp_hpc._types import Array

FREEDOM = 6
"""Its tails must be heavier than the posterior's, or a walker out there would be stranded."""

COMPONENTS, ROUNDS, MOST_POINTS = 8, 10, 2500


class Mixture:
    def __init__(self, weights: Array, means: Array, covariances: Array) -> None:
        self.weights, self.means, self.covariances = weights / weights.sum(), means, covariances
        self._roots = np.linalg.cholesky(covariances)
        self._whiten = np.linalg.inv(self._roots).swapaxes(1, 2).copy()
        diagonals = np.diagonal(self._roots, axis1=1, axis2=2)
        self._log_heights = np.log(self.weights) - np.log(diagonals).sum(axis=1)

    def with_share_of(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.r_[(1 - share) * self.weights, share * other.weights],
            np.concatenate([self.means, other.means]),
            np.concatenate([self.covariances, other.covariances]),
        )

    def draw(self, count: int, random: np.random.RandomState) -> Array:
        which = np.searchsorted(self.weights.cumsum()[:-1], random.random_sample(count))
        normal = random.standard_normal((count, self.means.shape[1], 1))
        stretch = np.sqrt(FREEDOM / random.chisquare(FREEDOM, (count, 1)))
        return self.means[which] + stretch * (self._roots[which] @ normal)[..., 0]

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        terms = self._log_terms(points)
        peak = terms.max(axis=0)
        return peak + np.log(np.exp(terms - peak).sum(axis=0))

    def propose(self, points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """For emcee's MHMove: new points, and the logarithm of Hastings's factor."""
        new = self.draw(len(points), random)
        old_density, new_density = self.log_density(np.vstack([points, new])).reshape(2, -1)
        return new, old_density - new_density

    def distances2(self, points: Array) -> Array:
        """From each component to each point, in the component's widths."""
        white = (points - self.means[:, None]) @ self._whiten
        return np.einsum("knd,knd->kn", white, white)

    def _log_terms(self, points: Array) -> Array:
        power = (FREEDOM + self.means.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log1p(self.distances2(points) / FREEDOM)


def fitted_to(points: Array, random: np.random.RandomState) -> Mixture:
    """By a few rounds of expectation–maximisation. A poor fit costs time, but biases nothing."""
    points = points[random.permutation(len(points))[:MOST_POINTS]]
    whole = np.cov(points.T) + np.diag(1e-6 * points.var(axis=0) + 1e-24)
    mixture = Mixture(np.ones(COMPONENTS), points[:COMPONENTS], np.stack([whole / 4] * COMPONENTS))
    for _ in range(ROUNDS):
        terms = mixture._log_terms(points)
        shares = np.exp(terms - terms.max(axis=0)) + 1e-12
        shares /= shares.sum(axis=0)
        counts = shares.sum(axis=1)
        means = shares @ points / counts[:, None]
        offsets = points - means[:, None]
        scatter = (shares[..., None] * offsets).swapaxes(1, 2) @ offsets
        mixture = Mixture(counts + 10, means, (scatter + whole / 2) / (counts[:, None, None] + 1))
    return mixture
