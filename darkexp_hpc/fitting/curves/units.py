"""The units in which files give radii and velocities. Each function is None for any other."""

import re
import warnings
from functools import lru_cache

from darkexp_hpc.tables.labels import LONGEST_LABEL, UNITLESS

_KPC = {r"kpc|kiloparsecs?": 1, r"pc|parsecs?": 1e-3, r"mpc": 1e3}
_DEGREES = {
    r"deg(rees?)?|°": 1,
    r"arc[ _]?min(ute)?s?|amin|'|′": 1 / 60,
    r"""arc[ _]?s(ec(ond)?s?)?|asec|"+|''|″""": 1 / 3600,
}
_PER_SECOND = r"([ ./_*·]*|[ _]per[ _]|p)s(ec)?([$^*{(]*[-⁻]?[1¹][$})]*)?"
_KM_PER_S = {f"km{_PER_SECOND}": 1, f"m{_PER_SECOND}": 1e-3}


def kpc_in(unit: str) -> float | None:
    return _factor(unit, _KPC, "kpc")


def degrees_in(unit: str) -> float | None:
    return _factor(unit, _DEGREES, "deg")


def km_per_s_in(unit: str) -> float | None:
    return _factor(unit, _KM_PER_S, "km/s")


def _factor(unit: str, spellings: dict[str, float], target: str) -> float | None:
    if unit in ("", UNITLESS) or len(unit) > LONGEST_LABEL:
        return None
    for pattern, factor in (_KPC | _DEGREES | _KM_PER_S).items():
        if re.fullmatch(pattern, unit, re.IGNORECASE):
            return factor if pattern in spellings else None
    return _by_astropy(unit, target)


@lru_cache(maxsize=256)
def _by_astropy(unit: str, target: str) -> float | None:
    """For the rarer ones, such as mas, cm/s or 100 pc."""
    from astropy.units import Unit

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            factor = float(Unit(unit).to(target))
        except Exception:  # its parser raises errors of many kinds
            return None
    # A lone letter, as in R(m), is as likely a part of the name.
    return factor if len(unit) > 1 and 0 < factor < float("inf") else None
