"""From a file's bytes to lines, from a line to its cells, and from a cell to its numbers."""

import codecs
import csv
import gzip
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError

Splitter = Callable[[str], list[str]]

_BYTE_ORDERS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
_TYPOGRAPHY |= dict(zip("（）［］", "()[]", strict=True))

# Possessive quantifiers, here and in the other patterns, keep the time linear on any text.
NUMBER = r"(?ai:[-+]?(?:(?:\d++(?:\.\d*+|,\d++)?|[.,]\d++)(?:[ed][-+]?\d++)?|inf(?:inity)?|nan))"
_NUMBER = re.compile(NUMBER)
PLUS_MINUS = r"(?:±|\+/?-|\\pm)"
WITH_ERROR = re.compile(rf"({NUMBER}) *+{PLUS_MINUS} *+({NUMBER})")
_LIST = re.compile(r"[\[({]?((?:[-+\d.eE,; ]|(?i:nan))++)[\])}]?")
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S++)')
_MISSING = re.compile(r"(?i)|[-+]?nan|<?n/?a>?|#n/a|null|none|[-–—?*]++|\.++|…|\\nodata")


class Limits(NamedTuple):
    """The largest file that is read."""

    megabytes: int
    lines: int

    def require_rows(self, path: PathLike, count: int, what: str = "rows") -> None:
        if count > self.lines:
            raise InputError(
                f"{path} has {count:,} {what}, over the limit of {self.lines:,}; "
                "split it into several files, or thin it"
            )


def read_bytes(path: PathLike, limits: Limits) -> bytes:
    """What a file holds, unpacked if it is gzipped."""
    most = limits.megabytes * 10**6
    try:
        with Path(path).expanduser().open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            raw = (gzip.GzipFile(fileobj=file) if packed else file).read(most + 1)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}; check the path and the file") from None
    if len(raw) > most:
        raise InputError(
            f"{path} is larger than the limit of {limits.megabytes} MB; check that it is the "
            "right file, or split it into several"
        )
    return raw


def decode_lines(path: PathLike, raw: bytes, limits: Limits) -> list[str]:
    """The lines of a text file, whatever its encoding and line ends."""
    encoding = next((name for mark, name in _BYTE_ORDERS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Digits and separators are the same in every legacy code page.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or plain text")
    for typeset, typed in _TYPOGRAPHY.items():
        text = text.replace(typeset, typed)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    limits.require_rows(path, text.count("\n"), "lines")
    return text.split("\n")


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


def trimmed(cells: list[str]) -> list[str]:
    """The cells, without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return _MISSING.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """The value of a cell, with a decimal comma or Fortran's D. NaN if it is no number."""
    return float(cell.lower().replace(",", ".").replace("d", "e") if is_number(cell) else "nan")


def items_in(cell: str) -> list[str]:
    """The numbers in a cell such as 1,2,3 or [1.5 2.5]. Empty if it holds anything else."""
    items = re.findall(r"[^,; ]++", found[1]) if (found := _LIST.fullmatch(cell)) else []
    return items if all(map(is_number, items)) else []


def is_value(cell: str) -> bool:
    return is_number(cell) or WITH_ERROR.fullmatch(cell) is not None


def is_list(cell: str) -> bool:
    return len(items_in(cell)) > 2
