"""What a sweep's store holds: curves, each cut into blocks of b, and the arrays for them."""

import math
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.batch import PROFILES, SCALARS
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.families import Family, family_named
from darkexp_hpc.store.chunks import TEXT, StoredArray
from darkexp_hpc.store.measured import Measure

CURVE_DIMS = ("beta_outer", "L0")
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


class Status(IntEnum):
    PENDING = 0
    SOLVED = 1
    NO_SOLUTION = 2
    FAILED = 3


def unsettled(status: np.ndarray) -> np.ndarray:
    """The points that a further run would try."""
    return (status == Status.PENDING) | (status == Status.FAILED)


def count_points(status: np.ndarray) -> dict[str, int]:
    """How many points have each status, by its name."""
    return {each.name.lower(): int(np.count_nonzero(status == each)) for each in Status}


def scalar_names(family: Family, grid: bool) -> tuple[str, ...]:
    return SCALARS + family.extra_scalars + ("kappa",) * grid


def block_size_for(count: int, curves: int = 1) -> int:
    """Values of b in a chunk. It ignores the number of ranks, so that any number can resume.

    Small sweeps get some 32 blocks to share out. 512 values hide the cost of a write. Larger
    blocks keep a million values under 10,000 files, and 2048 bounds a rank's memory.
    """
    total = count * curves
    wanted = max(min(total / 32, 512), min(total / 512, 2048), 1)
    size = 2 ** int(np.ceil(np.log2(wanted)))
    if curves == 1:
        return size
    # Each curve's last chunk is stored at full size, so its blocks are made equal.
    return math.ceil(count / math.ceil(count / size))


