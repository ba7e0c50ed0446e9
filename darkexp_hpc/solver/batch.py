"""Everything that follows from solved states, for many at once."""

from functools import cached_property

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.abel import from_centre
from darkexp_hpc.solver.chain import Chain
from darkexp_hpc.solver.equations import TOLERANCE, Equations
from darkexp_hpc.solver.families import EPSILON, Family, V, dmde_integral
from darkexp_hpc.solver.grid import Powers, split

SCALARS = ("K", "log_K", "size", "mass", "eta", "residual", "mass_error", "eta_error")
PROFILES = ("F", "nu", "x", "G")


class Batch:
    """States of one family with their b. Scalars have shape (rows,).

    The profiles take t = log(s / c), ±inf included, broadcast against (rows, points).
    """

    def __init__(self, family: Family, b: Array, states: Array) -> None:
        self.family, self.b, self.states = family, b, states
        self.grid = family.grid

    @classmethod
    def from_radius(cls, family: Family, b: Array, size: Array, mass: Array, x: Array) -> "Batch":
        """The batch whose x is given at the grid's distinct nodes, as a store holds it."""
        grid, equations = family.grid, Equations(family, family.grid)
        with np.errstate(all="ignore"):
            epsilon = 1 / size
            # Beyond those nodes the mass is all enclosed, to rounding error.
            outer = 1 / (epsilon[:, None] + grid.c[grid.distinct :] / mass[:, None])
            chain = equations.chain_from_radius(np.hstack([x, outer]), b, epsilon)
            batch = cls(family, b, np.column_stack([chain.v, 1 / b, epsilon]))
            errors = equations.radius(batch.states)[:, : grid.distinct] / x - 1
        batch.chain = chain
        batch.residual = np.abs(np.column_stack([errors, chain.closure])).max(axis=1)
        return batch

    def row(self, index: int) -> "Batch":
        """The batch of one of the states, without evaluating it again."""
        one = [index]
        batch = Batch(self.family, self.b[one], self.states[one])
        batch.chain = Chain(*(values[one] for values in self.chain))
        batch.residual = self.residual[one]
        return batch

    @cached_property
    def chain(self) -> Chain:
        return Equations(self.family, self.grid).chain(self.states)

    # Scalars

    @cached_property
    def residual(self) -> Array:
        errors = Equations.errors(self.states, self.chain)
        return np.abs(errors, out=errors).max(axis=1)

    @property
    def converged(self) -> np.ndarray:
        return self.residual < TOLERANCE

    @property
    def epsilon(self) -> Array:
        return self.states[:, EPSILON]

    @property
    def size(self) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / self.epsilon

    @property
    def mass(self) -> Array:
        """m = M(1), by Gauss's law."""
        return self.chain.M[:, -1]

    @cached_property
    def eta(self) -> Array:
        x = self.chain.x
        return self.grid.integrate(x * x * x * self.chain.nu)

    @property
    def log_K(self) -> Array:
        return np.where(self._polytrope, -np.inf, self.family.log_K(self._finite_b, self.mass))

    @property
    def K(self) -> Array:
        return np.exp(self.log_K)

    @property
    def kappa(self) -> Array:
        """Twice the radial kinetic energy over the tangential."""
        return self.family.velocities.kappa(self.grid, self.family.F_powers, self.chain, self.eta)

    @cached_property
    def x_inner(self) -> Array:
        return 0.0**self.family.x_power / np.exp(self.grid.at_centre(self.states[:, V]))

    @cached_property
    def mass_defect(self) -> Array:
        """∫FG ds − m: the mass that the DF puts inside `x_inner`, where M leaves it out."""
        return self.x_inner**3 * self.grid.at_centre(self.chain.nu) / 3

    @property
    def mass_error(self) -> Array:
        """The paper's Δm: Gauss's law against ∫FG ds."""
        b = self._finite_b
        weight = np.where(self._polytrope, self.chain.G[:, -1], dmde_integral(b))
        return np.abs(self.mass + self.mass_defect - self.chain.amplitude * weight)

    @property
    def eta_error(self) -> Array:
        """The paper's Δη: ∫x³ν ds against the virial theorem, η = ⅔ m (1 − s̄ + m ε)."""
        b = self._finite_b
        mean_c = np.where(self._polytrope, 0, 1 / b - np.exp(-b) / (2 * dmde_integral(b)))
        return np.abs(self.eta - 2 / 3 * self.mass * (mean_c + self.mass * self.epsilon))

    @property
    def _polytrope(self) -> np.ndarray:
        return np.isinf(self.b)

    @property
    def _finite_b(self) -> Array:
        """b, with a harmless stand-in where a formula is about to be replaced by its limit."""
        return np.where(self._polytrope, 1.0, self.b)

    # Profiles

    def v(self, t: Array) -> Array:
        """The unknown of the equations, for which 1/x = ε + e^v c / s**x_power."""
        return self._interpolate(self.states[:, V], t)

    def x(self, t: Array) -> Array:
        s, _ = split(t)
        return _product(self.reduced_x(t), s, self.family.x_power)

    def reduced_x(self, t: Array) -> Array:
        """x / s**x_power."""
        s, c = split(t)
        with np.errstate(divide="ignore"):
            return 1 / (self.epsilon[:, None] * s**self.family.x_power + np.exp(self.v(t)) * c)

    def G(self, t: Array) -> Array:
        return self._profile(self.chain.G, t, self.family.G_power, self.G_outer_power)

    def reduced_G(self, t: Array) -> Array:
        """G / (s**G_power c**G_outer_power)."""
        return self._reduced(self.chain.G, t, self.family.G_power, self.G_outer_power)

    def dmde(self, t: Array) -> Array:
        """F G / s, which is finite at s = 0. For b = ∞ it is a delta function at s = 1."""
        s, c = split(t)
        b = self._finite_b[:, None]
        with np.errstate(invalid="ignore"):
            shape = np.where(b * s > 1e-200, -np.expm1(-b * s) / s, b) * np.exp(-b * c)
        delta = np.where(c == 0, np.inf, 0.0)
        return np.where(self._polytrope[:, None], delta, self.chain.amplitude[:, None] * shape)

    def F(self, t: Array) -> Array:
        s, c = split(t)
        reduced = _product(self.dmde(t) / self.reduced_G(t), c, -self.G_outer_power)
        F = _product(reduced, s, 1 - self.family.G_power)
        # At s = 0, K / s is infinite even where K has underflowed, unless K is truly zero.
        return np.where(np.isnan(F), np.where(self._polytrope[:, None], 0, np.inf), F)

    def nu(self, t: Array) -> Array:
        return self._profile(self.chain.nu, t, 0, self.nu_outer_power)

    def M(self, t: Array) -> Array:
        return self._profile(self.chain.M, t, self.family.M_power, 0)

    def x_beyond_inner(self, t: Array) -> Array:
        """x − x_inner = L_0[x²/M] of an extended model, free of cancellation."""
        rise = from_centre(self.grid, 0, Powers(-0.5, -2))(self.chain.x**2 / self.chain.M)
        return self._profile(rise, t, 0.5, -1)

    def steepness(self, t: Array) -> Array:
        """−d log ν / d log x. It is negative where the density rises outward."""
        (s, c), outer = split(t), np.where(self.epsilon[:, None] == 0, 0, -1)
        reduced = self.steepness_at_nodes / (self.grid.s**0.5 * self.grid.c**outer)
        return _product(self._interpolate(reduced, t) * s**0.5, c, outer)

    def sigma2(self, t: Array) -> Array:
        """⟨v²⟩ / 3: the square of the one-dimensional velocity dispersion."""
        return self._profile(self.sigma2_at_nodes, t, 0, 1)

    def radial_sigma2(self, t: Array) -> Array:
        """⟨v_r²⟩."""
        sigma2, beta = self._dispersion
        return self._profile(sigma2 / (1 - 2 / 3 * beta), t, 0, 1)

    def beta(self, t: Array) -> Array:
        """1 − ⟨v_t²⟩ / 2⟨v_r²⟩. It is 0 at the centre and at a finite edge."""
        limit = np.where(self.epsilon[:, None] == 0, self.family.velocities.beta_outer, 0)
        inside = np.where(t > -np.inf, self._interpolate(self._dispersion[1], t), 0)
        return np.where(t < np.inf, inside, limit)

    @cached_property
    def steepness_at_nodes(self) -> Array:
        with np.errstate(invalid="ignore"):  # the spoilt nodes of an infinite system
            return self.family.velocities.steepness(self.grid, self.family.F_powers, self.chain)

    @property
    def sigma2_at_nodes(self) -> Array:
        return self._dispersion[0]

    @property
    def G_outer_power(self) -> Array:
        return np.where(self.epsilon == 0, self.family.velocities.beta_outer - 2.5, 0.0)[:, None]

    @property
    def nu_outer_power(self) -> Array:
        return np.where(self._polytrope, 0.5, np.where(self.epsilon == 0, 4, 1.5))[:, None]

    @cached_property
    def _dispersion(self) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore"):
            return self.family.velocities.dispersion(self.grid, self.family.F_powers, self.chain)

    def _profile(self, values: Array, t: Array, inner: float, outer: Array | float) -> Array:
        """A positive function, given at the nodes, that goes as s**inner and c**outer."""
        s, c = split(t)
        return _product(_product(self._reduced(values, t, inner, outer), s, inner), c, outer)

    def _reduced(self, values: Array, t: Array, inner: float, outer: Array | float) -> Array:
        with np.errstate(invalid="ignore"):  # the spoilt nodes of an infinite system
            logs = np.log(values / (self.grid.s**inner * self.grid.c**outer))
        return np.exp(self._interpolate(logs, t))

    def _interpolate(self, values: Array, t: Array) -> Array:
        # An infinite system is at its limit from the last distinct node on.
        last = self.grid.distinct - 1
        spoilt = (self.epsilon[:, None] == 0) & (np.arange(len(self.grid)) > last)
        return self.grid.interpolate(np.where(spoilt, values[:, [last]], values), t)


def _product(factor: Array, base: Array, power: Array | float) -> Array:
    """factor × base**power, going quietly to infinity."""
    with np.errstate(all="ignore"):
        return factor * base**power
