"""Compare `to_agama()` with our potential and force: `python benchmarks/agama_export.py`.

It needs Agama, whose installer fetches its source from outside PyPI, so no extra includes it.
"""

import sys

import agama
import numpy as np

import darkexp_hpc as dx

MODELS = [
    {"b": 2},
    {"b": 10},
    {"b": 2.05, "branch": 2},
    {"size": np.inf},
    {"b": 2.2, "branch": 2, "beta_outer": 0.34, "L0": 0.4},
    {"b": 2.2, "family": "extended"},
    {"b": 4.5, "family": "extended"},
    {"b": 16, "family": "extended"},
]
LENGTH, SPEED = 8, 220
TOLERANCE = 1e-6


def largest_errors(halo: dx.Halo) -> tuple[float, float]:
    """Of the potential and of the force."""
    r = halo.r_minus2 * np.geomspace(1e-3, 1e8, 5000)
    theirs, points = halo.to_agama(), np.outer(r / LENGTH, [0.6, 0, 0.8])
    potential = SPEED**2 * theirs.potential(points)
    force = SPEED**2 / LENGTH * np.linalg.norm(theirs.force(points), axis=1)
    return (
        np.abs(potential / halo.potential(r) - 1).max(),
        np.abs(force * r / halo.circular_velocity(r) ** 2 - 1).max(),
    )


if __name__ == "__main__":
    agama.setUnits(length=LENGTH, velocity=SPEED, mass=1e10)
    errors = []
    for model in MODELS:
        errors.append(largest_errors(dx.Halo(dx.solve(**model), mass=1e12, r_minus2=20)))
        print("potential {:.0e}, force {:.0e}:".format(*errors[-1]), model)
    if not np.max(errors) < TOLERANCE:
        sys.exit(f"Agama's potential differs from ours by more than {TOLERANCE:g}")
