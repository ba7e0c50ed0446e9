"""Kiloparsecs, solar masses and km/s, and the two scales that fix a halo in them."""

from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._units import stripped as stripped
from darkexp_hpc.errors import InputError

G_ASTRO = 1.3271244e20 / 3.0856775814913673e19 / 1e6
"""Newton's constant in kpc (km/s)² / M☉, from the IAU's nominal GM☉ and its parsec."""


class Scale(NamedTuple):
    """A physical quantity that equals factor × r*^length_power × |φ₀|^depth_power."""

    unit: str
    factor: float
    length_power: float
    depth_power: float

    def at(self, length: float, depth: float) -> float:
        return self.factor * length**self.length_power * depth**self.depth_power


def length_and_depth(scales: dict[str, Scale], given: dict[str, Any]) -> tuple[float, float]:
    """r* and |φ₀| from exactly two of the scales."""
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
    ratios = []
    for name, value in given.items():
        if scales[name].factor == np.inf:
            raise InputError(f"this model is infinite, so it has no {name}; give another radius")
        ratios.append(_checks.positive(name, value) / scales[name].factor)
    length, depth = np.prod(np.array(ratios) ** np.linalg.inv(powers), axis=1)
    return float(length), float(depth)
