import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.fitting.curves.rows import Selection, curve_from_arrays
from darkexp_hpc.fitting.options import FitOptions
from tests.support import close

# Invented, but with byte ranges that miss the rows just as SPARC's do.
MISALIGNED = """Title: Invented
Authors: Nobody
Table: Galaxy Sample
================================================================================
Byte-by-byte Description of file: Table1.mrt
--------------------------------------------------------------------------------
   Bytes Format Units         Label   Explanations
--------------------------------------------------------------------------------
   1- 11 A11    ---           Galaxy  Galaxy Name
  12- 13 I2     ---           T       Hubble Type (1)
  14- 19 F6.2   Mpc           D       Distance
  20- 24 F5.2   Mpc         e_D       Mean error on D
  25- 26 I2     ---         f_D       Distance Method
  27- 30 F4.1   deg           Inc     Inclination
  31- 34 F4.1   deg         e_Inc     Mean error on Inc
--------------------------------------------------------------------------------
Note (1):
 0 = S0,  1 = Sa
--------------------------------------------------------------------------------
    NGC0055 10  12.50  1.25  2 65.0  5.0
     D512-2  1 115.20 14.56  1 56.0 10.0
"""
CSV = "name,distance,distance_error,inclination,inclination_error\nNGC 55,12.5,1.25,65,5\n"


def listed(path, galaxy="NGC0055", **options):
    curve = curve_from_arrays(galaxy, {"radius": [1], "velocity": 9, "error": 1}, Selection())
    return FitOptions({"catalogue": path} | options).galaxy(curve)


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "table").write_text(text)
        return tmp_path / "table"

    return write


@pytest.mark.parametrize(
    "text",
    [
        MISALIGNED,
        CSV,
        "Galaxy\ti\te_i\tD[kpc]\tD_err\nngc_55\t65\t5\t12500\t1250\nB\t\t\t1\t1\n",
        "Name D i\nNGC55 12.5 ± 1.25 65±5\n",
        "Name,D,err,RA,DE,Inc,err\nNGC55,12.5,1.25,3,-39,65,5\n",
        "Name,D,e_D,g,i,e_i,Incl,e_Incl\nNGC55,12.5,1.25,9,8,0.1,65,5\n",
        "Name,D,Dist,e_Dist,i,e_i\nNGC55,30,12.5,1.25,65,5\n",
        "Name,D,e_D,D_Mpc,i,e_i\nNGC55,12.5,1.25,12.5,65,5\n",
        "PGC,NGC,D,e_D,i,e_i\n55,,1,1,40,1\n1014,55.0,12.5,1.25,65,5\n",
        "Name & $D$ (Mpc) & $i$ (deg) \\\\\nNGC 55 & $12.5 \\pm 1.25$ & $65\\pm5$ \\\\\n",
        "Name,D,e_D,i,e_i\nA,3,1,50,1\nB,,,,\nC,5,,,\nD,2,1,50,1\nNGC55,12.5,1.25,65,5\n",
        "# ID Dist errDist Incl dIncl\nNGC0055 12.5 1.25 65 5\n",
    ],
)
def test_forms_of_the_table(table, text):
    priors = listed(table(text), upsilon_scatter=0.1).priors
    found = priors.distance, priors.distance_error, priors.inclination, priors.inclination_error
    assert (*found, priors.upsilon_scatter) == close((12.5, 1.25, 65, 5, 0.1), 1e-14)


