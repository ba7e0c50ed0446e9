import numpy as np
import pytest
import zarr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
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


def test_lost_values_of_b(store, capsys):
    (store / "b/c.0").unlink()
    assert main(["verify", str(store)]) == 1
    assert "in b/" in capsys.readouterr().err
