"""How a table's rows are split into cells, decided from all of them and from their header."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from darkexp_hpc.tables.labels import LONGEST_HEADER, ways_to_split
from darkexp_hpc.tables.text import (
    PLUS_MINUS,
    Splitter,
    is_list,
    is_number,
    is_value,
    separated,
    trimmed,
    words,
)

HeaderTest = Callable[[list[str]], bool]
"""Whether these labels head the kind of table that is sought."""

# A spreadsheet's #N/A or #DIV/0! is a spoilt value, not a comment.
HASH = r"#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)"
_BEFORE_COMMENT = re.compile(rf'(?:"[^"]*+"|\S|\s(?!{HASH}))*+')
CELLS_AFTER_HASH = re.compile(r"\s#\w++ *+[\t,;|]")
"""A # that is part of a cell, as in ring #4."""

_INK = bytes(byte != ord(" ") for byte in range(256))
_SIGN = re.compile(rf"(?<=[\d.]) *+{PLUS_MINUS} *+")
SEPARATORS = (";", "\t", ",", "|", " ")
_MOST_PATTERNS = 5000
_ONES = bytes.maketrans(b"0123456789", b"1" * 10)

Patterns = dict[str, int]
"""Rows with each run of digits written as 1, and how many there are of each."""


class Splitting(NamedTuple):
    separator: str
    split: Splitter
    keeps_place: bool
    """Whether an empty cell leaves a gap. If not, a row that is short has shifted."""


def without_comment(line: str) -> str:
    found = _BEFORE_COMMENT.match(line) if "#" in line else None
    return found[0] if found else line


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
    # A first column with no label is an index if every row has it, or else the start of a name.
    first = slice(starts[1] if starts[1:] else None)
    if not header[first].strip() and not all(row[first].strip() for row in rows):
        del starts[1:2]
    slices = list(map(slice, starts, [*starts[1:], None]))
    return lambda line: [line[part].strip() for part in slices]


def patterns_of(rows: list[str]) -> Patterns:
    """A long table has few patterns, so that each guess can afford to weigh every row."""
    text = "\n".join(rows).encode(errors="replace").translate(_ONES)
    while b"11" in text:
        text = text.replace(b"1111", b"1").replace(b"11", b"1")
    patterns: Counter[str] = Counter()
    for row, count in Counter(text.decode().split("\n")).most_common(_MOST_PATTERNS):
        bare = without_comment(row)
        patterns[row if CELLS_AFTER_HASH.match(row, len(bare)) else bare] += count
    return patterns


def choose_separator(patterns: Patterns, header: str = "") -> str:
    """The one that the header shares with the rows, or else the one that gives most numbers."""
    total = sum(patterns.values())
    present = [mark for mark in SEPARATORS if mark == " " or any(mark in row for row in patterns)]
    numbers = {
        mark: sum(n * sum(map(is_value, _plainly(mark)(row))) for row, n in patterns.items())
        for mark in present
    }
    for mark in present[:-1]:
        width = len(separated(mark)(header))
        unlike = {row: n for row, n in patterns.items() if len(separated(mark)(row)) != width}
        mixed = mark == "\t" and _mixes_blanks(unlike)
        holds = numbers[mark] or any(any(map(is_list, separated(mark)(row))) for row in patterns)
        if holds and width > 1 and 2 * sum(unlike.values()) < total and not mixed:
            return mark
    width = len(words(header))
    if all(len(row) == width > 1 and any(map(is_list, row)) for row in map(words, patterns)):
        return " "
    best = max(present, key=numbers.__getitem__)
    if best not in " \t":
        return best
    tabbed = sum(n for row, n in patterns.items() if "\t" in row.strip())
    return "\t" if 2 * tabbed > total and not _mixes_blanks(patterns) else " "


def without_header(patterns: Patterns) -> Splitting:
    separator = choose_separator(patterns)
    if separator == "\t":
        # Tabs only align if there are as many values in every row, whatever the gaps.
        rows = [cells for row in patterns if any(map(is_number, cells := separated("\t")(row)))]
        gaps = {tuple(map(bool, trimmed(cells))) for cells in rows}
        uneven = len(gaps) == 1 or len(set(map(len, rows))) > 1
        if uneven and len(set(map(sum, gaps))) == 1:
            return Splitting(separator, between_tabs, False)
    return Splitting(separator, _plainly(separator), separator != " ")


