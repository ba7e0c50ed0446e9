"""Each of the reader's steps alone."""

import pytest

from darkexp_hpc.sweep.values import from_file
from darkexp_hpc.tables.labels import UNITLESS, are_units, name_and_unit
from darkexp_hpc.tables.reader import Lines, find_headers, is_row, table_spans
from darkexp_hpc.tables.splitting import aligned, choose_separator, patterns_of, under


def has_r(labels):
    return "R" in labels


def test_kinds_of_line():
    text = ["NGC 3198", "", "!# R V", "!#====", "1 2", "A,1,2", "#N/A,1,2", ",,,", "x # 1 2"]
    assert Lines(text).kinds == "wbcbnnnbw"


def test_a_table_ends_at_the_next_header_but_not_at_a_spoilt_row():
    lines = Lines(["R V", "1 2", "n/a n/a", "2 3", "# note", "3 4", "", "R W", "1 5"])
    spans = list(table_spans(lines, has_r))
    assert spans == [range(6), range(6, 9)]
    assert [find_headers(lines, span, has_r) for span in spans] == [[0], [7]]


@pytest.mark.parametrize(
    ("rows", "separator"),
    [
        (["1,5;2,5"], ";"),
        (["1,5 2,5 3,5"], " "),
        (["1, 2, 3"], ","),
        (["NGC 1\t2\t3"], "\t"),
        (["1\t2  3"], " "),
        (["1|2|3"] * 100 + ["4 5"] * 60, "|"),  # not from the last rows alone
    ],
)
def test_the_separator(rows, separator):
    assert choose_separator(patterns_of(rows)) == separator


@pytest.mark.parametrize(
    ("row", "cells"), [("1\t\t3", ["1", "", "3"]), ("1\t\t2\t\t3", ["1", "2", "3"])]
)
def test_tabs_separate_or_only_align(row, cells):
    labels, splitting = under("R\ta\tb", [row] * 3, has_r)
    assert (labels, splitting.split(row)) == (["R", "a", "b"], cells)


def test_cells_under_their_labels():
    rows = ["NGC 1   1.5    ", "IC 10         3"]
    split = aligned("Name      R   V", rows)
    assert list(map(split, rows)) == [["NGC 1", "1.5", ""], ["IC 10", "", "3"]]


def test_a_name_may_reach_left_of_its_label():
    split = aligned("    Name  D", ["NGC 3198 14", "     M33  1"])
    assert split("NGC 3198 14") == ["NGC 3198", "14"]


def test_titles_and_rows():
    assert not is_row(["NGC", "3198"], 3)
    assert is_row(["0.5"], 3)
    assert is_row(["1.O", "x", "y"], 3)


def test_names_and_units():
    labels = ["R [kpc]", "V(HI) (km/s)", "r_arcsec", "V_rms", "R/R25", "x[]"]
    assert list(map(name_and_unit, labels)) == [
        *[("R", "kpc"), ("V(HI)", "km/s"), ("r", "arcsec")],
        *[("V_rms", ""), ("R", "R25"), ("x", UNITLESS)],
    ]
    assert are_units(["kpc", "km/s", "L/pc^2"], surely=True)
    assert not are_units(["kpc", "and", "km/s"], surely=True)


@pytest.mark.parametrize(
    "text",
    ["0\n1.8\n2\n", ",0\n0,1.8\n1,2\n", " b\n0 1.8\n1 2\n", "1.8\n# b\n2\n", "B,b\n9,1.8\n9,2"],
)
def test_values_of_b_as_pandas_and_people_head_them(tmp_path, text):
    (tmp_path / "b").write_text(text)
    assert from_file(tmp_path / "b").tolist() == [1.8, 2]


@pytest.mark.parametrize("text", ['{"b": [2, 3]}', '[\n {\n  "b": 2\n }\n]'])
def test_json_is_named(tmp_path, text):
    (tmp_path / "b.json").write_text(text)
    with pytest.raises(ValueError, match="is JSON"):
        from_file(tmp_path / "b.json")
