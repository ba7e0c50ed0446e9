"""Formats that describe their own columns, through astropy's readers: ECSV, IPAC and CDS/MRT."""

import warnings

import numpy as np

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.table import Table, name_and_unit, no_rows


def described_format(lines: list[str]) -> str | None:
    """Astropy's name for the format of these lines, if it is one of those."""
    filled = [line for line in lines if line.strip() and not line.startswith("\\")] or [""]
    if filled[0].startswith("# %ECSV"):
        return "ecsv"
    if filled[0].startswith("|") and "|" not in filled[-1]:
        return "ipac"
    return "cds" if any(line.startswith("Byte-by-byte Desc") for line in lines[:200]) else None


def read_described(path: PathLike, lines: list[str], form: str) -> Table:
    from astropy.io import ascii

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of units, in columns that may never be used
            data = ascii.read([line for line in lines if line.strip()], format=form, guess=False)
    except Exception as error:  # its parsers raise errors of many kinds
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path} is not valid {form.upper()}: {cause}") from None
    if not len(data):
        raise no_rows(path)
    numbers = [n for n, line in enumerate(lines, 1) if line.strip() and not line.startswith("#")]
    columns = [
        np.where(getattr(column, "mask", False), "", np.asarray(column).astype(str)).tolist()
        for column in data.itercols()
    ]
    rows = list(zip(numbers[-len(data) :], map(list, zip(*columns, strict=True)), strict=False))
    names, in_names = zip(*map(name_and_unit, data.colnames), strict=True)
    units = [
        str(getattr(column, "unit", None) or unit).lower()
        for column, unit in zip(data.itercols(), in_names, strict=True)
    ]
    return Table(path, rows, list(names), units)
