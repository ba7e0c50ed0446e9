import math
from functools import cache

import pytest

import darkexp_hpc as dx

MODELS = {
    "first kind": {"b": 2},
    "second kind": {"b": 2.05, "branch": 2},
    "nearly a polytrope": {"b": 1e4},
    "polytrope": {"b": math.inf},
    "huge": {"size": 1e12},
    "infinite": {"size": math.inf},
    "extended": {"b": 4.5, "family": "extended"},
    "extended, sharpest": {"b": 2.2, "family": "extended"},
    "extended, deepest": {"b": 16, "family": "extended"},
    "radial": {"b": 2.2, "branch": 2, "beta_outer": 0.34, "L0": 0.4},
    "radial, infinite": {"size": math.inf, "beta_outer": 0.75, "L0": 0.2},
    "radial, with a shell": {"b": 1e3, "beta_outer": 0.75, "L0": 0.2},
    "radial polytrope": {"b": math.inf, "beta_outer": 0.75, "L0": 0.2},
    "tangential, rising outward": {"b": 20, "beta_outer": -0.5, "L0": 0.2},
    "tangential, huge": {"size": 1e12, "beta_outer": -0.5, "L0": 0.2},
}


@cache
def _halo(name):
    return dx.Halo(dx.solve(**MODELS[name]), mass=3e10, r_minus2=5.0)


SLOW = ("second kind", "extended, deepest", "radial, with a shell", "tangential, huge")


@pytest.fixture(
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MODELS]
)
def halo(request):
    return _halo(request.param)
