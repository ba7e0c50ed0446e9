"""Self-gravitating DARKexp halos: a fast solver and MPI-parallel parameter sweeps.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from darkexp_hpc import _pickles
from darkexp_hpc._pickles import restore_pickled as restore_pickled
from darkexp_hpc._version import __version__
from darkexp_hpc.errors import (
    ConvergenceError,
    DarkexpError,
    InputError,
    NoSolutionError,
    StoppedError,
)

if TYPE_CHECKING:
    from darkexp_hpc.analysis.accessor import open_sweep
    from darkexp_hpc.analysis.plots import plot_branches, plot_profiles, plot_residuals
    from darkexp_hpc.energies.api import fit_energies
    from darkexp_hpc.fitting.api import fit_rotation_curve
    from darkexp_hpc.halo.halo import Halo
    from darkexp_hpc.solver.api import fold, solve
    from darkexp_hpc.solver.solution import Solution
    from darkexp_hpc.sweep.run import run_measure, run_sweep

# Imported on first use: the command line must set BLAS's threads before NumPy loads, and
# a single solve should not pay for Zarr or xarray.
_HOMES = {
    "Halo": "halo.halo",
    "Solution": "solver.solution",
    "fit_energies": "energies.api",
    "fit_rotation_curve": "fitting.api",
    "fold": "solver.api",
    "open_sweep": "analysis.accessor",
    "plot_branches": "analysis.plots",
    "plot_profiles": "analysis.plots",
    "plot_residuals": "analysis.plots",
    "run_measure": "sweep.run",
    "run_sweep": "sweep.run",
    "solve": "solver.api",
}

__all__ = [
    "ConvergenceError",
    "DarkexpError",
    "Halo",
    "InputError",
    "NoSolutionError",
    "Solution",
    "StoppedError",
    "__version__",
    "fit_energies",
    "fit_rotation_curve",
    "fold",
    "open_sweep",
    "plot_branches",
    "plot_profiles",
    "plot_residuals",
    "run_measure",
    "run_sweep",
    "solve",
]

_pickles.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
