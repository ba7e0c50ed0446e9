"""`darkexp energies`, on one file and as a job."""

import json
import os
import shutil
import signal

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import close, darkexp, holding, load, start, wait_until_held


@pytest.fixture
def files(halo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"halo{k}.txt" for k in range(8)]
    for k, name in enumerate(names):
        halo.write_particles(name, 600, rng=k, r_max=200)
    return names


@pytest.fixture
def command(capsys, quick):
    def run(*words):
        status = main(["energies", *words])
        return status, *capsys.readouterr()

    return run


def test_one_file(files, command):
    status, out, _ = command(files[0], "--r-max", "150", "--centre", "0", "0", "-1e-3")
    fit = dx.fit_energies(files[0], r_max=150, centre=[0, 0, -1e-3])
    assert status == 0
    assert f"{fit.phi0:.3f} +- {fit.phi0_error:.3f}" in out
    assert "note: There are few particles" in out


def test_bad_input_names_the_flag_or_the_file(files, command):
    for words, phrase in [
        ((*files, "--r-max", "-1"), "--r-max must be positive"),
        ((files[0], "--r-max", "1"), "halo0.txt: too few particles"),
        ((files[0], "--centre", "900", "0", "0"), "give --centre inside"),
        ((files[0], "-o", "fits.csv"), "name it .zarr"),
    ]:
        status, _, err = command(*words)
        assert (status, err.count(phrase)) == (2, 1), err


def test_a_bad_file_costs_only_itself(files, command, tmp_path):
    (tmp_path / "bad.txt").touch()
    words = (files[0], "bad.txt", files[1], "--json", "-o", "fits.zarr")
    status, out, err = command(*words)
    first, bad, second = json.loads(out)
    assert (status, bad) == (1, {"file": "bad.txt", "error": "the file is empty"})
    assert "bad.txt: the file is empty" in err
    fit, store = dx.fit_energies(files[1]), load("fits.zarr")
    for name in ("phi0", "phi0_error", "inverse_temperature", "p_value", "virial_ratio"):
        assert second[name] == close(getattr(fit, name), 1e-9)
        np.testing.assert_array_equal(store[name], [first[name], np.nan, second[name]])
    assert second["halo"]["mass"] == close(fit.halo.mass, 1e-9)
    assert second["histogram"]["measured"] == close(fit.histogram.measured.values, 1e-9)
    assert store.histogram_measured.sel(file=files[1]).values == close(
        fit.histogram.measured.values, 1e-9
    )
    assert command(*words)[:2] == (1, out)

    shutil.copy(files[2], "bad.txt")
    os.replace(files[1], "aside.txt")
    status, _, err = command(*words)
    assert (status, "halo1.txt, which has since changed" in err) == (2, True)
    os.replace("aside.txt", files[1])
    status, _, err = command(*words)
    assert (status, "which has 2 fits" in err, load("fits.zarr").phi0.count()) == (0, True, 3)


def test_overwrite_keeps_no_fit_of_a_file_that_has_changed(files, command):
    words = (files[0], "absent.txt", "--overwrite", "-o", "fits.zarr")
    command(*words)
    shutil.copy(files[1], files[0])
    assert command(*words)[0] == 1
    assert load("fits.zarr").phi0[0].item() == close(dx.fit_energies(files[1]).phi0, 1e-9)


@pytest.mark.slow
def test_a_complete_store_is_read_back_and_drawn(files, command, tmp_path, halo):
    words = (files[0], "--json", "-o", "fits.zarr")
    before, (status, out, err) = command(*words), command(*words, "--plots", "plots")
    assert (status, json.loads(out)) == (0, json.loads(before[1]))
    assert "already complete" in err
    written = (picture := tmp_path / "plots/halo0.png").stat().st_mtime_ns
    assert command(*words, "--plots", "plots")[0] == main(["verify", "fits.zarr"]) == 0
    assert picture.stat().st_mtime_ns == written

    assert command(*words, "--isolated")[0] == 2
    halo.write_particles(files[0], 600, rng=9, r_max=200)
    assert "add --overwrite" in command(*words)[2]
    assert json.loads(command(*words, "--overwrite")[1])[0]["phi0"] != json.loads(out)[0]["phi0"]


@pytest.mark.slow
@pytest.mark.mpi
def test_a_killed_job_resumes_on_other_ranks(files, tmp_path):
    words = ("energies", *files, "-o", "fits.zarr")
    process = start(*words, env=holding(tmp_path))
    wait_until_held(tmp_path, "energies", 1)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    result = darkexp(*words, ranks=2)
    assert result.returncode == 0, result.stderr
    assert "which has 3 fits" in result.stderr
    assert result.stdout.count("virial_ratio") == len(files)
    expected = [dx.fit_energies(name).phi0_error for name in files]
    assert load("fits.zarr").phi0_error.values == close(expected, 1e-6)
