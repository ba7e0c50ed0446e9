"""Sweeps over b, β∞ and L₀."""

import signal
import warnings
from itertools import product

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.continuation import effort
from darkexp_hpc.solver.families import CORED, family_named
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep import curves, request, solving, windows
from darkexp_hpc.sweep.seams import Seam
from darkexp_hpc.sweep.values import from_specs
from tests.support import (
    assert_refused,
    close,
    darkexp,
    fingerprint,
    finished_blocks,
    load,
    patched,
    reference,
    start,
    wait_for,
)
from tests.sweep.grids import GRID, OPTIONS, B, assert_same_grid


@pytest.fixture
def traced(monkeypatch):
    """The (β∞, L₀) of every skeleton that a sweep asks for."""
    asked = set()

    def noting(family):
        asked.add((family.velocities.beta_outer, family.velocities.L0))
        return skeleton_of(family)

    for module in (curves, windows):
        monkeypatch.setattr(module, "skeleton_of", noting)
    return asked


def test_a_grid_holds_what_solve_gives(clean_grid):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds, landmarks, seams = (load(clean_grid, group) for group in (None, "landmarks", "seams"))
    assert ds.attrs["darkexp_format_version"] == 2
    assert ds.F.dims == ("beta_outer", "L0", "branch", "b", "s")
    assert landmarks.b.dims == ("beta_outer", "L0", "landmark")
    b1, b2 = (landmarks.b.sel(landmark=name, drop=True) for name in ("fold", "infinite"))
    exists = (ds.b >= b1) & ((ds.b <= b2) | (ds.branch == 1))
    assert (ds.status == 2 - exists).all()
    assert ds.residual.max() < 1e-12
    rows = {(row["given"], row["size"] == np.inf): row for row in reference("anisotropic")[:7]}
    assert b1.sel(beta_outer=0.34, L0=0.4).item() == close(rows["fold", False]["b"], 1e-11)
    assert b2.sel(beta_outer=0.34, L0=0.4).item() == close(rows["size", True]["b"], 1e-9)
    for beta_outer, L0, (b, branch) in product(*GRID.values(), [(2, 2), (50, 1)]):
        where = {"b": b, "branch": branch, "beta_outer": beta_outer, "L0": L0}
        point, model = ds.sel(where).sel(s=slice(0.999)), dx.solve(**where)
        for name in ("size", "mass", "eta", "kappa"):
            assert point[name].item() == close(getattr(model, name), 1e-11)
        np.testing.assert_allclose(point.nu, model.nu(point.s.values), rtol=1e-11)
    assert seams.at_fold.sum() == 2 * 4
    assert seams.other_L0.notnull().sum() == 4  # each pair of neighbours
    assert seams.mismatch.max() < 1e-12


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3, 8])
def test_the_result_does_not_depend_on_the_ranks(tmp_path, clean_grid, ranks):
    path = tmp_path / "a.zarr"
    result = darkexp("sweep", *OPTIONS, "-o", path, ranks=ranks)
    assert result.returncode == 0, result.stderr
    ds, seams = load(path), load(path, "seams")
    assert (ds.status == load(clean_grid).status).all()
    assert_same_grid(ds, clean_grid)
    np.testing.assert_allclose(load(path, "landmarks").b, load(clean_grid, "landmarks").b, 1e-14)
    assert len(ds.attrs["window_starts"]) == ranks - 1
    assert (~seams.at_fold & seams.other_L0.isnull()).any()
    assert seams.mismatch.max() < 1e-12


@pytest.mark.parametrize("curves_a_round", [16, 1])
def test_a_curve_traced_onto_the_wrong_family_cannot_pass(tmp_path, monkeypatch, curves_a_round):
    """It is a true curve, whose residuals and own seams are all sound, but of another L₀."""
    path, b = tmp_path / "a.zarr", [2.0]
    right, wrong = (family_named("cored", 0.34, L0) for L0 in (1, 0.4))
    monkeypatch.setattr(solving, "CURVES_A_ROUND", curves_a_round)
    with monkeypatch.context() as patch:
        for module in (curves, windows):
            patch.setattr(module, "skeleton_of", lambda f: skeleton_of(wrong if f == right else f))
        with pytest.raises(ConvergenceError, match=r"0\.34, L0 = 1\.0\) is not trusted"):
            dx.run_sweep(b, path, **GRID)
    assert load(path).status.sel(branch=1, b=2).values.tolist() == [[1, 1], [1, 3]]
    assert load(path, "landmarks").b.sel(beta_outer=0.34, L0=1).isnull().all()
    assert (load(path, "seams").mismatch > 1e-3).sum() == 2

    dx.run_sweep(b, path, **GRID)
    assert (dx.open_sweep(path).status == 1).all()
    assert load(path, "seams").mismatch.max() < 1e-12


