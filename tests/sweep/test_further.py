"""Further measures of a store, each with a status of its own."""

import json
import re
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import darkexp, fingerprint, load


def radii(model):
    return {"half": model.x_half, "nu_at": xr.DataArray(model.nu([0.2, 0.6]), {"at": [0.2, 0.6]})}


def peak(model):
    if model.b == 1.8:
        raise KeyError("planted")
    return {"peak": model.vmax2}


@pytest.fixture
def small(tmp_path):
    return dx.run_sweep([1, 1.8, 2, 3], tmp_path / "a.zarr", progress=False)


def test_each_measure_has_its_own_status_and_is_replaced_alone(small, capsys):
    solver = fingerprint(small / "status") | fingerprint(small / "mass")
    dx.run_measure(small, radii)
    with pytest.raises(dx.ConvergenceError, match=r"(?s)2 points failed.*KeyError: 'planted'"):
        dx.run_measure(small, peak)
    with pytest.warns(UserWarning, match="peak_status is 1"):
        ds = dx.open_sweep(small).load()
    assert ds.radii_status.equals(ds.status)
    assert ds.peak_status.values.tolist() == [[2, 3, 1, 1], [2, 3, 1, 2]]
    np.testing.assert_allclose(ds.half, ds.darkexp.radii().x_half, rtol=1e-12)
    capsys.readouterr()
    assert main(["info", "--json", str(small)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["complete"], facts["measures"]["radii"]["complete"]) == (False, True)
    assert facts["measures"]["peak"]["failed"] == 2
    assert facts["resume"].startswith("darkexp measure ")
    assert main(["verify", str(small)]) == 0

    kept = fingerprint(small / "peak")
    with pytest.raises(dx.InputError, match="another measure named radii"):
        dx.run_measure(small, lambda model: {"half": 1.0}, name="radii")
    dx.run_measure(small, lambda model: {"twice": 2 * model.b}, name="radii", overwrite=True)
    dx.run_measure(small, lambda model: {"peak": model.vmax2}, name="peak")
    ds = dx.open_sweep(small)
    assert not {"half", "nu_at", "at"} & {*ds.variables, *(file.name for file in small.iterdir())}
    assert ds.twice.count() == ds.peak.count() == 5
    assert kept.items() < fingerprint(small / "peak").items()
    assert solver == fingerprint(small / "status") | fingerprint(small / "mass")


def test_the_sweeps_own_measure_is_replaced_alone_too(tmp_path):
    with pytest.raises(dx.ConvergenceError):
        dx.run_sweep([1.8, 3], path := tmp_path / "a.zarr", measure=peak)
    ds = load(path)
    assert (ds.mass.notnull() == (ds.status == 1)).all()
    dx.run_measure(path, radii)
    assert load(path).status.equals(ds.status)
    dx.run_measure(path, lambda model: {"other": model.b}, name="peak", overwrite=True)
    ds = dx.open_sweep(path)
    assert (ds.attrs["complete"], "peak" in ds) == (True, False)
    assert ds.other.count() == ds.half.count() == ds.mass.count() == 3
    assert main(["verify", str(path)]) == 0


@pytest.mark.parametrize(
    ("result", "phrase"),
    [
        ({"half": 1}, "as does the measure radii"),
        ({"x_half": 1}, "a variable that you have added"),
        ({"radii_status": 1}, "as does the measure radii"),
        ({"a": xr.DataArray([1, 2], {"at": [1, 2]})}, "dimension 'at' unlike another"),
    ],
)
def test_nothing_in_the_store_is_written_over(small, result, phrase):
    dx.run_measure(small, radii)
    with warnings.catch_warnings(action="ignore"):
        dx.open_sweep(small).darkexp.radii().to_zarr(small, mode="a")
    before = load(small)
    with pytest.raises(dx.InputError, match=phrase):
        dx.run_measure(small, lambda model: result)
    xr.testing.assert_equal(load(small)[list(before)], before)


@pytest.mark.parametrize("options", [{"name": "a/b"}, {"timeout": 0}, {"timeout": np.nan}])
def test_bad_options(small, options):
    with pytest.raises(dx.InputError, match=r"a/b|timeout must be"):
        dx.run_measure(small, radii, **options)


def test_a_lost_result_is_found_and_measured_again(small, capsys, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "store")
    assert main(["measure", str(small), "pinned_measure:measure", "--name", "mine"]) == 0
    truth, kept = load(small), fingerprint(small / "mass")
    (small / "mine_status/c.0.1").unlink()
    (small / "x3/c.1.2.0").write_bytes(bytes((small / "x3/c.1.2.0").stat().st_size))
    assert main(["verify", "--repair", str(small)]) == 0
    assert {"mine_status/c.0.1:", "x3/c.1.2.0:"} < set(capsys.readouterr().out.split())
    xr.testing.assert_identical(dx.open_sweep(small).drop_attrs(), truth.drop_attrs())
    assert fingerprint(small / "mass") == kept


@pytest.mark.parametrize(
    ("archive", "name"), [(1, "cored"), (1, "extended"), (2, "measured"), (2, "grid")]
)
def test_released_formats_take_measures_and_grow(tmp_path, monkeypatch, archive, name):
    monkeypatch.syspath_prepend(folder := Path(__file__).parent.parent / "store")
    shutil.unpack_archive(folder / f"format{archive}.zip", tmp_path)
    before = load(path := tmp_path / f"{name}.zarr")
    own = "pinned_measure:measure" if archive == 2 else None
    dx.run_measure(path, lambda model: {"twice": 2 * model.mass}, name="twice")
    dx.run_sweep([4.25], path, measure=own, extend=True)
    dx.run_measure(path, lambda model: {"twice": 2 * model.mass}, name="twice")
    ds = dx.open_sweep(path)
    assert ds.attrs["darkexp_format_version"] == archive
    xr.testing.assert_equal(ds[list(before)].sel(b=before.b), before)
    np.testing.assert_array_equal(ds.twice, 2 * ds.mass)
    assert ds.twice.sel(b=4.25, branch=1).notnull().all()
    assert main(["verify", str(path)]) == 0


def test_attributes_are_kept_as_they_are(small, tmp_path):
    def odd(model):
        at = xr.DataArray([1.0, 2.0], {"r": [5, 6]}, attrs={"limit": np.inf}).sel(r=6)
        return {
            "age": xr.DataArray(3.0, attrs={"units": "Gyr since infall"}),
            "period": xr.DataArray(1e30, attrs={"units": "seconds"}),
            "picked": at,
        }

    dx.run_measure(small, odd)
    dx.run_measure(small, odd)
    for file in small.rglob("zarr.json"):
        json.loads(file.read_text(), parse_constant=pytest.fail)
    dx.open_sweep(small).to_netcdf(tmp_path / "a.nc")
    for path in (small, tmp_path / "a.nc"):
        point = dx.open_sweep(path).sel(b=3, branch=1)
        assert (point.age.item(), point.period.item()) == (3, 1e30)
        assert (point.picked.attrs["r"], point.picked.attrs["limit"]) == (6, "inf")


@pytest.mark.parametrize(
    "varying",
    [lambda b: xr.DataArray(1.0, attrs={"note": b}), lambda b: xr.DataArray(1.0, {"r": b})],
)
def test_attributes_that_vary_are_refused(small, varying):
    with pytest.raises(dx.InputError, match="whatever varies as a result of its own"):
        dx.run_measure(small, lambda model: {"a": varying(model.b)})


def test_a_measure_named_kappa_is_plotted_as_itself(small, tmp_path):
    dx.run_measure(small, lambda model: {"kappa": 7.0})
    ax = dx.plot_branches(dx.open_sweep(small), "kappa")
    assert ax.get_ylabel() == "kappa"
    assert ax.dataLim.y0 == ax.dataLim.y1 == 7
    assert main(["plot", str(small), "-o", str(tmp_path / "figures")]) == 0
    assert (tmp_path / "figures/measures.png").exists()


def test_a_refused_measure_leaves_no_trace(small):
    before = fingerprint(small)
    with pytest.raises(dx.InputError, match="'mass'"):
        dx.run_measure(small, lambda model: {"mass": 1.0})
    assert fingerprint(small).keys() == before.keys()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "lambda_status" not in dx.open_sweep(small)


def test_each_kind_of_failure_is_named(small):
    def measure(model):
        return {1.8: {}, 2: [], 3: {"a": {"a": 1.0}}}[model.b]["a"]

    with pytest.raises(dx.ConvergenceError, match=r"(?s)b = 1.8.*KeyError.*b = 2.*TypeError"):
        dx.run_measure(small, measure)


@pytest.mark.slow
def test_the_advice_works_as_it_is_written(tmp_path):
    def says(*words):
        result = darkexp(*words, cwd=tmp_path)
        return result.stdout + result.stderr

    source = "def f(model): return {'a': 1 / (model.b - 4)}\ndef g(model): return {'g': 1}"
    (tmp_path / "mine.py").write_text(source)
    sweep = ("sweep", "--b", "3,4", "--measure", "mine:f", "--timeout", "60", "-o", "a.zarr")
    says(*sweep)
    says("measure", "a.zarr", "mine:g")
    assert json.loads(says("info", "--json", "a.zarr"))["resume"].endswith("f --timeout 60")
    (tmp_path / "mine.py").write_text("def f(model): return {'a': 7}")
    says(*shlex.split(re.findall("run: darkexp (.*)", says(*sweep))[0]))
    ds = dx.open_sweep(tmp_path / "a.zarr").sel(branch=1)
    assert (ds.a.values.tolist(), ds.g.values.tolist()) == ([7, 7], [1, 1])
