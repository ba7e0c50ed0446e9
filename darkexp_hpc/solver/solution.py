"""One equilibrium, as users see it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.batch import SCALARS, Batch
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.grid import split
from darkexp_hpc.solver.radii import Radii, radii

POINTS_AT_ONCE = 8192


class Xi(NamedTuple):
    """The paper's four profiles, each 1 at s = 0."""

    F: Array
    nu: Array
    x: Array
    G: Array


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A DARKexp equilibrium in the paper's dimensionless units. Get one from `solve`.

    The profiles take s in [0, 1], ends included, as a number or an array of any shape.

    Attributes
    ----------
    family : str
        "cored" or "extended".
    b, branch
        The shape parameter, and the paper's first (1) or second (2) kind.
    size, mass, eta
        The paper's x(1), m and η.
    K, log_K
        F → K / s at the centre. K underflows beyond b ≈ 750; its logarithm does not.
    residual
        The largest relative error of the discrete equations.
    mass_error, eta_error
        The differences between two routes to m, and to η.
    x_inner, mass_defect
        Where an extended model ends inward, and the mass that it lacks. Zero for a cored one.
    beta_outer, L0
        The anisotropy, as given to `solve`: 0 and inf for an isotropic model.
    kappa
        Twice the radial kinetic energy over the tangential: 1 for an isotropic model.
    """

    family: str
    b: float
    branch: int
    size: float
    mass: float
    eta: float
    K: float
    log_K: float
    residual: float
    mass_error: float
    eta_error: float
    x_inner: float
    mass_defect: float
    _batch: Batch

    def __repr__(self) -> str:
        names = ["family", "b", "branch", "size", "mass", "eta", "K"]
        names += ["beta_outer", "L0"] if self.beta_outer else []
        return f"Solution({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def beta_outer(self) -> float:
        return self._batch.family.velocities.beta_outer

    @property
    def L0(self) -> float:
        return self._batch.family.velocities.L0

    @cached_property
    def kappa(self) -> float:
        return float(self._batch.kappa[0])

    def F(self, s: ArrayLike) -> Array:
        """The distribution function. For b = ∞ it is 0, and inf at s = 1."""
        return _evaluate(self._batch.F, s)

    def nu(self, s: ArrayLike) -> Array:
        """The density where the potential is s."""
        return _evaluate(self._batch.nu, s)

    def x(self, s: ArrayLike) -> Array:
        """The radius where the potential is s."""
        return _evaluate(self._batch.x, s)

    def G(self, s: ArrayLike) -> Array:
        """The density of states."""
        return _evaluate(self._batch.G, s)

    def beta(self, s: ArrayLike) -> Array:
        """The anisotropy 1 − ⟨v_t²⟩ / 2⟨v_r²⟩ where the potential is s."""
        return _evaluate(self._batch.beta, s)

    def xi(self, s: ArrayLike, h: float = 0.0) -> Xi:
        """The paper's ξ_F, ξ_ν, ξ_x and ξ_G, with its parameter 0 ≤ h ≤ 1. Cored models only."""
        return Xi(*_evaluate(lambda t: np.concatenate(xi(self._batch, t, h))[None], s))

    @property
    def x_minus2(self) -> float:
        """The outermost radius at which the density's logarithmic slope is −2."""
        return float(self._radii.x_minus2[0])

    @property
    def x_half(self) -> float:
        """The radius that encloses half the mass."""
        return float(self._radii.x_half[0])

    @property
    def x_vmax(self) -> float:
        """The radius at which the rotation curve peaks."""
        return float(self._radii.x_vmax[0])

    @property
    def vmax2(self) -> float:
        """The largest M / x: the square of the peak circular velocity."""
        return float(self._radii.vmax2[0])

    @cached_property
    def _radii(self) -> Radii:
        return radii(self._batch)


def batch_of(model: Solution) -> Batch:
    """The batch of one behind a solution: the way in for the package's other parts."""
    return model._batch


def solution_from(batch: Batch, branch: int, **known: float) -> Solution:
    """The solution in a batch of one, with `known` scalars as given. It must have converged."""
    if not batch.converged[0]:
        raise ConvergenceError(
            f"the solution at b = {float(batch.b[0])!r} on branch {branch} did not converge: "
            f"its residual is {batch.residual[0]:.1e}, and {TOLERANCE:g} is required"
        )
    names = ("b", "x_inner", "mass_defect", *SCALARS)
    scalars = {name: float(getattr(batch, name)[0]) for name in names if name not in known}
    return Solution(family=batch.family.name, branch=branch, _batch=batch, **scalars, **known)


def xi(batch: Batch, t: Array, h: float) -> Xi:
    """The four ξ of each row of a batch, at t."""
    batch.family.require_core("the ξ profiles are normalised to", "use F, nu, x and G")
    h = float(_checks.array("h", _checks.number("h", h), 0, 1))
    s, c = split(t)
    with np.errstate(all="ignore"):
        factor = (1 - h) + h * c  # 1 − h s
        # With h = 1 an infinite system's powers of c cancel, at c = 0 too.
        ratio = np.divide(factor, c) if h < 1 else np.ones_like(c)
        infinite = batch.epsilon[:, None] == 0
        x = np.where(infinite, ratio * np.exp(-batch.v(t)), factor * batch.reduced_x(t)) / 2**0.5
        G = np.where(infinite, ratio, factor) ** 2.5 * batch.reduced_G(t) * 2**2.5 / np.pi
        G *= np.where(infinite, c**batch.family.velocities.beta_outer, 1)
        bs = batch.b[:, None] * s
        A = np.where(bs > 0, np.expm1(bs) / np.minimum(bs, 1e300), 1)
        return Xi(np.where(np.isinf(A), np.inf, A / G), batch.nu(t) / 3, x, G)


def in_pieces(function: Callable[[Array], Array], points: Array) -> Array:
    """A function of 1-D arrays on any array, a piece at a time so that it stays in cache."""
    pieces = np.array_split(points.ravel(), 1 + points.size // POINTS_AT_ONCE)
    values = np.concatenate([function(piece) for piece in pieces], axis=-1)
    return values.reshape(values.shape[:-1] + points.shape)[()]


def _evaluate(profile: Callable[[Array], Array], s: ArrayLike) -> Array:
    """The one row of a batch's profile, at s."""
    s = _checks.array("s", s, 0, 1)
    with np.errstate(divide="ignore"):
        t = np.log(s / (1 - s))
    return in_pieces(lambda t: profile(t)[0], np.asarray(t))
