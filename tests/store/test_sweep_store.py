"""A store of a grid with a measure, written through the store's own calls and read by xarray."""

import warnings
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.codecs import Crc32cCodec

from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.families import CORED
from darkexp_hpc.store import writer
from darkexp_hpc.store.chunks import TEXT, StoredArray
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.files import Files
from darkexp_hpc.store.layout import Layout, Status, block_size_for
from darkexp_hpc.store.measured import Measure, storable
from darkexp_hpc.store.reader import Block
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep.results import require_storable
from tests.support import load

BETA, L0 = np.array([0.0, 0.2, 0.4]), np.array([0.5, 1.0])
RESULTS = {
    "number": 3,
    "row": np.arange(4.0),
    "phase": 1j,
    "curve": xr.DataArray([1.0, 2.0], {"r": ("r", [0.1, 1.0], {"units": "kpc"})}, attrs={"n": 2}),
    "image": xr.DataArray(np.ones((2, 3)), {"band": ["g", "é"]}, ("band", "pixel")),
}
AXES = {"beta_outer": BETA, "L0": L0}
MEASURE = Measure("peak", "mine:peak", True, tuple(storable(RESULTS)[0]))


def label(curve, row, point):
    return 100 * curve + 10 * row + point


@pytest.fixture
def grid(tmp_path):
    """Each value is the label of its point. The second branch has only two of five points."""
    layout = Layout(CORED, np.linspace(2, 3, 5), True, 2, AXES, {"peak": MEASURE})
    store = StoreWriter.create(tmp_path / "grid.zarr", layout, overwrite=False)
    for index, measure in product(range(layout.block_count), (None, MEASURE)):
        block, points = Block.unfilled(layout, index, measure), np.arange(5)[layout.span(index)]
        block.status[:] = [np.ones_like(points), np.where(points < 2, 1, 2)]
        for values in block.values.values():
            values.T[:] = label(layout.curve_of(index), np.arange(2), points[:, None])
        StoreWriter(store.path, layout).write_block(index, block, measure)
    return StoreWriter(store.path)


def test_xarray_finds_each_point_in_its_place(grid):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = load(grid.path)
    assert ds.attrs["darkexp_format_version"] == 2
    assert ds.attrs["measure"] == "mine:peak"
    assert ds.x.dims == ("beta_outer", "L0", "branch", "b", "s")
    assert ds.image.dims == ("beta_outer", "L0", "branch", "b", "band", "pixel")
    assert ds.band.values.tolist() == ["g", "é"]
    assert (ds.r.attrs["units"], ds.curve.attrs["n"]) == ("kpc", 2)
    expected = label(*np.indices((6, 2, 5))).reshape(3, 2, 2, 5)
    expected = ds.status.copy(data=expected).where(ds.status == 1)
    assert {"kappa", *RESULTS} < set(ds)
    for name in set(ds) - {"status"}:
        np.testing.assert_array_equal(ds[name].real, expected.broadcast_like(ds[name]))
    assert grid.layout.parameters_of(3) == {"beta_outer": 0.2, "L0": 1.0}
    assert grid.layout.own_measure == MEASURE


def test_the_size_estimate_is_the_size_of_the_chunks(grid):
    solved = grid.layout.per_block(survey(grid).status == Status.SOLVED)
    chunks = [
        f for name in set(grid.layout.arrays) - {"status"} for f in (grid.path / name).glob("c.*")
    ]
    estimate = sum(grid.layout.chunk_bytes(solved, measure) for measure in (None, MEASURE))
    assert estimate == sum(file.stat().st_size for file in chunks)


def test_a_block_is_read_back_whole_or_is_pending(grid):
    block = grid.read_block(4, MEASURE)
    assert block.status.tolist() == [[1, 1], [2, 2]]
    assert block.values["image"][0, :, 1, 2].tolist() == [102, 103]
    assert np.isnan(grid.read_block(4).values["x"][1]).all()
    (grid.path / "row/c.0.1.0.1.0").write_bytes(b"cut")
    assert grid.read_block(4, MEASURE).status.tolist() == [[0, 0], [2, 2]]
    assert np.argwhere(survey(grid).status[:, 0] == 0).tolist() == [[1, 2], [1, 3]]
    grid.write_block(4, block, MEASURE)
    assert not survey(grid).faults


