"""From a file's bytes to clean lines, and from a line to its cells."""

import codecs
import csv
import re
from pathlib import Path

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
# A word, or a quoted phrase, with any unit in brackets that follows it: R [kpc]
_WORD = re.compile(r'"[^"]*"|(?:\[[^]]*]|\([^)]*\)|[^\s])+(?: +(?:\[[^]]*]|\([^)]*\)))?')


def read_lines(path: PathLike) -> list[str]:
    """The lines of a text file, whatever its encoding and line ends."""
    try:
        raw = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Digits and separators are the same in every legacy code page.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or plain text")
    return re.split(r"\r*\n|\r", text.translate(_TYPOGRAPHY))


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes or empty ones at the end. A space means any blanks."""
    if delimiter == " ":
        cells = _WORD.findall(line) if '"' in line else line.split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [_unquote(cell.strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_words(line: str) -> list[str]:
    """The words of a header, each with its bracketed unit."""
    if re.fullmatch(r"(\s*(\[[^]]*]|\([^)]*\)))+\s*", line):  # units alone
        return re.findall(r"\[[^]]*]|\([^)]*\)", line)
    return [_unquote(word) for word in _WORD.findall(line)]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """The value of a cell that `is_number`, with a decimal comma or Fortran's D."""
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def _unquote(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell
