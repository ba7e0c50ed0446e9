"""Which columns hold the velocity's error, in any of its spellings and on one side or two."""

import re
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from darkexp_hpc.fitting.curves.names import ERROR_PREFIXES, ERROR_WORDS, NAMES, SIDES, SIGMAS, key
from darkexp_hpc.fitting.curves.units import km_per_s_in
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import is_number

_PREFERRED_PAIR = re.compile(r"ev\w*[12]|err(lo|hi|low|high)")
"""Where a file has a symmetric error as well as two sides, only these sides come before it."""

_LIKE_AN_ERROR = re.compile(r"(?i:err|unc|^sig|sig(ma)?$|std)|^[eEdD]_?[vV]|^[eE]_|_[eE]$")

Rank = tuple[bool, int]
"""Lower is surer: whether a name is a sigma, and how loosely it names the velocity."""


class Spelling(NamedTuple):
    column: int
    rank: Rank
    form: tuple[str, ...]
    """Its parts, but for the side."""
    side: str


def find_errors(table: Table, velocity: int, taken: set[int]) -> list[int]:
    """The surest column or pair of columns, of those that are not `taken`."""
    spellings = [each for each in _spellings(table, velocity) if each.column not in taken]
    choices = []
    for each in spellings:
        partners = [
            other.column
            for other in spellings
            if other.form == each.form and {other.side, each.side} == set(SIDES)
        ]
        if not partners and not _stands_alone(table, each, velocity):
            continue
        # Of like names, the one that follows the velocity is its own: R err V err.
        place = (each.column - velocity) % table.width
        lopsided = bool(each.side) and not partners
        first = bool(partners) and _PREFERRED_PAIR.fullmatch(key(table.names[each.column]))
        empty = bool(np.isnan(table.values(each.column)).all())
        order = (empty, lopsided, not first, *each.rank, bool(partners), place)
        choices.append((order, sorted([each.column, *partners[:1]])))
    return min(choices)[1] if choices else []


def doubts(table: Table, columns: list[int], velocity: int) -> list[str]:
    """What the user should know of the columns that `find_errors` chose."""
    spellings = {each.column: each for each in _spellings(table, velocity)}
    first, name, notes = spellings[columns[0]], table.name(columns[0]), []
    if len(columns) == 1 and first.side:
        notes.append(f"{name} is only one side of the error")
    elif len(columns) == 1 and "sig" in key(name) and table.width > 3:
        notes.append(f"{name} is taken as the error, not as a dispersion")
    before = [k for k in range(first.column) if k not in spellings and _is_numeric(table, k)]
    bare = len(first.form) == 1 and first.form[0] in (*ERROR_WORDS, *SIGMAS)
    if bare and before and before[-1] != velocity:
        notes.append(
            f"{name} is taken as the error of {table.name(velocity)}, though it follows "
            f"{table.name(before[-1])}; confirm it with --column error={first.column + 1}"
        )
    return notes


def side_of(table: Table, column: int, velocity: int) -> str:
    """Which side of the error a column holds, "upper" or "lower". Empty if it holds both."""
    return next((each.side for each in _spellings(table, velocity) if each.column == column), "")


def second_errors(table: Table, velocity: int, used: set[int]) -> list[int]:
    """The unused columns that look like an error of the velocity, rather than of another column."""
    keys = _keys(table)
    spelt = {each.column for each in _spellings(table, velocity)}
    return [
        column
        for column, name in enumerate(table.names)
        if column not in used
        and (column in spelt or _LIKE_AN_ERROR.search(name))
        and not _belongs_elsewhere(keys[column], keys, velocity)
        and (not table.units[column] or km_per_s_in(table.units[column]))
    ]