def test_landmarks_come_a_few_curves_at_a_time_and_go_with_the_seams(grid):
    for curve in (1, 4):
        table = grid.read_landmarks()
        for column in table.values():
            column[curve] = curve, 7, 8
        grid.write_landmarks(table)
    seams = {name: [1] * 1500 for name in grid.layout.seam_arrays(0)}
    grid.write_seams(seams)
    grid.set_attributes(complete=True)
    found = survey(StoreWriter(grid.path))
    assert found.finished and not found.faults
    fold = load(grid.path, "landmarks").b.sel(landmark="fold")
    np.testing.assert_array_equal(fold, [[np.nan, 1], [np.nan, np.nan], [4, np.nan]])
    assert fold.sel(beta_outer=0.4, L0=0.5) == 4
    assert load(grid.path, "seams").other_L0.values.tolist() == seams["other_L0"]
    assert StoreWriter(grid.path).read_seams()["at_fold"].sum() == 1500

    (grid.path / "seams/branch/c.1").unlink()
    assert np.isnan(grid.read_landmarks()["b"]).all()
    grid.mend()
    assert load(grid.path, "seams").sizes["seam"] == 0
    assert load(grid.path, "landmarks").b.isnull().all()
    assert not survey(grid).faults


@pytest.mark.parametrize(
    "results",
    [
        *({name: 1} for name in ("mass", "kappa", "x", "b", "seams", "a/b", "", ".", 3)),
        {"a": xr.DataArray([1, 2], dims="b")},
        {"a": xr.DataArray([1, 2], dims="s")},
        {"a": xr.DataArray([1, 2], dims="a")},
        {"a": xr.DataArray(1, attrs={"scale_factor": 0.5})},
        {"a": xr.DataArray([1, 2], dims="r"), "c": xr.DataArray([1], dims="r")},
        *({"a": value} for value in ("text", None, [], [[1, 2]], [1, [2]], {"b": 1})),
    ],
    ids=str,
)
def test_results_that_cannot_be_stored(tmp_path, results):
    layout = Layout(CORED, np.array([2.0]), False, 1, AXES)
    store = StoreWriter.create(tmp_path / "a.zarr", layout)
    with pytest.raises(InputError, match="the measure"):
        require_storable(store, Measure("peak", "mine:peak", True, tuple(storable(results)[0])))


@pytest.mark.parametrize("dtype", ["f8", "c16", "i1", "i8", "?", TEXT])
def test_our_metadata_and_chunks_are_those_of_zarr(tmp_path, dtype):
    ours = StoredArray("a", {"n": 3}, (2,), np.dtype(dtype), {"long_name": "a"})
    values = np.array(["é", "b", "cd"] if dtype == TEXT else [1, 0, 3], dtype)
    theirs = zarr.create_array(
        tmp_path / "a",
        shape=(3,),
        chunks=(2,),
        dtype=str if dtype == TEXT else dtype,
        fill_value=ours.fill,
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=["n"],
        attributes=ours.attributes,
    )
    theirs[:] = values
    assert Files(tmp_path).document("a") == ours.document
    for key, content in ours.encode_whole(values).items():
        assert (tmp_path / key).read_bytes() == content


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 100_000), st.integers(2, 400))
def test_a_grid_has_blocks_to_share_and_wastes_few_files_or_bytes(count, curves):
    size = block_size_for(count, curves)
    blocks = -(-count // size)
    assert size <= min(count, 2048)
    assert blocks * curves >= min(count * curves, 16)
    assert blocks * size - count < blocks
    assert blocks * curves <= max(512, count * curves / 2048) + curves


@pytest.mark.parametrize("measure", [None, MEASURE], ids=["solver", "measure"])
def test_a_write_that_dies_at_any_file_leaves_no_status_without_its_data(
    grid, monkeypatch, measure
):
    block, write = grid.read_block(0, measure), writer.write_file
    for allowed in range(99):
        grid.erase_block(0, Status.PENDING, measure)
        left = iter(range(allowed))
        with monkeypatch.context() as patch, suppress(StopIteration):
            patch.setattr(writer, "write_file", lambda *it, left=left: (next(left), write(*it)))
            grid.write_block(0, block, measure)
            break
        assert not survey(grid).faults
    assert allowed > len(block.values)
    assert (grid.read_block(0, measure).status == Status.SOLVED).all()
