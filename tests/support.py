"""Helpers shared by the tests: reference tables, and the command line under real launchers."""

import csv
import os
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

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
        pytest.skip("no mpirun: install the mpich extra")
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
