"""Made-up curves, in the forms in which real ones come."""

import math

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import darkexp_hpc as dx
from darkexp_hpc.fitting.curves.columns import Hints
from darkexp_hpc.fitting.curves.reading import read_curves

pytestmark = pytest.mark.usefixtures("in_a_shell")

ROWS = [(0.5, 20.5, 2.5), (1.0, 35.0, 2.0), (2.25, 50.0, 3.0), (4.0, 61.5, 4.0)]
ARCSEC = 3600 * 180 / math.pi / 4e3  # in a kpc, at 4 Mpc
ECSV = """# %ECSV 1.0
# ---
# datatype:
# - {name: Name, datatype: string}
# - {name: R, unit: arcsec, datatype: float64}
# - {name: Vrot, unit: m / s, datatype: float64}
# - {name: e_Vrot, unit: m / s, datatype: float64}
Name R Vrot e_Vrot
"""


def lines(form):
    return "".join(
        form.format(
            r=r, v=v, e=e, a=r * ARCSEC, pc=1e3 * r, V=1e3 * v, E=1e3 * e, less=e - 1, more=e + 1
        )
        + "\n"
        for r, v, e in ROWS
    )


SPARC = (
    "# Distance = 4.0 Mpc\n# Rad\tVobs\terrV\tVgas\tVdisk\tVbul\tSBdisk\tSBbul\t\t\n"
    "# kpc\tkm/s\tkm/s\tkm/s\tkm/s\tkm/s\tL/pc^2\tL/pc^2\n"
) + lines("{r}\t{v}\t{e}\t-3.0\t10.0\t0.00\t5.5\t0.00")
CSV = "R,V,errV\n" + lines("{r},{v},{e}")

FORMS = {
    "SPARC": SPARC,
    "bare": lines("  {r}   {v} {e}"),
    "under comments": "# NGC 1 2 3\n# r v\n" + lines("{r}\t{v}\t{e}"),
    "CSV": CSV,
    "upper case": SPARC.upper(),
    "reordered": "error (km/s), Velocity (km/s), Radius (pc)\n" + lines("{e}, {v}, {pc}"),
    "spaced units": "R [kpc]  V [km/s]  dV [km/s]\n" + lines("{r} {v} {e}"),
    "title and empty rows": "NGC 3198,,\nTable 2\n,,\n" + CSV.replace("\n", "\n,,\n\n"),
    "decimal commas": "Kurve 1\n" + CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "R,V,errV\n" + lines('"{r}","{v}","{e}"').replace(".", ","),
    "LITTLE THINGS": '# Radii in arcsec and kpc\n# R["] R[kpc] Vr[km/s] err_Vr Va err_Va '
    "Vc[km/s] err_Vc Vd err_Vd S err_S\n"
    + lines("{a} {r} 9 9 1 1 {v} {e} 8 1 5 1")
    + "# the end\n",
    "3D-Barolo": "#RAD(Kpc) RAD(arcs) VROT(km/s) DISP(km/s) INC(deg) E_VROT1 E_VROT2\n"
    + lines("{r} {a} {v} 8 60 -{less} {more}"),
    "tabs and a name": "Galaxy\tR\tV\terrV\n---\t---\n" + lines("NGC 1\t{r}\t{v}\t{e}"),
    "tabs among blanks": lines("{r}\t{v}  {e}"),
    "units in words": "Radius in pc,Velocity in m/s,Error in m/s\n" + lines("{pc},{V},{E}"),
    "pandas without names": "0,1,2\n" + lines("{r},{v},{e}"),
    "a distance column": "R_arcsec V e_V D[Mpc]\n" + lines("{a} {v} {e} 4"),
}
ANGULAR = {
    "in the name": "R[arcsec] V errV\n" + lines("{a} {v} {e}"),
    "as a suffix": "rad_arcsec,vel,err\n" + lines("{a},{v},{e}"),
    "in a row of units": "# R V errV\n# arcsec km/s km/s\n" + lines("{a} {v} {e}"),
    "ECSV": ECSV + lines('"DDO 1" {a} {V} {E}'),
}


def read(tmp_path, text, encoding="utf-8", **hints):
    (tmp_path / "G1_rotmod.dat").write_bytes(text.encode(encoding))
    curve, *_ = read_curves(tmp_path / "G1_rotmod.dat", Hints(**hints))
    if isinstance(curve, Exception):
        raise curve
    return curve


def assert_right(curve):
    np.testing.assert_allclose(np.c_[curve.radius, curve.velocity, curve.error], ROWS, rtol=1e-14)


@pytest.mark.parametrize("form", FORMS)
def test_forms_encodings_and_line_ends(tmp_path, form):
    for encoding, end in [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\r"),
    ]:
        assert_right(read(tmp_path, FORMS[form].replace("\n", end), encoding))


