"""The few facts in which the cored and the extended family differ.

A state is a row (v₀ … v_N, 1/b, ε). The radius at the nodes is 1/x = ε + e^v c / s^p, where
ε = 1/x(1) and x ~ s^p at the centre. So v is of order one, and has a limit at both ends.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError, NoSolutionError
from darkexp_hpc.solver.grid import Grid

V = slice(None, -2)
INVERSE_B = -2
EPSILON = -1


def dmde_integral(b: Array) -> Array:
    """∫₀¹ (e^bs − 1) e^−b ds, for finite b."""
    return (1 - (1 + b) * np.exp(-b)) / b


@dataclass(frozen=True)
class Family(ABC):
    """One kind of DARKexp equilibrium, and the grids that resolve it."""

    grid: Grid
    coarse_grid: Grid
    """For the skeleton, which supplies only first guesses."""
    newton_steps: tuple[tuple[float, float], ...]
    """Pairs (t, step), joined by lines: the finest scale in t that Newton's Jacobian resolves."""

    name: ClassVar[str]
    branches: ClassVar[tuple[int, ...]]
    x_power: ClassVar[float]
    """x ~ s**x_power at the centre."""
    always_infinite: ClassVar[bool]
    extra_scalars: ClassVar[tuple[str, ...]]
    b_range: ClassVar[tuple[float, float]]
    """The values of b that may be asked for, beside those for which nothing exists."""

    @property
    def G_power(self) -> float:
        """G ~ s**G_power at the centre."""
        return 3 * self.x_power + 0.5

    @property
    def M_power(self) -> float:
        """M ~ s**M_power at the centre."""
        return 2 * self.x_power + 0.5

    def require_supported(self, b: Array) -> None:
        """Raise if any b is outside the range in which the grid is known to be accurate."""
        low, high = self.b_range
        infinite_too = not self.always_infinite
        outside = ((b < low) | (b > high)) & ~(infinite_too & (b == np.inf))
        if outside.any():
            span = f"b ≤ {high:g}, and b = inf" if infinite_too else f"{low:g} ≤ b ≤ {high:g}"
            raise NoSolutionError(
                f"b = {float(b[outside][0])!r} is out of range: the {self.name} family "
                f"is solved for {span}"
            )

    @abstractmethod
    def amplitude(self, grid: Grid, b: Array, F: Array, nu: Array) -> Array:
        """The factor, one a row, that puts F = (e^bs − 1) e^−b / G and its ν in our units."""

    @abstractmethod
    def closure(self, grid: Grid, epsilon: Array, inverse_x: Array, F: Array) -> Array:
        """The one equation, beside those at the nodes, that makes the family a curve."""

    @abstractmethod
    def first_guess(self, grid: Grid) -> Array:
        """A state from which Newton's method finds the seed at the state's own b."""


@dataclass(frozen=True)
class Cored(Family):
    """The paper's systems: a core of density ν(0) = 3, and any size."""

    name = "cored"
    branches = (1, 2)
    x_power = 0.5
    always_infinite = False
    extra_scalars = ()
    b_range = (-np.inf, 1e6)

    def amplitude(self, grid: Grid, b: Array, F: Array, nu: Array) -> Array:
        return 3 / (nu[:, 0] + self._core_term(grid, F))

    def closure(self, grid: Grid, epsilon: Array, inverse_x: Array, F: Array) -> Array:
        """x = √(2s) (1 + πK√s / 12) at the first node. It rules out a hollow centre."""
        return np.log(inverse_x * np.sqrt(2 * grid.s[0])) + self._core_term(grid, F) / 12

    def first_guess(self, grid: Grid) -> Array:
        return np.append(-np.log(np.sqrt(2) * (1 + np.sqrt(grid.s))), [1 / 2.0, 0.2])

    @staticmethod
    def _core_term(grid: Grid, F: Array) -> Array:
        """πK√s = ν(0) − ν(s) at the first node, where F = K / s."""
        return np.pi * F[:, 0] * grid.s[0] ** 1.5


@dataclass(frozen=True)
class Extended(Family):
    """Infinite systems of unit mass at any b. They end at a small inner radius x(0) > 0."""

    name = "extended"
    branches = (1,)
    x_power = 0.0
    always_infinite = True
    extra_scalars = ("x_inner", "mass_defect")
    b_range = (2.2, 16.0)

    def amplitude(self, grid: Grid, b: Array, F: Array, nu: Array) -> Array:
        return 1 / dmde_integral(b)

    def closure(self, grid: Grid, epsilon: Array, inverse_x: Array, F: Array) -> Array:
        return epsilon

    def first_guess(self, grid: Grid) -> Array:
        return np.append(-np.log(grid.s + 1e-4 * grid.c), [1 / 2.83, 0.0])


# The grid reaches 26 beyond log(1e12), for the largest size, and fills whole panels of nodes.
CORED = Cored(
    grid=Grid(first=-39.125, last=54.203125, step=11 / 64, reach=16),
    coarse_grid=Grid(first=-18, last=13, step=1 / 3, reach=8),
    newton_steps=((3, 0.6), (10, 1.5)),
)
# The density drops sharply near t = −8, most of all at small b.
EXTENDED = Extended(
    grid=Grid(first=-38.25, last=33, step=3 / 64, reach=14),
    coarse_grid=Grid(first=-26, last=10, step=1 / 8, reach=8),
    newton_steps=((-22, 1.5), (-14, 0.6), (-10, 0.14), (-6, 0.14), (-3, 0.2), (3, 0.2), (8, 1)),
)
FAMILIES: dict[str, Family] = {family.name: family for family in (CORED, EXTENDED)}


def family_named(name: str) -> Family:
    """Look up a family by the name that users give."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"unknown family {name!r}; choose {' or '.join(map(repr, FAMILIES))}")
    return FAMILIES[name]
