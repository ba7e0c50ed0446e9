"""The user's function: finding it, naming it, and calling it on a solution."""

import functools
import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.store.measured import Variable
from darkexp_hpc.sweep.results import difference, storable

Function = Callable[[Solution], Mapping[str, Any]]


class Named(NamedTuple):
    """A measure, and the name by which a store knows it."""

    name: str
    function: Function


def named(measure: Function | str | None) -> Named | None:
    """A function, or the one that MODULE:FUNCTION names."""
    if measure is None:
        return None
    if isinstance(measure, str):
        return Named(measure, _imported(measure))
    if not callable(measure):
        raise InputError(f"measure must be a function of one model, not {measure!r:.80}")
    return Named(_name_of(measure), measure)


def is_importable(name: str) -> bool:
    """Whether a measure's name leads back to it: not if it was a lambda's, or a notebook's."""
    return not (name.startswith("__main__:") or set(name) & set("<#"))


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


def module_of(function: Any) -> str:
    return _name_of(function).partition(":")[0]


def _name_of(function: Any) -> str:
    """MODULE:FUNCTION, marked if importing that would give something else."""
    if isinstance(function, functools.partial):
        return f"{_name_of(function.func)}#partial"
    if inspect.ismethod(function) or not hasattr(function, "__qualname__"):
        kind = function if inspect.ismethod(function) else type(function)
        return f"{kind.__module__}:{kind.__qualname__}#object"
    return f"{function.__module__}:{function.__qualname__}"


class MeasureError(Exception):
    """The user's function raised. The text is its traceback."""


class Measurer:
    """Calls the function, and holds its results to the `variables` of the first or of the store."""

    def __init__(self, measure: Named, variables: tuple[Variable, ...]) -> None:
        self._name, self._function = measure
        self.variables = variables

    def __call__(self, model: Solution, where: str) -> dict[str, np.ndarray]:
        try:
            result = self._function(model)
        except (Exception, SystemExit) as error:
            frames = error.__traceback__ and error.__traceback__.tb_next  # the user's own
            lines = traceback.format_exception(type(error), error, frames)
            raise MeasureError("".join(lines).rstrip()) from None
        if not (isinstance(result, Mapping) and result):
            raise InputError(
                f"the measure {self._name} gave {result!r:.80} at {where}; return a dict of "
                "results, such as {'peak': model.vmax2}"
            )
        variables, values = zip(*(storable(*item) for item in result.items()), strict=True)
        self.require(variables, f"at {where}")
        self.variables = self.variables or variables
        return dict(zip(result, values, strict=True))

    def require(self, variables: tuple[Variable, ...], when: str) -> None:
        """Raise unless these are the variables that are expected, if any are."""
        expected, given = ({each.name: each for each in v} for v in (self.variables, variables))
        for name in [*expected, *given] if expected else ():
            if words := difference(given.get(name), expected.get(name)):
                raise InputError(
                    f"the measure {self._name} gave {name!r} as {words[0]} {when}, but as "
                    f"{words[1]} elsewhere. Make it give the same names, shapes and units at every "
                    "point, with NaN where there is no value; or use another store for new ones"
                )
