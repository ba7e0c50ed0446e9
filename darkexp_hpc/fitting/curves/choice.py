"""Which of a file's tables is its rotation curve."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.columns import choose_columns
from darkexp_hpc.fitting.curves.names import is_header
from darkexp_hpc.fitting.curves.options import Hints
from darkexp_hpc.tables.reader import read_tables
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import Limits, is_number, to_number

LIMITS = Limits(megabytes=32, lines=250_000)
_MOST_TABLES = 100
"""The curve is sought among this many tables."""


def curve_table(path: PathLike, hints: Hints) -> tuple[Table, list[str]]:
    """The first table that is a curve, and a note if there are others."""
    tables = read_tables(path, partial(is_header, hints=hints), LIMITS)
    passed: list[Table] = []
    for table in islice(tables, _MOST_TABLES):
        if is_header(table.labels, hints):
            break
        passed.append(table)
    else:
        # One line of numbers is a title, such as a galaxy's distance and inclination.
        first = next((k for k, each in enumerate(passed) if len(each.rows) > 1), 0)
        table, tables, passed = passed[first], chain(passed[first + 1 :], tables), passed[:first]
    table, more = _with_its_pages(table, tables, hints)
    if more or any(len(each.rows) > 1 for each in passed):
        span = f"{table.counts}s {table.lines[0]} to {table.lines[-1]}"
        return table, [f"the file has several tables, and only its first curve is used: {span}"]
    return table, []


def _with_its_pages(table: Table, later: Iterator[Table], hints: Hints) -> tuple[Table, bool]:
    """The table joined with those that only repeat its header, and whether others follow."""
    table = replace(table, rows=[*table.rows], lines=[*table.lines], faults={**table.faults})
    radius = None
    for page in later:
        if (page.labels, page.width) != (table.labels, table.width) or table.counts != "line":
            return table, True
        try:
            radius = radius or choose_columns(table, hints, angles=False).roles["radius"]
        except InputError:
            return table, True
        last, first = table.rows[-1], page.rows[0]
        goes_on = to_number(first[radius[0]]) > to_number(last[radius[0]])
        same_units = page.units == table.units or not any(page.declared)
        if not (same_units and (goes_on or _names_another(table, last, page))):
            return table, True
        table.rows += page.rows
        table.lines += page.lines
        table.faults |= page.faults
    return table, False


def _names_another(table: Table, last: tuple[str, ...], page: Table) -> bool:
    """Whether a column of names changes from one page to the next."""
    return any(
        cell and not is_number(cell) and cell != last[k] and len(set(page.cells(k))) == 1
        for k, cell in enumerate(page.rows[0])
    )
