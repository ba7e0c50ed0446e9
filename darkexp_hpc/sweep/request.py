"""The sweep that the user asked for, and the store that it continues."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.solver.families import family_named
from darkexp_hpc.store import folder
from darkexp_hpc.store.layout import Layout, block_size_for, solver_settings
from darkexp_hpc.store.measured import Measure
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep import axes, values
from darkexp_hpc.sweep.measure import Named
from darkexp_hpc.sweep.sameness import changed_result

MEASURED_BLOCKS = 2048
"""A measure may be slow, so its sweep is cut into about this many blocks to share out."""
SHORTEST_MEASURED_BLOCK = 8


@dataclass(frozen=True, eq=False)
class Request:
    path: Path
    layout: Layout
    """Of a new store. One that is resumed keeps its own blocks and measured variables."""
    overwrite: bool = False


def request_for(
    b_values: ArrayLike | None,
    store: PathLike,
    family: str = "cored",
    profiles: bool = True,
    overwrite: bool = False,
    *,
    beta_outer: ArrayLike | None = None,
    L0: ArrayLike | None = None,
    measure: str | None = None,
) -> Request:
    """The user's arguments, checked. `measure` is the function's name."""
    kind = family_named(family)
    grid = axes.checked(beta_outer, L0, kind)
    if b_values is None:
        b_values = axes.default_b(kind) if grid else values.default(kind)
    b, curves = values.checked(b_values, kind), math.prod(map(len, grid.values()))
    axes.require_few_points(curves, len(b))
    size = block_size_for(len(b), curves)
    if measure is not None:
        size = min(size, max(SHORTEST_MEASURED_BLOCK, -(-curves * len(b) // MEASURED_BLOCKS)))
    named = None if measure is None else Measure(measure)
    layout = Layout(kind, b, bool(profiles), size, measure=named, **grid)
    return Request(folder.store_path(store), layout, bool(overwrite))


def request_to_finish(store: SweepStore, measure: str | None = None) -> Request:
    """The request that made a store. A `measure`, if one is given, must be the store's."""
    named = store.layout.measure if measure is None else Measure(measure)
    return Request(store.path, replace(store.layout, measure=named))


def store_to_resume(request: Request, measure: Named | None) -> SweepStore | None:
    """The store that this request continues, or None if it needs a new one."""
    if folder.is_vacant(request.path):
        return None
    folder.read_attributes(request.path, "sweep")
    if request.overwrite:
        try:
            store = SweepStore(request.path, b=request.layout.b)
        except DarkexpError:
            return None
        # A requeued job repeats its --overwrite, and must not lose its own work each time.
        own = store.attributes["overwrite"] and not store.attributes["complete"]
        return store if own and not _differences(store, request.layout, measure) else None
    store = SweepStore(request.path, b=request.layout.b)
    if differences := _differences(store, request.layout, measure):
        raise InputError(
            f"{request.path} holds another sweep: {'; '.join(differences)}. "
            "Choose another path, or replace it with --overwrite"
        )
    return store


def _differences(store: SweepStore, new: Layout, measure: Named | None) -> list[str]:
    old, found = store.layout, []
    if old.family != new.family:
        found.append(f"its family is {old.family.name}, not {new.family.name}")
    elif store.attributes["solver"] != solver_settings(new.family):
        found.append(f"its solver settings are {store.attributes['solver']}, not today's")
    if old.profiles != new.profiles:
        found.append("it has profiles" if old.profiles else "it was made with --no-profiles")
    before, now = (each.measure.name if each.measure else "none" for each in (old, new))
    if before != now:
        found.append(f"its measure is {before}, not {now}")
    for name in ("b", "beta_outer", "L0"):
        held, asked = (({"b": it.b} | it.axes).get(name, np.empty(0)) for it in (old, new))
        if len(held) != len(asked):
            found.append(f"its values of {name} are {_outline(held)}, not {_outline(asked)}")
        elif (unequal := np.flatnonzero(held != asked)).size:
            ours, theirs = float(held[unequal[0]]), float(asked[unequal[0]])
            found.append(f"it has {name} = {ours!r}, not {theirs!r}")
    if measure and not found and (change := changed_result(store, measure)):
        found.append(change)
    return found


def _outline(values: Array) -> str:
    return f"{len(values):,} from {values[0]:.10g} to {values[-1]:.10g}" if len(values) else "none"
