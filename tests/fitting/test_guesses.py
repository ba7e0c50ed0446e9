"""What the reader makes of a table's columns, galaxies and imperfect rows."""

import gzip
import tracemalloc

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

import darkexp_hpc as dx
from darkexp_hpc.fitting.curves.columns import Hints
from darkexp_hpc.fitting.curves.reading import read_curves
from darkexp_hpc.fitting.curves.rows import Selection

R = np.array([0.5, 1, 2, 3, 4.5, 6, 8, 10])
V = np.array([40.7, 50.8, 66.1, 71.3, 78, 78, 80.4, 79.5])


def rows(form, scale=1):
    values = zip(range(8), R, scale * V, strict=True)
    return "".join(
        form.format(n=n, r=r, v=v, pc=1e3 * r, ms=1e3 * v, lo=v - 2, hi=v + 4) + "\n"
        for n, r, v in values
    )


@pytest.fixture
def read(tmp_path, in_a_shell):
    def run(content, hints=None, **selection):
        file = tmp_path / "curve"
        if content is not None:
            file.write_bytes(content.encode() if isinstance(content, str) else content)
        curves = read_curves(file, Hints(**hints or {}), Selection(**selection))
        for curve in curves:
            if isinstance(curve, Exception):
                raise curve
        return curves

    return run


def assert_right(curve, kept=slice(None)):
    expected = np.c_[R, V, np.full(8, 3)][kept]
    np.testing.assert_allclose(np.c_[curve.radius, curve.velocity, curve.error], expected, 1e-13)


@pytest.mark.parametrize(
    "name",
    "V_e e_V sigma_V V_sigma sigV eV dV δV σ_V ±V errV V_err V_unc V_std err e_Vrot "  # noqa: SIM905
    r"Uncertainty delta_V V.err $\sigma_{V}$ V_rms".split(),
)
def test_spellings_of_an_error(read, name):
    assert_right(*read(f"R,e_R,Inc,V,{name}\n" + rows("{r},0.1,60,{v},3")))


@pytest.mark.parametrize(
    "names",
    [
        *("err+ err-", "+err -err", "err_lo err_hi", "e_V E_V", "V_err_up V_err_down", "dV+ dV-"),
        *("errVp errVm", "ep_V em_V", "eV_upper eV_lower", "V+ V-", "V_plus V_minus", "err1 err2"),
        *("lower_error upper_error", "sigma_V+ sigma_V-", "V_errmin V_errmax", "e+ e-", "E e"),
        *("errplus_V errminus_V", "V_e_pos V_e_neg", "err_u err_l", "V_uerr V_lerr"),
    ],
)
def test_two_sided_errors_are_averaged(read, names):
    (curve,) = read(f"R V {names}\n" + rows("{r} {v} 1 -5"))
    assert_right(curve)
    assert not curve.notes


def test_the_ends_of_an_interval_are_no_errors_and_no_gas(read):
    (curve,) = read("R V V_lo V_hi\n" + rows("{r} {v} {lo} {hi}"))
    assert_right(curve)
    assert not curve.gas.any()


