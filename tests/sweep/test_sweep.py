"""A sweep on one rank: what it stores, and what it does with a store that is there."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import darkexp_hpc as dx
from darkexp_hpc.solver.continuation import Follower, carry
from darkexp_hpc.store.layout import block_size_for
from darkexp_hpc.sweep.values import from_specs
from tests.support import assert_same_solutions, close, fingerprint, load, reference


def test_reference_values(tmp_path):
    rows = reference("cored_by_b")
    ds = load(dx.run_sweep([row["b"] for row in rows], tmp_path / "a.zarr", profiles=False))
    assert "F" not in ds
    for row in rows:
        point = ds.sel(b=row["b"], branch=row["branch"])
        for name in ("K", "size", "mass", "eta"):
            assert point[name].item() == close(row[name], 1e-12 * row["condition"])


def test_stored_points_are_what_solve_gives(clean_store):
    ds = load(clean_store)
    s = ds.s.values[ds.s < 0.999]
    for b, branch in [(1.7, 1), (1.7, 2), (2.05, 2), (1000, 1), (1e6, 1), (np.inf, 1)]:
        point, model = ds.sel(b=b, branch=branch, s=s), dx.solve(b=b, branch=branch)
        assert point.log_K.item() == close(model.log_K, 1e-12)
        for name in ("F", "nu", "x", "G"):
            np.testing.assert_allclose(
                point[name], getattr(model, name)(s), rtol=1e-11, atol=1e-300
            )


def test_layout(clean_store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds, landmarks, seams = (load(clean_store, group) for group in (None, "landmarks", "seams"))
    b1, b2 = (row["b"] for row in reference("landmarks")[:2])
    exists = (ds.b >= b1) & ((ds.b <= b2) | (ds.branch == 1))
    assert (ds.status == xr.where(exists, 1, 2)).all()
    assert ds.status.attrs["flag_meanings"] == "pending solved no_solution failed"
    assert ds.F.dims == ("branch", "b", "s")
    for name in set(ds) - {"status"}:
        assert (ds[name].notnull() == exists).all(), name
    assert max(ds.residual.max(), ds.mass_error.max(), ds.eta_error.max()) < 1e-12
    assert (np.diff(np.r_[0, ds.s, 1]) > 0).all()
    np.testing.assert_allclose(ds.s + ds.one_minus_s, 1, rtol=3e-16)
    for group in (ds, landmarks, seams):
        assert all("long_name" in variable.attrs for variable in group.variables.values())
    for row in reference("landmarks"):
        assert landmarks["size"].sel(landmark=row["landmark"]).item() == close(row["size"], 1e-12)
    assert seams.branch.values.tolist() == [1, 2]
    assert seams.at_fold.all()
    root = json.loads((clean_store / "zarr.json").read_text(), parse_constant=pytest.fail)
    assert root["attributes"]["darkexp_format_version"] == 1


def test_extended_family(tmp_path):
    rows = reference("extended")
    path = dx.run_sweep(
        [2.2, 16, *(row["phi0"] for row in rows)], tmp_path / "a.zarr", family="extended"
    )
    ds = dx.open_sweep(path).sel(branch=1)
    assert (ds.status == 1).all()
    assert (np.diff(ds.s) > 0).all()
    for row in rows:
        point = ds.sel(b=row["phi0"])
        assert point.eta.item() == close(row["eta"], 1e-8)
        assert point.x_inner.item() == close(row["x_inner"], 1e-3)
        assert point.darkexp.radii().x_minus2.item() == close(row["x_minus2"], 1e-8)
    assert ds.darkexp.solution(b=4.5).mass_defect == close(ds.mass_defect.sel(b=4.5).item(), 1e-10)
    assert ds.darkexp.family().eta.dims == ("b",)


@pytest.mark.parametrize("b", [[1.0, -3.0], [2.0], [3.0, 1e6]], ids=str)
def test_tiny_sweeps(tmp_path, b):
    assert (dx.open_sweep(dx.run_sweep(b, tmp_path / "a.zarr")).status > 0).all()


def test_values_within_rounding_of_the_ends_of_the_second_branch(tmp_path):
    b1, b2 = dx.fold().b, dx.solve(size=np.inf).b
    gaps = np.r_[0, np.geomspace(1e-15, 1e-5, 30)]
    ds = load(dx.run_sweep(np.r_[b1 + gaps, b2 - gaps], tmp_path / "a.zarr"))
    assert (ds.status == 1).all()
    assert ds["size"].sel(b=b2, branch=2) == np.inf


def test_a_complete_store_is_left_untouched(store, spec, capsys):
    before = fingerprint(store.parent)
    dx.run_sweep(from_specs([spec]), store)
    assert "already complete" in capsys.readouterr().err
    assert fingerprint(store.parent) == before


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda b: {"b_values": b[1:]}, "are 67 from"),
        (lambda b: {"b_values": np.where(b == 10, 11, b)}, "b = 10.0, not 11.0"),
        (lambda b: {"b_values": b, "profiles": False}, "it has profiles"),
        (lambda b: {"b_values": [4], "family": "extended"}, "cored, not extended"),
    ],
)
def test_other_parameters_are_refused(store, spec, change, phrase):
    before = fingerprint(store)
    with pytest.raises(dx.DarkexpError, match=phrase):
        dx.run_sweep(store=store, **change(from_specs([spec])))
    assert fingerprint(store) == before


def test_overwrite_replaces_only_our_own_stores(store, tmp_path):
    dx.run_sweep([2.5], store, overwrite=True)
    assert load(store).b.values.tolist() == [2.5]
    assert [path.name for path in tmp_path.iterdir()] == [store.name]

    zarr.create_group(tmp_path / "theirs.zarr")
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("precious")
    for path in ("theirs.zarr", "thesis", "thesis/draft.tex"):
        before = fingerprint(tmp_path)
        with pytest.raises(dx.DarkexpError, match="not a darkexp store"):
            dx.run_sweep([2.5], tmp_path / path, overwrite=True)
        assert fingerprint(tmp_path) == before


def test_a_failed_point_is_marked_and_then_retried(tmp_path, spec, clean_store, monkeypatch):
    solve = Follower.solve

    def failing(self, b, branch):
        batch = solve(self, b, branch)
        return type(batch)(
            batch.family, b, batch.states + 1e-9 * ((b == 1.8) & (branch == 2))[:, None]
        )

    path, b = tmp_path / "a.zarr", from_specs([spec])
    with monkeypatch.context() as patch:
        patch.setattr(Follower, "solve", failing)
        with pytest.raises(dx.DarkexpError, match=r"1 point failed.*b = 1\.8 on branch 2"):
            dx.run_sweep(b, path, overwrite=True)
    with pytest.warns(UserWarning, match="1 failed"):
        ds = dx.open_sweep(path).load()
    assert ds.status.sel(b=1.8).values.tolist() == [1, 3]
    assert ds.x.sel(b=1.8, branch=2).isnull().all()

    before = fingerprint(path / "mass")
    dx.run_sweep(b, path, overwrite=True)  # a repeated --overwrite resumes its own store
    assert len(set(fingerprint(path / "mass").items()) - set(before.items())) == 1
    assert_same_solutions(load(clean_store), load(path))


def test_a_store_that_cannot_fit_is_refused_before_anything_is_lost(store, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: type("Usage", (), {"free": 10**6}))
    before = fingerprint(store)
    with pytest.raises(dx.DarkexpError, match=r"needs 1\d\d MB more, but only"):
        dx.run_sweep(np.linspace(3, 4, 10_000), store, overwrite=True)
    assert fingerprint(store) == before


def test_a_million_values_make_fewer_than_10000_files():
    for count in np.geomspace(1, 1e6, 999).astype(int):
        assert 17 * -(-count // block_size_for(count)) + 100 < 10_000
    assert block_size_for(20_000) == block_size_for(200_000)


def test_a_seam_that_is_off_by_a_billionth_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("darkexp_hpc.sweep.seams.carry", lambda *given: carry(*given) + 1e-9)
    with pytest.raises(dx.ConvergenceError, match=r"two sides of the seam.*e-(09|10)"):
        dx.run_sweep([2], tmp_path / "a.zarr")
