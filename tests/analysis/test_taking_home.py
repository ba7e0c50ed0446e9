"""Results as users carry them off: netCDF, saved selections, zips, dask, variables of their own."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import close, fingerprint, load

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),  # which xarray's own writes give
]


@pytest.fixture
def ds(clean_store):
    return dx.open_sweep(clean_store)


@pytest.fixture(scope="module")
def model():
    return dx.solve(b=1.8, branch=2)


def info(capsys, path):
    assert main(["info", str(path)]) == 0
    capsys.readouterr()
    assert main(["info", "--json", str(path)]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "engine", ["h5netcdf", "scipy", pytest.param("netcdf4", marks=pytest.mark.slow)]
)
def test_all_that_we_return_saves_to_netcdf(ds, tmp_path, engine, model):
    if engine == "netcdf4":
        pytest.importorskip("netCDF4")
    few = ds.sel(b=[1.6, 1.8, np.inf])
    derived = few.darkexp.radii(), few.darkexp.xi(), few.darkexp.log_slope().to_dataset()
    for k, result in enumerate((ds, ds.where(ds.status == 1), few.darkexp.family(), *derived)):
        result.to_netcdf(tmp_path / f"{k}.nc", engine=engine)
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{k}.nc", engine=engine), result)
    with dx.open_sweep(tmp_path / "0.nc") as again:
        assert again.attrs["solver"]["grid"]["reach"] == 16
        assert again.darkexp.solution(1.8, 2).x_half == close(model.x_half, 1e-11)
        again.sel(b=[2]).to_netcdf(tmp_path / "again.nc", engine=engine)


def test_attributes_read_as_they_do_in_the_store(ds, clean_store):
    plain = load(clean_store).attrs
    assert ds.attrs == plain
    for solver in (ds.attrs["solver"], pickle.loads(pickle.dumps(ds.copy(deep=True))).solver):
        assert solver["tolerance"] == solver.get("tolerance") == 1e-12
        assert "grid" in solver
        assert dict(solver) == dict(solver.items()) == {k: solver[k] for k in solver}
    assert json.loads(json.dumps(ds.attrs))["complete"]
    assert "grid" in repr(ds) and "tolerance" in ds._repr_html_()
    halves = [ds[["mass"]].isel(b=[k]) for k in (0, 1)]
    assert xr.concat(halves, "b", combine_attrs="identical").attrs == plain


SELECTIONS = {
    "range": lambda ds: ds.sel(b=slice(1.7, 1.9)),
    "branch": lambda ds: ds.sel(branch=2),
    "point": lambda ds: ds.sel(b=1.8, branch=2),
    "scalars": lambda ds: ds[["status", "mass"]].sel(b=[1.9, 1.8]),
    "curve": lambda ds: ds.darkexp.family(),
    "masked": lambda ds: ds.where(ds.b < 1.85),
}


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
@pytest.mark.parametrize("selection", SELECTIONS)
def test_a_saved_selection(ds, tmp_path, capsys, model, selection, suffix):
    chosen, path = SELECTIONS[selection](ds), tmp_path / f"chosen{suffix}"
    (chosen.to_zarr if suffix == ".zarr" else chosen.to_netcdf)(path)
    with dx.open_sweep(path) as again:
        xr.testing.assert_equal(again, chosen)
        assert again.darkexp.solution(1.8, 2).x_half == close(model.x_half, 1e-11)
    facts = info(capsys, path)
    assert facts["copy"]
    assert facts["solved"] == (chosen.status == 1).sum()

    before = fingerprint(tmp_path)
    assert main(["verify", "--repair", str(path)]) == 2
    assert "saved by another program" in capsys.readouterr().err
    with pytest.raises(dx.DarkexpError, match="another p"):
        dx.run_sweep([2], path)
    assert fingerprint(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["point", "scalars", "curve", "masked"])
def test_a_saved_selection_is_plotted(ds, tmp_path, selection):
    SELECTIONS[selection](ds).to_netcdf(tmp_path / "a.nc")
    assert main(["plot", str(tmp_path / "a.nc"), "-o", str(tmp_path)]) == 0
    assert (tmp_path / "branches.png").stat().st_size > 5000


@pytest.mark.parametrize("options", [{}, {"consolidated": False}, {"zarr_format": 2}], ids=str)
def test_what_plain_xarray_saves_and_a_zip_of_it(clean_store, tmp_path, options):
    chosen = xr.open_zarr(clean_store).sel(b=[1.8, 2]).drop_encoding().load()
    chosen.to_zarr(tmp_path / "a.zarr", **options)
    archive = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "a.zarr")
    for path in (tmp_path / "a.zarr", archive):
        xr.testing.assert_equal(dx.open_sweep(path), chosen)


def test_a_copy_with_all_groups_is_not_taken_for_a_damaged_store(clean_store, ds, tmp_path):
    for group in (None, "landmarks", "seams"):
        copy = load(clean_store, group).drop_encoding()
        with warnings.catch_warnings(action="ignore"):
            copy.to_zarr(tmp_path / "a.zarr", group=group, mode="a")
    xr.testing.assert_equal(dx.open_sweep(tmp_path / "a.zarr"), ds)


@pytest.mark.parametrize("inside", [".", "family.zarr"])
def test_a_zip(store, ds, tmp_path, capsys, model, inside):
    root = store if inside == "." else store.parent
    archive = shutil.make_archive(tmp_path.parent / tmp_path.name, "zip", root, inside)
    zipped = pickle.loads(pickle.dumps(dx.open_sweep(archive)))
    xr.testing.assert_identical(zipped, ds)
    assert zipped.darkexp.solution(1.8, 2).x_half == close(model.x_half, 1e-11)
    facts = info(capsys, archive)
    assert (facts["complete"], facts["solved"], facts["seams"]) == (True, 107, 2)
    assert main(["verify", archive]) == 0
    assert main(["verify", "--repair", archive]) == 2
    with pytest.raises(dx.DarkexpError, match="is a zip"):
        dx.run_sweep([2], archive, overwrite=True)


def test_a_zip_of_a_damaged_store_and_files_cut_short(store, ds, tmp_path, capsys):
    (store / "mass/c.0.3").unlink()
    (store / "zarr.json").unlink()
    archive = shutil.make_archive(tmp_path / "a", "zip", tmp_path, store.name)
    with pytest.warns(UserWarning, match="damaged: 2 files"):
        assert (dx.open_sweep(archive).status == 0).sum() == 8
    ds.to_netcdf(tmp_path / "a.nc")
    for file in (tmp_path / "a.zip", tmp_path / "a.nc"):
        file.write_bytes(file.read_bytes()[:5000])
        assert main(["info", str(file)]) == 1
        assert "copy it again" in capsys.readouterr().err


@pytest.mark.slow
def test_dask(clean_store, ds, tmp_path, model):
    pytest.importorskip("dask")
    for k, lazy in enumerate((xr.open_zarr(clean_store), ds.chunk(b=7))):
        assert lazy.x.chunks
        assert lazy.darkexp.solution(1.8, 2).x_half == close(model.x_half, 1e-11)
        few, eager = (each.sel(b=slice(1.6, 1.66)) for each in (lazy, ds))
        for method in ("family", "radii", "xi", "log_slope"):
            xr.testing.assert_allclose(*(getattr(d.darkexp, method)() for d in (few, eager)))
        assert len(dx.plot_branches(few).lines) == 4
        assert len(dx.plot_residuals(few).lines) >= 3
        lazy.to_zarr(tmp_path / f"{k}.zarr")
        xr.testing.assert_equal(dx.open_sweep(tmp_path / f"{k}.zarr"), ds)


ADDITIONS = {
    "without attributes": lambda ds: ds.darkexp.radii(),
    "with them": lambda ds: ds.assign(x_half=ds.darkexp.radii().x_half)[["x_half"]],
    "with all else": lambda ds: ds.assign(x_half=ds.darkexp.radii().x_half).load(),
}


@pytest.mark.parametrize(
    ("addition", "consolidated"),
    [
        ("without attributes", True),
        ("with them", False),
        pytest.param("with all else", True, marks=pytest.mark.slow),
    ],
)
def test_variables_of_ones_own(store, capsys, model, addition, consolidated):
    attributes, mine = load(store).attrs, ADDITIONS[addition](dx.open_sweep(store))
    mine.assign_attrs(note="mine").to_zarr(store, mode="a", consolidated=consolidated)
    xr.Dataset({"t": ("n", [1.5])}).to_zarr(store, group="notes", consolidated=consolidated)

    ds = dx.open_sweep(store)
    assert ds.x_half.sel(b=1.8, branch=2) == close(model.x_half, 1e-11)
    assert ds.darkexp.solution(1.8, 2).mass == close(model.mass, 1e-12)
    assert dx.plot_branches(ds, "x_half").get_ylabel() == "x_half"
    assert info(capsys, store)["complete"]

    chunks = fingerprint(store, "c.*")
    assert main(["verify", str(store)]) == 1
    assert main(["verify", "--repair", str(store)]) == main(["verify", str(store)]) == 0
    assert fingerprint(store, "c.*") == chunks
    assert load(store).attrs == attributes | {"note": "mine"}
    xr.testing.assert_equal(load(store), ds)
    assert load(store, "notes").t == 1.5
