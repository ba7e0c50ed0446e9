import sys

from tests.support import ROOT, run

TESTS = """
import pytest
def test_package(): pytest.importorskip("no_such_package")
def test_program(): pytest.skip("needs SLURM")
def test_irrelevant(): pytest.skip("root can write anywhere")
"""


def test_ci_fails_a_test_that_lacks_a_package_or_a_program(tmp_path):
    (tmp_path / "test_some.py").write_text(TESTS)
    env = {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", "-p", "tests.required"]
    assert " 3 skipped" in run(command, env, cwd=tmp_path).stdout
    assert " 2 failed, 1 skipped" in run([*command, "--require-all"], env, cwd=tmp_path).stdout