@pytest.mark.parametrize(
    "text",
    [
        "R err V err\n" + rows("{r} 0.1 {v} 3"),
        "R V sigma_V e_sigma_V err\n" + rows("{r} {v} 20 1 3"),
        "pc m/s m/s\nR V err\n" + rows("{pc} {ms} 3000"),
        "# (pc),(km/s),(km/s)\n# R,V,err\n" + rows("{pc},{v},3"),
        "Name R V err\n pc km/s km/s\n" + rows("A {pc} {v} 3"),
        "R V err\npc km s-1 km s-1\n(1) (2) (3)\n" + rows("{pc} {v} 3"),
        "Name\tR\tV\te_V\n\tpc\tkm/s\tkm/s\n----\t--\t--\t--\n" + rows("N 1\t{pc}\t{v}\t3"),
        "# pc km/s km/s\n" + rows("{pc} {v} 3"),
        "Rpc Vkms err\n" + rows("{pc} {v} 3"),
        "# Columns: V R[pc] err\n" + rows("{v} {pc} 3"),
        "Abstand[pc];Tempo[m/s];Fehler[m/s]\n" + rows("{pc};{ms};3000"),
        "Radius (pc)  Rotation velocity (km/s)  Error (km/s)\n" + rows("{pc} {v} 3"),
        "# velocity in km/s\n" + rows("{r} {v} 3"),
        "# HI rotation velocity\n" + rows("{r} {v} 3"),
        "# Radius vobs err vobs\n" + rows("{r} {v} 3"),
        "R V ± err\n" + rows("{r} {v} ± 3"),
        "V R err\n# r and v\n" + rows("{v} {r} 3"),
        "R V err_sys err_stat\n" + rows("{r} {v} 9 3"),
        "R V errV(+) errV(-)\n" + rows("{r} {v} 2 4"),
        " Vgas R V err\n" + rows("{n}  {r} {v} 3"),
        "8\n" + rows("{r} {v} 3"),
        "Name       R   Vgas      V  err\n" + rows("NGC 1  {r:5}         {v:5}    3"),
        "R Vgas V err\n" + rows("{r}  {v} 3"),
        "R,V,err\n" + rows("{r},{v},3") + "\nSource: a model, not data\n",
        "| R | note | V | err |\n" + rows("| {r} | no. #{n} | {v} | 3 |"),
        "R & note & V & err \\\\\n" + rows("{r} & a; b & {v} & 3 \\\\"),
        "R,note,V,err\n" + rows("{r},ring #{n},{v},3"),
        "R V err\n" + rows("{r} {v} 3").replace("4.5", "R V err\n4.5"),
    ],
)
def test_headers_units_and_gaps(read, text):
    assert_right(*read(text))


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("header", [True, False])
def test_the_index_of_pandas(read, separator, header):
    frame = pd.DataFrame(np.c_[R, V, np.full(8, 3)], columns=["R", "V", "err"] if header else None)
    assert_right(*read(frame.to_csv(sep=separator)))
    assert_right(*read(frame.to_string()))


CURVE = "R V err\n" + rows("{r} {v} 3")
PROFILE = rows("{r} 5 1")


@pytest.mark.parametrize(
    "text",
    [
        f"{CURVE}\nGas\nR SD e_SD\n{PROFILE}",
        f"{CURVE}# R SD e_SD\n{PROFILE}",
        f"R SD e_SD\n{PROFILE}\n{CURVE}",
        f"# {CURVE}# {CURVE.replace(' 3', ' 9')}",
        f"# NGC 1\n{CURVE}\n# NGC 2\n{PROFILE}",
        f"{CURVE}\nmass,count\n1,2\n3,4\n",
        f"Geometry\nName\tValue\tError\nX (pixels)\t30.2\t0.1\nInc\t60\t2\n\nnR=\t8\n{CURVE}",
        rows("{r} {v} 3") + f"\nSurface density\n{PROFILE}",
    ],
)
def test_several_tables_give_the_first_curve(read, text):
    (curve,) = read(text)
    assert_right(curve)
    assert "several tables" in curve.notes[0]


