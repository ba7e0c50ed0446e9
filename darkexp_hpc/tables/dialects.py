"""Tables as LaTeX and pandas lay them out, rewritten as plain ones with the same line numbers."""

import re
from itertools import zip_longest

from darkexp_hpc.tables.blocks import NUMBERS, WORDS, HeaderTest, Lines
from darkexp_hpc.tables.labels import LONGEST_HEADER, are_units, ways_to_split

_LATEX = {
    r"\\(math(rm|it|bf)|text(rm|it|bf)?|rm|colhead|tablehead|hline|(top|mid|bottom)rule)\b": "",
    r"[${}]": "",
    r"\\[,;! ]|~": " ",
    r"\\_": "_",
    r"\^\\prime\\prime|\\arcsec": "arcsec",
    r"\^\\prime|\\arcmin": "arcmin",
    r"(?<=m) *+s\^-1": "/s",
}


def plain_lines(text: list[str], is_header: HeaderTest) -> Lines:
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
        rows.append([cell.strip() for cell in row.split("&")])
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
