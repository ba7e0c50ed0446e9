import os
import shutil

import pytest

# Tests run side by side, and start ranks of their own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

pytest.register_assert_rewrite("tests.support")

SPEC = "1.6:2.2:61,1.6314932,2.0599,10,1000,1e6,inf"


@pytest.fixture(scope="session")
def spec():
    """Values of b below the fold, beside it, on both branches, and out to infinity."""
    return SPEC


@pytest.fixture(scope="session")
def clean_store(tmp_path_factory):
    """The sweep of `spec` on one rank. Tests must not change it."""
    import darkexp_hpc as dx
    from darkexp_hpc.sweep.values import from_specs

    return dx.run_sweep(from_specs([SPEC]), tmp_path_factory.mktemp("clean") / "family.zarr")


@pytest.fixture
def store(clean_store, tmp_path):
    """A copy of it."""
    return shutil.copytree(clean_store, tmp_path / "family.zarr")
