import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.fitting.galaxy_table import GalaxyTable
from darkexp_hpc.fitting.priors import Priors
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
        "# ID Dist errDist Incl dIncl\nNGC0055 12.5 1.25 65 5\n",
    ],
)
def test_forms_of_the_table(table, text):
    priors = GalaxyTable(table(text)).priors_of("NGC0055", Priors(upsilon_scatter=0.1))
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
        (CSV.replace("1.25", ""), "NGC55", "line 2: distance_error is empty"),
        (CSV.replace("65", "0"), "NGC55", "line 2, galaxy NGC55: inclination must be positive"),
        ("Name,D,Inc\nA,1,50\n", "A", "error of the distance.*Name, D, Inc"),
        ("R,V,err\n1,2,3\n", "A", "no table of galaxies"),
    ],
)
def test_no_galaxy_gets_values_that_are_not_its_own(table, text, galaxy, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        GalaxyTable(table(text)).priors_of(galaxy, Priors())


def test_the_table_is_the_same_as_the_options_and_converts_angles(table, tmp_path, spiral):
    data = spiral()
    arcsec = np.degrees(data["source"] / 12.5e3) * 3600
    rows = np.c_[arcsec, data["velocity"], np.full(25, 2), data["gas"], data["disk"]]
    np.savetxt(tmp_path / "mine.txt", rows, header="R[arcsec] V err Vgas Vdisk")
    options = {"distance": 12.5, "distance_error": 1.25, "inclination": 65, "inclination_error": 5}
    direct = dx.fit_rotation_curve(**data, error=2, model="nfw", **options)
    listed = {"catalogue": table(CSV), "model": "nfw"}
    fit = dx.fit_rotation_curve(tmp_path / "mine.txt", galaxy="NGC 55", **listed)
    assert fit.best == close(direct.best, 1e-6)
    with pytest.raises(dx.DarkexpError, match="no galaxy 'mine'"):
        dx.fit_rotation_curve(tmp_path / "mine.txt", **listed)
    with pytest.raises(dx.DarkexpError, match="both give the distance"):
        dx.fit_rotation_curve(tmp_path / "mine.txt", distance=3, **listed)
