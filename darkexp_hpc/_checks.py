"""Checks on the arguments of public functions."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError


def number(name: str, value: object) -> float:
    """`value` as a float. It may be infinite, but not NaN."""
    if np.ndim(value) == 0 and hasattr(value, "item") and not hasattr(value, "unit"):  # type: ignore[arg-type]
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be one real number, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    """`value` as a finite float above zero."""
    result = number(name, value)
    if not 0 < result < math.inf:
        raise InputError(f"{name} must be positive and finite, not {result!r}")
    return result


def array(name: str, values: ArrayLike, low: float = -math.inf, high: float = math.inf) -> Array:
    """`values` as an array of floats from `low` to `high`, none of them NaN."""
    if np.any(mask := getattr(values, "mask", False)) and not callable(mask):
        raise InputError(f"{name} has masked values; leave those points out")
    try:
        if np.iscomplexobj(values):
            raise TypeError
        result = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, not {values!r:.80}") from None
    bad = ~((result >= low) & (result <= high))
    if bad.any():
        span = "a number" if (low, high) == (-math.inf, math.inf) else f"in [{low:g}, {high:g}]"
        raise InputError(f"{name} must be {span}, not {float(result[bad][0])!r}")
    return result
