"""The few facts in which the cored and the extended family differ.

A state is a row (v₀ … v_N, 1/b, ε). The radius at the nodes is 1/x = ε + e^v c / s^p, where
ε = 1/x(1) and x ~ s^p at the centre. So v is of order one, and has a limit at both ends.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError, NoSolutionError
from darkexp_hpc.solver.grid import Grid, Powers
from darkexp_hpc.solver.velocities import ISOTROPIC, Velocities, velocities_with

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
    velocities: Velocities = ISOTROPIC

    name: ClassVar[str]
    branches: ClassVar[tuple[int, ...]]
    x_power: ClassVar[float]
    """x ~ s**x_power at the centre."""
    outer_powers: ClassVar[tuple[float, float, float]]
    """The powers of c by which x, F and x⁴ν are continued beyond the grid."""
    always_infinite: ClassVar[bool]
    extra_scalars: ClassVar[tuple[str, ...]]
    b_range: ClassVar[tuple[float, float]]
    """The values of b that may be asked for, beside those for which nothing exists."""

    @property
    def label(self) -> str:
        return f"the {self.name} family{self.velocities.label}"

    @property
    def x_powers(self) -> Powers:
        return Powers(self.x_power, self.outer_powers[0])

    @property
    def F_powers(self) -> Powers:
        return Powers(1 - self.G_power, self.outer_powers[1])

    @property
    def x4_nu_powers(self) -> Powers:
        return Powers(4 * self.x_power, self.outer_powers[2])

    @property
    def G_power(self) -> float:
        """G ~ s**G_power at the centre."""
        return 3 * self.x_power + 0.5

    @property
    def M_power(self) -> float:
        """M ~ s**M_power at the centre."""
        return 2 * self.x_power + 0.5

    @abstractmethod
    def require_supported(self, b: Array) -> None:
        """Raise if any b is outside the range in which the grid is known to be accurate."""

    @abstractmethod
    def require_core(self, purpose: str, remedy: str) -> None:
        """Raise unless the models have a core, which `purpose` needs."""

    @abstractmethod
    def log_K(self, b: Array, mass: Array) -> Array:
        """The logarithm of the limit of s F(s) at the centre, for finite b."""

    @abstractmethod
    def amplitude(self, grid: Grid, b: Array, F: Array, nu: Array) -> Array:
        """The factor, one a row, that puts F = (e^bs − 1) e^−b / G and its ν in our units."""

    @abstractmethod
    def closure(self, grid: Grid, epsilon: Array, inverse_x: Array, F: Array) -> Array:
        """The one equation, beside those at the nodes, that makes the family a curve."""

    @abstractmethod
    def first_guess(self, grid: Grid) -> Array:
        """A state from which Newton's method finds the seed, at its size if that is finite."""

    def _refuse(self, b: Array, span: str) -> None:
        if len(b):
            raise NoSolutionError(
                f"b = {float(b[0])!r} is out of range: the {self.name} family is solved for {span}"
            )


@dataclass(frozen=True)
class Cored(Family):
    """The paper's systems: a core of density ν(0) = 3, and any size."""

    name = "cored"
    branches = (1, 2)
    x_power = 0.5
    # A system of infinite size uses the powers of a finite one. That spoils only nodes far
    # beyond grid.distinct, which `Batch` leaves out.
    outer_powers = (0, 0, 1.5)
    always_infinite = False
    extra_scalars = ()
    b_range = (-np.inf, 1e6)

    def require_supported(self, b: Array) -> None:
        highest = self.b_range[1]
        self._refuse(b[(b > highest) & (b < np.inf)], f"b ≤ {highest:g}, and b = inf")

    def require_core(self, purpose: str, remedy: str) -> None:
        pass

    def log_K(self, b: Array, mass: Array) -> Array:
        """From m = 2^−5/2 π K (e^b − 1 − b) / b²."""
        return np.log(2**2.5 / np.pi * mass * b / dmde_integral(b)) - b

    def amplitude(self, grid: Grid, b: Array, F: Array, nu: Array) -> Array:
        return 3 / (nu[:, 0] + self._core_term(grid, F))

    def closure(self, grid: Grid, epsilon: Array, inverse_x: Array, F: Array) -> Array:
        """x = √(2s) (1 + πK√s / 12) at the first node. It rules out a hollow centre."""
        return np.log(inverse_x * np.sqrt(2 * grid.s[0])) + self._core_term(grid, F) / 12

    def first_guess(self, grid: Grid) -> Array:
        return np.append(-np.log(np.sqrt(2) * (1 + np.sqrt(grid.s))), [1 / 2.0, 1 / 18])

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
    outer_powers = (-1, 2.5, 0)
    always_infinite = True
    extra_scalars = ("x_inner", "mass_defect")
    b_range = (2.2, 16.0)

    def require_supported(self, b: Array) -> None:
        low, high = self.b_range
        self._refuse(b[(b < low) | (b > high)], f"{low:g} ≤ b ≤ {high:g}")

    def require_core(self, purpose: str, remedy: str) -> None:
        raise InputError(f"{purpose} a core, which the extended family lacks; {remedy}")

    def log_K(self, b: Array, mass: Array) -> Array:
        return np.full(len(b), -np.inf)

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


def family_named(name: str, beta_outer: float = 0.0, L0: float | None = None) -> Family:
    """The family that users ask for: one curve of equilibria."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"unknown family {name!r}; choose {' or '.join(map(repr, FAMILIES))}")
    family = FAMILIES[name]
    if _checks.number("beta_outer", beta_outer):
        family.require_core(f"beta_outer = {beta_outer} needs", "use the cored family, or 0")
    return replace(family, velocities=velocities_with(beta_outer, L0))
