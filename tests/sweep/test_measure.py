"""The user's own measurements."""

import functools
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import units as u

import darkexp_hpc as dx
from darkexp_hpc.errors import StoppedError
from tests.support import assert_refused, darkexp, load

B = [1.0, 1.8, 1.9, 2.0, 3.0, np.inf]
S = [0.2, 0.6]

MODULE = """
import os

def peak(model):
    with open(f"calls.{os.getpid()}", "a") as file:
        file.write(f"{model.b} {model.branch}\\n")
    if model.b < 1.85 and os.path.exists("broken"):
        raise KeyError("planted")
    return {"concentration": model.x_half / model.x_minus2}
"""


def several(model):
    beta = xr.DataArray(model.beta(S), {"depth": S}, attrs={"long_name": "anisotropy"})
    return {"ratio": model.x_half / model.x_minus2, "density": model.nu(S), "beta": beta}


def test_numbers_arrays_and_data_arrays_become_variables(tmp_path):
    anisotropy = {"beta_outer": 0.34, "L0": 0.4}
    ds = dx.open_sweep(dx.run_sweep(B, tmp_path / "a.zarr", measure=several, **anisotropy))
    assert ds.beta.dims == ("beta_outer", "L0", "branch", "b", "depth")
    assert (ds.depth.values.tolist(), ds.beta.attrs["long_name"]) == (S, "anisotropy")
    assert (ds.ratio.notnull() == (ds.status == 1)).all()
    for b, branch in [(2, 2), (np.inf, 1)]:
        for name, value in several(dx.solve(b, branch, **anisotropy)).items():
            np.testing.assert_allclose(ds[name].sel(b=b, branch=branch)[0, 0], value, rtol=1e-10)


@pytest.mark.mpi
def test_one_that_raises_fails_its_points_alone_and_a_rerun_retries_them(tmp_path):
    def calls():
        files = list(tmp_path.glob("calls.*"))
        lines = [line for file in files for line in file.read_text().splitlines()]
        for file in files:
            file.unlink()
        return len(files), sorted(lines)

    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "broken").touch()
    command = ("sweep", "--b", "1.7:2:61", "--measure", "mine:peak", "-o", "a.zarr")
    result = darkexp(*command, ranks=3, cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.count("Traceback") == 1
    assert "KeyError: 'planted'\n" in result.stderr.partition("to retry")[2]
    assert "60 points failed" in result.stderr
    _, points = calls()
    assert len(points) == len(set(points)) == 122
    ds = load(tmp_path / "a.zarr")
    assert (ds.status == xr.where(ds.b < 1.85, 3, 1)).all()
    assert ds.attrs["darkexp_format_version"] == 2

    (tmp_path / "broken").unlink()
    assert_refused(darkexp("sweep", "--resume", "-o", "a.zarr", cwd=tmp_path), "mine:peak")
    assert darkexp(*command, ranks=2, cwd=tmp_path).returncode == 0
    assert len(calls()[1]) == 60 + 2  # and two that are tried again
    ds = dx.open_sweep(tmp_path / "a.zarr")
    assert ds.concentration.dims == ("branch", "b")
    radii = ds.darkexp.radii()
    np.testing.assert_allclose(ds.concentration, radii.x_half / radii.x_minus2, rtol=1e-11)


def test_one_that_always_raises_can_be_mended(tmp_path):
    key = ["x"]

    def measure(model):
        return {"value": vars(model)[key[0]]}

    with pytest.raises(dx.DarkexpError, match=r"(?s)8 points failed.*KeyError: 'x'"):
        dx.run_sweep(B, tmp_path / "a.zarr", measure=measure)
    key[0] = "mass"
    ds = dx.open_sweep(dx.run_sweep(B, tmp_path / "a.zarr", measure=measure))
    np.testing.assert_array_equal(ds.value, ds.mass)


@pytest.mark.parametrize("how", ["signal", "interrupt"])
def test_a_block_is_left_in_the_middle_and_no_result_is_lost(tmp_path, how):
    seen, b = [], np.linspace(3, 4, 300)

    def measure(model):
        seen.append(model.b)
        if len(seen) == 11 and how == "interrupt":
            raise KeyboardInterrupt
        if len(seen) == 11:
            signal.raise_signal(signal.SIGUSR1)
        return {"twice": 2 * model.b}

    with pytest.raises(StoppedError):
        dx.run_sweep(b, tmp_path / "a.zarr", profiles=False, measure=measure)
    assert (load(tmp_path / "a.zarr").status == 1).sum() == 11 - (how == "interrupt")
    ds = dx.open_sweep(dx.run_sweep(b, tmp_path / "a.zarr", profiles=False, measure=measure))
    assert len(seen) == 300 + (how == "interrupt") + 2  # and two that are tried again
    np.testing.assert_array_equal(ds.twice.sel(branch=1), 2 * b)


@pytest.mark.parametrize(
    ("measure", "phrase"),
    [
        (lambda model: {"mass": 1}, "'mass', as does the store"),
        (lambda model: {"a": np.ones(2 + (model.b > 1.85))}, r"\(a_index: 3\) at b = 1\.9"),
        (lambda model: {"a" if model.b < 1.85 else "z": 1}, "'a' is absent at b = 1"),
        (lambda model: {"a": 1j if model.b > 1.85 else 1}, "a complex number"),
        (lambda model: {"a": xr.DataArray([1], {"r": [model.b]})}, "other coordinates"),
        (lambda model: {"a": 1 * (u.pc if model.b > 1.85 else u.kpc)}, "a number in kpc elsewhere"),
        (lambda model: {"a": pd.Series(1, ["pq"[model.b > 1.85]])}, "other coordinates"),
        (lambda model: {"a": xr.DataArray([1], {"r": [np.nan]})}, "'r', which has NaN"),
        (lambda model: {"a": xr.DataArray([1], {"r": ("i", [2])}, "i")}, "a result of its own"),
        (lambda model: {"a": "text"}, "give a number"),
        (lambda model: model.mass, "return a dict"),
        (3, "must be a function"),
        ("no_such_module:peak", "cannot import.*no_such_module.*PYTHONPATH"),
        ("math:peak", "no function 'peak'"),
        ("mine.py:peak", "MODULE:FUNCTION"),
        ("peak", "MODULE:FUNCTION"),
    ],
)
def test_refusals(tmp_path, measure, phrase):
    with pytest.raises(ValueError, match=phrase):
        dx.run_sweep(B, tmp_path / "a.zarr", measure=measure)


def test_a_resume_with_another_function_is_refused(tmp_path):
    path = dx.run_sweep([2], tmp_path / "a.zarr", measure=several)
    for other in (None, lambda model: several(model)):
        with pytest.raises(ValueError, match=r"its measure is \S+:several, not"):
            dx.run_sweep([2], path, measure=other)


def times(factor, below=np.inf):
    def measure(model):
        if model.b > below:
            raise ValueError
        return {"a": factor * model.mass}

    return measure


def applied(model, function):
    return function(model)


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, model):
        return {"a": self.factor * model.mass}