@pytest.mark.parametrize(
    ("text", "galaxy", "phrase"),
    [
        (MISALIGNED, "NGC550", "no galaxy 'NGC550'"),
        (MISALIGNED, "NGC5", "no galaxy 'NGC5'"),
        (MISALIGNED, "D5122", "no galaxy"),
        (MISALIGNED.replace("14.56", "     "), "NGC55", "neither keep to the byte ranges"),
        (CSV + "NGC55,9,1.25,65,5\n", "NGC0055", "several values of distance"),
        (CSV.replace("1.25", "n.k."), "NGC55", "line 2: distance_error is 'n.k.'"),
        (CSV.replace("12.5", "-99"), "NGC55", "line 2: distance is -99, a mark"),
        ("Name,D\nNGC 7,3\nA,4\nB,\nIC 1,2\n", "B", "line 4: D is empty"),
        ("NGC,UGC,D\n55,16,3\n", "UGC55", "no galaxy"),
        ("NGC,UGC,D\n55,16,3\n", "16", "no galaxy"),
        (CSV.replace("65", "0"), "NGC55", "line 2, galaxy NGC55: inclination must be positive"),
        ("Name,D,Dist\nA,1,2\n", "A", "D and Dist may each be the distance.*catalogue_columns"),
        ("Name,inc,e_inc,incl,e_incl\nA,50,1,60,1\n", "A", "inc and incl may each be"),
        ("Name,D[arcmin]\nA,1\n", "A", "D is in 'arcmin'"),
        ("R,V,err\n1,2,3\n", "A", "no table of galaxies"),
    ],
)
def test_no_galaxy_gets_values_that_are_not_its_own(table, text, galaxy, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        listed(table(text), galaxy)


def test_the_table_is_the_same_as_the_options_and_converts_angles(table, tmp_path, spiral):
    data = spiral()
    arcsec = np.degrees(data["source"] / 12.5e3) * 3600
    rows = np.c_[arcsec, data["velocity"], np.full(25, 2), data["gas"], data["disk"]]
    np.savetxt(tmp_path / "mine.txt", rows, header="R[arcsec] V err Vgas Vdisk")
    options = {"distance": 12.5, "distance_error": 1.25, "inclination": 65, "inclination_error": 5}
    direct = dx.fit_rotation_curve(**data, error=2, model="nfw", **options)
    named = {"catalogue": table(CSV), "model": "nfw"}
    fit = dx.fit_rotation_curve(tmp_path / "mine.txt", galaxy="NGC 55", **named)
    assert fit.best == close(direct.best, 1e-6)
    with pytest.raises(dx.DarkexpError, match="no galaxy 'mine'"):
        dx.fit_rotation_curve(tmp_path / "mine.txt", **named)
    with pytest.raises(dx.DarkexpError, match="both give the distance"):
        dx.fit_rotation_curve(tmp_path / "mine.txt", distance=3, **named)


@pytest.mark.parametrize("cells", ["", ",", ",-99", ",-1", ",...", ",999"])
def test_a_value_without_an_error(table, cells):
    path = table(f"Name,D{',e_D' * bool(cells)}\nNGC55,12.5{cells}\nB,3{',0.4' * bool(cells)}\n")
    curve, priors = listed(path)
    assert (priors.distance, priors.distance_error) == (12.5, None)
    assert "no error of the distance, which is held fixed" in curve.notes[0]
    assert listed(path, distance_error=2).priors.distance_error == 2
    assert listed(path, "B", distance_error=2).priors.distance_error == (0.4 if cells else 2)


def test_columns_by_name_and_by_number(table):
    names = {"galaxy": "which", "distance": "far", "distance_error": ["a", "b"]}
    priors = listed(table("far,a,b,which\n12.5,1,2,NGC55\n"), catalogue_columns=names).priors
    assert (priors.distance, priors.distance_error) == (12.5, 1.5)
    numbers = {"galaxy": 1, "inclination": 3, "inclination_error": 4}
    priors = listed(table("NGC55 9 65 5\nB 9 40 1\n"), catalogue_columns=numbers).priors
    assert (priors.distance, priors.inclination, priors.inclination_error) == (None, 65, 5)


@pytest.mark.parametrize(
    ("text", "galaxy", "names"),
    [
        ("UGC No.,D\n16,5\n", "UGC 16", {}),
        ("Mrk,D\n16,5\n", "Mrk 016", {"galaxy": "Mrk"}),
        ("Name,Distance_Mly\nA,16.308\n", "A", {}),
        ("Name,D[kpc],Dist[Mpc]\nA,22,5\n", "A", {}),
        ("Name,log_dist[Mpc],best_dist[Mpc]\nA,0.7,5\n", "A", {}),
    ],
)
def test_the_distance_is_found(table, text, galaxy, names):
    assert listed(table(text), galaxy, catalogue_columns=names).priors.distance == close(5, 1e-4)


@pytest.mark.parametrize("name", ["e", "dd"])
def test_a_doubtful_error_is_noted_and_loses(table, name):
    notes = listed(table(f"Name,D,{name},Inc\nA,5,0.4,60\n"), "A").curve.notes
    assert notes[0].startswith(f"{name} is taken as the distance error, but may be")
    assert listed(table(f"Name,D,{name},e_D\nA,5,0.4,1\n"), "A").priors.distance_error == 1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Name,D[kpc],Dist\nA,22,5\n", "may each be the distance"),
        ("Name,D,Inc\nA,5,0\n", "galaxy A: inclination must be positive"),
        ("A,5,0.3,60\nB,6,0.3,50\n", "--catalogue-column galaxy=NUMBER"),
    ],
)
def test_a_refusal_names_the_true_cause(table, in_a_shell, text, said):
    with pytest.raises(dx.InputError, match=said):
        listed(table(text), "A")
