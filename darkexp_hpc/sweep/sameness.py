"""Whether a measure is the one whose results a store holds.

Its name cannot tell: a function may be edited, or close over other values. Nor can its code,
since mending one that raised must not cost the results that it gave. So where the code or the
values have changed, it is tried on stored points.
"""

import dis
import functools
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from darkexp_hpc._units import unit_label
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.api import solve_at_b
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.survey import survey
from darkexp_hpc.sweep.measure import MeasureError, Measurer, Named, module_of

DIGEST = "measure_digest"
"""The store's attribute."""


def digest(measure: Named) -> str:
    """Of its code, and of the values and the functions of its own module that it refers to."""
    parts = _parts(measure.function, module_of(measure.function), {})
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()[:16]


def changed_result(store: StoreReader, measure: Named) -> str | None:
    """Words for a stored result that the measure does not repeat, if two trials find one."""
    layout = store.layout
    if store.attributes.get(DIGEST) == digest(measure) or not layout.measured:
        return None
    status = survey(store).status
    solved = np.flatnonzero(status == Status.SOLVED)
    for flat in set(solved[[len(solved) // 4, 3 * len(solved) // 4]] if len(solved) else ()):
        curve, row, point = map(int, np.unravel_index(flat, status.shape))
        block = store.read_block(layout.blocks_of(curve)[point // layout.block_size])
        column, b = point % layout.block_size, float(layout.b[point])
        if block.status[row, column] != Status.SOLVED:
            continue
        where = layout.point_name(curve, b, row + 1)
        model = solve_at_b(layout.family_of(curve), b, row + 1)
        try:
            results = Measurer(measure, layout.measured)(model, where)
        except (MeasureError, InputError):
            return f"{measure.name} now raises, or gives other names, shapes or units, at {where}"
        for name, values in results.items():
            stored = block.values[name][row, column]
            noise = 1e-9 * np.abs(np.nan_to_num(stored, posinf=0, neginf=0)).max()
            if not np.allclose(values, stored, rtol=1e-6, atol=noise, equal_nan=True):
                return f"its {name!r} at {where} is not what {measure.name} now gives"
    return None


def _parts(value: Any, module: str, seen: dict[int, Any]) -> Iterator[str]:
    """Text for a value, and for all that it holds."""
    if isinstance(value, int | float | complex | str | bytes | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield hashlib.sha256(np.asarray(value).tobytes()).hexdigest() + (unit_label(value) or "")
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that nothing else gets its id
        yield getattr(value, "__qualname__", type(value).__qualname__)
        for member in _members(value, module):
            yield from _parts(member, module, seen)


def _members(value: Any, module: str) -> list[Any]:
    """Of functions and objects, only those of the user's own `module` are looked into."""
    if isinstance(value, tuple | list | dict):
        return list(value.items() if isinstance(value, dict) else value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, FunctionType) and value.__module__ == module:
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_inputs(value)]
    if type(value).__module__ == module:
        return [getattr(value, "__dict__", None), list(vars(type(value)).values())]
    return []


def _inputs(function: FunctionType) -> list[Any]:
    """The values that it takes from outside, but for any list in which it keeps a log."""
    known = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty one
            known[name] = cell.cell_contents
    words = [*_words_in(function.__code__)]
    logs = {name for name, following in pairwise(words) if following == "append"}
    return [known[name] for name in sorted(known.keys() & set(words) - logs)]


def _words_in(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _words_in(instruction.argval)
        elif isinstance(instruction.argval, str):
            yield instruction.argval
