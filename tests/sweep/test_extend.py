"""Adding values to a store."""

import shutil
import signal
import warnings

import numpy as np
import pytest
import xarray as xr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import ROOT, assert_same_solutions, fingerprint, load, patched
from tests.sweep.grids import assert_same_grid
from tests.sweep.test_kills import DIE_AT


def add_own_variables(path):
    ds = dx.open_sweep(path)
    own = xr.Dataset(
        {
            "double": 2 * ds.mass,
            "rank": ds.b.copy(data=np.arange(ds.sizes["b"])).drop_attrs(),
            "label": ("b", np.array([f"b={b}" for b in ds.b.values], object)),
            "apart": ("k", [1, 2, 3]),
        }
    )
    with warnings.catch_warnings(action="ignore"):
        own.drop_vars(own.coords).drop_encoding().to_zarr(path, mode="a")
    (path / "notes.txt").write_text("mine")
    return own.load()


@pytest.mark.parametrize("finished", [True, False])
def test_it_keeps_all_and_otherwise_equals_a_fresh_sweep(tmp_path, capsys, finished):
    old, new, calls = np.linspace(1.6, 2.1, 41), np.linspace(1.5, 3, 40), []

    def measure(model):
        calls.append((model.b, model.branch))
        if len(calls) == 30 and not finished:
            signal.raise_signal(signal.SIGUSR1)
        return {"half": model.x_half, "row": model.nu([0.2, 0.6])}

    path = tmp_path / "a.zarr"
    with warnings.catch_warnings(action="ignore"):
        try:
            dx.run_sweep(old, path, measure=measure)
            dx.run_measure(path, lambda model: {"m": model.mass}, name="second")
        except dx.StoppedError:
            assert not finished
        own, before = add_own_variables(path), load(path)
    with pytest.raises(dx.InputError, match="Add your values to it with extend=True"):
        dx.run_sweep(new, path, measure=measure)
    with pytest.raises(dx.InputError, match="which its other points need"):
        dx.run_sweep(new, path, extend=True)

    dx.run_sweep(new, path, measure=measure, extend=True, same_measure=True)
    assert len(calls) == len(set(calls))
    assert ("second is unfinished" in capsys.readouterr().err) == finished
    ds, fresh = load(path), load(dx.run_sweep([*old, *new], tmp_path / "b.zarr", measure=measure))
    assert ds.status.equals(fresh.status)
    assert_same_solutions(ds, fresh)
    np.testing.assert_allclose(ds.row, fresh.row, rtol=1e-9)
    assert load(path, "seams").sizes == load(tmp_path / "b.zarr", "seams").sizes
    assert ds.attrs["complete"]
    kept = ds.sel(b=old)
    assert kept.half.where(before.status == 1).equals(before.half)
    xr.testing.assert_equal(kept[list(own)], own)
    assert ds["rank"].count() == len(old)
    assert (path / "notes.txt").read_text() == "mine"
    if finished:
        assert kept.m.equals(before.m)
        assert (ds.second_status.where(ds.m.isnull() & (ds.status == 1), 0) == 0).all()
    assert main(["verify", str(path)]) == 0

    before = fingerprint(path)
    dx.run_sweep(new, path, measure=measure, extend=True)
    assert fingerprint(path) == before


def test_one_curve_grows_into_a_grid_along_each_axis(tmp_path):
    calls = []

    def measure(model):
        calls.append(model.beta_outer)
        return {"half": model.x_half}

    path = dx.run_sweep([2, 3], tmp_path / "a.zarr", profiles=False, measure=measure)
    own, options = add_own_variables(path), {"measure": measure, "same_measure": True}
    dx.run_sweep(None, path, beta_outer=0.34, L0=1, extend=True, **options)
    assert calls.count(0) == 3
    dx.run_sweep(None, path, L0=0.4, extend=True, **options)
    assert calls.count(0.34) == 6
    grid = {"beta_outer": [0, 0.34], "L0": [0.4, 1], "measure": measure}
    fresh = dx.run_sweep([2, 3], tmp_path / "b.zarr", profiles=False, **grid)
    ds = dx.open_sweep(path).load()
    assert ds.status.equals(load(fresh).status)
    assert_same_grid(ds.drop_vars(own), fresh)
    np.testing.assert_array_equal(ds.double.sel(beta_outer=0, L0=1), own.double)
    assert ds.double.count() == 3
    assert (ds.attrs["curves"], ds.attrs["darkexp_format_version"]) == (4, 2)


@pytest.mark.parametrize(
    ("event", "argument", "text"),
    [
        ("os.rename", 1, ".new/half/c.0.1"),
        ("os.rename", 0, "a.zarr/half"),
        pytest.param("os.rename", 0, ".ready", marks=pytest.mark.slow),
        ("os.rename", 0, ".arriving/mass"),
    ],
    ids=["copying", "moving out", "between", "moving in"],
)
def test_a_kill_leaves_the_old_store_or_the_new(tmp_path, event, argument, text):
    path = dx.run_sweep([2, 3], tmp_path / "a.zarr")
    before = load(dx.run_measure(path, lambda model: {"half": model.x_half}))
    patch = DIE_AT.format(event=event, argument=argument, text=text)
    assert patched(patch, "sweep", "--b", 4, "--extend", "-o", path).returncode == -9
    with warnings.catch_warnings(action="ignore"):
        xr.testing.assert_equal(dx.open_sweep(path).sel(b=[2, 3]), before)
    dx.run_sweep([4], path, extend=True)
    assert load(path).status.values.tolist() == [[1, 1, 1], [1, 2, 2]]
    assert not [*path.glob(".*"), *tmp_path.glob(".*")]


@pytest.mark.parametrize("released", [False, True])
def test_what_xarray_appended_is_never_cut(tmp_path, capsys, released):
    path, other = (dx.run_sweep(b, tmp_path / f"{b[0]}.zarr") for b in ([1.5, 2], [1.8, 6]))
    if released:
        shutil.unpack_archive(ROOT / "tests/store/format1.zip", tmp_path)
        path = tmp_path / "cored.zarr"
    with warnings.catch_warnings(action="ignore"):
        dx.open_sweep(other).to_zarr(path, append_dim="b")
    before = fingerprint(path)
    for words in (["verify", "--repair"], ["sweep", "--b", "1.5,2", "-o"], ["verify"]):
        assert main([*words, str(path)]) == 2
        assert "--extend" in capsys.readouterr().err
    assert fingerprint(path) == before
    assert dx.open_sweep(path).b.values.tolist() == [1.5, 2, 1.8, 6]
    assert main(["sweep", "--extend", "-o", str(path)]) == 0
    assert dx.open_sweep(path).b.values.tolist() == [1.5, 1.8, 2, 6]
    assert main(["verify", str(path)]) == 0


def test_refusals(store, monkeypatch):
    before = fingerprint(store)
    for options, phrase in [
        ({"overwrite": True}, "not both"),
        ({"profiles": False}, "it has profiles"),
        ({"L0": 1}, "without beta_outer"),
        ({"beta_outer": 0.3}, "needs L0"),
        ({"timeout": 3}, "no effect without measure"),
    ]:
        with pytest.raises(dx.InputError, match=phrase):
            dx.run_sweep([7], store, extend=True, **options)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: type("Usage", (), {"free": 10**5}))
    with pytest.raises(dx.InputError, match="is free"):
        dx.run_sweep([7], store, extend=True)
    assert fingerprint(store) == before
