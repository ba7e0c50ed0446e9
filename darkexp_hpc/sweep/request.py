"""The sweep that the user asked for, and the store that it continues."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._messages import option
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.parallel.launch import is_requeued_from
from darkexp_hpc.solver.families import Family, family_named
from darkexp_hpc.solver.velocities import velocities_with
from darkexp_hpc.store import folder
from darkexp_hpc.store.layout import Layout, block_size_for, solver_settings
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep import extension, values


@dataclass(frozen=True, eq=False)
class Request:
    path: Path
    layout: Layout
    """Of a new store, without measures. One that is resumed keeps its own blocks."""
    overwrite: bool = False
    extend: bool = False
    resume: bool = False
    """Its values were taken from the store."""
    solve_only: bool = False
    """The store's own measure is to be left as it is."""


def request_for(
    b_values: ArrayLike | None,
    store: PathLike,
    family: str = "cored",
    profiles: bool = True,
    overwrite: bool = False,
    extend: bool = False,
    beta_outer: ArrayLike | None = None,
    L0: ArrayLike | None = None,
) -> Request:
    """The user's arguments, checked."""
    path, kind = folder.store_path(store), family_named(family)
    if extend and overwrite:
        raise InputError(f"give {option('extend')} or {option('overwrite')}, not both")
    given = {"b": b_values, "beta_outer": beta_outer, "L0": L0}
    along = {dim: _axis(dim, each) for dim, each in given.items() if each is not None}
    if extend := extend and not folder.is_vacant(path):
        old, held = extension.opened(path)
        kind = old.layout.family if family == "cored" else kind
        profiles = profiles and old.layout.profiles
        along = {
            d: np.union1d(held.get(d, ()), along.get(d, ())) for d in given if d in held | along
        }
        if "beta_outer" in along and "beta_outer" not in held:  # the isotropic curve stays
            along["beta_outer"] = np.union1d(along["beta_outer"], 0)
        if "L0" in held and np.isinf(held["L0"]).all():  # it stands for none
            along["L0"] = along["L0"][:-1]
    axes = _grid(along.get("beta_outer"), along.get("L0"), kind)
    if "b" not in along:
        along["b"] = default_b(kind) if axes else values.default(kind)
    b, curves = values.checked(along["b"], kind), math.prod(map(len, axes.values()))
    if curves * len(b) > values.MOST_VALUES:
        raise InputError(
            f"{curves:,} curves of {len(b):,} values of b make {curves * len(b):,} points, more "
            f"than the {values.MOST_VALUES:,} that one sweep takes; use fewer, or several stores"
        )
    layout = Layout(kind, b, bool(profiles), block_size_for(len(b), curves), axes)
    return Request(path, layout, bool(overwrite), bool(extend))


def request_to_finish(path: Path) -> Request:
    """The request that made a store."""
    return Request(path, replace(StoreWriter(path).layout, measures={}), resume=True)


def default_b(family: Family) -> Array:
    """About 2,000 values, the same for all grids. The even ones span every b₁ and b₂ in range."""
    return values.from_specs(
        ["0.8:3.7:1451", "3.7:10:316", f"log:10:{family.b_range[1]}:201"]
    ).round(3)


def _axis(name: str, given: ArrayLike) -> Array:
    axis = np.unique(_checks.array(name, given)) + 0.0  # which makes −0 into 0
    if not len(axis):
        raise InputError(f"there are no values of {name}; give at least one")
    return axis


def _grid(betas: Array | None, scales: Array | None, family: Family) -> dict[str, Array]:
    scales = scales if scales is not None and len(scales) else None
    if betas is None:
        if scales is not None:
            raise InputError("L0 has no effect without beta_outer; give both, or neither")
        return {}
    family.require_core("a grid over beta_outer needs", "use the cored family")
    for beta in betas[[0, -1]].tolist():
        for scale in [None] if scales is None else scales[[0, -1]].tolist():
            velocities_with(beta, scale)
    return {"beta_outer": betas, "L0": np.array([np.inf]) if scales is None else scales}


def store_to_resume(request: Request) -> StoreWriter | None:
    """The store that this request continues or extends, or None if it needs a new one."""
    path, new = request.path, request.layout
    if folder.is_vacant(path):
        return None
    folder.read_attributes(path, "sweep")
    if request.overwrite:
        try:
            store = StoreWriter(path, b=new.b)
        except DarkexpError:
            return None
        # A requeued job repeats its --overwrite, and must not lose its own work each time.
        requeued = is_requeued_from(store.attributes.get("slurm_run", ""))
        own = store.attributes["overwrite"] and (requeued or not store.attributes["complete"])
        return store if own and not _other_kind(store, new) + _other_values(store, new) else None
    store = extension.opened(path)[0] if request.extend else StoreWriter(path, b=new.b)
    if differences := _other_kind(store, new):
        raise another_sweep(path, differences)
    if not request.extend and (differences := _other_values(store, new)):
        raise another_sweep(
            path, differences, f"Add your values to it with {option('extend')}, choose"
        )
    return store


def another_sweep(path: Path, differences: list[str], lead: str = "Choose") -> InputError:
    return InputError(
        f"{path} holds another sweep: {'; '.join(differences)}. "
        f"{lead} another path, or replace it with {option('overwrite')}"
    )


def _other_kind(store: StoreWriter, new: Layout) -> list[str]:
    old, found = store.layout, []
    if old.family != new.family:
        found.append(f"its family is {old.family.name}, not {new.family.name}")
    elif store.attributes["solver"] != solver_settings(new.family):
        found.append(f"its solver settings are {store.attributes['solver']}, not today's")
    if old.profiles != new.profiles:
        found.append("it has profiles" if old.profiles else "it has no profiles")
    return found


def _other_values(store: StoreWriter, new: Layout) -> list[str]:
    found, (old, given) = [], ({"b": each.b} | each.axes for each in (store.layout, new))
    for name in old | given:
        held, asked = old.get(name, np.empty(0)), given.get(name, np.empty(0))
        if len(held) != len(asked):
            found.append(f"its values of {name} are {_outline(held)}, not {_outline(asked)}")
        elif (unequal := np.flatnonzero(held != asked)).size:
            ours, theirs = float(held[unequal[0]]), float(asked[unequal[0]])
            found.append(f"it has {name} = {ours!r}, not {theirs!r}")
    return found


def _outline(axis: Array) -> str:
    return f"{len(axis):,} from {axis[0]:.10g} to {axis[-1]:.10g}" if len(axis) else "none"
