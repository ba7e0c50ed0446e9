"""The DARKexp equations, for many states at once.

    G  from x                         the density of states
    F  ∝ (e^bs − 1) / G               the distribution function
    ν  from x and F                   the density
    M² = 2 L_0[x⁴ν]                   Poisson's equation, as two quadratures:
    1/x = ε + R_0[1/M]                M = x²/x′ is the enclosed mass

The family's `velocities` give G and ν. A state solves the equations if the x that comes out is
the x that went in.
"""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.abel import from_centre, to_edge
from darkexp_hpc.solver.chain import Chain
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family, V
from darkexp_hpc.solver.grid import Grid, Powers

TOLERANCE = 1e-12
"""The largest residual of anything called a solution."""


class Equations:
    """A family's equations on one grid. Make one for each task: it may remember its last states."""

    def __init__(self, family: Family, grid: Grid) -> None:
        self.family, self.grid = family, grid
        self.v_scale = grid.c / grid.s**family.x_power
        self._integrals = family.velocities.integrals(grid, family.x_powers, family.F_powers)
        self._to_M = from_centre(grid, 0, family.x4_nu_powers)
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
        dmde = np.exp(np.outer(-b, grid.c))  # in place from here on: this is the hot path
        dmde *= np.expm1(np.outer(-b, grid.s))
        G, F, nu = self._integrals(x, np.negative(dmde, out=dmde))
        polytrope = np.isinf(b)
        nu[polytrope] = family.velocities.polytrope_nu(grid, x[polytrope])
        amplitude = family.amplitude(grid, b, F, nu)
        F *= amplitude[:, None]
        nu *= amplitude[:, None]
        x4_nu = x * x
        x4_nu *= x4_nu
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