COUNT_TRACES = """
import os
from darkexp_hpc.solver import skeleton
traced = skeleton.traced
skeleton.traced = lambda f: os.write(2, f"traced{f.velocities.label};".encode()) and traced(f)
"""


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_no_curve_is_traced_twice(tmp_path, ranks):
    """Only the first curve has solutions, so every rank needs the one that rank 0 traced."""
    path = tmp_path / "a.zarr"
    grid = ("--beta-outer", "0.1,0.5,0.6", "--L0", 0.2, "--b", "1.8:1.9:24")
    result = patched(COUNT_TRACES, "sweep", *grid, "-o", path, ranks=ranks)
    assert result.returncode == 0, result.stderr
    assert len(load(path).attrs["window_starts"]) == ranks - 1
    assert (load(path).status == 1).any(["L0", "branch", "b"]).values.tolist() == [1, 0, 0]
    assert result.stderr.count("traced with") == 3


def test_windows_are_balanced_by_curves_as_well_as_solutions():
    families = [family_named("cored", 0.3, L0) for L0 in range(1, 10)]
    solutions = np.array([[2000] + [250] * 8, [100] * 9])
    assert windows.split_by_work(effort(families, solutions), 2) == [range(4), range(4, 9)]


def test_where_curves_disagree_only_a_larger_patch_is_kept():
    def line(*mismatches):
        seams = [Seam(k, k + 1, 2.0, 1, False, each) for k, each in enumerate(mismatches)]
        return sorted(curves.doubted(seams, len(seams) + 1))

    assert line(0, 0, 0) == []
    assert line(1) == [0, 1]
    assert line(0, 1, 1, 0) == [2]
    assert line(0, 0, np.inf, 0) == [3, 4]


@pytest.mark.slow
def test_a_curve_that_cannot_be_traced_is_failed_and_alone_retried(tmp_path, clean_grid, traced):
    path, b, noting = tmp_path / "a.zarr", from_specs([B]), curves.skeleton_of

    def failing(family):
        if family == family_named("cored", 0.34, 0.4):
            raise ConvergenceError("planted")
        return noting(family)

    curves.skeleton_of = failing
    with pytest.raises(dx.DarkexpError, match=r"16 points failed.*L0 = 0\.4\) could not be traced"):
        dx.run_sweep(b, path, **GRID)
    assert (load(path).status == 3).all(["b", "branch"]).values.tolist() == [[0, 0], [1, 0]]

    curves.skeleton_of, before = noting, fingerprint(path / "mass")
    traced.clear()
    dx.run_sweep(b, path, **GRID)
    assert traced == {(0.34, 0.4)}
    assert before.items() <= fingerprint(path / "mass").items()
    assert_same_grid(dx.open_sweep(path).load(), clean_grid)
    assert load(path, "seams").sizes == load(clean_grid, "seams").sizes


@pytest.mark.slow
def test_a_run_that_was_killed_has_kept_the_curves_that_it_finished(tmp_path, clean_grid, traced):
    path, write = tmp_path / "a.zarr", StoreWriter.write_block

    def dying(store, index, block):
        if store.layout.curve_of(index) == 3:
            raise KeyboardInterrupt  # which nothing catches, so nothing is put in order
        write(store, index, block)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StoreWriter, "write_block", dying)
        dx.run_sweep(from_specs([B]), path, **GRID)
    traced.clear()
    dx.run_sweep(from_specs([B]), path, **GRID)
    assert traced == {(0.34, 1)}
    assert load(path, "seams").sizes == load(clean_grid, "seams").sizes
    assert not list(path.rglob("*.jsonl"))


