"""A measure that evolves a model under its own gravity, with falcON through tambora.

Units have G = 1, and a mass and a half-mass radius of 1.
"""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from tambora.simulation import Sim
from tambora.tools.util.units import G_INTERNAL, KMS_TO_KPCGYR

import darkexp_hpc as dx

SOFTENING, STEP, OPENING_ANGLE = 0.04, 0.05, 0.8
SHARES = [0.1, 0.3, 0.5, 0.7, 0.9]  # of the mass

warnings.filterwarnings("ignore", "this model may be unstable")  # as we mean to find out


def evolve(
    model: dx.Solution, particles: int = 10_000, duration: float = 60, seed: int = 1
) -> dict[str, xr.DataArray]:
    """The radii that hold each share of the mass, and the halo's axis ratio, over time."""
    halo = dx.Halo(model, mass=1, r_half=1, G=1)
    # Each model has noise of its own, and has the same noise when it is run again.
    rng = np.random.default_rng([seed, round(1e6 * model.size)])
    positions, velocities = quiet_start(halo, particles, rng)

    # tambora works in kpc and Gyr. These masses and speeds make its G equal to 1.
    simulation = Sim()
    masses = np.full(particles, 1 / (particles * G_INTERNAL))
    simulation.add_particles("halo", positions, velocities / KMS_TO_KPCGYR, masses)
    simulation.run(
        duration,
        dt=STEP,
        dt_out=8 * STEP,
        eps=SOFTENING,
        theta=OPENING_ANGLE,
        progress=False,
        monitors=False,
    )

    snapshots = [centred(positions) for positions in simulation.pos()]
    radii = np.quantile(np.linalg.norm(snapshots, axis=2), SHARES, axis=1)
    time = {"time": simulation.times.round(6)}
    return {
        "lagrangian_radius": xr.DataArray(radii, {"share": SHARES} | time),
        "axis_ratio": xr.DataArray([axis_ratio(positions) for positions in snapshots], time),
    }


def quiet_start(halo: dx.Halo, particles: int, rng: np.random.Generator) -> tuple[NDArray, ...]:
    """Every 50th particle in order of energy, since noise in n(E) would never mix away."""
    positions, velocities = halo.sample(50 * particles, rng)
    energy = (velocities**2).sum(axis=1) / 2 + halo.potential(np.linalg.norm(positions, axis=1))
    kept = energy.argsort()[25::50]
    return positions[kept], velocities[kept] - velocities[kept].mean(axis=0)


def centred(positions: NDArray) -> NDArray:
    """Positions about the centre of the inner half of the mass."""
    for _ in range(5):
        r = np.linalg.norm(positions, axis=1)
        positions = positions - positions[r < np.median(r)].mean(axis=0)
    return positions


def axis_ratio(positions: NDArray) -> float:
    """The shortest axis over the longest, of an ellipsoid fitted to the inner 70% of the mass."""
    moments = np.eye(3)
    for _ in range(4):
        distance = (positions @ np.linalg.inv(moments) * positions).sum(axis=1)
        inside = positions[distance < np.quantile(distance, 0.7)]
        moments = inside.T @ inside
    shortest, _, longest = np.sqrt(np.linalg.eigvalsh(moments))
    return float(shortest / longest)
