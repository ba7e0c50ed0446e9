"""The paper's two ways to a solution: the iterated map, and Levenberg–Marquardt."""

from collections.abc import Iterator

import numpy as np

from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.paper.method.problem import Profiles

SUCCESS = 1e-11
"""The paper's bound on the residual of a solution."""


def iterated_map(profiles: Profiles, damping: float = 1.0) -> Iterator[Profiles]:
    """The start, and then each iterate of ξ_F ← (1 − α) ξ_F + α A / ξ_G, without end."""
    while True:
        yield profiles
        profiles = profiles.moved((1 - damping) * profiles.xi_F + damping * profiles.mapped)


def run_map(start: Profiles, damping: float = 1.0, most: int = 600) -> tuple[Profiles, int]:
    """The first iterate that meets `SUCCESS`, or else the last, and the iterations it took."""
    return next(
        (profiles, count)
        for count, profiles in enumerate(iterated_map(start, damping))
        if profiles.residual < SUCCESS or count == most
    )


def minimise(start: Profiles, shift: float = 0.01, most: int = 60) -> list[Profiles]:
    """Levenberg–Marquardt on Σ R_k², in the y_k of ξ_F = ξ_F⁽⁰⁾ exp(y_k). Returns every iterate.

    `shift` is the first λ. It falls tenfold after a step that helps, and otherwise rises tenfold.
    """
    history, identity = [start], np.eye(len(start.xi_F) - 1)
    while len(history) <= most:
        here = history[-1]
        residuals = here.residuals[1:]
        jacobian = (1 + residuals[:, None]) * (identity + here.sensitivity())
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ residuals
        for _ in range(1 if here.residual < SUCCESS else 10):
            trial = _step(here, -np.linalg.solve(normal + shift * identity, gradient))
            if trial is not None and objective(trial) < objective(here):
                history.append(trial)
                shift /= 10
                break
            shift = max(10 * shift, 1e-9)
        rounding = here.residual < SUCCESS and objective(history[-1]) > objective(here) / 4
        if history[-1] is here or rounding:
            break
    return history


def objective(profiles: Profiles) -> float:
    return float(np.sum(profiles.residuals**2))


def map_spectrum(profiles: Profiles) -> np.ndarray:
    """The eigenvalues of the undamped map's Jacobian at a solution, largest first."""
    eigenvalues = np.linalg.eigvals(-profiles.sensitivity())
    return eigenvalues[np.argsort(-np.abs(eigenvalues))]


def _step(here: Profiles, y: np.ndarray) -> Profiles | None:
    if np.abs(y).max() > 5:
        return None
    try:
        return here.moved(here.xi_F * np.exp(np.r_[0, y]))
    except ConvergenceError:
        return None
