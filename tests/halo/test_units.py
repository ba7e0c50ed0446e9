"""A value that carries a unit is converted or refused, whichever package made it."""

import subprocess
import sys
from collections import deque

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked

import darkexp_hpc as dx
from darkexp_hpc import _checks
from tests.support import close

PARSECS = np.array([5000.0, 250.0])


def kpc(value):
    return _checks.array("r", value, unit="kpc")


def with_unyt(values, unit):
    return pytest.importorskip("unyt").unyt_array(values, unit)


def with_pynbody(values, unit):
    spelt = {"km/s": "km s**-1", "Msun": "Msol", "m**3/(kg*s**2)": "m**3 kg**-1 s**-2"}
    return pytest.importorskip("pynbody").array.SimArray(values, spelt.get(unit, unit))


def with_pint(values, unit):
    registry = pytest.importorskip("pint").get_application_registry()
    if unit == "Msun":
        values, unit = np.multiply(values, u.Msun.to("kg"), dtype=float), "kg"
    return registry.Quantity(values, unit)


MAKERS = {
    "astropy": u.Quantity,
    "units label": lambda values, unit: xr.DataArray(values, attrs={"units": unit}),
    "unit label": lambda values, unit: xr.DataArray(values, attrs={"unit": unit}),
    "unyt": with_unyt,
    "pynbody": with_pynbody,
    "pint": with_pint,
}


@pytest.fixture(
    params=[
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("unyt", "pynbody", "pint")))
        for name in MAKERS
    ]
)
def make(request):
    return MAKERS[request.param]


def test_arrays_and_numbers_are_converted(make):
    assert kpc(make(PARSECS, "pc")) == close([5, 0.25], 1e-12)
    assert kpc(make(PARSECS.astype(int), "pc")) == close([5, 0.25], 1e-12)
    assert kpc([[1, make(2000.0, "pc")]]) == close(np.array([[1, 2]]), 1e-12)
    assert _checks.number("v", make(3.0, "km/s"), "m/s") == close(3000, 1e-12)
    assert _checks.number("mass", make(np.float32(2**40), "Msun"), "Msun") == close(2**40, 1e-12)
    G = _checks.number("G", make(6.6743e-11, "m**3/(kg*s**2)"), "kpc km2 / (s2 Msun)")
    assert close(4.30092e-6, 1e-3) == G


def test_the_wrong_dimension_is_refused(make):
    with pytest.raises(dx.DarkexpError, match=r"^r is in .*does not convert to kpc"):
        kpc(make(PARSECS, "km/s"))
    for call in (dx.solve, dx.solve(b=2).nu, lambda size: dx.solve(size=size)):
        with pytest.raises(dx.DarkexpError, match="pure number"):
            call(make(2.0, "kpc"))


@pytest.mark.parametrize("wrap", [xr.DataArray, np.ma.masked_array, deque])
def test_a_container_does_not_hide_a_unit(make, wrap):
    values = make(PARSECS, "pc")
    if isinstance(values, xr.DataArray) or (make is with_pint and wrap is np.ma.masked_array):
        values = PARSECS * u.pc  # else the container would drop the unit before we saw it
    if make is with_pynbody and wrap is deque:
        values = [make(value, "pc") for value in PARSECS]
    assert kpc(wrap(values)) == close([5, 0.25], 1e-12)


@pytest.mark.parametrize(
    "value",
    [
        Column(PARSECS, unit="pc"),
        MaskedColumn(PARSECS, unit="pc"),
        Masked(PARSECS * u.pc),
        np.log10(PARSECS) * u.dex(u.pc),
        np.array([5000 * u.pc, 0.25 * u.kpc, None], dtype=object)[:2],
        xr.DataArray(PARSECS, attrs={"Units": "parsecs"}),
        xr.DataArray(PARSECS, attrs={"units": u.pc}),
        xr.DataArray(PARSECS / 1000, attrs={"units": ""}),
        xr.Dataset(coords={"r": ("r", PARSECS, {"units": "pc"})}).r,
        Column(PARSECS / 1000),
    ],
    ids=lambda value: type(value).__name__,
)
def test_other_carriers(value):
    assert kpc(value) == close([5, 0.25], 1e-12)


@pytest.mark.parametrize(
    ("value", "phrase"),
    [
        (xr.DataArray(PARSECS, attrs={"units": "kpc/h"}), "kpc/h"),
        (xr.DataArray(PARSECS, attrs={"units": "code_length"}), "code_length"),
        (PARSECS * u.one, "dimensionless"),
        (MaskedColumn(PARSECS, unit="pc", mask=[True, False]), "masked"),
        (Masked(PARSECS * u.pc, mask=[True, False]), "masked"),
        (PARSECS * 1j * u.pc, "real"),
        (type("Stranger", (float,), {"units": object()})(3), "does not convert"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_cannot_be_read_is_refused(value, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        kpc(value)


def test_pure_numbers():
    assert dx.solve(b=200 * u.percent).b == 2
    assert dx.solve(b=4 * u.kpc / (2000 * u.pc)).b == close(2, 1e-15)
    with pytest.raises(dx.DarkexpError, match="one real number"):
        _checks.number("b", np.ma.masked)


@pytest.mark.slow
def test_scale_factors_and_bare_units():
    pynbody, objects = pytest.importorskip("pynbody"), pytest.importorskip("swiftsimio.objects")
    assert _checks.number("mass", pynbody.array.SimArray(1.0, "1e10 Msol"), "Msun") == 1e10
    assert kpc(5000 * pynbody.units.pc) == close(5, 1e-12)
    assert kpc(pynbody.array.SimArray([5.0])) == [5]
    snapshot = pynbody.new(2)
    snapshot["x"] = PARSECS
    snapshot["x"].units = "pc a h**-1"
    with pytest.raises(dx.DarkexpError, match="does not convert"):
        kpc(pynbody.array.SimArray(PARSECS, "pc a"))
    snapshot.properties.update(a=0.5, h=0.25)
    assert kpc(snapshot[[1, 0]]["x"]) == close([0.5, 10], 1e-12)
    comoving = objects.cosmo_array(PARSECS, "pc", comoving=True, scale_factor=0.5, scale_exponent=1)
    assert kpc(comoving) == close([2.5, 0.125], 1e-12)
    assert kpc(comoving.to_physical()) == close([2.5, 0.125], 1e-12)


def test_plain_numbers_import_none_of_the_packages():
    program = (
        "import sys, darkexp_hpc as dx;"
        "dx.Halo(dx.solve(b=2), mass=1e10, r_minus2=5).density([1, 2]);"
        "assert not {'astropy', 'unyt', 'pint', 'pynbody', 'xarray'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
