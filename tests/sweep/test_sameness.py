"""A store never holds the results of two measures under one name."""

import argparse
import functools
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

import darkexp_hpc as dx
from tests.support import fingerprint, load

B = np.linspace(3, 4, 6)


class Settings:
    factor = 1.0


def hidden_in(place):
    """A factor's getter and setter, for places into which no digest of the code could see."""
    held = {}
    make, get = {
        "namespace": (lambda k: argparse.Namespace(k=k), lambda it: it.k),
        "class": (lambda k: setattr(Settings, "factor", k), lambda it: Settings.factor),
        "series": (lambda k: pd.Series([k]), lambda it: it[0]),
        "data array": (xr.DataArray, float),
        "spline": (lambda k: CubicSpline([0, 1], [k, k]), lambda it: float(it(0.5))),
        "set": (lambda k: {k}, min),
        "cache": (lambda k: functools.cache(lambda: k), lambda it: it()),
    }[place]
    return lambda: get(held["it"]), lambda k: held.update(it=make(k))


def stopping_after(count, function):
    calls = []

    def measure(model):
        calls.append(model.b)
        if len(calls) == count:
            signal.raise_signal(signal.SIGUSR1)
        return function(model)

    measure.calls = calls
    return measure


def sweep(path, measure, **options):
    return dx.run_sweep(B, path, profiles=False, measure=measure, progress=False, **options)


@pytest.mark.parametrize(
    "place", ["namespace", "class", "series", "data array", "spline", "set", "cache"]
)
def test_a_value_that_changes_half_way(tmp_path, place):
    (get, put), path = hidden_in(place), tmp_path / "a.zarr"
    measure = stopping_after(3, lambda model: {"a": get() * model.mass})
    put(1.0)
    with pytest.raises(dx.StoppedError):
        sweep(path, measure, overwrite=True)
    put(1.1)
    with pytest.raises(dx.InputError, match=r"(?s)is not what.*overwrite=True.*same_measure=T"):
        sweep(path, measure)
    ds = load(sweep(path, measure, overwrite=True))
    np.testing.assert_array_equal(ds.a, 1.1 * ds.mass)

    put(1.1 * (1 + 1e-5))
    before = fingerprint(path)
    with pytest.raises(dx.InputError, match="is not what"):
        sweep(path, measure)
    sweep(path, measure, same_measure=True)
    assert fingerprint(path) == before


def test_a_random_measure_resumes_with_a_warning_or_starts_afresh(tmp_path):
    rng = np.random.default_rng(1)
    for overwrite in (False, True):
        measure = stopping_after(3, lambda model: {"a": rng.random(), "b2": model.b**2})
        path = tmp_path / f"{overwrite}.zarr"
        with pytest.raises(dx.StoppedError):
            sweep(path, measure, overwrite=overwrite)
        first = load(path).a[0, 0].item()
        if overwrite:
            assert load(sweep(path, measure, overwrite=True)).a[0, 0] != first
        else:
            with pytest.warns(UserWarning, match="another 'a' each time.*same_measure=True"):
                assert load(sweep(path, measure)).a[0, 0] == first


def test_a_random_result_does_not_excuse_a_changed_one(tmp_path):
    rng, power = np.random.default_rng(1), [2]

    def measure(model):
        return {"noise": rng.random(), "a": model.b ** power[0]}

    path, power[0] = sweep(tmp_path / "a.zarr", measure), 3
    with pytest.raises(dx.InputError, match="its 'a' at"):
        sweep(path, measure)


def test_a_chaotic_measure_is_judged_on_the_very_same_model(tmp_path):
    def times(factor):
        return lambda model: {"a": np.sin(1e17 * factor * model.x_half)}

    path = dx.run_sweep(B, tmp_path / "a.zarr", measure=times(1))
    dx.run_sweep(B, path, measure=times(1))
    with pytest.raises(dx.InputError, match="is not what"):
        dx.run_sweep(B, path, measure=times(2))


@pytest.mark.parametrize("further", [False, True])
def test_a_requeue_makes_progress_though_each_call_takes_its_whole_run(
    tmp_path, monkeypatch, further
):
    monkeypatch.setenv("SLURM_JOB_ID", "17")
    monkeypatch.setattr("darkexp_hpc.sweep.trial.INSTANT", 0)
    path, rng, calls = tmp_path / "a.zarr", np.random.default_rng(2), []

    def measure(model):
        calls.append(model.b)
        signal.raise_signal(signal.SIGUSR1)
        return {"a": rng.random()}

    def run():
        dx.run_sweep(B[:3], path, overwrite=True, measure=None if further else measure)
        if further:
            dx.run_measure(path, measure, overwrite=True)

    for restarts in range(3):
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
        with pytest.raises(dx.StoppedError):
            run()
    monkeypatch.setenv("SLURM_RESTART_COUNT", "3")
    run()
    assert calls == B[:3].tolist()
    assert load(path).a.count() == 3


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("ending", ["fails", "is edited"])
def test_overwrite_keeps_only_the_work_of_an_interrupted_and_unedited_run(
    tmp_path, monkeypatch, own, ending
):
    """The old function differs only at a point that is not tried again."""
    path, wrong, edited = tmp_path / "a.zarr", [-1.0], [1.0]
    monkeypatch.setattr("os.path.getmtime", lambda file: edited[0])

    def measure(model):
        if wrong and model.b == B[4]:
            if ending == "fails":
                raise KeyError
            signal.raise_signal(signal.SIGUSR1)
        return {"a": wrong[0] if wrong and model.b == B[2] else model.b}

    def run():
        if own:
            return sweep(path, measure, overwrite=True)
        return dx.run_measure(sweep(path, None), measure, overwrite=True)

    with pytest.raises(dx.DarkexpError):
        run()
    wrong.clear()
    edited[0] += ending == "is edited"
    np.testing.assert_array_equal(load(run()).a[0], B)


def test_a_large_element_hides_no_change_in_a_small_one(tmp_path):
    def with_ratio(ratio):
        return lambda model: {"a": [1e12 * model.mass, ratio]}

    path = sweep(tmp_path / "a.zarr", with_ratio(0.3))
    sweep(path, with_ratio(0.3))
    with pytest.raises(dx.InputError, match="is not what"):
        sweep(path, with_ratio(0.31))