def edited(factor):
    names = {"__name__": "__main__"}
    exec(f"def cell(m): return {{'a': helper() * m.mass}}\ndef helper(): return {factor}", names)
    return names["cell"]


@pytest.mark.parametrize(
    "make", [times, Scaled, edited, lambda k: functools.partial(applied, function=times(k))]
)
def test_functions_of_one_name_are_told_apart_by_their_results(tmp_path, make):
    path = dx.run_sweep([2, 3], tmp_path / "a.zarr", measure=make(1))
    dx.run_sweep([2, 3], path, measure=make(1.0))
    with pytest.raises(ValueError, match=r"its 'a' at b = \S+ on branch . is not what"):
        dx.run_sweep([2, 3], path, measure=make(2))


def test_a_mended_function_resumes_and_a_changed_one_overwrites(tmp_path):
    for factor in (1, 2):
        path = tmp_path / f"{factor}.zarr"
        with pytest.raises(dx.DarkexpError, match="1 point failed"):
            dx.run_sweep([2, 3], path, overwrite=True, measure=times(1, below=2))
        ds = load(dx.run_sweep([2, 3], path, overwrite=factor == 2, measure=times(factor)))
        np.testing.assert_array_equal(ds.a, factor * ds.mass)


def test_masks_units_and_labels_are_kept(tmp_path):
    def measure(model):
        masked = np.ma.array([1, -999], mask=[False, True])
        return {
            "some": masked,
            "none": masked[1:].mean(),
            "radius": xr.DataArray([1, 2] * u.pc, dims="i"),
            "speed": 3 * u.km / u.s,
            "row": pd.Series({"p": 1.0, "q": 2.0}),
        }

    point = load(dx.run_sweep([3], tmp_path / "a.zarr", measure=measure)).sel(b=3, branch=1)
    np.testing.assert_array_equal([*point.some, point.none], [1, np.nan, np.nan])
    assert (point.radius.attrs["units"], point.speed.attrs["units"]) == ("pc", "km / s")
    assert point.row.sel(row_index="q") == 2
