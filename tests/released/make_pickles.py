"""Run with a release installed: writes its pickle here, with the values that it gave."""

import lzma
import pickle
from pathlib import Path

import numpy as np

import darkexp_hpc as dx


def values_of(thing):
    """What a user would ask of a solution, a halo, a fit or a log-likelihood."""
    if isinstance(thing, dx.Solution):
        return [thing.b, thing.size, thing.mass, thing.x_half, thing.F(0.3), thing.nu(0.7)]
    if isinstance(thing, dx.Halo):
        return [thing.mass, thing.v_max, thing.G, thing.density(1), thing.velocity_dispersion(2)]
    if callable(thing):
        return [thing(np.sqrt(thing.bounds.prod(axis=1))), *thing.bounds.ravel()]
    return [thing.chi2, *thing.parameters["v_max"][:3], thing.log_likelihood(thing.best)]


def make():
    r = np.linspace(0.5, 10, 8)
    curve = {"source": r, "velocity": 80 * np.tanh(r / 2), "error": 2, "disk": 30 / (1 + r)}
    fit = dx.fit_rotation_curve(**curve, upsilon_scatter=0.1)
    things = {"fit": fit, "solution": fit.halo.model, "log_likelihood": fit.log_likelihood}
    if dx.__version__ == "0.1.0":
        things["halo"] = dx.Halo(dx.solve(b=4, family="extended"), mass=1, r_half=3, G=1)
    else:
        things["halo"] = dx.Halo(dx.solve(b=2, beta_outer=0.5, L0=2), mass=1e10, r_half=3)
        priors = {"distance": 5, "distance_error": 0.5, "physical": True, "posterior": True}
        things["sampled"] = dx.fit_rotation_curve(**curve, model="nfw", **priors)
    values = {name: list(map(float, values_of(thing))) for name, thing in things.items()}
    file = Path(__file__).with_name(f"{dx.__version__}.pickle.xz")
    file.write_bytes(lzma.compress(pickle.dumps((things, values))))


if __name__ == "__main__":
    make()
