"""Which lines of a text are comments, words or numbers, and where one table ends."""

import re
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import islice

from darkexp_hpc.tables.labels import are_units, is_prose, is_unit, name_and_unit, ways_to_split
from darkexp_hpc.tables.text import NUMBER, is_missing, is_number, to_number

HeaderTest = Callable[[list[str]], bool]
"""Whether these labels head the kind of table that is sought."""

BLANK, COMMENT, WORDS, NUMBERS = "bcwn"
FARTHEST_HEADER = 200
"""How many lines may lie between a header and its rows."""

# A spreadsheet's #N/A or #DIV/0! is a spoilt value, not a comment.
_HASH = r"#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)"
_COMMENT = re.compile(rf'\s*+("?)(?:{_HASH}|%|!|//)[#%!]*+')
_BEFORE_COMMENT = re.compile(rf'(?:"[^"]*+"|\S|\s(?!{_HASH}))*+')
_EMPTY_OR_RULE = re.compile(r"""[\s;,|"]*+|[\s;,|+:]*+[-=`_]{3}[-=`_\s;,|+:]*+|```\w*+""")
CELLS_AFTER_HASH = re.compile(r"\s#\w++[\t,;|]")
"""A # that is part of a cell, as in ring #4."""

_A_GALAXY = re.compile(r"(?i)\s*+(galaxy\W++\w.*|(ngc|ugca?|ddo|ic|eso|pgc|m)[ _-]?\d++)")
_GAP = r'[\s;,|"]'
_STARTS_WITH_NUMBER = re.compile(rf"{_GAP}*+{NUMBER}(?:{_GAP}|$)")
_A_NUMBER = re.compile(rf"(?<={_GAP})(?ai:[-+]?(?:[\d.]++(?:[ed][-+]?\d++)?|nan))(?={_GAP}|$)")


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


def without_comment(line: str) -> str:
    found = _BEFORE_COMMENT.match(line) if "#" in line else None
    return found[0] if found else line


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
    if any(_is_spoilt(lines.text[k]) for k in texts if lines.kinds[k] == WORDS):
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
    agree = lines.kinds.startswith(NUMBERS, gap.stop + 1)
    return (
        BLANK in kinds and not alike and agree and _marks(first) == _marks(lines.text[gap.stop + 1])
    )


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
    line = line if CELLS_AFTER_HASH.search(line) else without_comment(line)
    return next((line.count(mark) for mark in ";\t,|" if mark in line), len(line.split()) - 1)