@pytest.mark.mpi
@pytest.mark.slow
def test_a_signal_stops_a_grid_and_the_store_alone_resumes_it(tmp_path):
    path = tmp_path / "a.zarr"
    job = start("sweep", *OPTIONS, "--b", "1.7:3:3000", "--no-profiles", "-o", path, ranks=2)
    wait_for(lambda: finished_blocks(path) > 1)
    job.send_signal(signal.SIGUSR1)
    assert job.communicate(timeout=60)[0].count("same command again") == 1
    assert job.returncode == 75
    assert_refused(darkexp("sweep", "--resume", "--b", 2, "-o", path), "leave out --b")
    assert darkexp("sweep", "--resume", "-o", path, ranks=3).returncode == 0
    assert dx.open_sweep(path).status.isin([1, 2]).all()


@pytest.mark.mpi
def test_the_outcome_is_what_the_ranks_report_whatever_rank_0_sees(tmp_path):
    """Rank 0's file system denies every chunk, as a cache of failed look-ups would."""
    patch = """
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.store import damage
solve, read = Follower.solve, damage._status_of
def failing(self, b, branch):
    batch = solve(self, b, branch)
    return type(batch)(batch.family, b, batch.states + 1e-9 * (b == 3.8)[:, None])
Follower.solve = failing
damage._status_of = lambda store, measure, faults: 0 * read(store, measure, [])
"""
    for _ in range(2):
        result = patched(patch, "sweep", "--b", "3:4:11", "-o", tmp_path / "a.zarr", ranks=2)
        assert result.returncode == 1
        assert "1 point failed: the first is b = 3.8 on branch 1. The other 10 " in result.stderr
    assert not load(tmp_path / "a.zarr").attrs["complete"]


@pytest.mark.slow
def test_the_default_values_cover_the_fold_and_both_branches_of_any_curve():
    b = np.unique(request.default_b(CORED))
    for beta_outer, L0 in product([-0.5, 0.75], [0.2, 0.6, 100]):
        skeleton = skeleton_of(family_named("cored", beta_outer, L0))
        assert b[0] < skeleton.b1
        assert np.diff(b[b < skeleton.b2 + 0.01]).max() < 0.0021
        assert skeleton.exists(b, 2).sum() > 80
    assert b[-1] == 1e6


def test_one_isotropic_value_makes_a_grid_too(tmp_path):
    ds = dx.open_sweep(dx.run_sweep([2], tmp_path / "a.zarr", beta_outer=-0.0))
    assert (ds.mass.shape, ds.L0.item(), ds.kappa.max()) == ((1, 1, 2, 1), np.inf, 1)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({"beta_outer": [0, 0.3]}, "needs L0"),
        ({"L0": [1]}, "without beta_outer"),
        ({"beta_outer": [0, 0.8], "L0": 1}, r"beta_outer = 0\.8 is out of range"),
        ({"beta_outer": [0, 0.5], "L0": [1, 101]}, r"L0 = 101\.0 is out of range"),
        ({"beta_outer": [], "L0": 1}, "no values of beta_outer"),
        ({"beta_outer": [0.1], "L0": [np.nan]}, "L0 must be a number"),
        ({"beta_outer": [0.1], "L0": 1, "family": "extended"}, "cored family"),
        ({"beta_outer": np.linspace(0, 0.5, 99), "L0": np.arange(1, 99)}, "more than the 10,000,"),
    ],
)
def test_bad_grids_are_refused_before_anything_is_traced(tmp_path, traced, arguments, phrase):
    with pytest.raises(ValueError, match=phrase):
        dx.run_sweep(None, tmp_path / "a.zarr", **arguments)
    assert not traced
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"L0": [0.4, 2]}, r"L0 = 1\.0, not 2\.0"),
        ({"beta_outer": None, "L0": None}, r"beta_outer are 2 from 0 to 0\.34, not none"),
    ],
)
def test_another_grid_is_refused(grid, change, phrase):
    with pytest.raises(ValueError, match=phrase):
        dx.run_sweep(from_specs([B]), grid, **GRID | change)
