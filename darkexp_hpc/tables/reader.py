"""Reading the tables of a file: where each lies, and its header, its units and its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import islice, zip_longest

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables import splitting
from darkexp_hpc.tables.described import read_described
from darkexp_hpc.tables.labels import (
    LONGEST_HEADER,
    are_units,
    is_aside,
    is_prose,
    is_unit,
    name_and_unit,
    plain_unit,
    ways_to_split,
)
from darkexp_hpc.tables.splitting import HASH, HeaderTest, Splitting, without_comment
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import (
    NUMBER,
    Limits,
    decode_lines,
    is_missing,
    is_number,
    is_value,
    read_bytes,
    to_number,
    trimmed,
)

BLANK, COMMENT, WORDS, NUMBERS = "bcwn"
FARTHEST_HEADER = 200
"""How many lines may lie between a header and its rows."""

_COMMENT = re.compile(rf'\s*+("?)(?:{HASH}|%|!|//)[#%!]*+')
_EMPTY_OR_RULE = re.compile(r"""[\s;,|"]*+|[\s;,|+:]*+[-=`_]{3}[-=`_\s;,|+:]*+|```\w*+""")
_A_GALAXY = re.compile(r"(?i)\s*+(galaxy\W++\w.*|(ngc|ugca?|ddo|ic|eso|pgc|m)[ _-]?\d++)")
_GAP = r'[\s;,|"±]'
_STARTS_WITH_NUMBER = re.compile(rf"{_GAP}*+{NUMBER}(?:{_GAP}|$)")
_A_NUMBER = re.compile(rf"(?<={_GAP})(?ai:[-+]?(?:[\d.]++(?:[ed][-+]?\d++)?|nan))(?={_GAP}|$)")
_LATEX = {
    r"\\(math(rm|it|bf)|text(rm|it|bf)?|rm|colhead|tablehead|hline|(top|mid|bottom)rule)\b": "",
    r"[${}]": "",
    r"\\[,;! ]|~": " ",
    r"\\_": "_",
    r"\\pm": "±",
    r"\^\\prime\\prime|\\arcsec": "arcsec",
    r"\^\\prime|\\arcmin": "arcmin",
    r"(?<=m) *+s\^-1": "/s",
}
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


class Lines:
    """A text's lines, and in `kinds` a letter for the kind of each."""

    def __init__(self, text: list[str]) -> None:
        self.text, self.kinds = text, "".join(map(kind_of, text))

    @cached_property
    def galaxy(self) -> str:
        """The one that a comment names above the first row, as in # NGC 3198."""
        above = self.of_kind(COMMENT, range(self.kinds.find(NUMBERS)))
        return next(filter(None, (_galaxy_in(self.bare(index)) for index in above)), "")

    def bare(self, index: int) -> str:
        """A line without its mark, if it is a comment."""
        line = self.text[index]
        return _COMMENT.sub(r"\1", line, 1) if self.kinds[index] == COMMENT else line

    def of_kind(self, kinds: str, span: range) -> list[int]:
        return [index for index in span if self.kinds[index] in kinds]


def kind_of(line: str) -> str:
    if _STARTS_WITH_NUMBER.match(line):
        return NUMBERS
    if _EMPTY_OR_RULE.fullmatch(line):
        return BLANK
    if mark := _COMMENT.match(line):
        return BLANK if _EMPTY_OR_RULE.fullmatch(line, mark.end()) else COMMENT
    # One number does not make a row: NGC 3198 is a title.
    numbers = islice(_A_NUMBER.finditer(without_comment(line)), 2)
    return NUMBERS if len(list(numbers)) == 2 else WORDS


def plain_lines(text: list[str], is_header: HeaderTest) -> Lines:
    """The lines, with a table of LaTeX or of pandas rewritten as a plain one in its place."""
    if any("&" in line and line.rstrip().endswith(r"\\") for line in text):
        text = list(map(_without_latex, text))
    lines = Lines(text)
    for found in re.finditer(WORDS * 2 + NUMBERS, lines.kinds):
        k = found.start()
        if _names_index(text[k], text[k + 1], text[k + 2], is_header):
            name = text[k + 1].rstrip()
            text[k : k + 2] = "", name + text[k][len(name) :]
            return Lines(text)
    return lines


def _without_latex(line: str) -> str:
    if "&" not in line or line.lstrip().startswith(("%", "#", r"\caption")):
        return f"% {line}" if line.lstrip().startswith(("\\", "}")) else line
    rows = []
    for row in line.split("\\\\")[:2]:
        for markup, meaning in _LATEX.items():
            row = re.sub(markup, meaning, row)
        rows.append([cell.strip().replace(";", ":") for cell in row.split("&")])
    # AASTeX has the units in a second row on the header's line.
    units = rows[1] if len(rows) == 2 and are_units(rows[1]) else []
    if not units and line.partition("\\\\")[2].count("&"):
        return line  # several rows on a line, which must not pass for one
    pairs = zip_longest(rows[0], units, fillvalue="")
    return ";".join(f"{cell} [{unit.strip('[]()')}]" if unit else cell for cell, unit in pairs)


