"""The ways in which a line may be split into cells."""

import csv
import re
from collections.abc import Callable

Splitter = Callable[[str], list[str]]

_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S++)')
_INK = bytes(byte != ord(" ") for byte in range(256))


def separated(mark: str) -> Splitter:
    """Each `mark` ends a cell, so that an empty cell keeps its place."""

    def split(line: str) -> list[str]:
        cells = line.split(mark)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=mark, skipinitialspace=mark != " "))
            except csv.Error:  # a quotation that never ends
                return cells
        return [cell.strip() for cell in cells]

    return split


def words(line: str) -> list[str]:
    """Any blanks separate cells, except within quotes."""
    if '"' not in line:
        return line.split()
    return [word or quoted.replace('""', '"').strip() for quoted, word in _WORD.findall(line)]


def between_tabs(line: str) -> list[str]:
    """Runs of tabs separate cells, as where they only align the columns."""
    return list(filter(None, separated("\t")(line)))


def whole(line: str) -> list[str]:
    """The line is one cell, whose comma is a decimal one."""
    return [",".join(trimmed(separated(",")(line)))]


def aligned(header: str, rows: list[str]) -> Splitter:
    """Cells stand under their labels, between gutters that are blank in every line."""
    ink = 0
    for line in (header, *rows):
        ink |= int.from_bytes(line.encode("ascii", "replace").translate(_INK), "little")
    spans = re.finditer(b"\1+", ink.to_bytes((ink.bit_length() + 7) // 8, "little"))
    # Words under no label belong to the cell before them, as the number does in NGC 3198.
    starts = [
        span.start() for k, span in enumerate(spans) if not k or header[slice(*span.span())].strip()
    ]
    slices = list(map(slice, starts, [*starts[1:], None]))
    return lambda line: [line[part].strip() for part in slices]


def trimmed(cells: list[str]) -> list[str]:
    """The cells, without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]
