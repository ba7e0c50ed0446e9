"""The one place where a value that carries a unit becomes plain numbers, or is refused.

Each package's quantities are known by their attributes and convert themselves, so none is
imported, and a solar mass stays one solar mass whatever the package takes it to weigh.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from darkexp_hpc.errors import InputError

KPC_IN_CM = 3.0856775814913673e21
SOLAR_MASS_IN_G = 1.988409870698051e33

_PLAIN = {float, int, np.float64, np.float32, np.int64, type(None)}
_LABEL_WORDS = {
    r"\bM_?(sol|sun|solar|⊙|☉)(?!\w)|\bsolar[ _]mass(es)?\b": "Msun",
    r"\bsec\b": "s",
    r"\b(\w*(?:parsec|meter|degree))s\b": r"\1",
    r"^(dimensionless|unitless)$": "",
}


def stripped(name: str, value: Any, unit: str | None = "") -> Any:
    """`value` in `unit`, if it carries a unit. Anything else is returned as it is.

    It knows astropy, unyt (yt, swiftsimio), pynbody and pint, labelled arrays such as xarray's,
    and sequences of these. `unit` is spelt as in "kpc km2 / (s2 Msun)", and is "" for a pure
    number. None stands for units of the user's own, to which nothing can be converted.
    """
    if type(value) in _PLAIN or isinstance(value, str | bytes):
        return value
    if isinstance(value, np.ma.MaskedArray) and getattr(value, "unit", None) is None:
        bare = value.data
        plain = stripped(name, bare, unit)
        return value if plain is bare else np.ma.masked_array(plain, value.mask)
    if (items := _items(value)) is not None:
        converted = [stripped(name, item, unit) for item in items]
        if any(new is not old for new, old in zip(converted, items, strict=True)):
            return converted
    inner = _wrapped(value)
    if (plain := stripped(name, inner, unit)) is not inner:
        return plain
    carried, convert = _unit_of(value)
    if carried is None:
        return value
    shown = str(carried) or "dimensionless units"
    if unit is None:
        raise InputError(
            f"{name} is in {shown}, but a G of your own leaves the halo's units unknown; "
            "give plain numbers, or leave G out"
        )
    try:
        plain = convert(value, carried, unit)
    except Exception as error:  # the packages' errors share no other base
        raise InputError(
            f"{name} is in {shown}, which does not convert to {unit or 'a pure number'}; "
            f"give it {f'in {unit}' if unit else 'without a unit'}"
        ) from error
    mask = getattr(value, "mask", None)
    return plain if mask is None or callable(mask) else np.ma.masked_array(plain, mask)


def unit_label(value: Any) -> str | None:
    """The unit that a number or an array carries, as text."""
    if type(value) in _PLAIN:
        return None
    carried = (_unit_of(each)[0] for each in (_wrapped(value), value))
    return next((str(unit) for unit in carried if unit is not None), None) or None


def is_comoving(value: Any) -> bool:
    """Whether swiftsimio's mark, or the scale factor in pynbody's unit, says so."""
    return bool(getattr(value, "comoving", False)) or "a" in (unit_label(value) or "").split()


def _items(value: Any) -> list[Any] | None:
    """The members of a sequence that might hold quantities."""
    if isinstance(value, Sequence):
        return None if set(map(type, value)) <= _PLAIN else list(value)
    if getattr(value, "dtype", None) == np.dtype(object) and np.ndim(value):
        return list(value)
    return None


def _wrapped(value: Any) -> Any:
    """The array inside an xarray, or inside a pandas column of pint's type."""
    if hasattr(value, "dims") and hasattr(value, "attrs"):
        return getattr(value, "data", None)
    if hasattr(getattr(value, "dtype", None), "units"):
        return getattr(getattr(value, "array", value), "quantity", None)
    return None


def _unit_of(value: Any) -> tuple[Any, Callable[[Any, Any, str], Any]]:
    """The unit that a value carries, or None, and the function that converts it."""
    if isinstance(attrs := getattr(value, "attrs", None), Mapping):
        label = next((attrs[key] for key in attrs if str(key).lower() in ("units", "unit")), None)
        label = label.decode() if isinstance(label, bytes) else label
        return (None if label is None else str(label).strip() or None), _from_label
    if (unit := getattr(value, "unit", None)) is not None:
        return unit, _from_label if isinstance(unit, str) else _from_astropy
    units = value if hasattr(value, "irrep") else getattr(value, "units", None)
    if hasattr(units, "irrep"):
        return (None if hasattr(units, "_no_unit") else units), _from_pynbody
    if isinstance(units, str):
        return units or None, _from_label
    return units, _from_pint if hasattr(value, "m_as") else _from_unyt


def _from_astropy(value: Any, _: Any, unit: str) -> Any:
    quantity = getattr(value, "quantity", value)
    return quantity.unit.to(unit, _wide(getattr(quantity, "unmasked", quantity).value))


def _from_unyt(value: Any, units: Any, unit: str) -> Any:
    factor = float((1.0 * units).to_value(_spelt(unit, "*") or "dimensionless"))
    if getattr(value, "comoving", False):  # swiftsimio keeps the scale factor beside the unit
        factor *= float(value.cosmo_factor.a_factor)
    return factor if value is units else factor * _wide(value)


def _from_pynbody(value: Any, units: Any, unit: str) -> Any:
    target = _spelt(unit, " ").replace("sun", "sol") or "1"
    if value is units:  # pynbody's scalars, its G among them, are bare units
        return float(units.ratio(target))
    factor = float(units.ratio(target, **value.conversion_context()))
    return factor * _wide(value)


def _from_pint(value: Any, units: Any, unit: str) -> Any:
    quantity = type(value)(_wide(value.magnitude), units)
    target = _spelt(unit, "*")
    try:
        return quantity.m_as(target)
    except AttributeError:  # pint has no solar mass, unless its user defines one
        grams = quantity.m_as(target.replace("Msun", "g"))
        return grams / SOLAR_MASS_IN_G ** _powers(unit)["Msun"]


def _from_label(value: Any, label: str, unit: str) -> Any:
    numbers = _wide(value)
    for pattern, word in _LABEL_WORDS.items():
        label = re.sub(pattern, word, label, flags=re.IGNORECASE)
    if label == unit:
        return numbers
    from astropy.units import Unit  # mere text cannot convert itself

    return Unit(label).to(unit, numbers)


def _wide(numbers: Any) -> np.ndarray:
    """In double precision, since in single a galaxy's mass in grams overflows."""
    numbers = np.asarray(numbers)
    return numbers if np.iscomplexobj(numbers) else numbers.astype(float, copy=False)


def _powers(unit: str) -> dict[str, int]:
    """Such as {"km": 2, "s": -2} for "km2/s2"."""
    return {
        symbol: int(power or 1) * (-1 if place else 1)
        for place, part in enumerate(unit.split("/"))
        for symbol, power in re.findall(r"([A-Za-z]+)(\d*)", part)
    }


def _spelt(unit: str, times: str) -> str:
    return times.join(f"{symbol}**{power}" for symbol, power in _powers(unit).items())
