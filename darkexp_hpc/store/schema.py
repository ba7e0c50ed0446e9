"""The arrays of a sweep's store, which all follow from its layout."""

from typing import Any

import numpy as np

from darkexp_hpc.solver.batch import PROFILES
from darkexp_hpc.store.chunks import TEXT, StoredArray
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.measured import Variable, require_free_names

GROUPS = ("landmarks", "seams")
LONG_NAMES = {
    "beta_outer": "velocity anisotropy far out",
    "L0": "angular momentum at which the anisotropy sets in",
    "branch": "the paper's first or second kind",
    "b": "shape parameter b",
    "s": "energy or potential above the centre, in units of the depth",
    "one_minus_s": "1 - s, to full relative precision",
    "status": "state of the point",
    "K": "K, the limit of s F(s) at the centre",
    "log_K": "natural logarithm of K",
    "size": "radius of the edge, x(1)",
    "mass": "total mass m",
    "eta": "dimensionless temperature eta",
    "residual": "largest relative error of the equations",
    "mass_error": "difference between two routes to m",
    "eta_error": "difference between two routes to eta",
    "x_inner": "inner radius x(0)",
    "mass_defect": "mass that the distribution function puts inside the inner radius",
    "kappa": "twice the radial kinetic energy over the tangential",
    "F": "distribution function F",
    "nu": "density nu",
    "x": "radius x",
    "G": "density of states G",
    "landmark": "special point of the family",
    "mismatch": "largest difference between the two sides, over the condition number",
    "at_fold": "whether the seam joins the two branches, rather than two windows",
    "other_beta_outer": "beta_outer of the other curve, if the seam joins two",
    "other_L0": "L0 of the other curve, if the seam joins two",
}
LONGEST_COORDINATE_CHUNK = 2**20


def point_arrays(layout: Layout) -> dict[str, StoredArray]:
    """The status, and all that is known of a point.

    A block is one chunk of an array of scalars, and one for each branch of any other.
    """
    branches = len(layout.family.branches)
    plane = _grid_sizes(layout) | {"branch": branches, "b": len(layout.b)}

    def array(name: str, dtype: str, more: dict[str, int], **attributes: Any) -> StoredArray:
        chunks = (1,) * len(layout.axes) + (1 if more else branches, layout.block_size)
        return _array(name, plane | more, (*chunks, *more.values()), dtype, attributes)

    flags = [int(status) for status in Status]
    meanings = " ".join(status.name.lower() for status in Status)
    nodes = {"s": layout.family.grid.distinct}
    arrays = [array("status", "i1", {}, flag_values=flags, flag_meanings=meanings)]
    arrays += [array(name, "f8", {}) for name in layout.scalar_names]
    arrays += [array(name, "f8", nodes, coordinates="one_minus_s") for name in layout.profile_names]
    for variable in layout.measured:
        sizes = {axis.name: axis.size for axis in variable.axes}
        arrays.append(array(variable.name, variable.dtype, sizes))
        arrays[-1].attributes.update({"long_name": variable.name} | variable.attributes)
    return {array.name: array for array in arrays}


def coordinates(layout: Layout) -> dict[StoredArray, np.ndarray]:
    """The arrays that never change, with their values."""
    grid = layout.family.grid
    values: dict[str, np.ndarray] = {
        **layout.axes,
        "branch": np.array(layout.family.branches, dtype="i1"),
        "b": layout.b,
        "s": grid.s[: grid.distinct],
        "one_minus_s": grid.c[: grid.distinct],
        **{f"landmarks/{dim}": along for dim, along in layout.axes.items()},
    }
    found = {}
    for name, along in values.items():
        found[coordinate(name, len(along), along.dtype)] = along
    names = np.array(layout.landmarks, dtype=TEXT)
    found[_array("landmarks/landmark", {"landmark": len(names)}, (3,), TEXT, {})] = names
    axes = {axis.name: axis for variable in layout.measured for axis in variable.axes}
    for name, axis in axes.items():
        if axis.values is not None and name not in values:
            along = np.array(axis.values, TEXT if isinstance(axis.values[0], str) else None)
            attributes = {"long_name": name} | axis.attributes
            found[_array(name, {name: axis.size}, (axis.size,), along.dtype, attributes)] = along
    return found


def coordinate(name: str, size: int, dtype: Any = "f8") -> StoredArray:
    dim = name.removeprefix("landmarks/").replace("one_minus_s", "s")
    return _array(name, {dim: size}, (min(size, LONGEST_COORDINATE_CHUNK),), dtype, {})


def landmark_arrays(layout: Layout) -> dict[str, StoredArray]:
    """By column. Each is one chunk."""
    sizes = _grid_sizes(layout) | {"landmark": len(layout.landmarks)}
    return {
        name: _array(f"landmarks/{name}", sizes, (*layout.grid_shape, 3), "f8", {})
        for name in layout.landmark_columns
    }


def seam_arrays(layout: Layout, rows: int) -> dict[str, StoredArray]:
    """By column."""
    return {
        name: _array(f"seams/{name}", {"seam": rows}, (1024,), dtype, {})
        for name, dtype in layout.seam_columns.items()
    }


def all_arrays(layout: Layout, seam_rows: int) -> list[StoredArray]:
    return [
        *coordinates(layout),
        *point_arrays(layout).values(),
        *landmark_arrays(layout).values(),
        *seam_arrays(layout, seam_rows).values(),
    ]


def require_storable(layout: Layout, variables: tuple[Variable, ...]) -> None:
    """Raise if a measure's variables clash with the store's own, or with each other."""
    taken = {"beta_outer", "L0", "branch", "b", "s", "one_minus_s", "status", "point", *GROUPS}
    grid = layout.family.grid
    require_free_names(
        variables, taken.union(layout.scalar_names, PROFILES), grid.s[: grid.distinct]
    )


def _grid_sizes(layout: Layout) -> dict[str, int]:
    return dict(zip(layout.axes, layout.grid_shape, strict=True))


def _array(
    name: str, sizes: dict[str, int], chunks: tuple[int, ...], dtype: Any, attributes: dict
) -> StoredArray:
    described = {"long_name": LONG_NAMES.get(name.rpartition("/")[2], name)}
    return StoredArray(name, sizes, chunks, np.dtype(dtype), described | attributes)
