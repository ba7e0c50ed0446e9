"""Invented curves, in forms of public data that are easy to misread, through the command."""

import json
from pathlib import Path

import pytest

from darkexp_hpc.cli.main import main
from tests.support import close

CASES = Path(__file__).parent / "cases"
NUMBERED = "--column radius=1 --column velocity={} --column error=5"


@pytest.fixture
def fit(capsys, monkeypatch):
    monkeypatch.chdir(CASES)

    def run(arguments, status=0):
        assert main(["fit", *arguments.split(), "--model", "nfw", "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def assert_reference(record, points=8):
    assert (record["r_minus2"], record["v_max"]) == close((3.997, 79.95), 1e-3)
    assert (record["points"], record["chi2"]) == close((points, 0.77 * points / 8), 1e-2)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("reference.csv", "radius = R [kpc, assumed]; velocity = V [km/s, assumed]; error = err"),
        ("ugc_column.csv --galaxy 101", "galaxy = UGC"),
        ("ugc_column.csv --galaxy UGC00101", "galaxy = UGC"),
        ("asym_plus_minus.txt", "mean of err+ [km/s, assumed] and err- ["),
        ("asym_cds_case.tsv", "mean of E_VRot [km/s, assumed] and e_VRot ["),
        ("asym_named.tsv", "mean of sig_plus"),
        ("asym_named.tsv --column error=sig_plus --column error=sig_minus", "mean of sig_plus"),
        ("barolo_distance.txt --distance 5", "RAD [arcs] at 5 Mpc"),
        ("v_e.csv", "error = V_e"),
        ("table.vot", "R [kpc]"),
        ("table.fits", "R [kpc]"),
        ("pix_and_arcs.txt --distance 5", "Radius [arcs]"),
        ("two_tables.txt --distance 5", "error = e_VRot_model"),
        ("no_errors.txt --error 3", "error = 3 km/s, as given"),
        ("origin_row.csv", "error = err"),
    ],
)
def test_the_reference_curve_in_other_forms(fit, arguments, said):
    (record,) = fit(arguments)
    assert_reference(record)
    assert said in record["columns"]


def test_both_sides(fit):
    assert "--both-sides" in fit("two_sided.csv", status=2)
    (record,) = fit("two_sided.csv --both-sides")
    assert_reference(record, points=16)
    assert record["notes"] == ""


def test_galaxies_under_a_catalogue_number(fit):
    first, second = fit("ugc_column.csv")
    assert_reference(first)
    assert (first["name"], second["name"], second["v_max"]) == ("101", "202", close(159.9, 1e-3))
    (merged,) = fit("ugc_column.csv --column galaxy=none")
    assert "start over at line 10" in merged["notes"]


def test_empty_cells_between_tabs(fit):
    a, b = fit("tsv_blank_cells.tsv")
    assert_reference(a)
    assert_reference(b)
    assert (a["notes"], b["notes"].startswith("there is no gas curve")) == ("", True)


@pytest.mark.parametrize(
    ("file", "lower", "upper"),
    [("asym_plus_minus.txt", "err-", "err+"), ("asym_cds_case.tsv", "e_VRot", "E_VRot")],
)
def test_a_name_is_matched_with_its_case_and_sign(fit, file, lower, upper):
    (wide,), (narrow,) = (fit(f"{file} --column error={name}") for name in (lower, upper))
    assert wide["chi2"] < 0.4 < 4 < narrow["chi2"]
    assert f"error = {lower} [" in wide["columns"]
    assert f"column {upper} is not used" in wide["notes"]


@pytest.mark.parametrize("columns", ["", NUMBERED.format(4)])
def test_the_baryons_of_rotmas(fit, columns):
    (record,) = fit(f"rotmas.dat {columns} --upsilon-disk 1")
    assert record["r_minus2"] == close(4.003, 2e-4)


def test_a_distance_for_radii_with_no_unit(fit):
    arguments = f"arcsec_no_unit.txt {NUMBERED.format(2)} --distance 5"
    assert "have no unit" in (notes := fit(arguments)[0]["notes"])
    assert "--radius-unit" in notes
    assert_reference(fit(f"{arguments} --radius-unit arcsec")[0])


def test_refusals_name_the_columns_once(fit):
    assert "R, V, e_V are declared unitless" in fit("scaled.mrt", status=2)
    message = fit("many_bad.csv", status=2)
    assert message.count("many_bad.csv") == message.count("Name, R, Vrot, Incl") == 1
    assert "--error KM/S" in message


@pytest.mark.parametrize(
    "option",
    [
        "--error 2",
        "--error-floor 1",
        "--drop-bad-rows",
        "--both-sides",
        "--r-min 0.1",
        "--r-max 99",
        "--radius-unit pc",
        "--galaxy NGC1",
    ],
)
def test_an_option_with_no_effect_is_noted(fit, option):
    (record,) = fit(f"table.vot {option}")
    assert_reference(record)
    assert f"{option.split()[0]} has no effect" in record["notes"]


def test_the_printed_table_says_what_was_read(capsys):
    assert main(["fit", str(CASES / "v_e.csv"), "--model", "nfw"]) == 0
    assert "velocity = V [km/s, assumed]; error = V_e" in capsys.readouterr().out
