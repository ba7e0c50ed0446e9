"""A store of any released format opens whole. format1.zip was written by version 0.1.0."""

import json
import shutil
from pathlib import Path

import pytest

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import close, reference


def test_format_1(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    for name in ("cored", "extended"):
        assert main(["verify", str(tmp_path / f"{name}.zarr")]) == 0
    row = next(row for row in reference("cored_by_b") if (row["b"], row["branch"]) == (2, 2))
    model = dx.open_sweep(tmp_path / "cored.zarr").darkexp.solution(b=2, branch=2)
    assert model.x_half == close(row["x_half"], 1e-10)


def test_a_newer_format_is_refused_by_every_reader_and_writer(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["darkexp_format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(dx.DarkexpError, match="upgrade"):
        dx.open_sweep(store)
    with pytest.raises(dx.DarkexpError, match="upgrade"):
        dx.run_sweep([2], store, overwrite=True)
    assert main(["info", str(store)]) == main(["verify", str(store)]) == 2
