"""Reading the tables of a file: for each its header, its units and its rows."""

import re
from collections import Counter
from collections.abc import Iterator

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.blocks import (
    COMMENT,
    FARTHEST_HEADER,
    NUMBERS,
    WORDS,
    HeaderTest,
    Lines,
    table_spans,
    without_comment,
)
from darkexp_hpc.tables.cells import trimmed
from darkexp_hpc.tables.described import read_described
from darkexp_hpc.tables.dialects import plain_lines
from darkexp_hpc.tables.labels import (
    are_units,
    is_aside,
    is_prose,
    is_unit,
    name_and_unit,
    plain_unit,
    ways_to_split,
)
from darkexp_hpc.tables.layout import Layout, layout_under, layout_without_header, patterns_of
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import Limits, decode_lines, is_missing, is_number, read_bytes

_MOST_HEADERS = 4
_MEANT_AS_NUMBER = re.compile(r"[-+]?[.,]?\d|#|n/a", re.IGNORECASE)


def read_tables(path: PathLike, is_header: HeaderTest, limits: Limits) -> Iterator[Table]:
    """Each table of a file in turn, and at least one. Titles and comments are passed over.

    A header is the last line above the rows that passes `is_header`, or else the line just above.
    """
    raw = read_bytes(path, limits)
    tables = read_described(path, raw, limits)
    if tables is None:
        lines = plain_lines(decode_lines(path, raw, limits), is_header)
        tables = _text_tables(path, lines, is_header)
    filled = (table for table in tables if table.rows)
    if (first := next(filled, None)) is None:
        raise InputError(
            f"{path} has no rows of numbers, separated by blanks, tabs, commas, semicolons or "
            "bars; check that it is the right file"
        )
    yield first
    yield from filled


def _text_tables(path: PathLike, lines: Lines, is_header: HeaderTest) -> Iterator[Table]:
    opening: list[tuple[int, str]] = []  # what stands above the first table speaks for them all
    for span in table_spans(lines, is_header):
        headers = find_headers(lines, span, is_header)
        tables = (_under_header(path, lines, span, header, is_header) for header in headers)
        table = next(filter(None, tables), None) or _without_header(path, lines, span, headers)
        if table is not None and table.rows:
            if headers and not table.labels:
                ways = ways_to_split(lines.bare(headers[0]))
                table.stray_header = next(filter(is_header, ways), [])
            # A first row of words may be units in an unknown form, so it counts as text above too.
            first = max(table.lines[0] - 1, lines.kinds.find(NUMBERS, span.start, span.stop))
            above = lines.of_kind(COMMENT + WORDS + NUMBERS, range(span.start, first))
            table.preamble = opening + [(k + 1, lines.bare(k)) for k in above]
            opening = opening or table.preamble
            yield table


def find_headers(lines: Lines, span: range, is_header: HeaderTest) -> list[int]:
    """The lines above the numbers that may be the header, the nearest first."""
    first = lines.kinds.find(NUMBERS, span.start, span.stop)
    above = lines.of_kind(COMMENT + WORDS, range(span.start, span.stop if first < 0 else first))
    near = sorted({*above[:FARTHEST_HEADER], *above[-FARTHEST_HEADER:]}, reverse=True)
    return [k for k in near if any(map(is_header, ways_to_split(lines.bare(k))))][:_MOST_HEADERS]


def _under_header(
    path: PathLike, lines: Lines, span: range, header: int, is_header: HeaderTest
) -> Table | None:
    rows = lines.of_kind(WORDS + NUMBERS, range(header + 1, span.stop))
    for index in rows[:3]:
        ways = ways_to_split(lines.text[index]) if lines.kinds[index] == WORDS else []
        if not any(are_units(cells) or is_aside(cells) for cells in ways):
            break
        del rows[0]
    if not rows:
        return None
    texts, bare = [lines.text[k] for k in rows], lines.bare(header)
    if lines.kinds[header] == COMMENT:
        bare = bare.lstrip(" ")
    # The last of these keeps a commented header's labels above their columns.
    forms = dict.fromkeys((without_comment(bare), bare, bare.rjust(len(lines.text[header]))))
    for labels, layout in filter(None, (layout_under(form, texts, is_header) for form in forms)):
        # The blank after a comment's mark is not the empty label of an index.
        if labels[0] or layout.separator != " " or lines.kinds[header] != COMMENT:
            break
    else:
        return None
    table = split_rows(path, lines, rows, layout, len(labels))
    table.labels, table.indexed = labels, not labels[0]
    below = lines.of_kind(COMMENT + WORDS, range(header + 1, rows[0]))[:FARTHEST_HEADER]
    above = lines.of_kind(COMMENT + WORDS, range(span.start, header))[-1:]
    if table.rows:
        units = find_units([lines.bare(k) for k in below], table, layout, surely=False)
        units = units or find_units([lines.bare(k) for k in above], table, layout, surely=True)
        own = [name_and_unit(label)[1] for label in labels]
        table.declared = [mine or unit for mine, unit in zip(own, units, strict=False)]
    return table


