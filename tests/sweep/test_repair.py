"""Finishing a store from the store alone, and what that does about the user's measure."""

import json
import shlex
import shutil
import sys

import pytest

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import fingerprint, load

MODULE = "def peak(model):\n    return {'peak': model.vmax2}\n"


@pytest.fixture
def measured(tmp_path, monkeypatch):
    """A store whose measure lies in the working folder, and has not been imported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "own_code.py").write_text(MODULE)
    path = dx.run_sweep([2, 3], "a.zarr", profiles=False, measure="own_code:peak")
    del sys.modules["own_code"]
    yield path
    sys.modules.pop("own_code", None)


def offered(path, capsys):
    assert main(["info", str(path)]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("command"))
    assert main(["info", "--json", str(path)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["resume"] == facts["command"] == line.split(maxsplit=1)[1]
    return facts["resume"]


def test_the_measure_is_imported_only_if_its_results_are_lost(measured, capsys):
    truth = load(measured)
    assert main(["verify", str(measured)]) == main(["info", str(measured)]) == 0
    dx.plot_branches(dx.open_sweep(measured), "peak")
    shutil.rmtree(measured / "landmarks")
    (measured / "eta/c.0.0").unlink()
    assert main(["verify", "--repair", str(measured)]) == 0
    (measured / "peak/c.0.0").unlink()
    assert main(["verify", str(measured)]) == 1
    assert "own_code" not in sys.modules

    assert main(["verify", "--repair", str(measured)]) == 0
    assert "Importing the measure own_code:peak" in capsys.readouterr().err
    assert load(measured).peak.equals(truth.peak)


def test_a_measure_that_is_gone_loses_nothing_sound(measured, tmp_path, capsys):
    (tmp_path / "own_code.py").unlink()
    (measured / "peak/c.0.0").write_bytes(bytes((measured / "peak/c.0.0").stat().st_size))
    before = fingerprint(measured, "c.*")
    assert main(["verify", "--repair", str(measured)]) == 1
    message = capsys.readouterr().err
    assert "cannot import the measure's module 'own_code'" in message
    assert dict(before.items() - fingerprint(measured, "c.*").items()).keys() == {
        measured / "peak/c.0.0"
    }
    (tmp_path / "own_code.py").write_text(MODULE)
    assert main(shlex.split(message.partition("To finish, run: darkexp")[2])) == 0
    assert main(["verify", str(measured)]) == 0


def test_info_offers_a_command_that_resumes_a_notebooks_store(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ipykernel_launcher.py", "-f", "kernel-1.json"])
    path = dx.run_sweep([2, 2.1], tmp_path / "a.zarr").rename(tmp_path / "it's moved.zarr")
    (path / "status/c.0.1").unlink()
    assert main(shlex.split(offered(path, capsys))[1:]) == 0
    assert load(path).status.values.tolist() == [[1, 1], [1, 2]]


@pytest.mark.parametrize("grid", [{}, {"beta_outer": [0]}, {"beta_outer": [0], "L0": [1 / 3, 2]}])
def test_or_a_call_if_its_measure_was_the_notebooks_own(tmp_path, capsys, grid):
    exec(MODULE, notebook := {"__name__": "__main__", "dx": dx})
    path = dx.run_sweep([2], tmp_path / "a.zarr", profiles=False, measure=notebook["peak"], **grid)
    next((path / "peak").glob("c.*")).unlink()
    assert main(["verify", "--repair", str(path)]) == 1
    message, call = capsys.readouterr().err, offered(path, capsys)
    assert call in message
    exec(call, notebook)
    assert load(path).peak.notnull().all()
