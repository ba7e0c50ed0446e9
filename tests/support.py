"""Helpers shared by the tests: reference tables, and the command line under real launchers."""

import csv
import os
import shlex
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

ROOT = Path(__file__).parent.parent
DARKEXP = [sys.executable, "-m", "darkexp_hpc"]


def reference(name):
    """The rows of a table in tests/reference, with numbers as floats."""

    def parse(text):
        try:
            return float(text)
        except ValueError:
            return text

    with open(ROOT / "tests" / "reference" / f"{name}.csv") as file:
        return [{key: parse(text) for key, text in row.items()} for row in csv.DictReader(file)]


def close(value, rel):
    """Equal to a relative tolerance alone, however small the value."""
    return pytest.approx(value, rel=rel, abs=0)


@cache
def _mpirun():
    if "MPIRUN" in os.environ:
        return shlex.split(os.environ["MPIRUN"])
    found = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if found is None:
        pytest.skip("needs mpirun: install the mpich extra")
    version = subprocess.run([found, "--version"], capture_output=True, text=True).stdout
    return [found, *(["--allow-run-as-root", "--oversubscribe"] if "Open MPI" in version else [])]


def launcher(ranks):
    """The words that start `ranks` ranks; none for `ranks` None."""
    return [] if ranks is None else [*_mpirun(), "-n", str(ranks)]


def run(words, env=None, **options):
    return subprocess.run(
        [str(word) for word in words],
        capture_output=True,
        text=True,
        timeout=240,
        stdin=subprocess.DEVNULL,
        env=os.environ | (env or {}),
        **options,
    )


def darkexp(*arguments, ranks=None, **options):
    """Run the command line to its end."""
    return run([*launcher(ranks), *DARKEXP, *arguments], **options)


def patched(patch, *arguments, ranks=None, **options):
    """Run the command line after the Python code `patch`, which plants a fault."""
    code = f"{patch}\nfrom darkexp_hpc.cli.main import main\nraise SystemExit(main())"
    return run([*launcher(ranks), sys.executable, "-c", code, *arguments], **options)


def assert_refused(result, *phrases):
    """Bad input: status 2, and one message with these phrases."""
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    assert result.stderr.count("error:") == 1, result.stderr
    for phrase in phrases:
        assert phrase in result.stderr


def start(*arguments, ranks=None, **options):
    """Start the command line."""
    return spawn([*launcher(ranks), *DARKEXP, *arguments], **options)


def spawn(words, env=None, log=subprocess.PIPE, **options):
    """Start a program, with both its outputs going to `log`."""
    return subprocess.Popen(
        [str(word) for word in words],
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )


def wait_for(condition, seconds=120, pause=0.05):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(pause)


def finished_blocks(store):
    return len(list(store.glob("status/c.*[0-9]")))


def fingerprint(store, pattern="*"):
    """Every file of a store, in a form that changes if it is written again."""
    files = (file for file in store.rglob(pattern) if file.is_file())
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def load(store, group=None):
    return xr.open_zarr(store, group=group).load()


def assert_same_solutions(ours, theirs):
    """Wherever `ours` is solved, it has what `theirs` has, to the solver's stated accuracy."""
    solved = ours.status.values == 1
    assert (theirs.status.values[solved] == 1).all()
    b = np.broadcast_to(ours.b.values, solved.shape)[solved]
    size = np.nan_to_num(theirs["size"].values[solved], posinf=1)
    condition = np.maximum(1 / np.sqrt(np.minimum(b - 1.631493193, 1)), size / 10)
    for name in {"log_K", "size", "mass", "eta", "F", "nu", "x", "G"} & set(ours):
        values, expected = ours[name].values[solved].T, theirs[name].values[solved].T
        rtol = condition * (1e-11 if values.ndim == 2 else 1e-12)
        assert np.isclose(
            values, expected, rtol=rtol, atol=1e-14 * (name == "log_K") + 1e-300
        ).all(), name


def holding(folder):
    """Variables under which every rank stops working after three steps, until it is signalled.

    So a test can interrupt a run in the middle, however fast or slow the machine is. A rank that
    is held makes the file `held.COMMAND.RANK` in `folder`. With a file `go.COMMAND` there, none is.
    """
    (folder / "sitecustomize.py").write_text(_HOLD)
    return {"PYTHONPATH": str(folder)}


_HOLD = """
import pathlib, sys, time

COMMANDS = {"sweep", "measure", "verify", "fit", "energies"}
if pathlib.Path(sys.argv[0]).name in ("darkexp", "-m") and COMMANDS & {*sys.argv}:
    from darkexp_hpc.parallel.signals import current_request
    from darkexp_hpc.parallel.team import Team

    folder, command, work = pathlib.Path(__file__).parent, sys.argv[1], Team.work

    def held(steps, rank):
        count = 0
        for amount in steps:
            yield amount
            count += amount > 0
            if amount and count == 3 and not (folder / f"go.{command}").exists():
                (folder / f"held.{command}.{rank}").touch()
                while not current_request().made:
                    time.sleep(0.05)
                    yield 0
                yield 0

    Team.work = lambda team, steps, *rest: work(team, held(steps, team.rank), *rest)
"""


def wait_until_held(folder, command, ranks):
    files = [folder / f"held.{command}.{rank}" for rank in range(ranks)]
    wait_for(lambda: all(file.exists() for file in files))
    for file in files:
        file.unlink()