def test_binary_tables(read, tmp_path):
    curve = Table(
        {
            "R": R * u.Mpc / 1e3,
            "V": 1e5 * V * u.cm / u.s,
            "e_V": 3 * u.km / u.s + 0 * V * u.km / u.s,
        }
    )
    parts = [fits.PrimaryHDU(), fits.table_to_hdu(Table({"x": [1, 2]})), fits.table_to_hdu(curve)]
    fits.HDUList(parts).writeto(tmp_path / "curve")
    assert_right(*read(None))
    assert_right(*read(gzip.compress((tmp_path / "curve").read_bytes())))

    vectors = Table({"Name": ["A", "B"], "R": [R, R], "V": [V, 2 * V], "err": np.full((2, 8), 3)})
    vectors.write(tmp_path / "curve", format="fits", overwrite=True)
    assert_right(read(None)[0])

    curve["V"] = MaskedColumn(V, mask=R == 2, unit="km/s")
    curve.write(tmp_path / "curve", format="votable", tabledata_format="binary2", overwrite=True)
    with pytest.raises(dx.DarkexpError, match="row 3: V is empty"):
        read(None)
    assert_right(*read(None, drop_bad_rows=True), kept=R != 2)


@pytest.mark.parametrize(
    ("label", "names"),
    [
        ("PGC", (7, 12)),
        ("plateifu", ("8485-1901", "7443-12703")),
        ("System", ("Draco", "Leo T")),
        ("k", (0, 1)),
        ("N", ("1.01e+02", "2.02e+02")),
        ("", ("a", "b")),
    ],
)
@pytest.mark.parametrize("interleaved", [False, True])
def test_galaxies_under_any_column(read, label, names, interleaved):
    parts = [rows(f"{{n}},{name},{60 + k},{{r}},{{v}},3", k + 1) for k, name in enumerate(names)]
    lines = np.array([part.splitlines() for part in parts])
    text = "\n".join((lines.T if interleaved else lines).ravel())
    first, second = read(f"ID,{label},Inc,R,V,err\n{text}")
    assert_right(first)
    assert (first.name, second.name) == tuple(map(str, names))


def test_a_name_on_only_the_first_row_of_each_curve(read):
    first, second = read("Name,R,V,err\nA" + rows(",{r},{v},3") + "B" + rows(",{r},{v},3", 2))
    assert_right(first)
    assert (second.name, len(second.radius)) == ("B", 8)


@pytest.mark.parametrize("marks", [("side", "1", "2"), ("x", "app", "rec"), ("D", "3.5", "7.1")])
def test_radii_that_start_over_are_noted(read, marks):
    label, *values = marks
    (curve,) = read(f"R V err {label}\n" + "".join(rows("{r} {v} 3 " + each) for each in values))
    assert len(curve.radius) == 16
    assert "start over at line 10" in curve.notes[-1]


def test_imperfect_rows(read):
    gaps = "R,V,err\n" + rows("{r},{v},3").replace("66.1,3", "66.1,").replace("80.4,3", "80.4,0")
    with pytest.raises(dx.DarkexpError, match=r"line 4: err is empty.*--error KM/S.*--drop-bad"):
        read(gaps)
    with pytest.raises(dx.DarkexpError, match=r"line 8: the error is 0.*--error-floor"):
        read(gaps, r_min=2.5)
    assert_right(*read(gaps, error=3))
    assert_right(*read(gaps, r_min=2.5, r_max=9, error_floor=3), kept=slice(3, 7))
    (curve,) = read(gaps.replace("4.5,", "4,5,"), drop_bad_rows=True)
    assert_right(curve, kept=[0, 1, 3, 5, 7])
    assert curve.notes == ("--drop-bad-rows leaves out lines 4, 6, 8",)


@pytest.mark.parametrize("signs", ["-{r} -{v} 3 -9", "-{r} {v} 3 9", "{r} -{v} 3 9"])
def test_two_sides_in_any_signs(read, signs):
    text = "R V err Vgas\n" + rows(signs) + rows("{r} {v} 3 9")
    with pytest.raises(dx.DarkexpError, match="--both-sides"):
        read(text)
    (curve,) = read(text, both_sides=True)
    assert_right(curve, kept=[*range(8)] * 2)
    assert set(curve.gas) == {9}


def test_two_sides_about_a_systemic_velocity(read):
    text = "".join(f"{s * r} {660 + s * v} 3\n" for s in (-1, 1) for r, v in zip(R, V, strict=True))
    with pytest.raises(dx.DarkexpError, match="about 660 km/s"):
        read(text, both_sides=True)


