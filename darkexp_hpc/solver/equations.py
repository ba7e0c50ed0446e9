"""The DARKexp equations, for many states at once.

    G  = L_−½[x³] / 6                 the density of states
    F  ∝ (e^bs − 1) / G               the distribution function
    ν  = R_½[F]                       the density
    M² = 2 L_0[x⁴ν]                   Poisson's equation, as two quadratures:
    1/x = ε + R_0[1/M]                M = x²/x′ is the enclosed mass

A state solves them if the x that comes out is the x that went in.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.abel import from_centre, to_edge
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family, V
from darkexp_hpc.solver.grid import Grid, Powers

TOLERANCE = 1e-12
"""The largest residual of anything called a solution."""


class Chain(NamedTuple):
    """One pass through the equations. Profiles have shape (rows, nodes)."""

    x: Array
    G: Array
    F: Array
    nu: Array
    M: Array
    v: Array
    """The v that comes out."""
    amplitude: Array
    """F G / ((e^bs − 1) e^−b), one a row."""
    closure: Array


class Equations:
    """A family's equations on one grid."""

    def __init__(self, family: Family, grid: Grid) -> None:
        self.family, self.grid = family, grid
        self.v_scale = grid.c / grid.s**family.x_power
        # A cored system of infinite size uses the outer powers of a finite one. That spoils
        # only nodes far beyond grid.distinct, which `Batch` leaves out.
        x3, F, x4_nu = (-3, 2.5, 0) if family.always_infinite else (0, 0, 1.5)
        self.F_powers = Powers(1 - family.G_power, F)
        self._to_G = from_centre(grid, -0.5, Powers(3 * family.x_power, x3))
        self._to_nu = to_edge(grid, 0.5, self.F_powers)
        self._to_M = from_centre(grid, 0, Powers(4 * family.x_power, x4_nu))
        self._to_x = to_edge(grid, 0, Powers(-family.M_power, 0))

    def chain(self, states: Array) -> Chain:
        """Follow each state round the equations. A hopeless one gives NaN, silently."""
        with np.errstate(all="ignore"):
            x = self.radius(states)
            return self.chain_from_radius(x, 1 / states[:, INVERSE_B], states[:, EPSILON])

    def radius(self, states: Array) -> Array:
        """x at the nodes."""
        return 1 / (states[:, EPSILON, None] + np.exp(states[:, V]) * self.v_scale)

    def chain_from_radius(self, x: Array, b: Array, epsilon: Array) -> Chain:
        """As `chain`, from x at the nodes."""
        grid, family = self.grid, self.family
        x3 = x * x
        x3 *= x
        G = self._to_G(x3)
        G *= 1 / 6
        F = np.exp(np.outer(-b, grid.c))
        F *= np.expm1(np.outer(-b, grid.s))
        F /= G
        np.negative(F, out=F)
        nu = self._to_nu(F)
        nu[np.isinf(b)] = np.sqrt(grid.c)  # F is a delta function at s = 1
        amplitude = family.amplitude(grid, b, F, nu)
        F *= amplitude[:, None]
        nu *= amplitude[:, None]
        x4_nu = np.multiply(x3, x, out=x3)  # in place, as below: this is the hot path
        x4_nu *= nu
        M = self._to_M(x4_nu)
        M *= 2
        np.sqrt(M, out=M)
        inward = self._to_x(1 / M)
        closure = family.closure(grid, epsilon, epsilon + inward[:, 0], F)
        return Chain(x, G, F, nu, M, np.log(inward / self.v_scale), amplitude, closure)

    @staticmethod
    def errors(states: Array, chain: Chain) -> Array:
        """Each equation's error, shape (rows, nodes + 1). Those at the nodes bound δx / x."""
        errors = np.empty((len(states), states.shape[1] - 1))
        np.subtract(states[:, V], chain.v, out=errors[:, :-1])
        errors[:, -1] = chain.closure
        return errors


@cache
def equations_on(family: Family, grid: Grid) -> Equations:
    """The equations, with their operators built once a process."""
    return Equations(family, grid)
