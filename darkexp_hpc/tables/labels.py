"""The labels of columns: the ways to split a header into them, and their names and units."""

import re
import warnings
from functools import lru_cache

from darkexp_hpc.tables.text import PLUS_MINUS, Splitter, separated, words

UNITLESS = "---"
"""The unit of a column that is declared to have none."""

LONGEST_HEADER, LONGEST_LABEL = 20_000, 200

_UNITS = (
    r"[km]?pc|(?:kilo)?parsecs?|arc[ _]?s(?:ec(?:ond)?s?)?|arc[ _]?min(?:ute)?s?|asec|amin|mas"
    r"|deg(?:rees?)?|pix(?:els?)?|px|m?lyr?|[kc]?m[/_.]?s(?:ec|-1)?|[kc]?m[_ ]per[_ ]s|kmps"
)
_UNIT = re.compile(rf"""(?i){_UNITS}|"|'+|″|′""")
_NO_UNIT = re.compile(r"(?i)[-–—]++|\.\.\.|1|none|unitless|dimensionless|norm(ali[sz]ed)?|scaled")
_OTHER_UNIT = re.compile(r"(?i).*[/^*%].*|mag|dex|k|m?jy|[ml]_?(sun|sol)|sol(mass|lum)|c?m|km|rad")
_NAME_AND_UNIT = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(.*?)\s*\[([^\[\]]*)]",
        r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)",
        rf"(.+?)(?:[\s_]in)?[\s_/,]+({_UNITS}|norm|scaled)",
        r"(r|rad|radius)_?(k?pc|arcs(?:ec)?|as|arcmin|\"|'+|″|′)",
        r"(.+?)[\s_]*(%)",
        r"(.*v.*?)(kms)",
        r"(.*d.*?)(mpc)",
        r"(\w+)\s*/\s*(.+)",  # a ratio, such as R/R25
    )
]
_PER_SECOND = re.compile(r"(?i)(?<![a-z])(k?m)(?:[ .·]?s(?:\$?\^|\*\*)?[{(]?[-⁻][1¹][}$]*| / s\b)")
_CAPTION = re.compile(r"(?i)^\s*(?:columns?|cols|fields|format|units?)\s*[:=]")
_PROSE = re.compile(r"(?i)in|of|and|the|for|from|with|is|are|vs\.?|versus|rotation|curves?|=|\w+:")
_BRACKETED = r"\[[^\[\]]*+]|\([^()]*+\)"
_KPC = {r"kpc|kiloparsecs?": 1, r"pc|parsecs?": 1e-3, r"mpc": 1e3, r"mlyr?": 306.601}
_DEGREES = {
    r"deg(rees?)?|°": 1,
    r"arc[ _]?min(ute)?s?|amin|'|′": 1 / 60,
    r"""arc[ _]?s(ec(ond)?s?)?|as(ec)?|"+|''|″""": 1 / 3600,
}
_OVER_TIME = r"([ ./_*·]*|[ _]per[ _]|p)s(ec)?([$^*{(]*[-⁻]?[1¹][$})]*)?"
_KM_PER_S = {f"km{_OVER_TIME}": 1, f"m{_OVER_TIME}": 1e-3}
_SIGNS = {
    r"\+/?-|±": "pm",
    r"^\+|\+$": "plus",
    r"^-|-$": "minus",
    r"[*★⋆]": "star",
    "^s_": "std",  # as at the CDS
    "^_?de$": "dec",  # a declination, and never the error of D
    "σ": "sigma",
    "[δ∆]": "d",
}


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without case or punctuation, but with its signs spelt out: err+ is errplus."""
    name = re.sub(r"\\(mathrm|rm|text)|[${}^]", "", name[:LONGEST_LABEL].lower().strip())
    for sign, word in _SIGNS.items():
        name = re.sub(sign, word, name)
    return re.sub(r"[\W_]", "", name)


def name_and_unit(label: str) -> tuple[str, str]:
    """The two parts of R[kpc], R (kpc), R_kpc or R/kpc."""
    label = label.strip()
    if len(label) <= LONGEST_LABEL:
        label = re.sub(r"(?i)^((?:e|d|sig).*)\(([-+])\)", r"\1\2", label)  # err(+) is err+
        label = re.sub(rf"(?<=\w) *{PLUS_MINUS} *[^\s\[(]+", "", label)  # V ± err is V
        for pattern in _NAME_AND_UNIT:
            if match := pattern.fullmatch(label):
                return match[1], plain_unit(match[2]) or UNITLESS
    return label, ""


def plain_unit(cell: str) -> str:
    unit = cell.strip()
    if re.fullmatch(_BRACKETED, unit):
        unit = unit[1:-1].strip()
    return UNITLESS if _NO_UNIT.fullmatch(unit) else unit.removeprefix("in ")


def kpc_in(unit: str) -> float | None:
    """None for what is no unit of length; and likewise below."""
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


def is_unit(cell: str) -> bool:
    """Whether a cell is a usual unit of length, angle or speed."""
    return _UNIT.fullmatch(plain_unit(cell)) is not None


def are_units(cells: list[str], surely: bool = False) -> bool:
    """Whether cells are a row of units. With `surely`, they cannot be prose that mentions some."""
    filled = [cell for cell in cells if cell]
    known = sum(map(is_unit, filled))
    if known and all(map(_may_be_unit, filled)):
        return True
    if surely:
        return known >= 3 and 2 * known > len(filled)
    return known > 0 and 2 * known >= min(len(filled), 4)


def is_prose(cells: list[str]) -> bool:
    """Whether cells are the words of a title or a sentence."""
    return any(map(_PROSE.fullmatch, cells))


def is_aside(cells: list[str]) -> bool:
    """Whether a row below a header only numbers the columns, or says that they have no units."""
    return all(re.fullmatch(rf"{_BRACKETED}|-*", cell) for cell in cells)


def ways_to_split(line: str, own: Splitter | None = None) -> list[list[str]]:
    """The labels that a line may hold. It need not be separated as the rows are, by `own`."""
    if len(line) > LONGEST_HEADER:
        return []
    ways = [own(line)] if own else []
    line = _PER_SECOND.sub(r"\1/s", _CAPTION.sub("", line)).lstrip("; ")
    others = [separated(mark)(line) for mark in ",;\t|" if mark in line]
    spaced = _words_with_units(line)
    others += [
        spaced,
        re.split(r"\s{2,}|\t", line.strip()),
        [label.strip() for label in re.split(r"(?<=[\])])\s", line)],
        _joined(spaced),
    ]
    return ways + [labels for way in others if (labels := list(filter(None, way)))]


def _may_be_unit(cell: str) -> bool:
    if len(cell) > LONGEST_LABEL:
        return False
    return is_unit(cell) or any(
        re.fullmatch(pattern, cell) for pattern in (_BRACKETED, _NO_UNIT, _OTHER_UNIT)
    )


def _words_with_units(line: str) -> list[str]:
    """The words of a line, each with any unit in brackets that follows it: R [kpc]."""
    parts = re.findall(rf'"[^"]*+"(?!\S)|(?:{_BRACKETED}|\S)++', line)
    if are_units(parts, surely=True):
        return parts
    labels: list[str] = []
    for part in parts:
        if labels and re.fullmatch(_BRACKETED, part) and labels[-1][-1:] not in "])":
            labels[-1] += f" {part}"
        else:
            labels += words(part) if part[0] == '"' else [part]
    return labels


def _joined(parts: list[str]) -> list[str]:
    """The words, with each bare unit joined to its name, as in R / kpc; and err vobs as one."""
    labels: list[str] = []
    for part in parts:
        its_error = labels and labels[-1].lower() in ("err", "error") and part in labels
        if labels and (part in ("in", "/") or is_unit(part) or its_error):
            labels[-1] += f" {part}"
        else:
            labels.append(part)
    return labels
