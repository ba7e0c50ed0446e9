import signal

import numpy as np
import pytest
import zarr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from darkexp_hpc.sweep.verify import CurveChecker
from tests.support import assert_same_solutions, darkexp, fingerprint, load


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[40] ^= 1
    file.write_bytes(content)


def test_a_sound_store(clean_store, capsys):
    assert main(["verify", str(clean_store)]) == 0
    assert "is sound: 107 solutions" in capsys.readouterr().out


@pytest.mark.mpi
def test_each_bad_chunk_is_named_and_only_its_block_is_redone(store, clean_store):
    (store / "F/c.1.3.0").unlink()
    (store / "status/c.0.4").unlink()
    (store / "nu/c.0.5.0").write_bytes(b"")
    flip_a_bit(store / "eta/c.0.6")
    flip_a_bit(store / "s/c.0")
    root = zarr.open_group(store, mode="r+")
    root["x"][0, 28, 200] *= 1 + 1e-9  # with a valid checksum
    root["G"][1, 32, 300] *= 1 + 1e-9
    result = darkexp("verify", store, ranks=2)
    assert result.returncode == 1
    assert "--repair" in result.stderr
    faults = dict(line.split(": ", 1) for line in result.stdout.splitlines() if "/c." in line)
    missing = {"F/c.1.3.0", "status/c.0.4"}
    assert set(faults) == {*missing, "nu/c.0.5.0", "eta/c.0.6", "s/c.0", "x/c.0.7.0", "G/c.1.8.0"}
    assert {chunk for chunk, problem in faults.items() if "missing" in problem} == missing

    before = fingerprint(store / "mass")
    assert darkexp("verify", "--repair", store, ranks=2).returncode == 0
    redone = {file.name for file, _ in fingerprint(store / "mass").items() - before.items()}
    assert redone == {f"c.0.{block}" for block in range(3, 9)}
    assert main(["verify", str(store)]) == 0
    assert_same_solutions(load(clean_store), dx.open_sweep(store))


@pytest.mark.parametrize("family", ["cored", "extended"])
def test_a_store_without_profiles(tmp_path, capsys, family):
    path = dx.run_sweep(
        np.linspace(2.5, 2.51, 5), tmp_path / "a.zarr", profiles=False, family=family
    )
    assert main(["verify", str(path)]) == 0
    zarr.open_group(path, mode="r+")["mass"][0, 2] += 1e-8
    assert main(["verify", str(path)]) == 1
    assert "mass/c.0.2: damaged" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "where", "file"),
    [
        ("landmarks/b", 0, "landmarks/b/c.0"),
        ("status", (0, 30), "status/c.0.7"),
        ("seams/mismatch", 0, "seams"),
    ],
)
def test_a_wrong_value_under_a_valid_checksum(store, clean_store, capsys, name, where, file):
    zarr.open_group(store, mode="r+")[name][where] += 1
    assert main(["verify", "--repair", str(store)]) == 0
    assert capsys.readouterr().out.startswith(f"{file}: ")
    assert main(["verify", str(store)]) == 0
    assert load(store, "landmarks").b[0] == load(clean_store, "landmarks").b[0]


@pytest.fixture
def short_jobs(monkeypatch):
    """A signal comes as every sixth block is checked. It gives the list of those checked."""
    checked, check = [], CurveChecker.check

    def signalling(self, index, status):
        checked.append(index)
        if len(checked) % 6 == 0:
            signal.raise_signal(signal.SIGUSR1)
        return check(self, index, status)

    monkeypatch.setattr(CurveChecker, "check", signalling)
    return checked


def test_a_check_goes_on_from_its_checkpoint(store, tmp_path, capsys, short_jobs):
    command = ["verify", str(store), "--checkpoint", str(tmp_path / "job.verify")]
    assert [main(command) for _ in range(3)] == [75, 75, 0]
    assert short_jobs == list(range(17))
    assert "is sound: 107 solutions" in capsys.readouterr().out
    assert not (tmp_path / "job.verify").exists()

    short_jobs.clear()
    flip_a_bit(store / "eta/c.0.2")
    assert [main(command) for _ in range(3)] == [75, 75, 1]
    assert "eta/c.0.2: damaged" in capsys.readouterr().out


def test_a_checkpoint_lapses_when_a_job_writes_to_the_store(store, tmp_path, capsys, short_jobs):
    command = ["verify", str(store), "--checkpoint", str(tmp_path / "job.verify")]
    assert main(command) == 75
    dx.run_sweep([2, 3], store, overwrite=True)
    assert main(command) == 0
    assert "is sound: 3 solutions" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["thesis.tex", "no/folder", ".", "family.zarr/job.verify"])
def test_a_checkpoint_that_cannot_be_used_is_refused_at_once(store, tmp_path, short_jobs, name):
    (tmp_path / "thesis.tex").write_text("precious")
    assert main(["verify", str(store), "--checkpoint", str(tmp_path / name)]) == 2
    assert (tmp_path / "thesis.tex").read_text() == "precious"
    assert not short_jobs
