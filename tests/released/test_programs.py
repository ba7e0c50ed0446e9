"""A program written against the manual of a release still works."""

import sys
from pathlib import Path

import pytest

from tests.support import launcher, run

PROGRAMS = sorted(Path(__file__).parent.glob("program_*.py"))


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.stem)
def test_it_still_works(program, tmp_path):
    pytest.importorskip("galpy")
    result = run([sys.executable, program, *launcher(2)], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