def _without_header(path: PathLike, lines: Lines, span: range, tried: list[int]) -> Table | None:
    """A table under no header that is sought. The line above it may still label its columns."""
    plain = lines.of_kind(WORDS + NUMBERS, span)
    if not (numeric := lines.of_kind(NUMBERS, span) or plain):
        return None
    patterns = patterns_of([lines.text[k] for k in numeric])
    layout = layout_without_header(patterns)
    widths: Counter[int] = Counter()
    for row, count in patterns.items():
        if any(map(is_number, cells := trimmed(layout.split(row)))):
            widths[len(cells)] += count
    if not widths:
        return None
    width = max(widths) if layout.keeps_place else max(widths, key=lambda w: (widths[w], w))
    cells_of = (trimmed(layout.split(without_comment(lines.text[k]))) for k in plain)
    start = next((k for k, cells in enumerate(cells_of) if is_row(cells, width)), None)
    if start is None:
        return None
    rows = plain[start:]
    first = trimmed(layout.split(without_comment(lines.text[rows[0]])))
    numbered = [cell for cell in first if cell] == list(map(str, range(sum(map(bool, first)))))
    missing = width - sum(map(bool, first))
    by_pandas = numbered and len(rows) > 1 and missing in (0, 1)
    if by_pandas or (width > 1 and first == [str(len(rows) - 1)]):  # or it counts the rows
        del rows[0]
    else:
        above = lines.of_kind(COMMENT + WORDS, range(span.start, rows[0]))[-2:]
        for header in reversed([k for k in above if k not in tried]):
            table = _under_header(path, lines, span, header, _are_labels)
            if table and table.rows and table.lines[0] > rows[0] and table.width >= width:
                return table
    table = split_rows(path, lines, rows, layout, width)
    table.indexed = by_pandas and missing == 1
    if table.rows:
        above = lines.of_kind(COMMENT + WORDS, range(span.start, rows[0]))[-1:]
        table.declared = find_units([lines.bare(k) for k in above], table, layout, surely=True)
    return table


def is_row(cells: list[str], width: int) -> bool:
    """Whether a line is a row, even a spoilt one, rather than a title such as NGC 3198."""
    numbers = [is_number(cell) for cell in cells if not is_missing(cell)]
    if all(numbers):
        return bool(numbers) or len(cells) == width
    if len(cells) == width and _MEANT_AS_NUMBER.match(cells[0]):
        return True
    return 2 * len(cells) > width and 2 * sum(numbers) + numbers[0] > len(numbers)


def split_rows(path: PathLike, lines: Lines, rows: list[int], layout: Layout, width: int) -> Table:
    """The table of these lines. One whose cells may have shifted is a fault, not a row."""
    table = Table(path, [], [], separator=layout.separator)
    for index in rows:
        cells = layout.split(line := lines.text[index])
        if "#" in line:  # a comment, unless the row needs the cells after it
            before = layout.split(without_comment(line))
            inside = layout.separator != " " and len(before) < width == len(cells)
            cells = cells if inside else before
        if len(cells) != width:
            cells = trimmed(cells) if len(cells) > width else cells
            if len(cells) > width or (len(cells) < width and not layout.keeps_place):
                table.faults[index + 1] = _fault(len(cells), width, first=index == rows[0])
                continue
            cells += [""] * (width - len(cells))
        table.rows.append(tuple(cells))  # which the garbage collector need not watch
        table.lines.append(index + 1)
    return table


def find_units(texts: list[str], table: Table, layout: Layout, surely: bool) -> list[str]:
    """Each column's unit, from the first of these lines that is a row of units."""
    numeric = [k for k in range(table.width) if any(is_number(r[k]) for r in table.rows[:100])]
    numeric = numeric[table.indexed :]
    for text in texts:
        ways = [trimmed(cells) for cells in ways_to_split(text, layout.split)]
        placed = layout.keeps_place and len(layout.split(text)) > 1
        for cells in sorted(ways, key=lambda way: len(way) != table.width):
            if len(cells) <= table.width and (
                are_units(cells, surely) or (not surely and _are_dashes(cells, table.width))
            ):
                # Between blanks, a column of names has no unit to hold its place.
                skips = len(cells) == len(numeric) and not (placed and cells is ways[0])
                units = dict(zip(numeric if skips else range(table.width), cells, strict=False))
                return [plain_unit(units.get(k, "")) for k in range(table.width)]
    return []


def _are_dashes(cells: list[str], width: int) -> bool:
    return len(cells) == width and all(re.fullmatch(r"[\[(]?-+[\])]?|\[1]", cell) for cell in cells)


def _are_labels(cells: list[str]) -> bool:
    """Whether cells may be labels, rather than numbers, units or prose."""
    return any(cells) and not (is_prose(cells) or any(is_unit(c) or is_number(c) for c in cells))


def _fault(count: int, width: int, first: bool) -> str:
    return (
        f"there {'is 1 value' if count == 1 else f'are {count} values'}, where {width} are "
        "expected; check for a missing value or a name with a blank, and the separators and "
        "decimal marks" + ", or put # before it if it is a title" * first
    )
