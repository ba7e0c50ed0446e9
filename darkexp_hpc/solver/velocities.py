"""How velocities are spread over directions: the one place that knows how G and ν follow from F.

    f(E, L) = F(s) (1 + L² / 2L₀²)^−β∞

It is separable, so n(E) = F G holds whatever β∞ is, with a G that is weighted by the factor in L.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.abel import from_centre, to_edge
from darkexp_hpc.solver.chain import Chain
from darkexp_hpc.solver.grid import Grid, Powers, log_slope

if TYPE_CHECKING:
    from darkexp_hpc.solver.anisotropic.integrals import WeightedIntegrals

BETA_RANGE = (-0.5, 0.75)
L0_RANGE = (0.2, 100.0)
Integrals = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From x and n(E) at the nodes to G, F and ν. It may overwrite n(E)."""


@dataclass(frozen=True)
class Velocities(ABC):
    """Methods take the powers that x and F have at the ends, and give values at the nodes."""

    beta_outer: float
    L0: float
    cost: ClassVar[int]
    """Roughly how long a curve or a solution takes, beside an isotropic one."""

    def weight(self, L2: Array) -> Array:
        """f / F, where the squared angular momentum is L2."""
        return (1 + L2 / (2 * self.L0**2)) ** -self.beta_outer

    @property
    @abstractmethod
    def label(self) -> str:
        """Words to follow a family's name in a message."""

    @abstractmethod
    def integrals(self, grid: Grid, x_powers: Powers, F_powers: Powers) -> Integrals:
        """The step from x to G, F and ν."""

    @abstractmethod
    def polytrope_nu(self, grid: Grid, x: Array) -> Array:
        """ν where F is a delta function at s = 1."""

    @abstractmethod
    def steepness(self, grid: Grid, F_powers: Powers, chain: Chain) -> Array:
        """−d log ν / d log x."""

    @abstractmethod
    def dispersion(self, grid: Grid, F_powers: Powers, chain: Chain) -> tuple[Array, Array]:
        """⟨v²⟩ / 3, and β = 1 − ⟨v_t²⟩ / 2⟨v_r²⟩."""

    @abstractmethod
    def kappa(self, grid: Grid, F_powers: Powers, chain: Chain, eta: Array) -> Array:
        """Twice the radial kinetic energy over the tangential, one a row."""


@dataclass(frozen=True)
class Isotropic(Velocities):
    """G = L_−½[x³] / 6 and ν = R_½[F]: convolutions, which do not depend on the state."""

    beta_outer: float = 0.0
    L0: float = math.inf
    cost = 1

    @property
    def label(self) -> str:
        return ""

    def integrals(self, grid: Grid, x_powers: Powers, F_powers: Powers) -> Integrals:
        to_G = from_centre(grid, -0.5, Powers(3 * x_powers.inner, 3 * x_powers.outer))
        to_nu = to_edge(grid, 0.5, F_powers)

        def integrate(x: Array, dmde: Array) -> tuple[Array, Array, Array]:
            x3 = x * x  # in place from here on: this is the hot path
            x3 *= x
            G = to_G(x3)
            G *= 1 / 6
            F = np.divide(dmde, G, out=dmde)
            return G, F, to_nu(F)

        return integrate

    def polytrope_nu(self, grid: Grid, x: Array) -> Array:
        return np.sqrt(grid.c)

    def steepness(self, grid: Grid, F_powers: Powers, chain: Chain) -> Array:
        return _abel_moment(grid, F_powers, chain, -0.5) / (2 * chain.nu) * chain.M / chain.x

    def dispersion(self, grid: Grid, F_powers: Powers, chain: Chain) -> tuple[Array, Array]:
        return 2 / 3 * _abel_moment(grid, F_powers, chain, 1.5) / chain.nu, np.zeros_like(chain.nu)

    def kappa(self, grid: Grid, F_powers: Powers, chain: Chain, eta: Array) -> Array:
        return np.where(np.isnan(eta), np.nan, 1.0)


