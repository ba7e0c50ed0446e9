"""Evolve samples under their own gravity with rebound: `python benchmarks/nbody.py [RUN ...]`.

    radial     a mildly radial halo, whose radii and β(r) must hold
    isotropic  the isotropic halo of the same size, to show what the simulation itself does
    control    the radial one with its velocities turned at random, which must not
    truncated  an extended halo cut at r_max, to show how far in the damage reaches

Each takes a minute or two. Units have G = 1, and a mass and a half-mass radius of 1.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from collections.abc import Iterator

import numpy as np
import rebound

import darkexp_hpc as dx

SIZE = dx.solve(b=2.2, branch=2, beta_outer=0.34, L0=0.4).size
PARTICLES = 20_000
SOFTENING, STEP = 0.02, 0.04
SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
RADII_HOLD, BETA_HOLDS = 0.04, 0.04


def quiet_start(halo: dx.Halo, r_max: float | None = None) -> np.ndarray:
    """Every 50th particle in order of energy, since noise in n(E) would never mix away."""
    positions, velocities = halo.sample(50 * PARTICLES, rng=1, r_max=r_max)
    energy = (velocities**2).sum(axis=1) / 2 + halo.potential(np.linalg.norm(positions, axis=1))
    return np.hstack([positions, velocities])[energy.argsort()[25::50]]


def evolve(state: np.ndarray, mass: float, times: np.ndarray) -> Iterator[np.ndarray]:
    """Rows of position and velocity at each time, about the densest part."""
    simulation = rebound.Simulation()
    simulation.integrator, simulation.dt = "leapfrog", STEP
    simulation.gravity, simulation.softening, simulation.opening_angle2 = "tree", SOFTENING, 0.5
    simulation.root_size = 1e4
    for x, y, z, vx, vy, vz in state:
        simulation.add(m=mass / len(state), x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)
    for time in times:
        simulation.steps(round((time - simulation.t) / STEP))
        now = np.empty_like(state)
        simulation.serialize_particle_data(xyzvxvyvz=now)
        for _ in range(5):
            r = np.linalg.norm(now[:, :3], axis=1)
            now -= now[r < np.median(r)].mean(axis=0)
        yield now


def anisotropy(state: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """β between each two radii."""
    r = np.linalg.norm(state[:, :3], axis=1)
    radial = ((state[:, :3] * state[:, 3:]).sum(axis=1) / r) ** 2
    total, along = (
        np.histogram(r, edges, weights=v2)[0] for v2 in ((state[:, 3:] ** 2).sum(axis=1), radial)
    )
    return 1 - (total - along) / (2 * along)


def holds(beta_outer: float, duration: float, turned: bool = False) -> bool:
    """Whether the radii of fixed mass, and β between them, stay those of the model.

    Both are averaged over the second half of the run, since one snapshot is noisy.
    """
    model = dx.solve(size=SIZE, beta_outer=beta_outer, L0=0.4)
    halo = dx.Halo(model, mass=1, r_half=1, G=1)
    r = np.linspace(0, halo.r_edge, 100_001)
    radii = np.interp(SHARES, halo.enclosed_mass(r), r)
    edges = np.r_[0, radii]
    weight = r**2 * halo.density(r) * halo.radial_dispersion(r) ** 2
    beta = np.divide(
        *(np.histogram(r, edges, weights=weight * f)[0] for f in (halo.anisotropy(r), 1))
    )
    print(f"kappa {model.kappa:.2f}; shares of the mass {SHARES}; the model's β {beta}")

    state = quiet_start(halo)
    if turned:
        directions = np.random.default_rng(2).standard_normal((PARTICLES, 3))
        speeds = np.linalg.norm(state[:, 3:], axis=1) / np.linalg.norm(directions, axis=1)
        state[:, 3:] = directions * speeds[:, None]
    growths, betas = [], []
    for now in evolve(state, 1, np.linspace(duration / 2, duration, 26)):
        growths.append(np.quantile(np.linalg.norm(now[:, :3], axis=1), SHARES) / radii)
        betas.append(anisotropy(now, edges))
    growth, found = np.mean(growths, axis=0), np.mean(betas, axis=0)
    print(f"From t = {duration / 2:g} to {duration:g}: radii / the model's {growth}, β {found}")
    return bool(np.abs(growth - 1).max() < RADII_HOLD and np.abs(found - beta).max() < BETA_HOLDS)


def truncated() -> bool:
    halo = dx.Halo(dx.solve(b=4.5, family="extended"), mass=1, r_half=1, G=1)
    r_max = 3.0
    radii, mass = r_max * np.array([0.1, 0.2, 0.3, 0.5, 0.7, 1]), halo.enclosed_mass(r_max)
    crossing = r_max / halo.circular_velocity(r_max)
    print(f"r_max = {r_max} = {r_max / halo.r_minus2:.1f} r_minus2; r / r_max {radii / r_max}")
    times = crossing * np.array([0, 0.5, 1, 2, 4])
    state = quiet_start(halo, r_max)
    for time, now in zip(times / crossing, evolve(state, mass, times), strict=True):
        inside = mass * (np.linalg.norm(now[:, :3], axis=1)[:, None] < radii).mean(axis=0)
        print(
            f"t = {time:.1f} r_max / v_c: mass / the model's {inside / halo.enclosed_mass(radii)}"
        )
    return True


if __name__ == "__main__":
    np.set_printoptions(precision=3, suppress=True, floatmode="fixed")
    runs = {
        "radial": lambda: holds(0.34, 20),
        "isotropic": lambda: holds(0, 20),
        "control": lambda: not holds(0.34, 4, turned=True),
        "truncated": truncated,
    }
    if unknown := set(sys.argv[1:]) - set(runs):
        sys.exit(f"unknown run {unknown.pop()}; choose from {', '.join(runs)}")
    for name in sys.argv[1:] or runs:
        print(name)
        if not runs[name]():
            sys.exit(f"the {name} run did not behave as it should")
