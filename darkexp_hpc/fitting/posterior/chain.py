"""Running emcee's walkers until their chain has converged.

The walkers mix differential evolution with jumps drawn from a mixture that resembles the
posterior. The jumps carry them along curved valleys and between separate minima in one step. The
mixture is refitted only between runs, so the last run, which alone is kept, is an exact chain.
"""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.likelihood import MassModel
from darkexp_hpc.fitting.optimise import linearise
from darkexp_hpc.fitting.posterior.diagnostics import has_converged
from darkexp_hpc.fitting.posterior.mixture import Mixture, fitted_to
from darkexp_hpc.fitting.search import Found

WALKERS = 128
WARM_UP, RUNS = (20, 30, 40, 60), (200, 400, 800, 1600)
"""Their steps. A run that has not converged only warms up the next."""

FARTHEST_MINIMUM, MOST_MINIMA = 40, 10
"""Jumps aim at this many local minima, among those whose cost is within this of the least."""


def run_chain(
    problem: MassModel, found: Found, random: np.random.RandomState
) -> tuple[Array, bool]:
    """θ over (step, walker, parameter), and whether that converged."""
    import emcee

    def log_density(theta: Array) -> list[float]:
        return log_posterior(problem, theta).tolist()  # which emcee goes through faster

    jumps = minima = around_minima(problem, found)
    walkers = _first_walkers(problem, minima, random)
    for steps in (*WARM_UP, *RUNS):
        moves = [(emcee.moves.MHMove(jumps.propose), 0.8), (emcee.moves.DEMove(), 0.2)]
        sampler = emcee.EnsembleSampler(*walkers.shape, log_density, moves=moves, vectorize=True)
        seeded = np.random.RandomState(random.randint(2**32, size=4, dtype=np.uint32))
        start = emcee.State(walkers, random_state=seeded.get_state())
        with np.errstate(invalid="ignore"):
            sampler.run_mcmc(start, steps, skip_initial_state_check=True)
        chain = sampler.get_chain()
        if steps in RUNS and has_converged(chain):
            return chain, True
        walkers = chain[-1]
        settled = fitted_to(chain[steps // 3 :].reshape(-1, chain.shape[-1]), random)
        jumps = settled.with_share_of(minima, 0.1)
    return chain, False


def log_posterior(problem: MassModel, theta: Array) -> Array:
    """The density in θ, up to a constant, for each row."""
    low, high = problem.bounds.T
    inside = np.flatnonzero(((theta >= low) & (theta <= high)).all(axis=1))
    result, rows = np.full(len(theta), -np.inf), problem.at_once
    for start in range(0, len(inside), rows):
        some = theta[part := inside[start : start + rows]]
        result[part] = some @ problem.parameters.uniform - problem.cost(some) / 2
    return result


def around_minima(problem: MassModel, found: Found) -> Mixture:
    """A component of the right width at each local minimum, and one that spans the priors."""
    parameters, (low, high) = problem.parameters, problem.bounds.T
    spans = np.r_[(high - low)[: parameters.of_halo] / 4, np.minimum(parameters.widths, 1)]
    means = [np.r_[(low + high)[: parameters.of_halo] / 2, parameters.centres]]
    covariances = [np.diag(spans**2)]
    points, costs = found.points[: found.minima], found.costs[: found.minima]
    points = points[costs < costs[0] + FARTHEST_MINIMUM]
    while len(points) and len(means) <= MOST_MINIMA:
        normal = linearise(problem, points[:1])[2][0]
        precision = normal + np.diag(np.minimum(spans, 1) ** -2.0 + 1e-10 * np.diag(normal))
        covariance = np.linalg.inv(precision)
        means.append(points[0])
        covariances.append((covariance + covariance.T) / 2)
        offsets = points - points[0]
        points = points[np.einsum("nd,de,ne->n", offsets, precision, offsets) > 1]
    weights = np.r_[0.5, 2, np.ones(len(means) - 2)]
    return Mixture(weights, np.array(means), np.array(covariances))


def _first_walkers(problem: MassModel, minima: Mixture, random: np.random.RandomState) -> Array:
    """Spread more widely than the posterior, so that a chain that mixes badly shows it."""
    low, high = problem.bounds.T
    points = minima.draw(32 * WALKERS, random)
    points = np.where(points < low, 2 * low - points, np.minimum(points, 2 * high - points))
    weights = (log_posterior(problem, points) - minima.log_density(points)) / 2
    return points[np.argsort(-weights - random.gumbel(size=len(points)))[:WALKERS]]