@pytest.mark.parametrize("form", ["ecsv", "ipac", "mrt"])
def test_tables_that_astropy_writes(tmp_path, form):
    r, v, e = np.transpose(ROWS)
    table = QTable({"R": 1e3 * r * u.pc, "V": 1e3 * v * u.m / u.s, "err": e * u.km / u.s})
    table.write(tmp_path / "written", format=f"ascii.{form}")
    assert_right(read(tmp_path, (tmp_path / "written").read_text()))


def test_what_goes_unused_is_noted(tmp_path):
    curve = read(tmp_path, "R V err Vbar e_V_sys SBdisk\n" + lines("{r} {v} {e} 9 1 5"))
    assert [note.partition(" is not used")[0] for note in curve.notes] == [
        "column Vbar",
        "column e_V_sys",
    ]
    assert "not understood" in read(tmp_path, "x y dy\n" + lines("{r} {v} {e}")).notes[0]
    assert not read(tmp_path, SPARC).notes + read(tmp_path, FORMS["LITTLE THINGS"]).notes


def test_baryons_and_name(tmp_path):
    curve = read(tmp_path, SPARC)
    assert (curve.name, curve.gas[0], curve.disk[0], curve.bulge[0]) == ("G1", -3, 10, 0)


@pytest.mark.parametrize("form", ANGULAR)
def test_angles_need_a_distance(tmp_path, form):
    assert_right(read(tmp_path, ANGULAR[form], distance=4))
    with pytest.raises(dx.DarkexpError, match="--distance"):
        read(tmp_path, ANGULAR[form])


def test_angles_that_only_a_comment_mentions(tmp_path):
    text = "# radii in arcseconds\n" + lines("{a} {v} {e}")
    with pytest.raises(dx.DarkexpError, match="--radius-unit"):
        read(tmp_path, text, distance=4)
    assert_right(read(tmp_path, text, distance=4, radius_unit="arcsec"))


def test_named_and_numbered_columns(tmp_path):
    rows = lines("7 {e} {v} {r}")
    assert_right(read(tmp_path, rows, columns={"radius": 4, "velocity": "3", "error": 2}))
    names = {"radius": "Ring", "velocity": "W", "error": "U"}
    assert_right(read(tmp_path, "n u w ring\n" + rows, columns=names))


def test_many_galaxies(tmp_path):
    text = ECSV + lines("A {a} {V} {E}") + lines("B {a} 1 1")
    assert_right(read(tmp_path, text, distance=4, galaxy="A"))
    with pytest.raises(dx.DarkexpError, match="--galaxy"):  # one distance cannot serve them all
        read(tmp_path, text, distance=4)
    with pytest.raises(dx.DarkexpError, match="it has A, B"):
        read(tmp_path, text, galaxy="C")


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (lines("{r} {v}"), "no column of velocity errors"),
        ("R V Vgas\n" + lines("{r} {v} {e}"), "no column of velocity errors"),
        (CSV.replace("3.0", "0"), "line 4: the error is 0"),
        (CSV.replace("3.0", "-3"), "line 4: the error is -3"),
        (CSV.replace("35.0", "NaN"), "line 3: V is 'NaN'"),
        (CSV.replace("20.5,2.5", "nan,nan"), "line 2: V is 'nan'"),
        (CSV.replace("20.5,2.5", "n/a,n/a"), "line 2: V is 'n/a'"),
        (CSV.replace("20.5,2.5", ","), "line 2: V is empty"),
        (CSV.replace("1.0,", "#DIV/0!,"), "line 3: R is '#DIV/0!'"),
        (CSV.replace("35.0", ""), "line 3: V is empty"),
        (CSV.replace("35.0", "inf"), "line 3: the velocity is inf"),
        (CSV.replace("35.0", "35,0"), "line 3: there are 4 values"),
        (SPARC.replace("35.0\t2.0\t", "35.0\t").replace("\t", " "), "line 5: there are 7 values"),
        (CSV.replace("4.0,61", '"4,000",61'), "line 5: the mark in 4,000"),
        (CSV.replace("35.0", "-999"), "line 3: V is -999, a mark"),
        (lines("{r} -{v} {e}"), "not mostly positive"),
        ("# radius in pc\n" + lines("{pc} {v} {e}"), "line 1: this speaks of pc"),
        ("# speeds in m/s\n" + lines("{r} {V} {E}"), "line 1: this speaks of m/s"),
        (CSV.replace("R,", "R[ly],"), "'ly'"),
        (lines("{r} {v} {e} 1 2"), "--column"),
        ("", "no rows"),
        (ECSV + "A 1\n", "not valid ECSV"),
    ],
)
def test_bad_files_are_named_with_their_line(tmp_path, text, phrase):
    with pytest.raises(dx.DarkexpError, match=f"G1_rotmod.dat.*{phrase}"):
        read(tmp_path, text)
