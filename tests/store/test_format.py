"""A store of any released format opens whole.

format1.zip was written by version 0.1.0. format2.zip was written, in this folder, by

    darkexp sweep --b 2,3.5,8,15,1e4 --beta-outer 0,0.75 --L0 0.2,5 \\
        --measure pinned_measure:measure -o grid.zarr
    darkexp sweep --b 1.5,2 --no-profiles --measure pinned_measure:measure -o measured.zarr
"""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import close, darkexp, fingerprint, load, reference


def test_format_1(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    for name in ("cored", "extended"):
        assert main(["verify", str(tmp_path / f"{name}.zarr")]) == 0
    row = next(row for row in reference("cored_by_b") if (row["b"], row["branch"]) == (2, 2))
    model = dx.open_sweep(tmp_path / "cored.zarr").darkexp.solution(b=2, branch=2)
    assert model.x_half == close(row["x_half"], 1e-10)


def test_format_1_is_still_what_one_curve_is_written_in(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    old, new = tmp_path / "cored.zarr", dx.run_sweep([1.5, 2], tmp_path / "new.zarr")
    files = {file.relative_to(old) for file in old.rglob("*") if file.is_file()}
    assert files == {file.relative_to(new) for file in new.rglob("*") if file.is_file()}
    for file in files - {Path("zarr.json"), Path("seams/zarr.json")}:
        assert (new / file).stat().st_size == (old / file).stat().st_size
        assert file.name != "zarr.json" or (new / file).read_text() == (old / file).read_text()
    assert load(new).attrs | {"command": "", "darkexp_version": "0.1.0"} == load(old).attrs | {
        "command": ""
    }


@pytest.fixture
def format_2(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format2.zip"), tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("error")
def test_format_2(format_2, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    grid, measured = (dx.open_sweep(format_2 / f"{name}.zarr") for name in ("grid", "measured"))
    xr.testing.assert_equal(grid, load(format_2 / "grid.zarr"))
    assert grid.x3.dims == ("beta_outer", "L0", "branch", "b", "x3_index")
    row = next(row for row in reference("cored_by_b") if (row["b"], row["branch"]) == (2, 2))
    for ds in (grid.sel(beta_outer=0, L0=5), measured):
        assert ds.half.sel(b=2, branch=2).item() == close(row["x_half"], 1e-10)
        assert ds.darkexp.solution(2, 2).x_half == close(row["x_half"], 1e-10)
    assert main(["verify", str(format_2 / "measured.zarr")]) == 0
    before = fingerprint(format_2)
    resume = ["sweep", "--resume", "-o", str(format_2 / "grid.zarr")]
    assert main(resume) == main([*resume, "--measure", "pinned_measure:measure"]) == 0
    assert fingerprint(format_2) == before


@pytest.mark.slow
@pytest.mark.mpi
def test_a_grid_of_format_2_is_verified_and_repaired_on_two_ranks(format_2):
    path = format_2 / "grid.zarr"
    before, root = load(path), zarr.open_group(path, mode="r+")
    root["kappa"][1, 1, 0, 2] += 1e-9
    root["x"][0, 1, 0, 2] = root["x"][1, 1, 0, 2]  # a true solution, of another curve
    (path / "speeds/c.1.1.0.1.0").unlink()
    result = darkexp("verify", "--repair", path, ranks=2, cwd=Path(__file__).parent)
    assert result.returncode == 0, result.stderr
    faults = [line for line in result.stdout.splitlines() if "/c." in line]
    named = ["kappa/c.1.1.0.2", "speeds/c.1.1.0.1.0", "x/c.0.1.0.2.0"]
    assert [line.partition(":")[0] for line in faults] == named
    assert "(beta_outer = 0.75, L0 = 5, b from 8 to" in faults[0]
    xr.testing.assert_allclose(dx.open_sweep(path), before, rtol=1e-9, atol=1e-12)


def test_a_newer_format_is_refused_by_every_reader_and_writer(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["darkexp_format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(dx.DarkexpError, match="upgrade"):
        dx.open_sweep(store)
    with pytest.raises(dx.DarkexpError, match="upgrade"):
        dx.run_sweep([2], store, overwrite=True)
    assert main(["info", str(store)]) == main(["verify", str(store)]) == 2
