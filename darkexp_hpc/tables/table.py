"""A table of text cells that remembers where each came from, and the numbers in them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.labels import are_units, is_prose, key, name_and_unit, ways_to_split
from darkexp_hpc.tables.text import (
    PLUS_MINUS,
    WITH_ERROR,
    Limits,
    is_list,
    is_number,
    items_in,
    to_number,
)

_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 10) for part in range(5)]


@dataclass
class Table:
    """Rows of text, each with `width` cells. Without a header, `labels` is empty."""

    path: PathLike
    rows: list[tuple[str, ...]]
    lines: list[int]
    """The number of each row's line; in a binary file, of the row itself."""
    labels: list[str] = field(default_factory=list)
    """As they are written, with any unit."""
    declared: list[str] = field(default_factory=list)
    """The units that a row of them, or the format itself, gives."""
    faults: dict[int, str] = field(default_factory=dict)
    """The lines that are left out of `rows` since they have too many or too few cells, and why."""
    preamble: list[tuple[int, str]] = field(default_factory=list)
    """The numbered lines of text above the rows."""
    stray_header: list[str] = field(default_factory=list)
    """Labels that seem to head the table, but are too many or too few for its rows."""
    indexed: bool = False
    """Whether the first column is the index that pandas writes."""
    attached: dict[int, int] = field(default_factory=dict)
    """For a column that is written as 55.7 ± 3.1, the column that holds its error."""
    separator: str = " "
    counts: str = "line"

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @cached_property
    def names(self) -> list[str]:
        return [name_and_unit(label)[0] for label in self.labels]

    @cached_property
    def units(self) -> list[str]:
        """Each column's unit, which is empty if the file does not say."""
        in_labels = [name_and_unit(label)[1] for label in self.labels] or [""] * self.width
        declared = self.declared or [""] * self.width
        return [given or other for given, other in zip(declared, in_labels, strict=True)]

    def name(self, column: int) -> str:
        """What a message calls a column."""
        return (self.names[column][:60] if self.names else "") or f"column {column + 1}"

    def called(self, name: str) -> list[int]:
        """The columns that a name means: exactly, or else without its case or its punctuation."""
        bare, unit = name_and_unit(name)
        everyone = range(len(self.labels))
        in_unit = [k for k in everyone if unit.lower() in ("", self.units[k].lower())]
        for found in (
            [k for k in everyone if self.labels[k] == name],
            [k for k in in_unit if self.names[k] == bare],
            [int(name) - 1] if re.fullmatch(r"[1-9][0-9]{0,8}", name) else [],
            [k for k in in_unit if self.names[k].lower() == bare.lower()],
            [k for k in in_unit if key(self.names[k]) == key(bare) != ""],
        ):
            if len(meant := dict.fromkeys(self.names[k] for k in found if len(found) > 1)) > 1:
                raise self.refusal(f"{name!r} may mean {' or '.join(meant)}; write it exactly")
            if found and found[0] < self.width:
                return found
        if name.lower() == "none":
            return []
        raise self.refusal(f"there is no column {name!r}")

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def has_numbers(self, column: int) -> bool:
        return any(is_number(row[column]) and "n" not in row[column].lower() for row in self.rows)

    def values(self, column: int) -> Array:
        """A column's numbers, with NaN for each cell that holds none."""
        cells = self.cells(column)
        text = "".join(cells)
        if "," in text and any("," in cell and is_number(cell) for cell in cells):
            self._require_one_decimal_mark()
        if text.isascii() and "_" not in text:
            with suppress(ValueError):
                return np.array(list(map(float, cells)))
        return np.array(list(map(to_number, cells)))

    def numbers(self, column: int) -> Array:
        """A column's numbers. An empty cell, NaN, text or a faulty row raises, with its line."""
        for line, fault in self.faults.items():
            raise InputError(f"{self.path}, line {line}: {fault}")
        values = self.values(column)
        for row in np.flatnonzero(np.isnan(values))[:1]:
            raise InputError(
                f"{self.place(row)}: {self.lacks(row, column)}; correct or remove the row"
            )
        return values

    def place(self, row: int) -> str:
        return f"{self.path}, {self.counts} {self.lines[row]}"

    def lacks(self, row: int, column: int) -> str:
        """In words, what a cell holds in place of a number."""
        cell = self.rows[row][column]
        what = f"{cell[:60]!r}, not a number" if cell else "empty"
        if np.isfinite(to_number(cell)):
            what = f"{cell}, a mark for a missing value"
        return f"{self.name(column)} is {what}"

    def refusal(self, problem: str) -> InputError:
        """An error of the table as a whole, which lists its columns."""
        listed = [
            f"{self.name(k)} [{unit}]" if unit else self.name(k)
            for k, unit in enumerate(self.units[:60])
        ]
        if self.labels or (self.declared and not self.stray_header):
            has = f"Its columns are {', '.join(listed)}" + ", ..." * (self.width > len(listed))
        else:
            has = f"It has {self.width} unnamed column" + "s" * (self.width > 1)
            has += self._why_unnamed()
        return InputError(f"{self.path}: {problem}. {has}")

    def header_lines(self) -> dict[str, int]:
        """The lines above unnamed columns that look like a header, and how many names each has."""
        if self.stray_header:
            return {" ".join(self.stray_header): len(self.stray_header)}
        found = {}
        for _, text in [] if self.labels else self.preamble[-3:]:
            for way in ways_to_split(text):
                if is_prose(way) or are_units(way) or any(map(is_number, way)):
                    break
                alike = len(way) > 1 and abs(len(way) - self.width) <= 1 + self.width // 4
                if alike or any(name_and_unit(label)[1] for label in way):
                    found[" ".join(text.split())[:200]] = len(way)
                    break
        return found

    def extend(self, page: "Table") -> None:
        self.rows += page.rows
        self.lines += page.lines
        self.faults |= page.faults

    def with_errors_apart(self) -> "Table":
        """The table with the errors of 55.7 ± 3.1 in columns of their own, after the others."""
        if not re.search(PLUS_MINUS, "".join(map("".join, self.rows))):
            return self
        columns = [self.cells(k) for k in range(self.width)]
        labels, units, attached = list(self.labels), list(self.units), {}
        for k, cells in enumerate(columns[: self.width]):
            if 0 < k < self.width - 1 and all(re.fullmatch(PLUS_MINUS, cell) for cell in cells):
                attached[k - 1] = k + 1
            elif any(pairs := list(map(WITH_ERROR.fullmatch, cells))):
                attached[k] = len(columns)
                columns[k] = [p[1] if p else cell for p, cell in zip(pairs, cells, strict=True)]
                columns.append([pair[2] if pair else "" for pair in pairs])
                labels += [f"±{name}" for name in self.names[k : k + 1]]
                units.append(units[k])
        rows = list(zip(*columns, strict=True))
        return replace(self, rows=rows, labels=labels, declared=units, attached=attached)

    def unrolled(self, along: int, limits: Limits) -> "Table":
        """The table with a row for each number in the lists of one column. Other cells repeat."""
        lists = {k for k in range(self.width) if any(map(is_list, self.cells(k)))}
        counts = [len(items_in(cell)) or 1 for cell in self.cells(along)]
        limits.require_rows(self.path, sum(counts))
        rows: list[tuple[str, ...]] = []
        for row, count in zip(self.rows, counts, strict=True):
            columns = [[cell] * count for cell in row]
            for k in lists:
                if items := items_in(row[k]):
                    unlike = [f"a list of {len(items)}, beside one of {count}"] * count
                    columns[k] = items if len(items) == count else unlike
            rows += zip(*columns, strict=True)
        return replace(self, rows=rows, lines=np.repeat(self.lines, counts).tolist())

    def _why_unnamed(self) -> str:
        for header, count in reversed(self.header_lines().items()):
            why = "check for names run together, a missing column, or a decimal comma"
            if count < self.width and not all(map(is_number, self.rows[0])):
                why = 'put a name with a blank in quotes, as in "NGC 55", or use commas'
            elif count == self.width - 1 and self.cells(0)[:2] == ["0", "1"]:
                why = "the first may be a row index, as pandas writes without index=False"
            return f", since the header has {count} names: {header!r} ({why})"
        return ""

    def _require_one_decimal_mark(self) -> None:
        """Refuse commas that may separate thousands: those beside points, or all in that form."""
        commas, points = (
            [(k, c) for k, row in enumerate(self.rows) for c in row if mark in c and is_number(c)]
            for mark in ",."
        )
        grouped = self.separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
        if grouped or points:
            row, cell = min(filter(None, (commas, points)), key=len)[0]
            raise InputError(
                f"{self.place(row)}: the mark in {cell} may be decimal or separate thousands; "
                "write all numbers with decimal points alone"
            )