def test_the_options_for_rows_serve_arrays_too():
    speed = np.ma.masked_array(np.r_[-V, V], mask=np.r_[R, R] == 2)
    options = {"both_sides": True, "drop_bad_rows": True, "r_max": 9e3 * u.pc, "model": "nfw"}
    fit = dx.fit_rotation_curve(np.r_[-R, R], speed, 1, error_floor=3e3 * u.m / u.s, **options)
    kept = (R != 2) & (R < 9)
    assert fit.chi2 == pytest.approx(
        2 * dx.fit_rotation_curve(R[kept], V[kept], 3, model="nfw").chi2
    )


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("0.25\n" + rows("{r} {v} 3"), "line 1: there is 1 value, where 3"),
        ("0.25,\n" + rows("{r},{v},3"), "line 1: column 2 is empty"),
        ("Tempo Radius Fehler\n" + rows("{v} {r} 3"), "columns are Tempo, Radius, Fehler"),
        ("a b c\n" + rows("{v} {r} 0.1"), "columns are a, b, c"),
        ("R Vmean Incl\n" + rows("{r} {v} 30"), "columns are R, Vmean, Incl"),
        ("logR logV err\n" + rows("{r} {v} 3"), "no column for the radius"),
        ("R V err\n" + rows("{n} {r} {v} 3"), "row index, as pandas writes"),
        ("R V\n" + rows("{n} {r} {v}"), "row index, as pandas writes"),
        ("# R V err\n" + rows("{n} {r} {v} 3"), "header has 3 names"),
        (" R V err\n" + rows("{r} {v} 3 9"), "header has 3 names"),
        ("R V Vgas err\n" + rows("{r} {v} 3"), "header has 4 names"),
        ("R/Rd V err\n" + rows("{r} {v} 3"), "R is in 'Rd'"),
        ("R[-] V err\n" + rows("{r} {v} 3"), "R is declared unitless"),
        ("R V err\n[-] [-] [-]\n" + rows("{r} {v} 3"), "R, V, err are declared unitless"),
        ("R V err\n--- km/s km/s\n" + rows("{r} {v} 3"), "R is declared unitless"),
        ("R V err[%]\n" + rows("{r} {v} 3"), "err is in '%'"),
        ("R V sigma Inc\n" + rows("{r} {v} 9 60"), "no column of velocity errors"),
        (CURVE.replace("3.0 71.3 3", "\nsee the note\n"), "line 6: R is 'see'"),
        (
            "R\tVgas\tV\terr\n" + rows("{r}\t1\t{v}\t3").replace("\t1\t78", "\t\t78"),
            "Vgas is empty",
        ),
        (b"SIMPLE  =" + b" " * 99, "not valid FITS"),
        ('<VOTABLE><STREAM href="file:///none"/>', "only links to its data"),
        pytest.param("1 20 3\n" * 100_001, "over the limit of 100,000", id="points"),
        pytest.param("1 2 3\n" * 250_001, "over the limit of 250,000", id="lines"),
        pytest.param(gzip.compress(b" " * 33_000_000, 1), "limit of 32 MB", id="size"),
    ],
)
def test_refusals_name_the_cause(read, text, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        read(text)


def test_a_long_curve_takes_little_memory():
    r = np.linspace(0.1, 30, 20_000)
    true = dx.Halo(dx.solve(b=2), r_minus2=4, v_max=100).circular_velocity(r)
    v = np.random.default_rng(0).normal(true, 5)
    dx.fit_rotation_curve(r[::999], v[::999], 5)  # its table is made once, outside the count
    tracemalloc.start()
    fit = dx.fit_rotation_curve(r, v, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
    assert np.sum((v - true) ** 2) / 25 - 12 < fit.chi2 < np.sum((v - true) ** 2) / 25
