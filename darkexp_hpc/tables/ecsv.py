"""ECSV files, through astropy's reader."""

import numpy as np

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.tables.table import Table, name_and_unit, no_rows


def read_ecsv(path: PathLike, lines: list[str]) -> Table:
    from astropy.io import ascii

    try:
        data = ascii.read(lines, format="ecsv", guess=False)
    except Exception as error:  # its parsers raise errors of many kinds
        raise InputError(f"{path} is not valid ECSV: {str(error).splitlines()[0]}") from None
    if not len(data):
        raise no_rows(path)
    numbers = [n for n, line in enumerate(lines, 1) if line.strip() and not line.startswith("#")]
    rows = [
        (n, ["" if cell is np.ma.masked else str(cell) for cell in row])
        for n, row in zip(numbers[1:], data, strict=False)
    ]
    labels = [name_and_unit(name) for name in data.colnames]
    units = [
        str(c.unit or unit).lower() for c, (_, unit) in zip(data.itercols(), labels, strict=True)
    ]
    return Table(path, rows, [name for name, _ in labels], units)
