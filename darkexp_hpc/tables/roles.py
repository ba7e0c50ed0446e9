"""The one rule by which a column gets a role, in a rotation curve or in a table of galaxies.

Every column that might have the role is a candidate. The user's word decides first, then a declared
unit of the right kind, then the clearer name. A name with another common meaning comes last, and
gets a note if it is used. Rivals that are left, and that hold different values, are refused.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import not_
from typing import NamedTuple

import numpy as np

from darkexp_hpc._messages import on_command_line, option
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.labels import key, name_and_unit
from darkexp_hpc.tables.table import Table

ColumnNames = Mapping[str, str | int | Sequence[str | int]]
"""From a role, such as "velocity", to a column's name or its number from 1."""

_ERROR = "err|e|errors?|errs|uncertainty|unc|uncert|pm|stderr|errstat|staterr"
_SPREAD = "sigma|sig|std|stdev|stddev|sd|rms"
_SIDES = {
    "upper": "plus|p|pos|hi|high|h|up|upp|upper|u|sup|max|2|84",
    "lower": "minus|m|neg|n|lo|low|l|down|dn|dw|d|lower|inf|min|1|16",
}
_FIRST_PAIRS = r"ev\w*[12]|err(lo|hi|low|high)"
"""Of two sides, only these come before a symmetric error."""

_DOUBTFUL_ERRORS = {"e": "an ellipticity", "dd": "the degrees of a declination"}

LIKE_AN_ERROR = re.compile(r"(?i:err|unc|^sig|sig(ma)?$|std)|^[eEdD]_?[vV]|^[eE]_|_[eE]$|^±|[-+]$")


@dataclass(frozen=True)
class Role:
    """What a column may hold. Its names are keys: without case or punctuation."""

    name: str
    factor: Callable[[str], float | None]
    """Of a unit of the right kind, to ours."""
    names: tuple[str, ...]
    """Patterns, the clearest first. Names that match the same one are rivals."""
    doubtful: Mapping[str, str] = field(default_factory=dict)
    """Names that have another common meaning, and that meaning."""
    with_unit: str = "(?!)"
    """A pattern of names that count only with a unit of the right kind, and after all others."""
    unit_settles: bool = False
    """Whether a unit of the right kind rules out the other meaning, as degrees do for i."""
    measured: bool = False
    """Whether it comes with an error, which then tells the measurement from its rivals."""

    def tiers(self, name: str, unit: str = "") -> set[int]:
        """Which of `names` a column matches; or one past them `with_unit`, and two if doubtful."""
        if found := {k for k, each in enumerate(self.names) if re.fullmatch(each, key(name))}:
            return found
        if key(name) in self.doubtful and (not unit or self.factor(unit)):
            return {len(self.names) + 1}
        vague = re.fullmatch(self.with_unit, key(name)) and not LIKE_AN_ERROR.search(name)
        return {len(self.names)} if vague and self.factor(unit) else set()


class _Candidate(NamedTuple):
    """A column that may hold an error, or a pair with its two sides. A lower rank is surer."""

    rank: tuple[int, ...]
    columns: list[int]
    of: str
    """What its name says it is the error of."""
    follows: bool
    doubt: str


class Named(dict[str, list[str]]):
    """The user's names for the columns of each role, checked."""

    def __init__(self, given: ColumnNames, roles: Sequence[str]) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"the columns are {given!r:.80}; give a dict from role to name")
        for role, value in given.items():
            if (role := str(role).replace("-", "_")) not in roles:
                raise InputError(f"{role!r} is no role of a column; choose from {', '.join(roles)}")
            several = value if isinstance(value, list | tuple) else [value]
            if names := [str(name).strip() for name in several if name is not None]:
                self[role] = names
            if len(names) > 1 + role.endswith("error"):
                raise InputError(
                    f"{len(names)} columns are named for the {role}, {', '.join(names)}; name one"
                    + ", or the two sides of the error" * role.endswith("error")
                )

    def is_among(self, labels: list[str]) -> bool:
        given = {key(name_and_unit(name)[0]) for names in self.values() for name in names}
        keys = given.intersection(key(name_and_unit(label)[0]) for label in labels)
        return any(name not in ("", "none") and not name.isdecimal() for name in keys)


def column_option(role: str, name: object = "NAME", argument: str = "columns") -> str:
    """How this user would name a role's column."""
    if on_command_line.get():
        return option(argument.removesuffix("s"), f"{role}={name}")
    return option(argument, {role: name})


