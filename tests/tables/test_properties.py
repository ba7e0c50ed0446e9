"""What other programs write reads back the same, and no text gives a traceback."""

import csv
import io
import random
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, Table
from hypothesis import given, settings
from hypothesis import strategies as st

import darkexp_hpc as dx
from darkexp_hpc.fitting.curves.columns import Hints
from darkexp_hpc.fitting.curves.reading import read_curves
from darkexp_hpc.fitting.curves.rows import Selection
from darkexp_hpc.sweep.values import from_file

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=160)
ROLES = {"R": "radius", "V": "velocity", "err": "error", "Vgas": "gas"}

REMARKS = ["ok", "a b", "x, y", "NGC 3198", 'a "b"', "p;q", "1 2", "no. #4", "a|b"]
COMMENTS = ["made up", "NGC 1 2 3", "a, b; c", "1 2 3", "r and v of a galaxy", "", "x\ty"]


def number(rng):
    kinds = rng.randint(1, 300), rng.randint(1, 30_000) / 100, 10 ** rng.uniform(-5, 5)
    value = rng.choice(kinds)
    return value if set(f"{value:g}") - set("9.") else number(rng)  # nines may be marks


def table(rng):
    """Columns by name, with None for an empty cell."""
    count, columns = rng.randint(2, 7), {}
    extra = rng.sample(["Vgas", "Inc", "note"], rng.randint(0, 3))
    for name in rng.sample(["R", "V", "err", *extra], 3 + len(extra)):
        empty = rng.choice([0, 0, 0, 0.3, 1][: 5 if name in extra else 4])
        cells = [rng.choice(REMARKS) if name == "note" else number(rng) for _ in range(count)]
        columns[name] = [None if rng.random() < empty else cell for cell in cells]
    return columns


def by_csv(columns, separator, rng):
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue()


def by_pandas(columns, separator, rng):
    frame, index = pd.DataFrame(columns), rng.random() < 0.5
    gap = rng.choice(["", "NaN"])
    if rng.random() < 0.25:
        return frame.fillna(np.nan).to_string(index=index, na_rep=gap, float_format=str)
    decimal = rng.choice("..,")
    return frame.to_csv(sep=separator, index=index, na_rep=gap, decimal=decimal)


def by_numpy(columns, separator, rng):
    columns.pop("note", None)
    text, form = io.StringIO(), rng.choice(["%.18e", "%.17g", "%25.17g"])
    values = np.array(list(columns.values()), dtype=float).T
    header = rng.choice([separator, " "]).join(columns)
    np.savetxt(
        text,
        values,
        form,
        separator,
        header=header,
        comments=rng.choice(["# ", "#", ""]),
    )
    return text.getvalue()


def by_astropy(columns, separator, rng):
    written = Table()
    for name, cells in columns.items():
        values = [cell or ("x" if name == "note" else 1.0) for cell in cells]
        written[name] = MaskedColumn(values, mask=[cell is None for cell in cells])
    forms = "basic commented_header csv tab ecsv ipac fixed_width fixed_width_two_line rst latex"
    form, text = rng.choice(forms.split()), io.StringIO()
    options = {"delimiter": separator} if form in ("basic", "commented_header") else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        written.write(text, format=f"ascii.{form}", **options)
    return text.getvalue()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.txt"


def read_back(file, write, rng):
    """Write a table and check what is read. Return whether its reader has an excuse."""
    columns = table(rng)
    text = write(columns, rng.choice(",;\t |"), rng)
    lines = text.splitlines()
    first = text.count("\n#") + 2 if "ECSV" in text else 0  # its own comments are its header
    for comment in rng.sample(COMMENTS, 0 if "null|" in text else rng.randint(0, 2)):  # not IPAC
        lines.insert(rng.randint(first, len(lines)), f"# {comment}")
    file.write_text("\n".join(lines))
    wanted = {ROLES[n]: cells for n, cells in columns.items() if n in ROLES and any(cells)}
    whole = [row for row in zip(*wanted.values(), strict=True) if None not in row]
    if not (whole and {"radius", "velocity", "error"} <= set(wanted)):
        return read_back(file, write, rng)  # it holds no curve

    header = next(line for line in text.splitlines() if "err" in line)
    separator = " " if set(header).isdisjoint(",;\t|&") else "|" if "|" in header else "\n"
    unquoted = [cell for cell in columns.get("note", ()) if cell and f'"{cell}"' not in text]
    ambiguous = any(separator in cell for cell in unquoted)
    if separator == " " and re.search(r"\n# \n#|\n#.*\n# \n", file.read_text()):
        ambiguous |= any(None in cells for cells in columns.values())  # another table may start
    if (
        separator == " "
        and not all(map(any, columns.values()))
        and not re.search('"|NaN|nan', text)
    ):
        return True  # the label of a blank column may be a part of its neighbour's
    try:
        (curve,) = read_curves(file, Hints({"galaxy": "none"}), Selection(drop_bad_rows=True))
    except dx.DarkexpError as error:
        curve = error
    if isinstance(curve, dx.DarkexpError):
        assert ambiguous, f"{curve}\n{file.read_text()}"
    else:
        found = list(zip(*(getattr(curve, role).tolist() for role in wanted), strict=True))
        dropped = ambiguous and any("leaves out" in note for note in curve.notes)
        assert found == whole or (dropped and set(found) <= set(whole)), file.read_text()
    return ambiguous


@pytest.mark.parametrize("write", [by_csv, by_pandas, by_numpy, by_astropy])
def test_written_tables_are_read_unless_they_are_ambiguous(file, write):
    excused = [read_back(file, write, random.Random(seed)) for seed in range(200)]
    assert np.mean(excused) < 0.2, "most tables must leave no excuse"


pieces = st.sampled_from(
    [
        *'\n\n\n\n\n \t,;|"#[]()-+.',
        *("R", "V", "err", "Name", "b", "Vgas", "err+", "kpc", "arcsec", "km/s", "D[Mpc]", "---"),
        *("0", "1", "2.5", "-3", "1,5", "nan", "inf", "1e308", "1e-320", "R V err\n", "1 2 3\n"),
        *("R,V,err\n", "4,5,6\n", "# %ECSV 1.0\n", "Byte-by-byte Description\n", "<VOTABLE>"),
    ]
)


@SEEDED
@given(st.lists(pieces | st.text(max_size=3), max_size=40).map("".join), st.booleans())
def test_no_text_gives_a_traceback(file, text, lenient):
    file.write_bytes(text.encode(errors="replace"))
    selection = Selection(3, 1, True, True) if lenient else Selection()
    with suppress(dx.DarkexpError):
        for curve in read_curves(file, Hints(distance=5 if lenient else None), selection):
            assert isinstance(curve, dx.DarkexpError) or np.isfinite(curve.velocity).all()
    with suppress(dx.DarkexpError):
        assert not np.isnan(from_file(file)).any()


@pytest.mark.parametrize("piece", ["[", "(", '"', '" ', "1", " ", "-", "1,", "R V ", "# ", "v"])
def test_long_lines_do_not_hang(file, piece):
    for count in (4000, 200_000):  # on either side of the longest header
        file.write_text(f"{piece * count}x\nR V\n1 {piece * count}x\n")
        with pytest.raises(dx.DarkexpError):
            read_curves(file, Hints())
