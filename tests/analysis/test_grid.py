"""The accessor and the figures on selections of a grid."""

import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import darkexp_hpc as dx
from darkexp_hpc.analysis.grid_plots import draw_maps
from darkexp_hpc.analysis.points import curves
from darkexp_hpc.cli.main import main
from tests.support import ROOT, close, load, reference

RADIAL = {"beta_outer": 0.75, "L0": 0.2}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """See tests/store/test_format.py."""
    shutil.unpack_archive(ROOT / "tests/store/format2.zip", folder := tmp_path_factory.mktemp("a"))
    return folder / "grid.zarr"


@pytest.fixture
def grid(path):
    return dx.open_sweep(path)


@pytest.fixture
def no_tracing(monkeypatch):
    for module in ("grid_plots", "accessor"):
        monkeypatch.setattr(f"darkexp_hpc.analysis.{module}.skeleton_of", pytest.fail)
    monkeypatch.setattr("darkexp_hpc.analysis.restore.follower_of", pytest.fail)


def along(values):
    return xr.DataArray(values, dims="pick")


SELECTIONS = {
    "a curve": lambda ds: ds.sel(RADIAL),
    "one b": lambda ds: ds.sel(b=3.5),
    "one point": lambda ds: ds.sel(b=3.5, branch=2, **RADIAL),
    "a row": lambda ds: ds.sel(L0=0.2, branch=2),
    "turned": lambda ds: ds.sel(b=[3.5, 2]).transpose("s", "b", "L0", ...),
    "picked": lambda ds: ds.sel(
        beta_outer=along([0.75, 0, 0.75]), L0=along([0.2, 5, 5]), b=along([3.5, 2, 8])
    ),
    "stacked": lambda ds: ds.sel(b=[2, 3.5]).stack(curve=("beta_outer", "L0")),
    "as curves": lambda ds: ds.sel(b=[2, 3.5]).darkexp.family(),
    "masked": lambda ds: ds.where(ds.b == 3.5),
    "in dask": lambda ds: ds.sel(b=[3.5]).chunk(),
}


@pytest.mark.parametrize("selection", SELECTIONS)
def test_any_selection_gives_each_point_its_own_curve(grid, selection, no_tracing):
    """`half` was measured on the ranks, and is here found again from the stored x."""
    chosen = SELECTIONS[selection](grid)
    xr.testing.assert_allclose(chosen.darkexp.radii().x_half, chosen.half.compute(), rtol=1e-10)
    model = chosen.darkexp.solution(3.5, 2, **RADIAL)
    assert (model.beta_outer, model.L0, model.branch) == (0.75, 0.2, 2)
    assert model.x_half == close(grid.half.sel(b=3.5, branch=2, **RADIAL).item(), 1e-10)


@pytest.mark.slow
def test_profiles_and_points_solved_again(grid):
    model, at = grid.darkexp.solution(3.5, 2, **RADIAL), {"b": 3.5, "branch": 2}
    inner = grid.sel(b=[3.5], L0=0.2, s=slice(1e-6, 0.999))
    beta = inner.darkexp.beta()
    np.testing.assert_allclose(beta.sel(beta_outer=0.75, **at), model.beta(inner.s), atol=1e-10)
    assert (beta.sel(beta_outer=0, branch=1) == 0).all()
    xi = inner.darkexp.xi().sel(beta_outer=0.75, **at)
    np.testing.assert_allclose(xi.to_dataarray(), model.xi(inner.s), rtol=1e-9)


def test_what_a_selection_leaves_open_must_be_given(grid):
    assert grid.darkexp.solution(2, beta_outer=0).mass == close(dx.solve(2).mass, 1e-12)
    for arguments, phrase in [
        ({}, "give beta_outer"),
        ({"beta_outer": 0.75}, "give L0"),
        ({"beta_outer": 0.7, "L0": 5}, r"nearest is 0\.75"),
        ({"beta_outer": 0, "branch": 2, "b": 8}, r"no cored solution.*2\.0599"),
    ]:
        with pytest.raises(dx.DarkexpError, match=phrase):
            grid.darkexp.solution(**{"b": 2} | arguments)
    with pytest.raises(dx.DarkexpError, match="no beta_outer, L0"):
        grid[["status"]].sel(RADIAL, drop=True).darkexp.radii()
    with pytest.raises(dx.DarkexpError, match="interpolated"):
        grid.sel(L0=5, b=8, branch=1).interp(beta_outer=0.3).darkexp.radii()


