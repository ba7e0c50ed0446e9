"""Finding the header, the units and the rows of a text table."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.text import is_number, read_lines, split_cells, split_words, to_number

DELIMITERS = (";", "\t", ",", "|", " ")
_COMMENT = re.compile(r'\s*"?(#+|%|!|//)')
_LABEL = re.compile(r"(.*?)\s*[\[(]([^\])]*)[\])]")
_SUFFIX = re.compile(r"(.+?)[\s_/]+(kpc|pc|mpc|arcsec|arcs|arcmin|deg|km/s|km_s|kms|m/s)")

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
        if any("." in cell for cell in cells):
            for row, cell in enumerate(cells):
                if "," in cell:
                    raise self.error(
                        row, column, f"is {cell}, among decimal points; use one decimal mark"
                    )
        return np.array([to_number(cell) for cell in cells])

    def error(self, row: int, column: int, problem: str) -> InputError:
        name = f"column {column + 1}" if self.names is None else self.names[column]
        return InputError(f"{self.path}, line {self.rows[row][0]}: {name} {problem}")


def read_table(path: PathLike, is_header: Callable[[list[str]], bool]) -> Table:
    """Read a table. Its header is the last line above the data whose names pass `is_header`.

    Titles above the header, comments and empty rows are passed over.
    """
    lines = read_lines(path)
    if lines[0].startswith("# %ECSV"):
        return _read_ecsv(path, lines)
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t;,|"')]
    plain = [(n, line.partition(" #")[0]) for n, line in filled if not _COMMENT.match(line)]
    delimiter = _choose_delimiter([line for _, line in plain[-50:]])
    rows = [(n, split_cells(line, delimiter)) for n, line in plain]
    start = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells, rows[-1][1])), None)
    if start is None:
        raise InputError(f"{path} has no rows of numbers; check that it is the right file")
    table = Table(path, rows[start:], delimiter=delimiter)
    above = [
        (n, _COMMENT.sub(_keep_quote, line, 1) if _COMMENT.match(line) else line)
        for n, line in filled
        if n < rows[start][0]
    ]
    table.preamble = above
    _find_header(table, above, is_header)
    if table.names is not None and len(table.names) == 1 and delimiter == ",":
        # One name above 1,5 and 2,25: the commas are decimal.
        table.rows = [(n, [",".join(cells)]) for n, cells in table.rows]
    for n, cells in table.rows:
        if len(cells) > table.width:
            raise InputError(
                f"{path}, line {n}: there are {len(cells)} values, where {table.width} are "
                "expected; check its separators and decimal marks"
            )
    return table


def _keep_quote(mark: re.Match[str]) -> str:
    return '"' if '"' in mark[0] else ""


def _choose_delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most numbers, counting only lines that are mostly numbers."""

    def score(delimiter: str) -> int:
        rows = (split_cells(line, delimiter) for line in lines)
        return sum(n for cells in rows if 2 * (n := sum(map(is_number, cells))) >= len(cells))

    best = max(DELIMITERS, key=score)
    # Runs of tabs that align the columns are not empty cells.
    if best == "\t" and all("" in split_cells(line, best) for line in lines[-3:]):
        return " "
    return best


def _is_data(cells: list[str], last: list[str]) -> bool:
    """Whether a row is data, rather than a title that happens to hold a number."""
    numbers = [is_number(cell) for cell in cells if cell]
    if len(numbers) == len(last) or len(cells) == len(last):
        return sum(numbers) > len(numbers) / 2 or (
            any(numbers) and numbers == list(map(is_number, last))
        )
    return bool(numbers) and sum(numbers) >= min(len(numbers), 3)


def _find_header(
    table: Table, above: list[tuple[int, str]], is_header: Callable[[list[str]], bool]
) -> None:
    """Fill in the names and units from the lines above the data."""
    width = max(len(cells) for _, cells in table.rows[:50])

    def labels(line: str) -> list[list[str]]:
        ways = [
            split_cells(line.lstrip(" "), d) for d in (table.delimiter, ",", ";", "\t") if d != " "
        ]
        ways.append(split_words(line))
        return sorted(ways, key=lambda way: len(way) != width)

    for k in reversed(range(len(above))):
        for way in labels(above[k][1]):
            names, units = ([part[i] for part in map(name_and_unit, way)] for i in (0, 1))
            decimal_commas = len(way) == 1 and table.delimiter == ","
            prose = (len(way) > width and table.delimiter == " ") or width == 1 < len(way)
            if (len(way) >= width or decimal_commas) and not prose and is_header(names):
                table.names, table.units = names, units
                for _, line in above[k + 1 : k + 2]:
                    if len(below := labels(line)[0]) <= len(names) and any(map(_is_unit, below)):
                        given = [cell.lower().strip("[]() ") for cell in below]
                        given += [""] * (len(names) - len(given))
                        table.units = [a or b for a, b in zip(units, given, strict=True)]
                return


def _is_unit(cell: str) -> bool:
    return _SUFFIX.fullmatch("x " + cell.lower().strip("[]() ")) is not None


def name_and_unit(label: str) -> tuple[str, str]:
    """The two parts, in lower case, of R[kpc], R (kpc), R_kpc or R/kpc."""
    label = label.lower().strip()
    match = _LABEL.fullmatch(label) or _SUFFIX.fullmatch(label)
    return (match[1], match[2].strip()) if match else (label, "")


def _read_ecsv(path: PathLike, lines: list[str]) -> Table:
    from astropy.io import ascii

    try:
        data = ascii.read(lines, format="ecsv", guess=False)
    except Exception as error:  # its parsers raise errors of many kinds
        raise InputError(f"{path} is not valid ECSV: {str(error).splitlines()[0]}") from None
    if not len(data):
        raise InputError(f"{path} has no rows of numbers; check that it is the right file")
    numbers = [n for n, line in enumerate(lines, 1) if line.strip() and not line.startswith("#")]
    rows = [
        (n, ["" if cell is np.ma.masked else str(cell) for cell in row])
        for n, row in zip(numbers[1:], data, strict=False)
    ]
    labels = [name_and_unit(name) for name in data.colnames]
    units = [
        str(c.unit or unit).lower() for c, (_, unit) in zip(data.itercols(), labels, strict=True)
    ]
    return Table(path, rows, [name for name, _ in labels], units)