@dataclass(frozen=True)
class Anisotropic(Velocities):
    """For cored systems. Its radial pressure is the ν that Φ(s) = ∫ₛ¹ F ds would have as F."""

    cost = 4

    @property
    def label(self) -> str:
        return f" with beta_outer = {self.beta_outer!r} and L0 = {self.L0!r}"

    def integrals(self, grid: Grid, x_powers: Powers, F_powers: Powers) -> Integrals:
        return self._weighted(grid, F_powers)

    def polytrope_nu(self, grid: Grid, x: Array) -> Array:
        from darkexp_hpc.solver.anisotropic.kernel import kernel

        return np.sqrt(grid.c) * kernel(self.beta_outer, np.log((x / self.L0) ** 2 * grid.c))

    def steepness(self, grid: Grid, F_powers: Powers, chain: Chain) -> Array:
        return -log_slope(chain.nu, grid) * chain.M / (chain.x * grid.s * grid.c)

    def dispersion(self, grid: Grid, F_powers: Powers, chain: Chain) -> tuple[Array, Array]:
        radial, with_c = self._weighted(grid, F_powers).to_edge(
            chain.x,
            (_abel_moment(grid, F_powers, chain, 0), Powers(0, F_powers.outer + 1)),
            (grid.c * chain.F, Powers(F_powers.inner, F_powers.outer + 1)),
        )
        total = 2 * (grid.c * chain.nu - with_c)  # v² = 2 (s − u)
        return total / (3 * chain.nu), 1.5 - total / (2 * radial)

    def kappa(self, grid: Grid, F_powers: Powers, chain: Chain, eta: Array) -> Array:
        # By the virial theorem η is twice the whole kinetic energy.
        radial = grid.integrate(chain.G * _abel_moment(grid, F_powers, chain, 0))
        return 2 * radial / (eta - radial)

    def _weighted(self, grid: Grid, F_powers: Powers) -> "WeightedIntegrals":
        from darkexp_hpc.solver.anisotropic.integrals import WeightedIntegrals

        return WeightedIntegrals(grid, self.beta_outer, self.L0, F_powers)


ISOTROPIC = Isotropic()


def velocities_with(beta_outer: float, L0: float | None) -> Velocities:
    """The distribution that users ask for. With beta_outer = 0, L0 has no effect."""
    beta_outer = _checks.number("beta_outer", beta_outer)
    L0 = None if L0 is None else _checks.number("L0", L0)
    if beta_outer == 0:
        return ISOTROPIC
    require_within("beta_outer", beta_outer, BETA_RANGE)
    if L0 is None:
        raise InputError(
            f"beta_outer = {beta_outer!r} needs L0, the angular momentum at which anisotropy sets "
            f"in; give one from {L0_RANGE[0]:g} to {L0_RANGE[1]:g}, such as 0.4"
        )
    require_within("L0", L0, L0_RANGE)
    return Anisotropic(beta_outer, L0)


def between(first: Velocities, last: Velocities, share: float) -> Velocities:
    """The distribution at this share of the way, along a straight line in β∞ and log L₀."""
    beta_outer = (1 - share) * first.beta_outer + share * last.beta_outer
    if share == 1 or beta_outer == 0:
        return last if share == 1 else ISOTROPIC
    ends = [each.L0 for each in (first, last) if math.isfinite(each.L0)]
    return Anisotropic(beta_outer, ends[0] * (ends[-1] / ends[0]) ** share)


def distance(first: Velocities, last: Velocities) -> float:
    """Roughly the change in β∞ that would move the curve as far. Infinite if one is isotropic."""
    if ISOTROPIC in (first, last):
        return math.inf
    strength = (abs(first.beta_outer) + abs(last.beta_outer)) / 2
    return math.hypot(
        last.beta_outer - first.beta_outer, strength * math.log(last.L0 / first.L0) / 2
    )


def require_within(name: str, value: float, limits: tuple[float, float]) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f"{name} = {value!r} is out of range: anisotropic models are solved for "
            f"{limits[0]:g} ≤ {name} ≤ {limits[1]:g}"
        )


def _abel_moment(grid: Grid, F_powers: Powers, chain: Chain, alpha: float) -> Array:
    """R_α[F]."""
    moment = to_edge(grid, alpha, F_powers)(chain.F)
    moment[chain.polytrope] = chain.amplitude[chain.polytrope, None] * grid.c**alpha
    return moment
