"""Kiloparsecs, solar masses and km/s, and the two scales that fix a halo in them."""

import math
from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.solution import Solution, batch_of

G_ASTRO = 1.3271244e20 / 3.0856775814913673e19 / 1e6
"""Newton's constant in kpc (km/s)² / M☉, from the IAU's nominal GM☉ and its parsec."""

G_TOLERANCE = 2e-3
"""It covers 4.3e-6, and the older values of G and of the solar mass that codes still use."""


class Units(NamedTuple):
    """The model's units of length and potential, r* and |φ₀|, in the user's."""

    length: float
    depth: float
    G: float
    physical: bool
    """Whether the user's are kpc, km/s and M☉. With a G of the user's own they are unknown."""

    @property
    def density(self) -> float:
        return self.depth / (4 * math.pi * self.G * self.length**2)

    def __call__(self, unit: str) -> str | None:
        """What `_checks` is to convert a quantity to, where this unit is the physical one."""
        return unit if self.physical else None


class Scale(NamedTuple):
    """A physical quantity that equals factor × r*^length_power × |φ₀|^depth_power."""

    unit: str
    factor: float
    length_power: float
    depth_power: float

    def at(self, length: float, depth: float) -> float:
        return self.factor * length**self.length_power * depth**self.depth_power


def scaled(model: Solution, offered: dict[str, Any], G: Any) -> tuple[Units, dict[str, float]]:
    """The units, and all the scales, from the two of them that are not None."""
    require_solution(model)
    plain = stripped("G", G, "kpc km2 / (s2 Msun)")
    had_unit, G = plain is not G, _checks.positive("G", plain)
    physical = had_unit or abs(G / G_ASTRO - 1) < G_TOLERANCE
    scales = _scales(model, G)
    given = {
        name: _checks.positive(name, value, scales[name].unit if physical else None)
        for name, value in offered.items()
        if value is not None
    }
    length, depth = _length_and_depth(scales, given)
    values = {name: scale.at(length, depth) for name, scale in scales.items()}
    return Units(length, depth, G, physical), values | given


def require_solution(model: object) -> None:
    if not isinstance(model, Solution):
        raise InputError(f"model must be a Solution, such as solve(b=2), not {model!r:.80}")


def _scales(model: Solution, G: float) -> dict[str, Scale]:
    batch = batch_of(model)
    nu0 = float(batch.grid.at_centre(batch.chain.nu)[0])
    return {
        "mass": Scale("Msun", model.mass / G, 1, 1),
        "central_density": Scale("Msun/kpc3", nu0 / (4 * math.pi * G), -2, 1),
        "v_max": Scale("km/s", math.sqrt(model.vmax2), 0, 0.5),
        "r_minus2": Scale("kpc", model.x_minus2, 1, 0),
        "r_half": Scale("kpc", model.x_half, 1, 0),
        "r_vmax": Scale("kpc", model.x_vmax, 1, 0),
        "r_edge": Scale("kpc", model.size, 1, 0),
    }


def _length_and_depth(scales: dict[str, Scale], given: dict[str, float]) -> tuple[float, float]:
    if len(given) != 2:
        raise InputError(
            f"a halo takes exactly two scales, but got {', '.join(given) or 'none'}; "
            f"choose two of {', '.join(scales)}"
        )
    powers = np.array([[scales[name].length_power, scales[name].depth_power] for name in given])
    if not powers[:, 1].any():
        raise InputError(
            f"{' and '.join(given)} conflict, since the model fixes their ratio; "
            "give one radius with mass, central_density or v_max"
        )
    for name in given:
        if scales[name].factor == np.inf:
            raise InputError(f"this model is infinite, so it has no {name}; give another radius")
    ratios = np.array([value / scales[name].factor for name, value in given.items()])
    with np.errstate(all="ignore"):
        length, depth = np.prod(ratios ** np.linalg.inv(powers), axis=1)
    if not (1e-75 < length < 1e75 and 1e-150 < depth < 1e150):
        values = " and ".join(f"{name} = {value:g}" for name, value in given.items())
        raise InputError(f"{values} overflow double precision; check their units")
    return float(length), float(depth)
