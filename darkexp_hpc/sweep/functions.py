"""The user's function: finding it, naming it, and calling it on a solution."""

import functools
import importlib
import inspect
import math
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._messages import option
from darkexp_hpc.errors import InputError
from darkexp_hpc.parallel.calls import State, TaskError
from darkexp_hpc.parallel.launch import slurm_run
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.store.measured import Measure, Variable, name_for, require_name, storable

Function = Callable[[Solution], Mapping[str, Any]]


@dataclass(frozen=True)
class UserFunction:
    """A measure's code. Calling it gives the variables of its results, and their values."""

    code: Function
    origin: str
    """Its MODULE:FUNCTION."""
    edited: float
    """When its source file was last changed, if it has one."""

    def __call__(self, model: Solution) -> tuple[list[Variable], dict[str, np.ndarray]]:
        result = self.code(model)
        try:
            return storable(result)
        except InputError as error:
            raise TaskError(f"{error} (at b = {model.b!r})", State.REFUSED) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _imported_again, (self.origin, self.edited)


@dataclass(frozen=True)
class Order:
    """A measure as the user has asked for it. Each rank has its own `function`."""

    function: UserFunction
    name: str
    own: bool
    overwrite: bool = False
    timeout: float | None = None
    same_measure: bool = False

    def begun(self, profiles: bool) -> Measure:
        return self.vouching(Measure(self.name, "", self.own, (), False, self.overwrite, profiles))

    def vouching(self, measure: Measure) -> Measure:
        origin, edited = self.function.origin, self.function.edited
        return replace(
            measure, function=origin, edited=edited, slurm_run=slurm_run(), timeout=self.timeout
        )


def order_for(
    function: Function | str | None,
    name: str | None,
    own: bool,
    overwrite: bool = False,
    timeout: float | None = None,
    same_measure: bool = False,
) -> Order | None:
    """The user's arguments about a measure, checked. The sweep's `own` may be None."""
    if own and function is None:
        if timeout is not None or same_measure:
            given = option("same_measure" if same_measure else "timeout", None)
            raise InputError(f"{given} has no effect without {option('measure', None)}")
        return None
    if timeout is not None:
        timeout = (
            None if timeout == math.inf else _checks.positive(option("timeout", None), timeout, "s")
        )
    found = _user_function(function)  # type: ignore[arg-type]
    require_name(
        name := name_for(found.origin) if name is None else name, "the measure has the name"
    )
    return Order(found, name, own, bool(overwrite), timeout, bool(same_measure))


def _user_function(given: Function | str) -> UserFunction:
    """A function, or the one that MODULE:FUNCTION names."""
    if not (isinstance(given, str) or callable(given)):
        raise InputError(f"a measure must be a function of one model, not {given!r:.80}")
    code, origin = (_imported(given), given) if isinstance(given, str) else (given, _name_of(given))
    edited = 0.0
    with suppress(KeyError, AttributeError, TypeError, OSError):
        edited = os.path.getmtime(sys.modules[origin.partition(":")[0]].__file__ or "")
    return UserFunction(code, origin, edited)


def _imported_again(origin: str, edited: float) -> UserFunction:
    if (function := _user_function(origin)).edited != edited:
        raise SystemExit(f"darkexp: {origin} was edited while the job ran; run the job again")
    return function


def _imported(name: str) -> Function:
    module, _, path = name.partition(":")
    words = f"{module}.{path}".split(".")
    if module.endswith(".py") or "/" in module or not all(words):
        raise InputError(
            f"cannot read the measure {name!r}; write MODULE:FUNCTION, such as mine:peak for the "
            "function peak in mine.py, which may lie in the working folder"
        )
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    importlib.invalidate_caches()
    try:
        found: Any = importlib.import_module(module)
    except (Exception, SystemExit) as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name in (module, words[0])
        remedy = f"put it in {os.getcwd()} or on PYTHONPATH" if absent else "mend that"
        raise InputError(
            f"cannot import the measure's module {module!r}: {type(error).__name__}: {error}; "
            f"{remedy}"
        ) from None
    function = functools.reduce(lambda part, key: getattr(part, key, None), path.split("."), found)
    if not callable(function):
        where = getattr(found, "__file__", module)
        raise InputError(f"{where} has no function {path!r}; check the measure's name")
    return function


def _name_of(function: Any) -> str:
    """MODULE:FUNCTION, marked if importing that would give something else."""
    if isinstance(function, functools.partial):
        return f"{_name_of(function.func)}#partial"
    if inspect.ismethod(function) or not hasattr(function, "__qualname__"):
        kind = function if inspect.ismethod(function) else type(function)
        return f"{kind.__module__}:{kind.__qualname__}#object"
    return f"{function.__module__}:{function.__qualname__}"