def under(
    header: str, rows: list[str], is_header: HeaderTest
) -> tuple[list[str], Splitting] | None:
    """The header's labels and the splitting in which they best match the rows, if they do."""
    patterns = patterns_of(rows)
    separator = choose_separator(patterns, header)
    choices = [Splitting(separator, _plainly(separator), separator != " ")]
    if separator == "\t":
        choices.append(Splitting(separator, between_tabs, False))
    if separator == ",":
        choices.append(Splitting(separator, whole, True))
    if separator == " " and any(map(_SIGN.search, patterns)):  # 55.7 ± 3.1 has one label, or two
        choices[:0] = [Splitting(" ", _with_sign(sign), False) for sign in "± "]
    matches = []
    for how in choices:
        cells = [(how.split(row), count) for row, count in patterns.items()]
        for way, labels in enumerate(ways_to_split(header, how.split)):
            labels = trimmed(labels)
            if is_header(labels):
                matches.append((_match(labels, cells, how, own=way == 0), labels, how))
    best = max(matches, key=lambda match: match[0], default=None)
    perfect = best is not None and best[0][0] == 1
    if separator == " " and (spaced := _spaced(header, rows, patterns, perfect)):
        return spaced if is_header(spaced[0]) else None
    return best[1:] if best and best[0][0] >= 0.5 else None


def _match(
    labels: list[str], rows: list[tuple[list[str], int]], how: Splitting, own: bool
) -> tuple[float, float]:
    """The share of rows that can stand under these labels, and the share with a cell for each."""
    width, total = len(labels), sum(count for _, count in rows)
    unlabelled = [k for k in range(1, width) if not labels[k]] if how.separator == "\t" else []
    possible = exact = 0
    for cells, count in rows:
        if len(trimmed(cells)) <= width and not any(any(cells[k : k + 1]) for k in unlabelled):
            exact += count * (len(cells) >= width)
            possible += count * (len(cells) >= width or how.keeps_place)
    # Labels that no row reaches are prose, unless they are separated just as the rows are.
    longest = max(len(trimmed(cells)) for cells, _ in rows)
    if not own and longest < width:
        return 0, 0
    if not how.keeps_place:
        # Among rows with blanks in their cells and rows with gaps, one may have both, and match.
        ragged = longest > width and any(not is_number(c) for cells, _ in rows for c in cells)
        if ragged and any(len(cells) < width for cells, _ in rows):
            return 0, 0
        if any("|" in label for label in labels):
            return 0, 0
    if unlabelled and possible < total:  # the tabs may align, or else a column has no label
        return 0.5 * all(len(trimmed(cells)) <= width for cells, _ in rows), 0
    return possible / total, exact / total


def _spaced(
    header: str, rows: list[str], patterns: Patterns, words_match: bool
) -> tuple[list[str], Splitting] | None:
    """The splitting of rows with blanks in their cells, or empty cells between their blanks."""
    one = separated(" ")
    labels = one(header)
    even = all(labels[1:]) and all(len(one(row)) == len(labels) for row in patterns)
    if even and (not words_match if labels[0] else _has_index(patterns, one)):
        return labels, Splitting(" ", one, True)
    # Words may match by chance, where an index or a name's number makes up for an empty column.
    indexed = header[:1] == " " and all(row[:1] != " " for row in patterns)
    numeric = all(is_number(word) for row in patterns for word in _with_sign(" ")(row))
    if words_match and numeric and not indexed:
        return None
    rows = list(map(without_comment, rows))
    if max(map(len, rows)) > LONGEST_HEADER or any("\t" in row for row in (header, *patterns)):
        return None
    split = aligned(header, rows)
    labels = split(header)
    if not all(len(ways_to_split(label)[0]) == 1 for label in labels if label):
        return None
    if not (labels[0] or _has_index(rows, split)):
        return None
    cells = {
        pair for row in rows for pair in zip(split(row), labels, strict=True) if " " in pair[0]
    }
    # Two numbers in a cell that is wider than its label are two columns, out of line with theirs.
    if any(c[0] == '"' or (_holds_numbers(c) and len(c) > len(label)) for c, label in cells):
        return None
    if words_match and labels[0] and not cells:
        return None
    return labels, Splitting(" ", split, True)


def _has_index(rows: Iterable[str], split: Splitter) -> bool:
    """Whether the first column may be an index, which has no label and no fractions."""
    cells = {split(row)[0] for row in rows}
    return all(cell and (cell.isdecimal() or not is_number(cell)) for cell in cells)


def _with_sign(sign: str) -> Splitter:
    return lambda line: words(_SIGN.sub(sign, line))


def _plainly(separator: str) -> Splitter:
    return words if separator == " " else separated(separator)


def _mixes_blanks(rows: Iterable[str]) -> bool:
    """Whether blanks separate as well as tabs, rather than being in a name such as NGC 3198."""
    return any(_holds_numbers(cell) for row in rows for cell in row.split("\t"))


def _holds_numbers(cell: str) -> bool:
    parts = cell.split()
    return len(parts) > 1 and is_number(parts[0]) and is_number(parts[1])
