"""Finding the header, the units and the rows of a text table."""

import re
from collections.abc import Callable

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.described import described_format, read_described
from darkexp_hpc.tables.table import Table, is_unit, name_and_unit, no_rows
from darkexp_hpc.tables.text import is_number, read_lines, split_cells, split_words

DELIMITERS = (";", "\t", ",", "|", " ")
# A spreadsheet's #N/A or #DIV/0! is a spoilt value, not a comment.
_HASH = r"#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)"
_COMMENT = re.compile(rf'\s*("?)(?:{_HASH}#*|%|!|//)')
_TRAILING_COMMENT = re.compile(rf"\s{_HASH}.*")
_EMPTY_OR_RULE = re.compile(r"""[\s;,|"]*|[\s;,|+:]*[-=`_]{3}[-=`_\s;,|+:]*|```\w*""")
_MEANT_AS_NUMBER = re.compile(r"[-+]?[.,]?\d|#|n/a", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def read_table(path: PathLike, is_header: Callable[[list[str]], bool]) -> Table:
    """Read a table. Its header is the last line above the data whose names pass `is_header`.

    Titles above the header, comments and empty rows are passed over.
    """
    text = read_lines(path)
    if form := described_format(text):
        return read_described(path, text, form)
    lines = [(n, line) for n, line in enumerate(text, 1) if not _EMPTY_OR_RULE.fullmatch(line)]
    plain = [(n, _TRAILING_COMMENT.sub("", line)) for n, line in lines if not _COMMENT.match(line)]
    delimiter = _choose_delimiter([line for _, line in plain[-50:]])
    rows = [(n, split_cells(line, delimiter)) for n, line in plain]
    numeric = [(n, cells) for n, cells in rows if _is_numeric(cells)]
    if not numeric:
        raise no_rows(path)
    width = max(len(cells) for _, cells in numeric[-50:])
    first = next(n for n, cells in numeric if 2 * len(cells) > width)

    above = [
        (n, _COMMENT.sub(r"\1", line, 1) if _COMMENT.match(line) else line)
        for n, line in lines
        if n < first
    ]
    table = Table(path, [], delimiter=delimiter, preamble=above)
    header_end = _read_header(table, width, is_header)
    # A row that is spoilt must be reported, not taken for a title, even if it is the first.
    spoilt = (n for n, cells in rows if len(cells) == width and _MEANT_AS_NUMBER.match(cells[0]))
    start = header_end + 1 if header_end else min(first, next(spoilt, first))
    table.rows = [(n, cells) for n, cells in rows if n >= start]
    if len(table.rows) > 1 < width and table.rows[0][1] == [str(k) for k in range(width)]:
        del table.rows[0]  # pandas numbers the columns that have no names
    if table.names is not None and len(table.names) == 1 and delimiter == ",":
        table.rows = [(n, [",".join(cells)]) for n, cells in table.rows]  # decimal commas
    _require_aligned(table)
    _require_one_decimal_mark(table)
    return table


def _choose_delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most numbers, on lines that are mostly numbers."""

    def score(delimiter: str) -> int:
        rows = (split_cells(line, delimiter) for line in lines)
        return sum(sum(map(is_number, cells)) for cells in rows if _is_numeric(cells))

    best = max(DELIMITERS, key=score)
    if best not in " \t":
        return best
    # Tabs are separators of their own, unless they only align columns, in runs or among blanks.
    rows = [split_cells(line, "\t") for line in lines[-3:]]
    aligning = all("" in cells for cells in rows) or not all(len(cells) > 1 for cells in rows)
    mixed = any(" " in cell and is_number(cell.split()[0]) for cells in rows for cell in cells)
    return " " if aligning or mixed else "\t"


def _is_numeric(cells: list[str]) -> bool:
    """Whether a row is data, rather than a title with a number in it, such as NGC 3198."""
    numbers = [is_number(cell) for cell in cells if cell]
    return any(numbers) and 2 * sum(numbers) + numbers[0] > len(numbers)


def _read_header(table: Table, width: int, is_header: Callable[[list[str]], bool]) -> int:
    """Fill in the names and units, and return their last line, or 0 if there is no header."""
    below = (0, "")
    for number, line in reversed(table.preamble):
        for labels in _ways_to_split(line, table.delimiter, width):
            names, units = map(list, zip(*map(name_and_unit, labels), strict=True))
            # More words than columns are prose, unless the last cells of each row are empty.
            wider = len(names) > width > 1 and labels == split_cells(line, table.delimiter)
            fits = len(names) == width or (wider and table.delimiter != " ")
            if (fits or (len(names) == 1 and table.delimiter == ",")) and is_header(names):
                given = next(iter(_ways_to_split(below[1], table.delimiter, width)), [])
                if len(given) <= len(names) and 2 * sum(map(is_unit, given)) >= min(len(given), 4):
                    for k, unit in enumerate(given):
                        units[k] = units[k] or unit.lower().strip("[]() ")
                    number = below[0]
                table.names, table.units = names, units
                return number
        below = (number, line)
    return 0


def _ways_to_split(line: str, delimiter: str, width: int) -> list[list[str]]:
    """A header need not use the data's delimiter. Ways that give `width` cells come first."""
    ways = [split_cells(line, each) for each in (delimiter, ",", ";", "\t") if each != " "]
    return sorted(filter(None, [*ways, split_words(line)]), key=lambda way: len(way) != width)


def _require_aligned(table: Table) -> None:
    for number, cells in table.rows:
        # Between blanks a missing value leaves no gap, and would shift the columns after it.
        if len(cells) > table.width or (len(cells) < table.width and table.delimiter == " "):
            raise InputError(
                f"{table.path}, line {number}: there are {len(cells)} values, where {table.width} "
                "are expected; check for a missing value, and the separators and decimal marks"
            )


def _require_one_decimal_mark(table: Table) -> None:
    """Refuse commas that may separate thousands: those beside points, or all in just that form."""
    numbers = [(n, cell) for n, cells in table.rows for cell in cells if "," in cell or "." in cell]
    numbers = [(n, cell) for n, cell in numbers if is_number(cell)]
    commas = [(n, cell) for n, cell in numbers if "," in cell]
    grouped = table.delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
    if commas and (grouped or len(commas) < len(numbers)):
        points = [pair for pair in numbers if "." in pair[1]]
        number, cell = min(filter(None, (commas, points)), key=len)[0]
        raise InputError(
            f"{table.path}, line {number}: the mark in {cell} may be decimal or separate "
            "thousands; write all numbers with decimal points alone"
        )
