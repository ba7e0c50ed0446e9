"""What other programs write reads back the same, and no text gives a traceback."""

import csv
import io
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

numbers = st.integers(1, 300) | st.integers(1, 30_000).map(lambda n: n / 100) | st.floats(1e-5, 1e5)
numbers = numbers.filter(lambda value: set(f"{value:g}") - set("9."))  # which may be marks
remarks = st.sampled_from(["ok", "a b", "x, y", "NGC 3198", 'a "b"', "p;q", "1 2", "no. #4", "a|b"])
comments = st.lists(
    st.sampled_from(
        ["made up", "NGC 1 2 3", "a, b; c", "1 2 3", "r and v of a galaxy", "", "x\ty"]
    ),
    max_size=2,
)


@st.composite
def tables(draw):
    """Columns by name, with None for an empty cell."""
    count = draw(st.integers(2, 7))
    extra = draw(st.lists(st.sampled_from(["Vgas", "Inc", "note"]), unique=True))
    columns = {}
    for name in draw(st.permutations(["R", "V", "err", *extra])):
        cell = remarks if name == "note" else numbers
        cell = draw(
            st.sampled_from(
                [cell, cell, cell, cell | st.none(), st.none()][: 5 if name in extra else 4]
            )
        )
        columns[name] = draw(st.lists(cell, min_size=count, max_size=count))
    return columns


def by_csv(columns, separator, draw):
    text = io.StringIO()
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]))
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue()


def by_pandas(columns, separator, draw):
    frame, index = pd.DataFrame(columns), draw(st.booleans())
    gap = draw(st.sampled_from(["", "NaN"]))
    if draw(st.integers(0, 3)) == 0:
        return frame.fillna(np.nan).to_string(index=index, na_rep=gap, float_format=str)
    decimal = draw(st.sampled_from("..,"))
    return frame.to_csv(sep=separator, index=index, na_rep=gap, decimal=decimal)


def by_numpy(columns, separator, draw):
    columns.pop("note", None)
    text, form = io.StringIO(), draw(st.sampled_from(["%.18e", "%.17g", "%25.17g"]))
    values = np.array(list(columns.values()), dtype=float).T
    header = draw(st.sampled_from([separator, " "])).join(columns)
    np.savetxt(
        text,
        values,
        form,
        separator,
        header=header,
        comments=draw(st.sampled_from(["# ", "#", ""])),
    )
    return text.getvalue()


def by_astropy(columns, separator, draw):
    table = Table()
    for name, cells in columns.items():
        values = [cell or ("x" if name == "note" else 1.0) for cell in cells]
        table[name] = MaskedColumn(values, mask=[cell is None for cell in cells])
    forms = (
        "basic commented_header csv tab ecsv ipac fixed_width fixed_width_two_line rst rdb latex"
    )
    form, text = draw(st.sampled_from(forms.split())), io.StringIO()
    options = {"delimiter": separator} if form in ("basic", "commented_header") else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table.write(text, format=f"ascii.{form}", **options)
    return text.getvalue()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.txt"


@pytest.mark.parametrize("write", [by_csv, by_pandas, by_numpy, by_astropy])
def test_written_tables_are_read_unless_they_are_ambiguous(file, write):
    outcomes = []

    @settings(SEEDED, max_examples=SEEDED.max_examples // 2)
    @given(tables(), st.sampled_from(",;\t |"), st.data())
    def check(columns, separator, data):
        text = write(columns, separator, data.draw)
        lines = text.splitlines()
        first = text.count("\n#") + 2 if "ECSV" in text else 0  # its own comments are its header
        for comment in data.draw(comments):
            lines.insert(data.draw(st.integers(first, len(lines))), f"# {comment}")
        file.write_text("\n".join(lines))
        wanted = {ROLES[n]: cells for n, cells in columns.items() if n in ROLES and any(cells)}
        whole = [row for row in zip(*wanted.values(), strict=True) if None not in row]
        if not (whole and {"radius", "velocity", "error"} <= set(wanted)):
            return  # it holds no curve
        # Where blanks separate cells, a blank or a # within one may as well be a separator.
        by_blanks = separator == " " or separator not in text
        unquoted = [cell for cell in columns.get("note", ()) if cell and f'"{cell}"' not in text]
        ambiguous = by_blanks and any(" " in cell for cell in unquoted)
        outcomes.append(ambiguous)
        try:
            (curve,) = read_curves(file, Hints({"galaxy": "none"}), Selection(drop_bad_rows=True))
        except dx.DarkexpError as error:
            curve = error
        if isinstance(curve, dx.DarkexpError):
            assert ambiguous, curve
            return
        found = list(zip(*(getattr(curve, role).tolist() for role in wanted), strict=True))
        dropped = any("leaves out" in note for note in curve.notes)
        assert found == whole or (ambiguous and dropped and set(found) <= set(whole))

    check()
    assert np.mean(outcomes) < 0.25, "most tables must leave no excuse"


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