def _belongs_elsewhere(name: str, keys: list[str], velocity: int) -> bool:
    """Whether this is the error of another column, as err_Vd is beside Vd."""
    of = re.sub(r"^(error|err|e|d|sigma|sig)", "", name, count=1)
    owners = {of, re.sub(r"\d$", "", of), re.sub(r"(error|err|unc|e)\d?$", "", name)} - {"", name}
    return keys[velocity] not in owners and not owners.isdisjoint(keys)


@lru_cache(maxsize=32)
def _known_names(keys: tuple[str, ...], own: str) -> dict[str, tuple[Rank, tuple[str, ...], str]]:
    """The rank, form and side of each name that the error of the velocity `own` may have."""
    others = [name for name in ("v", "vel", "velocity", *NAMES["velocity"]) if name not in keys]
    forms: list[tuple[Rank, tuple[str, ...]]] = []
    for looseness, of in enumerate(dict.fromkeys([own, *others[:3], "", *others])):
        for word in (*ERROR_WORDS, *ERROR_PREFIXES, *SIGMAS):
            rank = (word in SIGMAS, looseness)
            if of or word not in ERROR_PREFIXES:
                forms.append((rank, (word, of) if of else (word,)))
            if of and word not in ERROR_PREFIXES:
                forms.append((rank, (of, word)))
    known = {"".join(form): (rank, form, "") for rank, form in reversed(forms)}
    marks = [(mark, side) for side in SIDES for mark in SIDES[side]]
    for rank, form in forms:
        if any(all(part in name for part in form) for name in keys):
            for (mark, side), at in product(marks, range(len(form) + 1)):
                known.setdefault("".join((*form[:at], mark, *form[at:])), (rank, form, side))
    for mark, side in marks:
        if len(mark) > 1:  # V+ and V-, or V_lo and V_hi
            known.setdefault(own + mark, ((True, len(forms)), (own,), side))
    return known


def _spellings(table: Table, velocity: int) -> list[Spelling]:
    keys = _keys(table)
    known = _known_names(tuple(keys), keys[velocity]) if keys else {}
    found = [
        Spelling(column, *known[name])
        for column, name in enumerate(keys)
        if name in known and not _belongs_elsewhere(name, keys, velocity)
    ]
    # In the tables of the CDS, E_V is the upper error where e_V is the lower.
    cased = {table.names[each.column] for each in found}
    return [
        each._replace(side="upper" if name[0] == "E" else "lower")
        if (name := table.names[each.column])[0] in "eE" and name[0].swapcase() + name[1:] in cased
        else each
        for each in found
    ]


def _stands_alone(table: Table, each: Spelling, velocity: int) -> bool:
    """Whether a column is the error even with no partner on the other side."""
    keys = _keys(table)
    if each.form == (keys[velocity],):
        return False
    if each.side and not re.search(r"(plus|minus|lo|low|hi|high|up|er)$", keys[each.column]):
        return False
    if each.rank[0]:  # a dispersion has an error of its own, or a bare name among many columns
        measured = any(word + keys[each.column] in keys for word in ERROR_WORDS)
        return not measured and (len(each.form) > 1 or table.width - table.indexed == 3)
    return True


def brackets(table: Table, columns: list[int], value: int) -> bool:
    """Whether two columns lie on either side of a value in most rows, as its bounds do."""
    if len(columns) < 2:
        return False
    low, high = np.sort([table.values(column) for column in columns], axis=0)
    middle = table.values(value)
    inside = ((low <= middle) & (middle <= high))[np.isfinite(high) & np.isfinite(middle)]
    share = 0.9 if _LIKE_AN_ERROR.search(table.name(columns[0])) else 0.5
    return bool(inside.sum() > share * len(inside))


def _keys(table: Table) -> list[str]:
    """Those of the names, of which err.1 is how pandas writes a second err."""
    stems = [re.sub(r"\.\d\d?$", "", name) for name in table.names]
    names = set(table.names)
    return [key(s if s in names else name) for s, name in zip(stems, table.names, strict=True)]


def _is_numeric(table: Table, column: int) -> bool:
    return any(map(is_number, table.cells(column)))