def _names_index(upper: str, lower: str, row: str, is_header: HeaderTest) -> bool:
    """Whether `lower` holds only the name of the index, for which `upper` leaves room."""
    room = len(upper) - len(upper.lstrip(" "))
    if not len(lower.rstrip()) < room < len(upper.rstrip()) == len(row.rstrip()) < LONGEST_HEADER:
        return False
    return not any(is_header(way) or are_units(way) for way in ways_to_split(lower))


def table_spans(lines: Lines, is_header: HeaderTest) -> Iterator[range]:
    """The lines of each table, with the titles and comments above it."""

    @cache
    def names_columns(line: str) -> bool:
        return any(is_header(way) and not is_prose(way) for way in ways_to_split(line))

    start = 0
    for gap in re.finditer(f"(?<={NUMBERS})[^{NUMBERS}]++", lines.kinds):
        span = range(*gap.span())
        texts = lines.of_kind(COMMENT + WORDS, span)[-FARTHEST_HEADER:]
        if not texts:
            continue
        if span.stop == len(lines.kinds):
            yield range(start, span.start if _is_footer(lines, span) else span.stop)
            return
        if any(names_columns(lines.bare(k)) for k in texts) or _is_heading(lines, span, texts):
            yield range(start, span.start)
            start = span.start
    yield range(start, len(lines.kinds))


def _is_heading(lines: Lines, gap: range, texts: list[int]) -> bool:
    """Whether the text between two rows heads another table, rather than being a spoilt row."""
    last, first = lines.text[gap.start - 1], lines.text[gap.stop]
    before, after = _tokens(last), _tokens(first)
    alike = len(before) == len(after) or _marks(last) == _marks(first)
    if alike and not _first_number(after) < _first_number(before):
        return False  # the same columns go on
    plain = [lines.text[k] for k in texts if lines.kinds[k] == WORDS]
    # Where rows start with a name, one with few numbers is still a row.
    named = not is_number(before[0]) and {_marks(last)} == set(map(_marks, plain))
    if any(map(_is_spoilt, plain)) or (named and BLANK not in lines.kinds[gap.start : gap.stop]):
        return False
    for index in texts[-3:]:
        if lines.galaxy and _galaxy_in(lines.bare(index)) not in ("", lines.galaxy):
            return True
        for labels in ways_to_split(lines.bare(index)):
            parts = list(map(name_and_unit, labels))
            radial = parts[0][0].lower() in ("r", "rad", "radius")
            described = are_units(labels) or any(is_unit(unit) for _, unit in parts)
            if len(labels) == len(after) > 1 and (radial or described) and not is_prose(labels):
                return True
    kinds = lines.kinds[gap.start : gap.stop]
    if WORDS in kinds:
        return len(after) > 1 and (len(kinds) > 1 or not alike)
    # A mere comment heads a table only if the rows below it agree on another width.
    another = BLANK in kinds and not alike and lines.kinds.startswith(NUMBERS, gap.stop + 1)
    return another and _marks(first) == _marks(lines.text[gap.stop + 1])


def _galaxy_in(line: str) -> str:
    return found[1] if (found := _A_GALAXY.match(line)) else ""


def _first_number(tokens: list[str]) -> float:
    return to_number(next(filter(is_number, tokens), "nan"))


def _is_footer(lines: Lines, gap: range) -> bool:
    """Whether the text after the last row is a remark, set off by an empty line or a rule."""
    plain = lines.of_kind(WORDS, gap)
    if not plain or BLANK not in lines.kinds[gap.start : plain[0]]:
        return False
    line, row = lines.text[plain[0]], lines.text[gap.start - 1]
    tokens = _tokens(line)
    like_a_row = _marks(line) == _marks(row) and any(map(is_number, tokens))
    return len(tokens) > 1 and not (like_a_row or _is_spoilt(line))


def _is_spoilt(line: str) -> bool:
    spoilt = [is_missing(token) or token[0] in "#0123456789" for token in _tokens(line)]
    numbers = sum(map(is_number, re.split(_GAP, line)))  # a # may be part of a cell
    return not spoilt or spoilt[0] or 2 * sum(spoilt) > len(spoilt) + 1 or numbers > 1


def _tokens(line: str) -> list[str]:
    return [token for token in re.split(_GAP, without_comment(line)) if token]


