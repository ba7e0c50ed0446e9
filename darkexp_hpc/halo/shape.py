"""A solution's profiles as functions of the dimensionless radius x, from 0 to infinity."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.halo.table import LogTable
from darkexp_hpc.solver.grid import split
from darkexp_hpc.solver.solution import Solution

T_RANGE = (-75.0, 65.0)
"""Beyond it every profile is a power law, to rounding error."""

TABLE_STEP = 1 / 200
_T = np.arange(*T_RANGE, 1 / 32)

_shapes: WeakKeyDictionary[Solution, "Shape"] = WeakKeyDictionary()


def shape_of(model: Solution) -> "Shape":
    """The model's tables, shared by all halos that are made from it."""
    if model not in _shapes:
        _shapes[model] = Shape(model)
    return _shapes[model]


class Shape:
    """Each profile is tabulated, on first use, in w = log((x − x_inner) / (1 − x / size)).

    That is to x what t is to s: it turns both ends into smooth exponentials.
    """

    def __init__(self, model: Solution) -> None:
        self.batch = model._batch
        self.size, self.x_inner, self.mass = model.size, model.x_inner, model.mass
        self.edge_depth = model.mass / model.size
        """−Φ at the edge."""
        self._tables: dict[str, LogTable] = {}

    def density(self, x: Array) -> Array:
        return self._profile("nu", x)

    def log_slope(self, x: Array) -> Array:
        return 0 - self._profile("steepness", x)

    def enclosed_mass(self, x: Array) -> Array:
        return np.where(x < self.size, self._profile("M", x), self.mass)

    def potential(self, x: Array) -> Array:
        """Zero at infinity."""
        inside = np.where(x > self.x_inner, self._profile("c", x), 1) + self.edge_depth
        return 0 - np.where(x < self.size, inside, self.mass / np.maximum(x, 1))

    def circular_velocity2(self, x: Array) -> Array:
        return self.enclosed_mass(x) / np.maximum(x, 1e-300)

    def dispersion2(self, x: Array) -> Array:
        return self._profile("sigma2", x)

    def pressure(self, x: Array) -> Array:
        return self.density(x) * self.dispersion2(x)

    def _profile(self, name: str, x: Array) -> Array:
        if name not in self._tables:
            self._tables[name] = self._tabulate(name)
        with np.errstate(divide="ignore", over="ignore"):
            ratio = np.maximum(x - self.x_inner, 0)
            if self.size < np.inf:
                ratio /= np.maximum(self.size - x, 0) / self.size
            return self._tables[name](np.log(ratio))

    def _tabulate(self, name: str) -> LogTable:
        from scipy.interpolate import make_interp_spline

        values = split(_T)[1] if name == "c" else getattr(self.batch, name)(_T)[0]
        uniform = np.arange(self._w[0], self._w[-1], TABLE_STEP)
        return LogTable(uniform, np.exp(make_interp_spline(self._w, np.log(values), k=7)(uniform)))

    @cached_property
    def _w(self) -> Array:
        if self.x_inner > 0:
            return np.log(self.batch.x_beyond_inner(_T)[0])
        s, c = split(_T)
        return np.log(np.sqrt(s) / c) - self.batch.v(_T)[0]