def test_a_curve_is_ordered_by_its_place_and_a_size_that_turns_is_no_dimension(grid):
    curve = grid.sel(RADIAL).darkexp.family()
    assert curve.b.values.tolist() == [1e4, 15, 8, 3.5, 3.5]
    assert curve.branch.values.tolist() == [1, 1, 1, 1, 2]
    assert curve["size"].values[:3].round(2).tolist() == [4.70, 4.48, 4.54]
    assert curve.x.dims == ("point", "s")

    part = curve.isel(point=slice(1, None)).darkexp.family()
    xr.testing.assert_equal(part, grid.sel(RADIAL).sel(b=slice(15)).darkexp.family())
    assert part.sel(size=4.5, method="nearest").darkexp.solution().b == 15


def test_several_curves_share_their_points(grid):
    both = grid.darkexp.family()
    assert both.speeds.dims == ("beta_outer", "L0", "point", "band")
    assert (both.status == 1).sum() == (grid.status == 1).sum()
    whole = grid.load()[["x", "speeds", "mass"]].sel(b=both.b, branch=both.branch)
    for chosen in ({}, {"point": 3}, {"L0": 0, "point": [5, 1], "s": 7}, {"point": slice(0)}):
        for name in whole:
            expected = whole[name].isel(chosen, missing_dims="ignore")
            lazy = dx.open_sweep(grid.encoding["source"]).darkexp.family()[name]
            np.testing.assert_array_equal(lazy.isel(chosen, missing_dims="ignore"), expected)


def test_curves_are_drawn_together_and_joined_at_the_fold(grid):
    ax = dx.plot_branches(grid, "kappa", ax=Figure().subplots())
    assert len(ax.lines) == 4
    assert ax.lines[2].get_xdata().tolist() == [1e4, 15, 8, 3.5, 3.5]
    assert (ax.lines[2].get_ydata() > 1.5).all()
    assert np.isnan(ax.lines[0].get_xdata()).sum() == 1  # its fold is below every b
    one = dx.plot_branches(grid.sel(beta_outer=0, L0=5), "half", ax=Figure().subplots())
    assert "fold, $b_1$ = 1.631493" in one.get_legend_handles_labels()[1]
    assert len(dx.plot_residuals(grid, ax=Figure().subplots()).lines) == 4


def test_maps_of_a_saved_selection_need_no_tracing(grid, path, tmp_path, no_tracing):
    grid.sel(b=[8]).to_netcdf(tmp_path / "a.nc")
    axes = Figure().subplots(1, 2)
    with dx.open_sweep(tmp_path / "a.nc") as saved:
        assert saved.band.values.tolist() == ["peak", "b"]
        draw_maps(axes, saved, curves(saved, "b"))
    b = load(path, "landmarks").b.transpose("landmark", "L0", "beta_outer")
    np.testing.assert_array_equal([ax.images[0].get_array() for ax in axes], b[:2])
    assert b[0, 0, 0] == close(reference("landmarks")[0]["b"], 1e-12)


def test_info(path, capsys):
    assert main(["info", "--json", str(path)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["beta_outer"], facts["L0"]) == ([0, 0.75], [0.2, 5])
    assert facts["measured"] == ["half", "speeds", "x3"]
    assert facts["landmarks"]["fold"][1][0] == close(3.358, 1e-3)
    assert main(["info", str(path)]) == 0
    assert "b₁ from 1.631493193 to 3.3578" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("selection", [None, "picked"])
def test_plot_command(path, grid, tmp_path, selection):
    if selection:
        path = tmp_path / "a.zarr"
        with warnings.catch_warnings(action="ignore"):
            SELECTIONS[selection](grid).to_zarr(path)
    assert main(["plot", str(path), "-o", str(tmp_path / "figures")]) == 0
    drawn = sorted(f.stem for f in (tmp_path / "figures").iterdir() if f.stat().st_size > 5000)
    assert drawn == sorted(2 * ["branches", "landmarks", "measures", "profiles", "residuals"])


def test_the_manual(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    code = (ROOT / "docs/store.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    exec(code, names := {"dx": dx})
    assert names["model"].size in names["curve"]["size"]
