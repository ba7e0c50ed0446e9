import csv

import pytest

from darkexp_hpc.cli.main import main
from darkexp_hpc.paper.report import printed, reproduce, results


@pytest.mark.slow
def test_the_whole_paper(tmp_path):
    """Tables, iteration counts, spectrum and appendix: each row is a comparison with print."""
    assert main(["reproduce", "-o", str(tmp_path)]) == 0
    rows = [
        (file.stem, row)
        for file in tmp_path.glob("*.csv")
        for row in csv.DictReader(file.read_text(encoding="utf-8").splitlines())
    ]
    assert sum(row["verdict"] == "agrees" for _, row in rows) > 300
    assert {(name, row["printed"]) for name, row in rows if row["reason"]} == {
        ("table3", "12.73540"),
        ("table4", "1899.810"),
        ("b2", "2.0600857"),
        ("central_density", "-0.648456"),
    }
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 16
    assert len(list(tmp_path.glob("*.png"))) == 16


def test_any_other_disagreement_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(printed.TABLE_4[-1], "size", "1899.900")
    monkeypatch.setitem(printed.TABLE_4[0], "mass", "4.05791")
    monkeypatch.setattr(reproduce, "SECTIONS", [lambda: results.table(4)])
    monkeypatch.setattr(reproduce, "FIGURES", [])
    assert main(["reproduce", "-o", str(tmp_path)]) == 1
    message = capsys.readouterr().err
    assert "printed 1899.900" in message
    assert "printed 4.05791" in message
