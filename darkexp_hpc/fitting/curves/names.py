"""The names that columns go by."""

import re
from functools import lru_cache

from darkexp_hpc.fitting.curves.options import ROLES, Hints
from darkexp_hpc.tables.labels import LONGEST_LABEL, name_and_unit

# As keys, and in order of preference: Vc is Vr corrected for pressure.
NAMES = {
    "radius": ("rad", "r", "radius", "radii", "rgal", "galactocentricradius"),
    "velocity": (
        *("vobs", "vc", "vcirc", "vrot", "v", "vel", "velocity", "vr", "rotationvelocity"),
        *("vrotmodel", "vcir", "vrotation", "rotvel", "rotationalvelocity", "circularvelocity"),
        *("rotationspeed", "speed", "vphi"),
    ),
    "gas": ("vgas", "vhi"),
    "disk": ("vdisk", "vdisc", "vstar", "vstars", "vstellar"),
    "bulge": ("vbul", "vbulge"),
    "distance": ("distance", "dist", "d"),
}
ERROR_WORDS = (
    *("err", "e", "error", "errors", "errs", "uncertainty", "unc", "uncert", "pm", "std"),
    *("stdev", "stddev", "stderr", "sd", "rms", "errstat", "staterr"),
)
ERROR_PREFIXES = ("d", "delta")
SIGMAS = ("sigma", "sig")
"""These may also name a velocity dispersion, so they come last."""

SIDES = {
    "upper": (
        *("plus", "p", "pos", "hi", "high", "h", "up", "upp", "upper", "u", "sup"),
        *("max", "2", "84"),
    ),
    "lower": (
        *("minus", "m", "neg", "n", "lo", "low", "l", "down", "dn", "dw", "d", "lower", "inf"),
        *("min", "1", "16"),
    ),
}
_SIGNS = {
    r"\+/?-|±": "pm",
    r"^\+|\+$": "plus",
    r"^-|-$": "minus",
    r"[*★⋆]": "star",
    "σ": "sigma",
    "δ": "d",
}


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without case or punctuation, but with its signs spelt out: err+ is errplus."""
    name = re.sub(r"\\(mathrm|rm|text)|[${}^]", "", name[:LONGEST_LABEL].lower().strip())
    for sign, word in _SIGNS.items():
        name = re.sub(sign, word, name)
    return re.sub(r"[\W_]", "", name)


def role_of(name: str) -> str | None:
    return next((role for role, keys in NAMES.items() if key(name) in keys), None)


def is_header(labels: list[str], hints: Hints) -> bool:
    """Whether labels hold a radius and a velocity, or any name that the user gave."""
    keys = {key(name_and_unit(label)[0]) for label in labels}
    given = {key(name_and_unit(name)[0]) for role in ROLES for name in hints.named(role)}
    if any(name and not name.isdecimal() and name != "none" for name in keys & given):
        return True
    return all(keys.intersection(NAMES[role]) for role in ("radius", "velocity"))
