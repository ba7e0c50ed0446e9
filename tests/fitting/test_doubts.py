"""Files that could give a wrong number are read right, noted or refused."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import darkexp_hpc as dx
from darkexp_hpc.fitting.options import FitOptions
from tests.fitting.test_guesses import CURVE, R, V, assert_right, rows

TILT = {"inclination": 60, "inclination_error": 3}


@pytest.fixture
def read(tmp_path, in_a_shell):
    def run(text, catalogue=None, **options):
        if text is not None:
            (tmp_path / "A").write_text(text)
        if catalogue:
            (tmp_path / "table").write_text(catalogue)
        options |= {"catalogue": catalogue and tmp_path / "table", "seed": None, "posterior": False}
        galaxy = FitOptions(options).galaxies_in(tmp_path / "A", only_file=True)[0]
        if isinstance(galaxy, Exception):
            raise galaxy
        return galaxy

    return run


@pytest.mark.parametrize(
    "columns",
    [
        {"R_pc": 1e3 * R, "V": V, "err": 3},
        {"R": R, "V_ms": 1e3 * V, "err_ms": 3e3},
        {"R": R, "err": 3, "V": V},
    ],
)
def test_a_named_index_of_pandas(read, columns):
    assert_right(read(pd.DataFrame(columns).set_index(next(iter(columns))).to_string()).curve)


@pytest.mark.parametrize("form", ["latex", "aastex"])
def test_latex(read, tmp_path, form):
    speed = u.m / u.s
    table = Table({"R": 1e3 * R * u.pc, "V": 1e3 * V * speed, "err": np.full(8, 3e3) * speed})
    table.write(tmp_path / "A", format=f"ascii.{form}")
    assert_right(read(None).curve)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("R V a b\n" + rows("{r} {v} {lo} {hi}"), {"columns": {"error": ["a", "b"]}}),
        ("R V a b\n" + rows("{r} {v} 2 4"), {"columns": {"error": ["a", "b"]}}),
        ("R V V_16 V_84\n" + rows("{r} {v} {lo} {hi}"), {}),
        ("R V err V_lo V_hi\n" + rows("{r} {v} 3 {lo} {hi}"), {}),
        ("R Vrot err V_lo V_hi\n" + rows("{r} {v} 3 2 4"), {}),
        ("R,err,V,err.1\n" + rows("{r},0.1,{v},3"), {}),
        ("R,V,err,Name\n" + rows("{r},{v},3,").replace(",\n", ",A\n", 1) + "11,9,1,B\n", {}),
    ],
)
def test_read_right(read, text, options):
    curve = read(text, **options).curve
    assert_right(curve)
    assert not curve.gas.any()


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("V err\nR_pc\n" + rows("{pc} {v} 3"), "the header, V err, R_pc, is not understood"),
        ("R Vobs errV Vrot\n" + rows("{r} {v} 3 9"), "column Vrot is not used"),
        ("R V Inc err\n" + rows("{r} {v} 60 1"), "that of Inc, which it follows"),
        (CURVE.replace("71.3", "0"), "not positive at line 5"),
        (CURVE.replace("40.7", "-1"), "not positive at line 2"),
        ("R V err Thing\n" + rows("{r} {v} 3 x").replace("x", "y", 4), "Thing divides them"),
    ],
)
def test_notes(read, text, phrase):
    (note,) = read(text).curve.notes
    assert phrase in note


@pytest.mark.parametrize("mark", ["999.9", "9999", "-1", "-9.99"])
def test_marks_for_missing_values(read, mark):
    text = CURVE.replace("71.3", mark)
    with pytest.raises(dx.DarkexpError, match=r"line 5.*a mark for a missing"):
        read(text)
    assert_right(read(text, drop_bad_rows=True).curve, kept=R != 3)


def test_nines_among_their_like_are_measured(read):
    assert 99.9 in read(CURVE.replace("79.5", "99.9")).curve.velocity


@pytest.mark.parametrize("signed", [-1, 1])
@pytest.mark.parametrize("systemic", [0, 8])
def test_two_outward_runs(read, signed, systemic):
    sides = np.r_[np.c_[signed * R, systemic - V], np.c_[R, systemic + V]]
    notes = read("".join(f"{r} {v} 3\n" for r, v in sides), both_sides=True).curve.notes
    assert ["lie about 8 km/s" in note for note in notes] == [True] * bool(systemic)


@pytest.mark.parametrize(
    ("text", "options", "phrase"),
    [
        (rows("{n},{r},{v}"), {}, "may be a row index"),
        ("R,V,err\n<pc>,<kms>,<kms>\n" + rows("{pc},{v},3"), {"drop_bad_rows": True}, "of pc"),
        (CURVE, {"catalogue": "Galaxy D e_D\nNGC 55 5 0.5\nNGC 300 2 0.2\n"}, "in quotes"),
    ],
)
def test_refusals(read, text, options, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        read(text, **options)


def test_a_whole_table_in_place_of_arrays():
    with pytest.raises(dx.DarkexpError, match="such as a table's columns"):
        dx.fit_rotation_curve(Table({"R": R, "V": V}))


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("D_L,e_D_L,Inclin,e_Inclin", "10,1,60,3"),
        ("DM,e_DM,i_HI,e_i_HI", "30,0.217147,60,3"),
        ("D,E_D,e_D,Inclination_angle,Inclination_angle_err", "10,1.5,0.5,60,3"),
        ("D,err_D+,err_D-,i,i_lo,i_hi", "10,1.5,-0.5,60,58,64"),
    ],
)
def test_spellings_in_a_catalogue(read, names, values):
    curve, p = read(CURVE, f"Galaxy,{names}\nA,{values}\n")
    found = p.distance, p.distance_error, p.inclination, p.inclination_error
    assert found == pytest.approx((10, 1, 60, 3), 1e-5)
    assert all(f" {name} [" in curve.columns for name in names.split(","))


def test_the_distance_of_a_catalogue(read):
    table = "Galaxy,D,e_D,tilt\nA,10,1,60\n"
    curve = read("R[kpc],R[arcsec],V,err\n" + rows("1,{r},{v},3"), table).curve
    assert curve.radius == pytest.approx(1e4 * np.radians(R / 3600))
    assert "gives no inclination" in curve.notes[0]
    assert "states 4 Mpc, but 10" in read(f"# Distance = 4 Mpc\n{CURVE}", table).curve.notes[1]
    assert not read(f"# Distance = 10.0 Mpc\n{CURVE}", table, **TILT).curve.notes
