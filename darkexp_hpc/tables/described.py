"""Formats that describe their own columns, through astropy: FITS, VOTable, ECSV, IPAC and CDS."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.labels import UNITLESS, plain_unit
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import Limits, decode_lines

_MOST_CELLS = 30
"""In a binary table, as a multiple of the limit on rows."""


def read_described(path: PathLike, raw: bytes, limits: Limits) -> Iterator[Table] | None:
    """The tables of a file in one of these formats, or None if it is in another."""
    lines: list[str] = []
    if raw.startswith(b"SIMPLE  ="):
        form = "FITS"
    elif re.match(rb"(?s)[\xef\xbb\xbf\s]*<.{0,5000}VOTABLE", raw):
        form = "VOTable"
    elif re.match(rb'[\xef\xbb\xbf\s\[]*+{\s*+"[^"]*+"\s*+:', raw):
        raise InputError(f"{path} is JSON, which is not read; save its table as CSV")
    elif not (form := _text_format(lines := decode_lines(path, raw, limits))):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of units, in columns that may never be used
            if lines:
                return iter([_read_text(path, lines, form, limits)])
            reader = _read_fits if form == "FITS" else _read_votable
            tables = [_table(path, data, limits) for data in reader(path, raw, limits)]
    except InputError:
        raise
    except Exception as error:  # its parsers raise errors of many kinds
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{path} is not valid {form}: {cause}") from None
    if not tables:
        raise InputError(f"{path} is a {form} file with no table; check that it is the right file")
    return iter(tables)


def _text_format(lines: list[str]) -> str:
    if next(filter(str.strip, lines), "").startswith("# %ECSV"):
        return "ECSV"
    first, last = (
        next((line for line in each if line.strip() and line[0] not in "#\\"), "")
        for each in (lines, reversed(lines))
    )
    if first.startswith("|") and "|" not in last:
        return "IPAC"
    return "CDS" if any(line.startswith("Byte-by-byte Desc") for line in lines[:200]) else ""


def _read_fits(path: PathLike, raw: bytes, limits: Limits) -> Iterator[dict[str, Any]]:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with fits.open(io.BytesIO(raw)) as parts:
        for part in parts:
            if isinstance(part, fits.BinTableHDU | fits.TableHDU):
                limits.require_rows(path, part.header["NAXIS2"])
                data = AstropyTable.read(part, unit_parse_strict="silent")
                yield {c.name: (data[c.name], plain_unit(c.unit or "")) for c in part.columns}


def _read_votable(path: PathLike, raw: bytes, limits: Limits) -> Iterator[dict[str, Any]]:
    from astropy.io import votable

    if re.search(rb"STREAM[^<>]{0,999}href", raw):
        raise InputError(f"{path} only links to its data; save the table with its rows in it")
    claimed = map(int, re.findall(rb"""nrows\s*=\s*["'](\d{1,18})""", raw))
    limits.require_rows(path, max(raw.count(b"<TR>"), *claimed, 0))
    for part in votable.parse(io.BytesIO(raw), verify="ignore").iter_tables():
        yield _columns(part.to_table(use_names_over_ids=True))


def _read_text(path: PathLike, lines: list[str], form: str, limits: Limits) -> Table:
    from astropy.io import ascii

    filled = [line for line in lines if line.strip() and (form == "ECSV" or line[0] != "#")]
    numbers = [n for n, line in enumerate(lines, 1) if line.strip() and not line.startswith("#")]
    table = _misaligned_cds(path, filled) if form == "CDS" else None
    if table is None:
        table = _table(path, _columns(ascii.read(filled, format=form.lower(), guess=False)), limits)
    if form == "CDS":  # which has no way to leave a unit unsaid
        table.declared = [unit or UNITLESS for unit in table.declared]
    if len(numbers) >= len(table.rows):
        table.lines, table.counts = numbers[len(numbers) - len(table.rows) :], "line"
    return table


def _misaligned_cds(path: PathLike, lines: list[str]) -> Table | None:
    """The table split on blanks, if its rows do not keep to its byte ranges, as in SPARC's."""
    from astropy.io import ascii

    header = ascii.Cds().header
    header.data = ascii.Cds().data
    header.get_cols(lines)
    rules = [k for k, line in enumerate(lines) if line.startswith(("------", "======="))]
    texts, columns = lines[rules[-1] + 1 :], header.cols
    rows = [tuple(line.split()) for line in texts]
    covered = (("".join(line[c.start : c.end] for c in columns), line) for line in texts)
    stray = any(cut.replace(" ", "") != "".join(line.split()) for cut, line in covered)
    if all(len(row) == len(columns) for row in rows):
        cells = (tuple(line[c.start : c.end].strip() for c in columns) for line in texts)
        if stray or any(all(cut) and cut != row for cut, row in zip(cells, rows, strict=True)):
            units = [_unit(column.unit) for column in columns]
            return Table(path, rows, [], [column.name for column in columns], units)
    elif stray and any(len(line.rstrip()) > columns[-1].end for line in texts):
        raise InputError(
            f"{path}: the rows neither keep to the byte ranges in the header nor split on blanks "
            f"into its {len(columns)} columns; mend the ranges, or save the table as CSV"
        )
    return None


def _columns(data: Any) -> dict[str, Any]:
    """Each column of an astropy table by its name, with its unit."""
    return {name: (data[name], _unit(getattr(data[name], "unit", None))) for name in data.colnames}


def _unit(unit: Any) -> str:
    return "" if unit is None else plain_unit(str(unit)) or UNITLESS


def _table(path: PathLike, columns: dict[str, Any], limits: Limits) -> Table:
    sizes = [np.size(values) for values, _ in columns.values()]
    limits.require_rows(path, sum(sizes) // _MOST_CELLS)
    rows = list(zip(*(_cells(values) for values, _ in columns.values()), strict=True))
    units = [unit for _, unit in columns.values()]
    return Table(path, rows, list(range(1, len(rows) + 1)), list(columns), units, counts="row")


def _cells(column: Any) -> list[str]:
    values = np.asarray(column)
    if values.ndim > 2:
        return ["(an array)"] * len(values)
    if values.ndim == 2 or (values.dtype == object and any(map(np.ndim, values))):
        return [f"[{' '.join(cell or 'nan' for cell in _cells(row))}]" for row in column]
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    # A float32 is taken as the short decimal that it stands for.
    single = values.dtype.kind == "f" and values.itemsize < 8
    cells = [str(value).strip() for value in (values.astype(str) if single else values).tolist()]
    for row in np.flatnonzero(getattr(column, "mask", False)):
        cells[row] = ""
    return cells
