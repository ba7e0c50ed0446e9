"""A table of text cells that remembers where each came from."""

import re
from dataclasses import dataclass, field

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.text import is_number, to_number

_LABEL = re.compile(r"(.*?)\s*[\[(]([^\])]*)[\])]")
_SUFFIX = re.compile(
    r"(.+?)(?:[\s_]in)?[\s_/]+(kpc|pc|mpc|arcsec|arcs|arcmin|deg|km/s|km_s|kms|m/s|m_s|ms)"
)

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


@dataclass
class Table:
    """Rows of text. `names` and `units` are in lower case; without a header, `names` is None."""

    path: PathLike
    rows: list[Row]
    names: list[str] | None = None
    units: list[str] = field(default_factory=list)
    delimiter: str = " "
    preamble: list[tuple[int, str]] = field(default_factory=list)
    """The numbered lines above the data."""

    @property
    def width(self) -> int:
        return len(self.rows[0][1]) if self.names is None else len(self.names)

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: int) -> Array:
        """A column's values. An empty cell, NaN or text raises, with its line."""
        cells = self.cells(column)
        for row, cell in enumerate(cells):
            if not is_number(cell) or "nan" in cell.lower():
                found = f"is {cell!r}, not a number" if cell else "is empty"
                raise self.error(row, column, f"{found}; correct or remove the row")
        return np.array([to_number(cell) for cell in cells])

    def error(self, row: int, column: int, problem: str) -> InputError:
        name = f"column {column + 1}" if self.names is None else self.names[column]
        return InputError(f"{self.path}, line {self.rows[row][0]}: {name} {problem}")


def is_unit(cell: str) -> bool:
    return _SUFFIX.fullmatch("x " + cell.lower().strip("[]() ")) is not None


def name_and_unit(label: str) -> tuple[str, str]:
    """The two parts, in lower case, of R[kpc], R (kpc), R_kpc or R/kpc."""
    label = label.lower().strip()
    match = _LABEL.fullmatch(label) or _SUFFIX.fullmatch(label)
    return (match[1], match[2].strip()) if match else (label, "")


def no_rows(path: PathLike) -> InputError:
    return InputError(f"{path} has no rows of numbers; check that it is the right file")
