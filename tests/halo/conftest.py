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
}


@cache
def _halo(name):
    return dx.Halo(dx.solve(**MODELS[name]), mass=3e10, r_minus2=5.0)


@pytest.fixture(params=MODELS)
def halo(request):
    return _halo(request.param)
