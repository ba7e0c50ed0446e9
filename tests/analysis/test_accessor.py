import tracemalloc

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import close, reference


@pytest.fixture
def ds(clean_store):
    return dx.open_sweep(clean_store)


def test_family_is_one_curve_ordered_by_size(ds):
    curve = ds.darkexp.family()
    assert curve.sizes["size"] == (ds.status == 1).sum()
    assert (np.diff(curve["size"]) > 0).all()
    assert (np.diff(curve.branch) >= 0).all()
    assert curve.mass.interp(size=10).item() == close(reference("cored_by_size")[1]["mass"], 1e-3)
    point = curve.sel(size=159, method="nearest")
    assert (point.x == ds.x.sel(b=2, branch=2)).all()
    assert point.darkexp.solution().size == point["size"]


@pytest.mark.parametrize(("b", "branch"), [(2, 1), (2, 2), (1e6, 1), (np.inf, 1)])
def test_a_stored_point_as_a_model(ds, b, branch):
    fresh, s = dx.solve(b=b, branch=branch), np.linspace(0, 1, 11)
    for selection in (ds, ds.drop_vars("x"), ds.isel(s=slice(9)), ds.sel(b=b, branch=branch)):
        model = selection.darkexp.solution(b=b, branch=branch)
        assert model.size == ds["size"].sel(b=b, branch=branch)
        np.testing.assert_allclose(model.nu(s), fresh.nu(s), rtol=1e-11)


def test_points_that_are_not_there(ds):
    with pytest.raises(dx.DarkexpError, match=r"nearest is 2\.0"):
        ds.darkexp.solution(b=2.001)
    with pytest.raises(dx.NoSolutionError, match=r"2\.05995"):
        ds.darkexp.solution(b=10, branch=2)
    with pytest.raises(dx.DarkexpError, match="open_sweep"):
        xr.Dataset().darkexp.family()
    for selection in (ds, ds.drop_dims("s")):
        with pytest.raises(dx.DarkexpError, match="interpolated"):
            selection.darkexp.family().interp(size=100.0).darkexp.radii()


def test_radii_match_the_reference_on_any_selection(ds):
    radii = ds.darkexp.radii()
    assert (radii.x_half.notnull() == (ds.status == 1)).all()
    rows = [row for row in reference("cored_by_b") if row["b"] in ds.b]
    assert len(rows) > 10
    for row in rows:
        point = radii.sel(b=row["b"], branch=row["branch"])
        for name in radii:
            assert point[name].item() == close(row[name], 1e-11 * row["condition"])
    for chosen in ({"b": 2}, {"branch": 2}, {"b": 2, "branch": 2}, {"b": [1.6, 2]}):
        xr.testing.assert_allclose(ds.sel(chosen).darkexp.radii(), radii.sel(chosen), rtol=1e-12)
    along = ds.darkexp.family().darkexp.radii().x_half
    np.testing.assert_allclose(along, radii.x_half.sel(b=along.b, branch=along.branch), rtol=1e-12)


def test_derived_profiles(ds):
    inner = ds.sel(s=slice(1e-9, 0.999))
    model = dx.solve(b=1.8, branch=2)
    halo = dx.Halo(model, mass=model.mass, r_edge=model.size, G=1)
    at, x = {"b": 1.8, "branch": 2}, model.x(inner.s)
    np.testing.assert_allclose(inner.darkexp.log_slope().sel(at), halo.log_slope(x), rtol=1e-10)
    sigma = ds.darkexp.velocity_dispersion().sel(at).sel(s=inner.s)
    np.testing.assert_allclose(sigma, halo.velocity_dispersion(x), rtol=1e-10)
    xi = inner.darkexp.xi(h=0.5).sel(at)
    np.testing.assert_allclose(xi.to_dataarray(), model.xi(inner.s, h=0.5), rtol=1e-11)


@pytest.mark.slow
def test_a_few_points_of_a_large_store_load_little(tmp_path):
    path = dx.run_sweep(np.linspace(1.9, 2, 8000), tmp_path / "large.zarr")  # 220 MB
    tracemalloc.start()
    ds = dx.open_sweep(path)
    assert ds.darkexp.family().isel(size=[5, 9000]).darkexp.log_slope().notnull().all()
    assert ds.darkexp.solution(b=2, branch=2).size > 159
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_plots_draw_on_the_axes_that_they_are_given(ds):
    left, middle, right = Figure().subplots(1, 3)
    assert dx.plot_branches(ds, "mass", ax=left) is left
    first, second, fold, b2 = left.lines
    assert first.get_ydata()[0] < fold.get_ydata()[0] < second.get_ydata()[0]
    assert b2.get_xdata()[0] == close(reference("landmarks")[1]["b"], 1e-12)
    dx.plot_profiles([dx.solve(b=2)], "log_slope", ax=middle)
    assert np.interp(1, *middle.lines[0].get_data()) == close(-2, 1e-3)
    dx.plot_residuals(ds, ax=right)
    assert "mismatch at a seam" in right.get_legend_handles_labels()[1]
    with pytest.raises(dx.DarkexpError, match="choose one of"):
        dx.plot_branches(ds, "radius")


def test_pending_points_leave_a_gap_in_a_plot(ds):
    ds.status.loc[{"b": 1.8}] = 0
    line = dx.plot_branches(ds.sel(branch=2), ax=Figure().subplots()).lines[0]
    assert line.get_xdata()[np.isnan(line.get_ydata())].tolist() == [1.8]


@pytest.mark.parametrize(
    ("b", "family"),
    [([1, 2, np.inf], "cored"), pytest.param([4.5], "extended", marks=pytest.mark.slow)],
)
def test_plot_command(tmp_path, b, family):
    path = dx.run_sweep(b, tmp_path / "a.zarr", profiles=False, family=family)
    assert main(["plot", str(path), "-o", str(tmp_path / "figures")]) == 0
    assert len([f for f in (tmp_path / "figures").iterdir() if f.stat().st_size > 5000]) == 6
