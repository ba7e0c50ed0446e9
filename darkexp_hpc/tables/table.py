"""A table of text cells that remembers where each came from."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.labels import name_and_unit
from darkexp_hpc.tables.text import is_number, to_number

_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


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

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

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
        return f"{self.name(column)} is " + (f"{cell[:60]!r}, not a number" if cell else "empty")

    def refusal(self, problem: str) -> InputError:
        """An error of the table as a whole, which lists its columns."""
        listed = [
            f"{self.name(k)} [{unit}]" if unit else self.name(k)
            for k, unit in enumerate(self.units[:60])
        ]
        if self.labels or self.declared:
            has = f"Its columns are {', '.join(listed)}" + ", ..." * (self.width > len(listed))
        else:
            has = f"It has {self.width} unnamed column" + "s" * (self.width > 1)
        return InputError(f"{self.path}: {problem}. {has}")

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
