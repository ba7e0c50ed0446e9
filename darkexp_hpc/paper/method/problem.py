"""The paper's chain ξ_F → ξ_ν → ξ_x → ξ_G, and its equation ξ_F ξ_G = A(bs)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import exprel

from darkexp_hpc._types import Array
from darkexp_hpc.paper.method.chebyshev import coefficients, integral_matrix, interpolate, z_nodes
from darkexp_hpc.paper.method.poisson import Gamma, poisson_on


class Transforms:
    """The two precomputed matrices, for N + 1 nodes and the parameter h < 1."""

    def __init__(self, N: int, h: float) -> None:
        self.N, self.h = N, h
        self.z = z_nodes(N)
        self.s = self.z**4
        self.F_to_nu = integral_matrix(N, self._nu_kernel, to_edge=True)
        """From K ξ_F to ξ_ν."""
        self.x3_to_G = integral_matrix(N, self._G_kernel, to_edge=False)
        """From ξ_x³ to ξ_G."""
        self.x3_to_G[0, 0] = 1

    def _nu_kernel(self, z: float, y: Array, gap: Array) -> Array:
        return 4 / 3 * np.sqrt(gap) / y * (1 - self.h * y**4) ** 2.5

    def _G_kernel(self, z: float, y: Array, gap: Array) -> Array:
        # ξ_G = (16/3π) ∫ (1 − t²)^{3/2} ξ_x³(u) dt with u = s (1 − t²) / (1 − h s t²), in y = u^¼.
        at_u, at_s = 1 - self.h * y**4, 1 - self.h * z**4
        return 32 / (3 * np.pi) * y**9 / z**8 * at_s**2.5 / (at_u**3 * np.sqrt(gap))


@lru_cache(maxsize=4)
def transforms_on(N: int, h: float) -> Transforms:
    return Transforms(N, h)


@dataclass(frozen=True, eq=False)
class Profiles:
    """One pass along the chain from ξ_F. All arrays are at the nodes."""

    transforms: Transforms
    b: float
    K: float
    xi_F: Array
    xi_nu: Array
    xi_x: Array
    xi_G: Array
    gamma: Gamma

    @cached_property
    def mapped(self) -> Array:
        """A(bs) / ξ_G: the next ξ_F of the undamped map."""
        return exprel(self.b * self.transforms.s) / self.xi_G

    @property
    def residuals(self) -> Array:
        return self.xi_F / self.mapped - 1

    @property
    def residual(self) -> float:
        return float(np.abs(self.residuals).max())

    def moved(self, xi_F: Array | None = None, b: float | None = None) -> "Profiles":
        """The chain from a nearby ξ_F, or at another b."""
        xi_F = self.xi_F if xi_F is None else xi_F
        return chain(self.transforms, b or self.b, xi_F, self.gamma)

    def regridded(self, N: int, h: float) -> "Profiles":
        """The same F, with another N or h: (1 − hs)^{5/2} ξ_F does not depend on h."""
        old, new = self.transforms, transforms_on(N, h)
        xi_F = self.xi_F if N == old.N else interpolate(self.xi_F, new.z)
        xi_F = xi_F * ((1 - old.h * new.s) / (1 - h * new.s)) ** 2.5
        return chain(new, self.b, xi_F / xi_F[0], self.gamma if N == old.N else None)

    def sensitivity(self) -> Array:
        """∂ log ξ_G(s_k) / ∂ log ξ_F(s_n), for k and n from 1 to N."""
        transforms = self.transforms
        of_nu = self.K * transforms.F_to_nu * self.xi_F
        of_nu -= np.outer(self.xi_nu, of_nu[0])  # K keeps ξ_ν(0) = 1
        of_gamma = poisson_on(transforms.N).response(self.xi_nu, self.gamma, of_nu)
        of_G = transforms.x3_to_G @ (1.5 * self.xi_x[:, None] ** 3 * of_gamma)
        return (of_G / self.xi_G[:, None])[1:, 1:]

    def scalars(self) -> dict[str, float]:
        """As in the paper's tables: m and η are each the mean of two routes."""
        b, z, h = self.b, self.transforms.z, self.transforms.h
        size = np.sqrt(2) * np.exp(self.gamma.value[-1] / 2)
        norm = np.expm1(b) - b
        m1, m2 = 2**-2.5 * np.pi * self.K * norm / b**2, 2 * size / (1 + self.gamma.slope[-1])
        mean_s = ((b - 1) * np.exp(b) + 1 - b**2 / 2) / (b * norm)
        eta1 = 2 / 3 * m1 * (1 - mean_s + m1 / size)
        even = coefficients(z**9 * (self.xi_x / (1 - h * z**4)) ** 3 * self.xi_nu)[::2]
        eta2 = 12 * 2**1.5 * np.sum(even / (1 - 4 * np.arange(len(even)) ** 2))
        values = {"K": self.K, "log_K": np.log(self.K), "size": size}
        values |= {"mass": (m1 + m2) / 2, "eta": (eta1 + eta2) / 2, "residual": self.residual}
        values |= {"mass_error": abs(m1 - m2), "eta_error": abs(eta1 - eta2)}
        return {name: float(value) for name, value in values.items()}


def chain(transforms: Transforms, b: float, xi_F: Array, near: Gamma | None = None) -> Profiles:
    """Follow the chain from ξ_F."""
    xi_nu = transforms.F_to_nu @ xi_F
    K = 1 / xi_nu[0]
    xi_nu *= K
    gamma = poisson_on(transforms.N).solve(xi_nu, near)
    xi_x = (1 - transforms.h * transforms.s) * np.exp(gamma.value / 2)
    return Profiles(transforms, b, K, xi_F, xi_nu, xi_x, transforms.x3_to_G @ xi_x**3, gamma)


def flat_start(b: float, N: int = 400, h: float = 0.0) -> Profiles:
    """The chain from the paper's first guess, ξ_F = 1 at h = 0."""
    transforms = transforms_on(N, h)
    return chain(transforms, b, (1 - h * transforms.s) ** -2.5)
