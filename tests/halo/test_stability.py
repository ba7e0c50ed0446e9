"""The warnings of instability, and the study in examples/stability that sets them."""

import runpy
import warnings

import pandas as pd
import pytest

import darkexp_hpc as dx
from darkexp_hpc.halo.stability import bar_limit, may_pulsate
from tests.support import ROOT, darkexp

EXAMPLE = ROOT / "examples" / "stability"
RUNS = pd.read_csv(EXAMPLE / "stability.csv")


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return caught


def test_every_run_that_was_unstable_is_warned_of():
    bars, pulsations = RUNS[RUNS.bar_grew], RUNS[RUNS.pulsation_grew]
    assert min(len(bars), len(pulsations)) > 10
    assert all(run.kappa > bar_limit(run.b) for run in bars.itertuples())
    assert all(may_pulsate(run.b, run.kappa) for run in pulsations.itertuples())


@pytest.mark.parametrize(
    ("model", "bar", "pulsation"),
    [
        ({"b": 4, "beta_outer": 0.5, "L0": 0.2}, True, False),
        ({"b": 30, "beta_outer": 0.5, "L0": 0.2}, True, True),
        ({"b": float("inf"), "beta_outer": 0.5, "L0": 1}, False, True),
    ],
    ids=str,
)
def test_a_halo_warns_once_of_each_risk(model, bar, pulsation, tmp_path):
    halo = dx.Halo(dx.solve(**model), mass=1e10, r_half=1)
    (warning,) = said(lambda: (halo.write_particles(tmp_path / "a.txt", 5), halo.sample(5)))
    text = str(warning.message)
    assert ("a bar" in text, "pulsate" in text) == (bar, pulsation)
    assert "beta_outer" in text
    assert warning.filename == __file__


@pytest.mark.parametrize(
    "model",
    [
        {"b": 30},
        {"b": 16, "family": "extended"},
        {"b": 30, "beta_outer": -0.5, "L0": 0.2},
        {"b": 2.2, "branch": 2, "beta_outer": 0.34, "L0": 0.4},
    ],
    ids=str,
)
def test_other_halos_are_silent(model):
    assert not said(lambda: dx.Halo(dx.solve(**model), mass=1, r_half=1).sample(5))


TINY = """
import evolve
def tiny(model):
    return evolve.evolve(model, particles=2000, duration=20)
"""


@pytest.mark.slow
@pytest.mark.mpi
def test_a_tiny_study_tells_a_bar_from_noise(tmp_path, monkeypatch):
    pytest.importorskip("tambora")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.py").write_text(TINY)
    for beta_outer in (0, 0.75):
        result = darkexp(
            *("sweep", "--b", 4, "--beta-outer", beta_outer, "--L0", 0.2, "-o", "a.zarr"),
            *("--measure", "tiny:tiny", "--extend", "--same-measure"),
            ranks=2,
            env={"PYTHONPATH": str(EXAMPLE)},
        )
        assert result.returncode == 0, result.stderr
    monkeypatch.setattr("sys.argv", ["draw_map.py", "a.zarr"])
    runpy.run_path(EXAMPLE / "draw_map.py", run_name="__main__")
    assert pd.read_csv("stability.csv").bar_grew.tolist() == [False, True]
    assert (tmp_path / "stability.png").exists()
    control = dx.open_sweep("a.zarr").sel(beta_outer=0, branch=1)
    assert abs(control.lagrangian_radius.sel(share=0.5) - 1).max() < 0.1  # so the units are right