def measured(
    raw: Array, radius: Array | None = None, slack: Array | float = 0, least: float = 99
) -> Array:
    """A column's numbers as they are written, but with NaN for each mark for a missing value.

    A mark is all nines, such as -99.9 or 9999, or it is -1; and the column's other values show
    that it is no measurement. With `radius`, those are its neighbours along the curve,
    and a negative whole number of five times their largest size, such as -32768, is a mark too.

    - From -99 down, it must be farther from them than half its size.
    - -1 or -9.9 must be farther than `slack`, in a column with no other negative values.
    - From `least` up, it must be under a quarter of them, or over twice the whole column.
    """
    size = np.abs(raw)
    suspect = (np.isin(size, _NINES) & ((raw < 0) | (raw >= least))) | (raw == -1)
    if radius is not None and len(rest := size[raw > (lowest := np.fmin.reduce(raw))]):
        suspect |= (raw == lowest) & lowest.is_integer() & (lowest / 5 < -max(rest.max(), 20))
    if not suspect.any():
        return raw
    trusted = ~suspect & np.isfinite(raw)
    others = raw[trusted] if trusted.any() else np.zeros(1)
    low, high = others.min(), others.max()
    if radius is not None:
        # The approaching side of a curve lies at negative radii, and the centre is at rest.
        place = radius if np.any(radius < 0) else np.where(raw <= -10, -radius, radius)
        places, values = np.append(place[trusted], 0), np.append(raw[trusted], 0)
        order = places.argsort()
        after = np.searchsorted(places[order], place)
        low, high = np.sort(values[order][np.clip([after - 1, after], 0, len(order) - 1)], axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        gap = np.maximum(low - raw, raw - high)
        small = (gap > slack) & (others.min() >= 0) & trusted.any()
        towering = (raw / 2 > np.abs(others).max()) & trusted.any()
        large = (4 * raw < np.maximum(low, -high)) | towering
    marks = suspect & np.select([raw <= -99, raw < 0], [gap > size / 2, small], large)
    return np.where(marks, np.nan, raw)
