from decimal import Decimal

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.solver.families import CORED, EXTENDED
from darkexp_hpc.sweep import values
from darkexp_hpc.sweep.windows import split_by_work


def test_specs():
    assert values.from_specs(["1.6:2:5"]).tolist() == [1.6, 1.7, 1.8, 1.9, 2]
    assert values.from_specs(["log:2:32:5", "7, 2:2:1"]).tolist() == [2, 4, 8, 16, 32, 7, 2]
    assert values.checked(values.from_specs(["3:2:3", "2,inf"]), CORED).tolist() == [
        2,
        2.5,
        3,
        np.inf,
    ]


def test_ranges_give_the_decimals_that_users_would_type():
    rng = np.random.default_rng(0)
    for start, step, count in rng.integers(2, 999, (200, 3)).tolist():
        exact = [Decimal(start) / 100 + k * Decimal(step) / 10000 for k in range(count)]
        assert values.from_specs([f"{exact[0]}:{exact[-1]}:{count}"]).tolist() == list(
            map(float, exact)
        )


@pytest.mark.parametrize(
    "spec",
    ["", "two", "1,,2", "1:2", "1:2:3:4", "1:2:2.5", "1:2:1", "1:2:-3", "1:inf:3", "log:0:2:3"],
)
def test_malformed_specs_are_quoted(spec):
    with pytest.raises(dx.DarkexpError, match=f"'{spec}'"):
        values.from_specs([spec])


@pytest.mark.parametrize("family", [CORED, EXTENDED], ids=lambda family: family.name)
def test_the_default_has_about_2000_values(family):
    assert 1900 < len(values.checked(values.default(family), family)) < 2100


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.8\n2\n2.5\n", "utf-8"),
        ("1.8, 2, 2.5", "utf-8-sig"),
        ("# my values\r\n1.8 # first\r\n\r\n2\r\n2.5\r\n", "utf-16"),
        ("Run 7 für März\nB\n1.8\n2\n2.5\n", "cp1252"),
        ("b\n1,8\n2\n2,5\n", "utf-16-le"),
        ("Sweep 2026;\nindex;b\n1;1,8\n;\n2;2\n3;2,5\n", "utf-8"),
        ('"b","note"\r"1.8","low, near the fold"\r"2",""\r"2.5","x"\r', "utf-8"),
        ("1,8;2;2,5", "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "b.csv").write_bytes(text.encode(encoding))
    assert values.from_file(tmp_path / "b.csv").tolist() == [1.8, 2, 2.5]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (b"1,8\n2,5\n", "one number or two"),
        (b"1.8\nnan\n", "line 2"),
        (b"1.8\n2.O\n3\n", "line 2"),
        (b"1.O\n2\n3\n", "line 1"),
        (b"1.5 2.5\n3.5 4.5\n", "none is named b"),
        (b"# nothing\n", "no rows"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_files_that_cannot_be_trusted(tmp_path, content, phrase):
    (tmp_path / "b.txt").write_bytes(content)
    with pytest.raises(dx.DarkexpError, match=phrase):
        values.from_file(tmp_path / "b.txt")


def test_windows_are_disjoint_cover_all_and_share_the_work():
    rng = np.random.default_rng(1)
    for _ in range(500):
        work, ranks = rng.integers(0, 3, rng.integers(1, 60)) * 512, int(rng.integers(1, 20))
        windows = split_by_work(work, ranks)
        shares = [work[window].sum() for window in map(list, windows)]
        assert len(windows) == ranks
        assert [block for window in windows for block in window] == list(range(len(work)))
        assert max(shares) <= work.sum() / ranks + work.max()
        assert all(shares[: min(ranks, np.count_nonzero(work))])