class Columns:
    """A table's columns, as they are given their `roles`. Only an error may have two."""

    def __init__(self, table: Table, named: Named, argument: str) -> None:
        """`named` is what the user gave for the Python `argument`, or for its flag."""
        self.table, self.named, self._argument = table, named, argument
        self.notes: list[str] = []
        # pandas writes a second err as err.1.
        stems = [(re.sub(r"\.\d\d?$", "", name), name) for name in table.names]
        self.keys = [key(stem if stem in table.names else name) for stem, name in stems]
        self._meant = {role: list(filter(None, map(table.called, named[role]))) for role in named}
        self.roles = {role: [each[0] for each in meant] for role, meant in self._meant.items()}
        if len(self.used) < sum(map(len, self.roles.values())):
            raise table.refusal("one column is named twice; give each role its own")

    @property
    def used(self) -> set[int]:
        return {column for columns in self.roles.values() for column in columns}

    def option(self, role: str, name: object = None) -> str:
        name = name or ("NAME" if self.table.labels else "NUMBER")
        return column_option(role, name, self._argument)

    def take(self, role: Role, unit_rank: Callable[[str], int] = not_) -> int | None:
        """Give a role to its column, if there is one. A lower `unit_rank` is a better unit."""
        table = self.table
        tiers = list(map(role.tiers, table.names, table.units))

        def rank(k: int) -> tuple[bool, int, int]:
            clarity = max(min(tiers[k] if tiers else (), default=0) + 1 - len(role.names), 0)
            return self._is_useless(role, k), clarity, unit_rank(table.units[k])

        if role.name in self._meant:  # one name may head several columns, each in its own unit
            self.roles[role.name] = [min(each, key=rank) for each in self._meant[role.name]]
            return next(iter(self.roles[role.name]), None)
        # Beside V_lo, V_hi is the end of an interval, and has nothing to do with HI.
        ends = {re.sub("lo(w|wer)?$", "hi", name) for name in self.keys if not name.endswith("hi")}
        found = [k for k in range(len(self.keys)) if tiers[k] and k not in self.used]
        found = [k for k in found if not (self.keys[k].endswith("hi") and self.keys[k] in ends)]
        if not found:
            return None
        best = min(found, key=lambda k: (rank(k), min(tiers[k])))
        others = [k for k in found if k != best and not self._agree(role, [k], [best])]
        rivals = [k for k in others if rank(k) == rank(best) and tiers[k] & tiers[best]]
        left = [best, *(k for k in found if k != best and k not in others), *rivals]
        measured = [k for k in left if role.measured and self._has_error(role, k)]
        if rivals and (not measured or set(measured[1:]) & set(rivals)):
            raise self.rivalry(role.name, [best], rivals[:1])
        if measured and measured[0] in rivals:
            others[others.index(measured[0])] = best
        self.roles[role.name] = [best := (measured or left)[0]]
        if rank(best)[1] and not (role.unit_settles and table.units[best] and rank(best)[1] == 2):
            self._doubt(role.name, best, role.doubtful.get(self.keys[best], "something else"))
        self.notes += [
            f"column {self._label(k)} is not used; to take it in place of {self._label(best)}, "
            f"give {self.option(role.name, k + 1)}"
            for k in others
            if (role.measured or not table.units[best]) and not any(rank(k)[:2])
        ]
        return best

    def take_error(self, name: str, role: Role, anywhere: bool) -> list[int]:
        """Find the error of a role's column. A bare err must follow it, unless `anywhere`."""
        if name in self.roles:
            return self.roles[name]
        (value,) = self.roles[role.name]
        if value in self.table.attached:
            return self.roles.setdefault(name, [self.table.attached[value]])
        found = [each for each in self._errors(role, value) if anywhere or each.of or each.follows]
        if not found:
            return self.roles.setdefault(name, [])
        best = found[0]
        for other in found[1:]:
            if other.rank == best.rank and not self._agree(role, best.columns, other.columns):
                raise self.rivalry(name, best.columns, other.columns)
        if best.doubt:
            self._doubt(name, best.columns[0], best.doubt)
        return self.roles.setdefault(name, best.columns)

    def rivalry(self, role: str, one: list[int], other: list[int]) -> InputError:
        names = [" with ".join(map(self._label, columns)) for columns in (one, other)]
        ways = [" ".join(self.option(role, k + 1) for k in each) for each in (one, other)]
        return self.table.refusal(
            f"{names[0]} and {names[1]} may each be the {role.replace('_', ' ')}, and they differ; "
            f"choose with {ways[0]} or {ways[1]}"
        )

    def error_from(self, value: Array, sides: list[Array], columns: list[int]) -> tuple[Array, str]:
        """The error that one or two columns give, in the unit of `value`, and in words how."""
        if len(sides) == 1:  # a lower error may be written with its sign
            signed = re.search("minus|lo|neg", key(self.table.name(columns[0])))
            return (-sides[0] if signed and not np.any(sides[0] > 0) else sides[0]), ""
        low, high = np.sort(sides, axis=0)
        inside = ((low <= value) & (value <= high))[np.isfinite(high) & np.isfinite(value)]
        spelt = LIKE_AN_ERROR.search(self.table.name(columns[0]))
        bounds = inside.sum() > (max(2, 0.9 * len(inside)) if spelt else len(inside) / 2)
        with np.errstate(over="ignore", invalid="ignore"):
            if bounds:
                return (high - low) / 2, "half the span of "
            return (np.abs(low) + np.abs(high)) / 2, "mean of "

    def is_error_of_another(self, column: int, value: int) -> bool:
        """Whether this is the error of another column than `value`, as err_Vd is beside Vd."""
        name = self.keys[column]
        of = re.sub(rf"^(error|err|e|d|pm|{_SPREAD})", "", name, count=1)
        owners = {of, re.sub(r"\d$", "", of), re.sub(r"(error|err|unc|e)\d?$", "", name)}
        owners -= {"", name}
        return self.keys[value] not in owners and not owners.isdisjoint(self.keys)

    def _errors(self, role: Role, value: int) -> list[_Candidate]:
        """The columns and pairs of columns that are spelt as the error of `value`, best first."""
        table, keys = self.table, self.keys
        free = set(range(len(keys))) - {value, *self.used, *table.attached.values()}
        spelt = {k: each for k in sorted(free) if (each := self._spelling(role, value, k))}
        found = []
        for k, (stem, of, side) in spelt.items():
            other_side = (stem, of, {"upper": "lower", "lower": "upper"}.get(side))
            columns = [k, *[j for j in spelt if spelt[j] == other_side][:1]]
            spread = re.search(_SPREAD, stem.replace("stderr", "")) is not None
            lone, lopsided = len(columns) == 1, len(columns) == 1 and side != ""
            # A dispersion has an error of its own, or a bare name among many columns.
            bare_sigma = stem in ("sigma", "sig") and table.width - table.indexed > 3
            if (
                k > columns[-1]
                or self.is_error_of_another(k, value)
                or (lopsided and (stem == of or not re.search("(us|low?|hi|gh|up|er)$", keys[k])))
                or (lone and spread and (bare_sigma or {f"e{stem}", f"err{stem}"} & set(keys)))
            ):
                continue
            before = next((j for j in range(k)[::-1] if j not in spelt and table.has_numbers(j)), k)
            doubt = "a dispersion" if lone and spread else "only one side of it" * lopsided
            doubtful = _DOUBTFUL_ERRORS.get(keys[k], "") * (lone and table.width > 3)
            another = before not in (k, value) and (not of or role.tiers(table.name(before)))
            if another and not doubt and of != keys[value]:
                doubt = f"that of {table.name(before)}, which it follows"
            rank = (
                self._is_useless(role, k),
                lopsided or doubtful != "",
                lone or not re.fullmatch(_FIRST_PAIRS, keys[k]),
                "sig" in stem or stem == of or (spread and not of),
                {"v": 1, "vel": 1, "": 2, keys[value]: 0}.get(of, 3),
                (not lone) + 2 * (columns[-1] > k + 1),
                spread or "stat" in stem,
                0 if of else (k - value) % table.width,  # as in R err V err
            )
            found.append(_Candidate(rank, columns, of, k == value + 1, doubt or doubtful))
        return sorted(found)

    def _spelling(self, role: Role, value: int, column: int) -> tuple[str, str, str] | None:
        """An error's name without its side, the name that it is the error of, and that side."""
        own, name, label = self.keys[value], self.keys[column], self.table.names[column]
        readings = [(name, "")] + [
            (name[: found.start()] + name[found.end() :], side)
            for side, marks in _SIDES.items()
            for mark in marks.split("|")
            for found in re.finditer(mark, name)
        ]
        names = "|".join([re.escape(own), *role.names, *role.doubtful])
        pattern = f"({_ERROR}|{_SPREAD}|d|delta)(?P<a>{names})|(?P<b>{names})?({_ERROR}|{_SPREAD})"
        for stem, side in readings:
            if stem == own and len(name) > len(own) + 1:
                return stem, own, side  # V+ and V-, or V_lo and V_hi
            found = re.fullmatch(pattern, stem)
            if found and (of := found["a"] or found["b"] or "") not in set(self.keys) - {"", own}:
                if label[0] in "eE" and label[0].swapcase() + label[1:] in self.table.names:
                    side = "upper" if label[0] == "E" else "lower"  # as at the CDS
                return stem, of, side
        return None

    def _has_error(self, role: Role, value: int) -> bool:
        own = (each.follows or each.of == self.keys[value] for each in self._errors(role, value))
        return value in self.table.attached or any(own)

    def _is_useless(self, role: Role, column: int) -> bool:
        unit = self.table.units[column]
        return not self.table.has_numbers(column) or bool(unit and not role.factor(unit))

    def _agree(self, role: Role, *candidates: list[int]) -> bool:
        """Whether two candidates hold the same values, but for their rounding."""
        table = self.table

        def sizes(k: int) -> Array:
            return np.abs(table.values(k)) * (role.factor(table.units[k]) or 1)

        with np.errstate(all="ignore"):
            a, b = (np.mean(list(map(sizes, columns)), axis=0) for columns in candidates)
            a, b = a[np.isfinite(a + b)], b[np.isfinite(a + b)]
            return len(a) > 0 and np.allclose(a, b, rtol=0.01, atol=0.01 * np.median(a))

    def _doubt(self, role: str, column: int, meaning: str) -> None:
        self.notes.append(
            f"{self.table.name(column)} is taken as the {role.replace('_', ' ')}, but may be "
            f"{meaning}; say which column is, or none, with {self.option(role)}"
        )

    def _label(self, column: int) -> str:
        return self.table.labels[column][:60] or self.table.name(column)
