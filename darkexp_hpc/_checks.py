"""Checks on the arguments of public functions.

A value that carries a unit is converted to `unit`, by default a pure number, or else refused.
"""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc._types import Array
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import InputError


def number(name: str, value: object, unit: str | None = "") -> float:
    """`value` as a float. It may be infinite, but not NaN."""
    value = stripped(name, value, unit)
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item") and not _masked(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise InputError(f"{name} must be one real number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for double precision") from None


def positive(name: str, value: object, unit: str | None = "") -> float:
    """`value` as a finite float above zero."""
    result = number(name, value, unit)
    if not 0 < result < math.inf:
        raise InputError(f"{name} must be positive and finite, not {result!r}")
    return result


def array(
    name: str,
    values: ArrayLike,
    low: float = -math.inf,
    high: float = math.inf,
    unit: str | None = "",
) -> Array:
    """`values` as an array of floats from `low` to `high`, none of them NaN."""
    values = stripped(name, values, unit)
    if _masked(values):
        raise InputError(f"{name} has masked values; leave those points out")
    try:
        if np.iscomplexobj(values):
            raise TypeError
        result = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, not {values!r:.80}") from None
    bad = ~((result >= low) & (result <= high))
    if bad.any():
        span = "a number" if (low, high) == (-math.inf, math.inf) else f"in [{low:g}, {high:g}]"
        raise InputError(f"{name} must be {span}, not {float(result[bad][0])!r}")
    return result


def _masked(values: object) -> bool:
    mask = getattr(values, "mask", None)
    return mask is not None and not callable(mask) and bool(np.any(mask))
