"""Pickles that outlive the package's layout.

A new pickle holds plain values, and names only `darkexp_hpc.restore_pickled`. Those of 0.1.0 and
0.2.0 name private classes. These are found again through `RELEASED`, and what they held is
reduced to the same plain values, so that both kinds of pickle are restored alike.
"""

import copyreg
import importlib
import math
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

Attributes = dict[str, Any]

RELEASED = {
    "fitting.curve": ["RotationCurve"],
    "fitting.curves": [],
    "fitting.curves.curve": ["RotationCurve"],
    "fitting.estimates": ["Estimate"],
    "fitting.fit": ["Estimate", "Fit"],
    "fitting.likelihood": ["LogLikelihood", "MassModel", "Priors"],
    "fitting.parameters": ["Parameters"],
    "fitting.posterior.summary": ["Posterior"],
    "fitting.priors": ["Priors"],
    "halo.halo": ["Halo"],
    "halo.units": ["Units"],
    "solver.batch": ["Batch"],
    "solver.chain": ["Chain"],
    "solver.equations": ["Chain"],
    "solver.families": ["Cored", "Extended"],
    "solver.grid": ["Grid"],
    "solver.radii": ["Radii"],
    "solver.solution": ["Solution"],
    "solver.velocities": ["Anisotropic", "Isotropic"],
}
"""The modules and classes that released pickles name. Any of them may move or go."""

HOMES = {
    "Estimate": "fitting.estimates",
    "Fit": "fitting.fit",
    "Halo": "halo.halo",
    "LogLikelihood": "fitting.likelihood",
    "Posterior": "fitting.posterior.summary",
    "Solution": "solver.solution",
}
"""Where the classes that users hold now live. The rest only carry values into these."""

_GRID = ("first", "last", "step", "reach")
_CHAIN = ("x", "G", "F", "nu", "M", "v", "amplitude", "closure")


def restore_pickled(kind: str, state: Attributes) -> Any:
    """The solution, halo or fit that a pickle holds. `pickle.load` calls this."""
    makers = {"Solution": _solution, "Halo": _halo, "Fit": _fit, "LogLikelihood": _likelihood}
    make: Any = makers.get(kind) or _class(kind)
    return make(**state)


restore_pickled.__module__ = __package__


def _plain(kind: str, held: Attributes) -> Attributes:
    """The attributes of an object of any release, without the private objects among them."""
    state = {name: value for name, value in held.items() if not name.startswith("_")}
    if kind == "Solution":
        batch = held["_batch"]
        velocities = getattr(batch.family, "velocities", None)
        state = {name: state[name] for name in state if name in _class(kind).__dataclass_fields__}
        state["anisotropy"] = (velocities.beta_outer, velocities.L0) if velocities else ()
        state["grid"] = [getattr(batch.family.grid, name) for name in _GRID]
        state["states"] = batch.states
        state["chain"] = dict(zip(_CHAIN, batch.chain, strict=True))
    elif kind == "Halo":
        state["units"] = tuple(held.get("_units", ()))
    elif kind == "LogLikelihood":
        problem = vars(held["_problem"])
        names = ("name", "source", "radius", "velocity", "error", "gas", "disk", "bulge")
        state = {
            "curve": {name: getattr(problem["curve"], name) for name in names},
            "model": problem.get("model_name") or problem["_model"],
            "priors": dict(vars(problem.get("priors") or problem["_priors"])),
        }
    return state


def _solution(anisotropy: tuple, grid: list, states: Any, chain: Attributes, **scalars: Any) -> Any:
    import numpy as np

    from darkexp_hpc.solver.api import solve
    from darkexp_hpc.solver.batch import Batch
    from darkexp_hpc.solver.chain import Chain
    from darkexp_hpc.solver.families import family_named

    beta_outer, L0 = anisotropy if any(anisotropy[:1]) else (0, None)
    family = family_named(scalars["family"], beta_outer, L0)
    if grid != [getattr(family.grid, name) for name in _GRID]:  # its nodes are no longer ours
        at = {name: scalars[name] for name in ("b", "branch", "family")}
        return solve(**at, beta_outer=beta_outer, L0=L0)
    batch = Batch(family, np.array([scalars["b"]]), states)
    batch.chain = Chain(**chain)
    return _class("Solution")(**scalars, _batch=batch)


def _halo(model: Any, units: tuple, **scales: Any) -> Any:
    halo = _class("Halo")(model, **{name: scales[name] for name in ("mass", "r_minus2", "G")})
    vars(halo).update(scales, _units=halo._units._make(units or halo._units))  # to the last bit
    return halo


def _likelihood(curve: Attributes, model: str, priors: Attributes) -> Any:
    from darkexp_hpc.fitting.curves.curve import RotationCurve
    from darkexp_hpc.fitting.likelihood import LogLikelihood, MassModel
    from darkexp_hpc.fitting.priors import Priors

    return LogLikelihood(MassModel(RotationCurve(**curve), model, Priors(**priors)))


def _fit(**fields: Any) -> Any:
    if "cost" not in fields:  # from 0.1.0, which had no virial quantities either
        from darkexp_hpc.fitting.estimates import VIRIAL, estimate_all
        from darkexp_hpc.fitting.search import search

        problem = fields["log_likelihood"]._problem
        estimates = estimate_all(problem, search(problem))
        cost = fields["bic"] - len(fields["best"]) * math.log(fields["points"])
        fields |= {name: estimates[name] for name in VIRIAL}
        fields |= {"cost": cost, "columns": "", "posterior": None}
    return _class("Fit")(**fields)


def _class(name: str) -> Any:
    return getattr(importlib.import_module(f"{__package__}.{HOMES[name]}"), name)


def _reduce(value: Any) -> tuple[Any, tuple[str, Attributes]]:
    kind = type(value).__name__
    held = value._asdict() if hasattr(value, "_asdict") else vars(value)
    return restore_pickled, (kind, _plain(kind, held))


def _set_released_state(value: Any, held: Attributes) -> None:
    kind = next(each.__name__ for each in type(value).__mro__ if each.__name__ in HOMES)
    vars(value).update(vars(restore_pickled(kind, _plain(kind, held))))


class _Remains(list):
    """Stands for a class that is gone: it keeps a named tuple's items, or any attributes."""

    def __new__(cls, *items: Any) -> "_Remains":
        remains = super().__new__(cls)
        remains.extend(items)
        return remains

    def __bool__(self) -> bool:
        return True


def _released_class(module: str, name: str) -> Any:
    if name not in RELEASED.get(module, ()):
        raise AttributeError(f"module '{__package__}.{module}' has no attribute {name!r}")
    return _class(name) if name in HOMES else _Remains


class Finder:
    """On `sys.meta_path`, it gives each of these modules its part in pickling, as it is loaded."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != __package__ or module not in (*RELEASED, *HOMES.values()):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:
            spec = ModuleSpec(name, None, is_package=True)
        spec.loader = _Loader(spec.loader, module)  # type: ignore[assignment]
        return spec


class _Loader:
    """Wraps a module's own loader, which is None if the module is gone."""

    def __init__(self, own: Any, module: str) -> None:
        self.own, self.module = own, module

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self.own is not None:
            module.__loader__ = module.__spec__.loader = self.own  # type: ignore[union-attr]
            self.own.exec_module(module)
        vars(module)["__getattr__"] = partial(_released_class, self.module)
        for kind in (getattr(module, name) for name in HOMES if HOMES[name] == self.module):
            copyreg.pickle(kind, _reduce)
            kind.__setstate__ = _set_released_state


def install() -> None:
    sys.meta_path.insert(0, Finder)
