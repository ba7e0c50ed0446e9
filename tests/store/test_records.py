"""`info` and `verify` on a store of fits."""

import json
import shutil
from pathlib import Path

import pytest

from darkexp_hpc.cli.main import main

FITTING = Path(__file__).parent.parent / "fitting"


@pytest.mark.parametrize("released", [True, False])
def test_info_and_verify(tmp_path, capsys, released):
    path, models = tmp_path / "fits.zarr", ["--model", "burkert", "--model", "nfw"]
    if released:
        shutil.unpack_archive(FITTING / "format1.zip", path)
    else:
        assert main(["fit", str(FITTING / "cases/reference.csv"), *models, "-o", str(path)]) == 0
    zipped = shutil.make_archive(tmp_path / "fits", "zip", path)
    assert main(["verify", str(path)]) == main(["verify", zipped]) == main(["info", zipped]) == 0
    assert "is sound: 2 fits" in capsys.readouterr().out

    (path / "v_max/c.0.0").unlink()
    (path / "notes/c.0.0").write_bytes((path / "notes/c.0.0").read_bytes()[:-1] + b"?")
    assert main(["verify", str(path)]) == 1
    assert [line.split(":")[0] for line in capsys.readouterr().out.splitlines()] == [
        "notes",
        "v_max",
    ]
    assert main(["info", "--json", str(path)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["complete"], facts["sizes"]) == (False, {"galaxy": 1, "model": 2})