def _marks(line: str) -> int:
    """How many separators a line has, of whichever kind it seems to use."""
    line = re.sub(r'"[^"]*+"', "x", line)
    line = line if splitting.CELLS_AFTER_HASH.search(line) else without_comment(line)
    return next((line.count(mark) for mark in ";\t|," if mark in line), len(line.split()) - 1)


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
    """The lines above the numbers that may be the header: the nearest first, and prose last."""
    first = lines.kinds.find(NUMBERS, span.start, span.stop)
    above = lines.of_kind(COMMENT + WORDS, range(span.start, span.stop if first < 0 else first))
    near = sorted({*above[:FARTHEST_HEADER], *above[-FARTHEST_HEADER:]}, reverse=True)
    ways = {k: list(filter(is_header, ways_to_split(lines.bare(k)))) for k in near}
    found = sorted((k for k in near if ways[k]), key=lambda k: all(map(is_prose, ways[k])))
    return found[:_MOST_HEADERS]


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
    for labels, how in filter(None, (splitting.under(form, texts, is_header) for form in forms)):
        # The blank after a comment's mark is not the empty label of an index.
        if labels[0] or how.separator != " " or lines.kinds[header] != COMMENT:
            break
    else:
        return None
    table = split_rows(path, lines, rows, how, len(labels))
    table.labels, table.indexed = labels, not labels[0]
    below = lines.of_kind(COMMENT + WORDS, range(header + 1, rows[0]))[:FARTHEST_HEADER]
    above = lines.of_kind(COMMENT + WORDS, range(span.start, header))[-1:]
    if table.rows:
        units = find_units([lines.bare(k) for k in below], table, how, surely=False)
        units = units or find_units([lines.bare(k) for k in above], table, how, surely=True)
        own = [name_and_unit(label)[1] for label in labels]
        table.declared = [mine or unit for mine, unit in zip(own, units, strict=False)]
    return table


def _without_header(path: PathLike, lines: Lines, span: range, tried: list[int]) -> Table | None:
    """A table under no header that is sought. The line above it may still label its columns."""
    plain = lines.of_kind(WORDS + NUMBERS, span)
    if not (numeric := lines.of_kind(NUMBERS, span) or plain):
        return None
    patterns = splitting.patterns_of([lines.text[k] for k in numeric])
    how = splitting.without_header(patterns)
    widths: Counter[int] = Counter()
    for row, count in patterns.items():
        if any(map(is_value, cells := trimmed(how.split(row)))):
            widths[len(cells)] += count
    if not widths:
        return None
    width = max(widths) if how.keeps_place else max(widths, key=lambda w: (widths[w], w))
    cells_of = (trimmed(how.split(without_comment(lines.text[k]))) for k in plain)
    start = next((k for k, cells in enumerate(cells_of) if is_row(cells, width)), None)
    if start is None:
        return None
    rows = plain[start:]
    first = trimmed(how.split(without_comment(lines.text[rows[0]])))
    numbered = [cell for cell in first if cell] == list(map(str, range(sum(map(bool, first)))))
    missing = width - sum(map(bool, first))
    by_pandas = numbered and len(rows) > 1 and missing in (0, 1)
    # A lone whole number may count the rows, or be the galaxy's number in a catalogue.
    title = re.fullmatch(rf"{len(rows) - 1}|\d{{3,}}", " ".join(first)) and len(rows) > 2
    if by_pandas or (width > 1 and title):
        del rows[0]
    else:
        above = lines.of_kind(COMMENT + WORDS, range(span.start, rows[0]))[-2:]
        for header in reversed([k for k in above if k not in tried]):
            table = _under_header(path, lines, span, header, _are_labels)
            if table and table.rows and table.lines[0] > rows[0] and table.width >= width:
                return table
    table = split_rows(path, lines, rows, how, width)
    table.indexed = by_pandas and missing == 1
    if table.rows:
        above = lines.of_kind(COMMENT + WORDS, range(span.start, rows[0]))[-1:]
        table.declared = find_units([lines.bare(k) for k in above], table, how, surely=True)
    return table


def is_row(cells: list[str], width: int) -> bool:
    """Whether a line is a row, even a spoilt one, rather than a title such as NGC 3198."""
    numbers = [is_value(cell) for cell in cells if not is_missing(cell)]
    if all(numbers):
        return bool(numbers) or len(cells) == width
    if len(cells) == width and _MEANT_AS_NUMBER.match(cells[0]):
        return True
    return 2 * len(cells) > width and 2 * sum(numbers) + numbers[0] > len(numbers)


def split_rows(path: PathLike, lines: Lines, rows: list[int], how: Splitting, width: int) -> Table:
    """The table of these lines. One whose cells may have shifted is a fault, not a row."""
    table = Table(path, [], [], separator=how.separator)
    for index in rows:
        cells = how.split(line := lines.text[index])
        if "#" in line:  # a comment, unless the row needs the cells after it
            before = how.split(without_comment(line))
            fills = len(before) < width <= len(cells) and len(trimmed(cells)) <= width
            cells = cells if fills and how.separator != " " else before
        if len(cells) != width:
            cells = trimmed(cells) if len(cells) > width else cells
            if len(cells) > width or (len(cells) < width and not how.keeps_place):
                table.faults[index + 1] = _fault(len(cells), width, first=index == rows[0])
                continue
            cells += [""] * (width - len(cells))
        table.rows.append(tuple(cells))  # which the garbage collector need not watch
        table.lines.append(index + 1)
    return table


def find_units(texts: list[str], table: Table, how: Splitting, surely: bool) -> list[str]:
    """Each column's unit, from the first of these lines that is a row of units."""
    numeric = [k for k in range(table.width) if any(is_number(r[k]) for r in table.rows[:100])]
    numeric = numeric[table.indexed :]
    for text in texts:
        ways = [trimmed(cells) for cells in ways_to_split(text, how.split)]
        placed = how.keeps_place and len(how.split(text)) > 1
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
