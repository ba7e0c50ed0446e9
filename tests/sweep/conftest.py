import shutil

import pytest

import darkexp_hpc as dx
from darkexp_hpc.sweep.values import from_specs
from tests.sweep.grids import GRID, B


@pytest.fixture(scope="session")
def clean_grid(tmp_path_factory):
    """The sweep of `GRID` on one rank. Tests must not change it."""
    return dx.run_sweep(from_specs([B]), tmp_path_factory.mktemp("grid") / "grid.zarr", **GRID)


@pytest.fixture
def grid(clean_grid, tmp_path):
    """A copy of it."""
    return shutil.copytree(clean_grid, tmp_path / "grid.zarr")
