"""The halo models that can be fitted. Each has two scales: a radius, usually r₋₂, and v_max."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.halo import Halo
from darkexp_hpc.solver.api import solve_at_b, solve_at_size
from darkexp_hpc.solver.families import CORED, EXTENDED
from darkexp_hpc.solver.solution import Solution

LOG_RADII = np.linspace(-16, 8, 1201)
"""Where a DARKexp family's rotation curves are tabulated, in log(r / r₋₂)."""

# Many fits end at the same end of a family. Unlike `solve`, these give the same bits whatever a
# rank has solved before.
_at_b, _at_size = lru_cache(maxsize=16)(solve_at_b), lru_cache(maxsize=16)(solve_at_size)


class Model(ABC):
    radius_name = "r_minus2"
    shape_name: str | None = None
    shape_bounds = (0.0, 0.0)

    @abstractmethod
    def speed(self, radius: Array, shape: Array) -> Array:
        """v_c / v_max at r / r₋₂, for each shape. The two broadcast."""

    def shapes(self, count: int) -> Array:
        """Shapes that span the model's range."""
        return np.linspace(*self.shape_bounds, count)

    def solution(self, shape: float) -> Solution | None:
        """The true equilibrium of this shape, if the model has one."""
        return None


class Analytic(Model):
    """A model with no shape parameter, from its mass and the radius where its slope is −2."""

    def __init__(self, mass: Callable[[Array], Array], x_minus2: float) -> None:
        self._mass, self._x_minus2 = mass, x_minus2

    def speed(self, radius: Array, shape: Array) -> Array:
        x = np.maximum(radius * self._x_minus2, 1e-100)
        return np.sqrt(self._mass(x) / x / self._peak)

    @cached_property
    def _peak(self) -> float:
        from scipy.optimize import minimize_scalar

        return -minimize_scalar(lambda x: -self._mass(x) / x, bracket=(1, 3, 9)).fun


class Isothermal(Model):
    """ρ ∝ 1 / (1 + x²). Its slope reaches −2, and its speed v_max, only at infinity."""

    radius_name = "r_core"

    def speed(self, radius: Array, shape: Array) -> Array:
        x = np.maximum(radius, 1e-100)
        return np.sqrt(np.where(x < 3e-3, x * x * (1 / 3 - x * x / 5), 1 - np.arctan(x) / x))


class Einasto(Model):
    """ρ ∝ exp(−2 x^α / α), whose mass is an incomplete gamma function."""

    shape_name = "alpha"
    shape_bounds = (0.02, 2.0)

    def speed(self, radius: Array, shape: Array) -> Array:
        x = np.maximum(radius, 1e-100)
        return np.sqrt(self._speed2(x, shape) * np.exp(-self._log_peak(np.log(shape))))

    def shapes(self, count: int) -> Array:
        low, high = self.shape_bounds
        return np.clip(np.linspace(low**0.5, high**0.5, count) ** 2, low, high)

    @staticmethod
    def _speed2(x: Array, alpha: Array) -> Array:
        from scipy.special import gammainc

        return gammainc(3 / alpha, 2 / alpha * x**alpha) / x

    @cached_property
    def _log_peak(self) -> Callable[[Array], Array]:
        """Of the speed squared, as a function of log α."""
        from scipy.optimize import minimize_scalar

        def log_peak(alpha: Array) -> float:
            return -minimize_scalar(lambda x: -np.log(self._speed2(x, alpha)), (1, 1.6, 9)).fun

        peaks = np.vectorize(lambda log_alpha: log_peak(np.exp(log_alpha)))
        return np.polynomial.Chebyshev.interpolate(peaks, 20, np.log(self.shape_bounds))


class Darkexp(Model):
    """A whole family, interpolated between solutions at Chebyshev points of its shape."""

    _solutions: int

    @abstractmethod
    def _share(self, shape: Array) -> Array:
        """How far along the family a shape is, from 0 to 1."""

    @abstractmethod
    def shape_at(self, share: Array) -> Array:
        """The inverse of `_share`."""

    @abstractmethod
    def solution(self, shape: float) -> Solution: ...

    def speed(self, radius: Array, shape: Array) -> Array:
        from scipy.ndimage import map_coordinates

        row = np.arccos(np.clip(1 - 2 * self._share(shape), -1, 1)) / np.pi * (self._solutions - 1)
        inside = np.clip(radius, *np.exp(LOG_RADII[[0, -1]]))
        column = (np.log(inside) - LOG_RADII[0]) / (LOG_RADII[1] - LOG_RADII[0])
        where = np.broadcast_arrays(row, column)
        speed = map_coordinates(self._spline, where, mode="mirror", prefilter=False)
        return speed * np.sqrt(inside / np.maximum(radius, inside))  # Keplerian beyond the table

    def shapes(self, count: int) -> Array:
        return self.shape_at((1 - np.cos(np.linspace(0, np.pi, count))) / 2)

    @cached_property
    def _spline(self) -> Array:
        from scipy.ndimage import spline_filter

        halos = (Halo(self.solution(s), v_max=1, r_minus2=1) for s in self.shapes(self._solutions))
        table = [halo.circular_velocity(np.exp(LOG_RADII)) for halo in halos]
        return spline_filter(table, mode="mirror")


class CoredModel(Darkexp):
    """1/size runs through both branches, from infinite size to the polytrope."""

    shape_name = "inverse_size"
    _solutions = 41

    @cached_property
    def shape_bounds(self) -> tuple[float, float]:  # type: ignore[override]
        return 0.0, 1 / _at_b(CORED, math.inf, 1).size

    @cached_property
    def _last_finite_b(self) -> float:
        return 1 / _at_b(CORED, CORED.b_range[1], 1).size

    def _share(self, shape: Array) -> Array:
        return shape / self.shape_bounds[1]

    def shape_at(self, share: Array) -> Array:
        return share * self.shape_bounds[1]

    def solution(self, shape: float) -> Solution:
        if shape >= self._last_finite_b:
            return _at_b(CORED, math.inf, 1)
        return _at_size(CORED, float(1 / shape) if shape > 1e-12 else math.inf)


class ExtendedModel(Darkexp):
    shape_name = "b"
    shape_bounds = EXTENDED.b_range
    _solutions = 25

    def _share(self, shape: Array) -> Array:
        low, high = self.shape_bounds
        return np.log(shape / low) / math.log(high / low)

    def shape_at(self, share: Array) -> Array:
        low, high = self.shape_bounds
        return np.clip(low * (high / low) ** share, low, high)

    def solution(self, shape: float) -> Solution:
        return _at_b(EXTENDED, float(shape), 1)


def _burkert_mass(x: Array) -> Array:
    """∫ x² / ((1 + x)(1 + x²)) dx. Its closed form cancels at small x, as NFW's does."""
    closed = (np.log1p(x) + np.log1p(x * x) / 2 - np.arctan(x)) / 2
    return np.where(x < 2e-3, x**3 * (1 / 3 - x / 4), closed)


def _nfw_mass(x: Array) -> Array:
    """∫ x / (1 + x)² dx."""
    return np.where(x < 1e-5, x**2 * (1 / 2 - 2 * x / 3), np.log1p(x) - x / (1 + x))


MODELS: dict[str, Model] = {
    "cored": CoredModel(),
    "extended": ExtendedModel(),
    "burkert": Analytic(_burkert_mass, x_minus2=np.roots([1, 0, -1, -2]).real.max()),
    "nfw": Analytic(_nfw_mass, x_minus2=1),
    "einasto": Einasto(),
    "isothermal": Isothermal(),
}


def model_named(name: str) -> Model:
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]