@dataclass(frozen=True, eq=False)
class Layout:
    """A grid has a curve for each place on its `axes`, in row-major order. Any other sweep has one.

    Blocks are numbered curve by curve. In memory, points are over (curve, branch, b).
    """

    family: Family
    """The isotropic one. All curves share its nodes and branches."""
    b: Array
    profiles: bool
    block_size: int
    axes: dict[str, Array] = field(default_factory=dict)
    """The leading dimensions of a grid."""
    measures: dict[str, Measure] = field(default_factory=dict)

    @property
    def version(self) -> int:
        """The oldest format that can hold it."""
        return 2 if self.axes or self.own_measure else 1

    # Curves

    @cached_property
    def grid_shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def curve_count(self) -> int:
        return math.prod(self.grid_shape)

    def position(self, curve: int) -> tuple[int, ...]:
        """A curve's index along each leading dimension."""
        return divmod(curve, self.grid_shape[1]) if self.axes else ()

    def parameters_of(self, curve: int) -> dict[str, float]:
        """A curve's value on each axis, if the sweep is a grid."""
        places = zip(self.axes.items(), self.position(curve), strict=True)
        return {dim: float(values[k]) for (dim, values), k in places}

    def point_name(self, point: int) -> str:
        """Of a point, by its flat index into an array over (curve, branch, b)."""
        curve, row, column = self.place(point)
        parameters = "".join(f", {k} = {v!r}" for k, v in self.parameters_of(curve).items())
        return f"b = {float(self.b[column])!r} on branch {row + 1}{parameters}"

    def place(self, point: int) -> tuple[int, int, int]:
        line, column = divmod(point, len(self.b))
        return *divmod(line, len(self.family.branches)), column

    def family_of(self, curve: int) -> Family:
        return family_named(self.family.name, **self.parameters_of(curve))

    # Blocks

    @cached_property
    def blocks_per_curve(self) -> int:
        return -(-len(self.b) // self.block_size)

    @property
    def block_count(self) -> int:
        return self.curve_count * self.blocks_per_curve

    def curve_of(self, block: int) -> int:
        return block // self.blocks_per_curve

    def blocks_of(self, curve: int) -> range:
        return range(curve * self.blocks_per_curve, (curve + 1) * self.blocks_per_curve)

    def block_at(self, curve: int, column: int) -> int:
        return self.blocks_of(curve)[column // self.block_size]

    def span(self, block: int) -> slice:
        """The indices into b of a block."""
        start = block % self.blocks_per_curve * self.block_size
        return slice(start, min(start + self.block_size, len(self.b)))

    def points(self, block: int) -> tuple[int, slice, slice]:
        """The index of a block into an array over (curve, branch, b)."""
        return self.curve_of(block), slice(None), self.span(block)

    def describe(self, block: int) -> str:
        """Where a block lies, in words."""
        b, curve = self.b[self.span(block)], self.parameters_of(self.curve_of(block))
        words = [f"{name} = {value:.10g}" for name, value in curve.items()]
        return ", ".join([*words, f"b from {b[0]:.10g} to {b[-1]:.10g}"])

    def per_block(self, flags: np.ndarray) -> np.ndarray:
        """How many of `flags`, over (curve, branch, b), are set, over (branch, block)."""
        starts = np.arange(0, len(self.b), self.block_size)
        counts = np.add.reduceat(flags, starts, axis=2, dtype=int)
        return counts.swapaxes(0, 1).reshape(flags.shape[1], -1)

    def chunk_bytes(self, solutions: np.ndarray, measure: Measure | None = None) -> int:
        """The size of blocks that hold these numbers of solutions, over (branch, block)."""
        counts = int(solutions.any(axis=0).sum()), int((solutions > 0).sum())
        names = self.names_of(measure)
        return sum(self.arrays[name].chunk_bytes * counts[self.is_wide(name)] for name in names)

    # Variables

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.curve_count, len(self.family.branches), len(self.b)

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return scalar_names(self.family, bool(self.axes))

    @property
    def profile_names(self) -> tuple[str, ...]:
        return PROFILES if self.profiles else ()

    @cached_property
    def own_measure(self) -> Measure | None:
        """The one that the sweep was begun with."""
        return next((measure for measure in self.measures.values() if measure.own), None)

    def with_measure(self, measure: Measure) -> "Layout":
        return replace(self, measures=self.measures | {measure.name: measure})

    def names_of(self, measure: Measure | None) -> tuple[str, ...]:
        """The arrays that a measure fills or, given None, the solver."""
        if measure is None:
            return self.scalar_names + self.profile_names
        return tuple(variable.name for variable in measure.variables)

    @property
    def landmarks(self) -> tuple[str, ...]:
        return () if self.family.always_infinite else ("fold", "infinite", "polytrope")

    # Arrays

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """Those with a value for each point.

        A block is one chunk of an array of scalars, and one for each branch of any other.
        """
        branches = len(self.family.branches)
        plane = self._grid_sizes | {"branch": branches, "b": len(self.b)}

        def array(name: str, dtype: str, more: dict[str, int], notes: dict) -> StoredArray:
            chunks = (1,) * len(self.axes) + (1 if more else branches, self.block_size)
            return _array(name, plane | more, (*chunks, *more.values()), dtype, notes)

        flags = {"flag_values": list(map(int, Status))}
        flags |= {"flag_meanings": " ".join(status.name.lower() for status in Status)}  # type: ignore[dict-item]
        nodes = {"s": self.family.grid.distinct}
        arrays = [array("status", "i1", {}, flags)]
        arrays += [array(name, "f8", {}, {}) for name in self.scalar_names]
        arrays += [
            array(n, "f8", nodes, {"coordinates": "one_minus_s"}) for n in self.profile_names
        ]
        for measure in self.measures.values():
            if not measure.own:
                named = {"long_name": f"state of the measure {measure.name}"}
                arrays.append(array(measure.status, "i1", {}, named | flags))
            for each in measure.variables:
                sizes = {axis.name: axis.size for axis in each.axes}
                arrays.append(
                    array(each.name, each.dtype, sizes, {"long_name": each.name} | each.attributes)
                )
        return {array.name: array for array in arrays}

    def is_wide(self, name: str) -> bool:
        """Whether an array has more than a scalar at each point, and so a chunk a branch."""
        return len(self.arrays[name].sizes) > len(self.axes) + 2

    def chunk_name(self, name: str, block: int, row: int = 0) -> str:
        """The file of a block's chunk that holds branch number `row`."""
        curve, column = divmod(block, self.blocks_per_curve)
        return self.arrays[name].key(*self.position(curve), row * self.is_wide(name), column)

    @cached_property
    def coordinates(self) -> dict[StoredArray, np.ndarray]:
        """The arrays that never change, with their values."""
        grid = self.family.grid
        values: dict[str, np.ndarray] = {
            **self.axes,
            "branch": np.array(self.family.branches, dtype="i1"),
            "b": self.b,
            "s": grid.s[: grid.distinct],
            "one_minus_s": grid.c[: grid.distinct],
            **{f"landmarks/{dim}": along for dim, along in self.axes.items()},
        }
        found = {coordinate(name, len(along), along.dtype): along for name, along in values.items()}
        names = np.array(self.landmarks, dtype=TEXT)
        found[_array("landmarks/landmark", {"landmark": len(names)}, (3,), TEXT, {})] = names
        variables = [each for measure in self.measures.values() for each in measure.variables]
        for name, axis in {axis.name: axis for each in variables for axis in each.axes}.items():
            if axis.values is not None and name not in values:
                along = np.array(axis.values, TEXT if isinstance(axis.values[0], str) else None)
                notes = {"long_name": name} | axis.attributes
                found[_array(name, {name: axis.size}, (axis.size,), along.dtype, notes)] = along
        return found

    @cached_property
    def landmark_arrays(self) -> dict[str, StoredArray]:
        """By column. Each is one chunk."""
        sizes = self._grid_sizes | {"landmark": len(self.landmarks)}
        return {
            name: _array(f"landmarks/{name}", sizes, (*self.grid_shape, 3), "f8", {})
            for name in ("b", *SCALARS, *("kappa",) * bool(self.axes))
        }

    def seam_arrays(self, rows: int) -> dict[str, StoredArray]:
        """By column. The `other_` ones are NaN unless a seam lies between two curves."""
        types = {"b": "f8", "branch": "i1", "mismatch": "f8", "at_fold": "?"}
        types |= dict.fromkeys([*self.axes, *(f"other_{dim}" for dim in self.axes)], "f8")
        return {n: _array(f"seams/{n}", {"seam": rows}, (1024,), t, {}) for n, t in types.items()}

    def all_arrays(self, seam_rows: int = 0) -> list[StoredArray]:
        tables = self.arrays, self.landmark_arrays, self.seam_arrays(seam_rows)
        return [*self.coordinates, *(array for table in tables for array in table.values())]

    @property
    def _grid_sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.grid_shape, strict=True))


def coordinate(name: str, size: int, dtype: Any = "f8") -> StoredArray:
    dim = name.removeprefix("landmarks/").replace("one_minus_s", "s")
    return _array(name, {dim: size}, (min(size, LONGEST_COORDINATE_CHUNK),), dtype, {})


def _array(
    name: str, sizes: dict[str, int], chunks: tuple[int, ...], dtype: Any, attributes: dict
) -> StoredArray:
    described = {"long_name": LONG_NAMES.get(name.rpartition("/")[2], name)}
    return StoredArray(name, sizes, chunks, np.dtype(dtype), described | attributes)


def solver_settings(family: Family) -> dict[str, Any]:
    """What must be the same in every run that writes to one store."""
    return {"grid": asdict(family.grid), "tolerance": TOLERANCE}
