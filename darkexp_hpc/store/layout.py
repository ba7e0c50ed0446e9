"""What a sweep's store holds: curves, each cut into blocks of b."""

import math
from dataclasses import asdict, dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.batch import PROFILES, SCALARS
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.families import Family, family_named
from darkexp_hpc.store.measured import Measure, Variable

CURVE_DIMS = ("beta_outer", "L0")


class Status(IntEnum):
    PENDING = 0
    SOLVED = 1
    NO_SOLUTION = 2
    FAILED = 3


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
    """A grid has a curve for each (beta_outer, L0), in row-major order. Any other sweep has one.

    Blocks are numbered curve by curve. In memory, points are over (curve, branch, b).
    """

    family: Family
    """The isotropic one. All curves share its nodes and branches."""
    b: Array
    profiles: bool
    block_size: int
    beta_outer: Array | None = None
    L0: Array | None = None
    measure: Measure | None = None

    @property
    def version(self) -> int:
        """The oldest format that can hold it."""
        return 2 if self.axes or self.measure else 1

    # Curves

    @cached_property
    def axes(self) -> dict[str, Array]:
        """The leading dimensions of a grid."""
        if self.beta_outer is None:
            return {}
        return {dim: np.asarray(getattr(self, dim), dtype=float) for dim in CURVE_DIMS}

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
        """A curve's beta_outer and L0, if the sweep is a grid."""
        places = zip(self.axes.items(), self.position(curve), strict=True)
        return {dim: float(values[k]) for (dim, values), k in places}

    def point_name(self, curve: int, b: float, branch: int) -> str:
        parameters = "".join(f", {k} = {v!r}" for k, v in self.parameters_of(curve).items())
        return f"b = {b!r} on branch {branch}{parameters}"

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

    def chunk_bytes(self, solutions: np.ndarray) -> int:
        """The size of blocks that hold these numbers of solutions, over (branch, block)."""
        narrow = 8 * len(self.scalar_names)
        wide = 8 * len(self.profile_names) * self.family.grid.distinct
        for variable in self.measured:
            size = np.dtype(variable.dtype).itemsize * math.prod(variable.shape)
            narrow, wide = (narrow, wide + size) if variable.axes else (narrow + size, wide)
        blocks, rows = int(solutions.any(axis=0).sum()), int((solutions > 0).sum())
        return self.block_size * (narrow * len(solutions) * blocks + wide * rows)

    # Variables

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.curve_count, len(self.family.branches), len(self.b)

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return SCALARS + self.family.extra_scalars + (("kappa",) if self.axes else ())

    @property
    def profile_names(self) -> tuple[str, ...]:
        return PROFILES if self.profiles else ()

    @property
    def measured(self) -> tuple[Variable, ...]:
        return self.measure.variables if self.measure else ()

    @property
    def landmarks(self) -> tuple[str, ...]:
        return () if self.family.always_infinite else ("fold", "infinite", "polytrope")

    @property
    def landmark_columns(self) -> tuple[str, ...]:
        return ("b", *SCALARS, *(("kappa",) if self.axes else ()))

    @property
    def seam_columns(self) -> dict[str, str]:
        """With their types. The `other_` ones are NaN unless a seam lies between two curves."""
        curves = [*self.axes, *(f"other_{dim}" for dim in self.axes)]
        own = {"b": "f8", "branch": "i1", "mismatch": "f8", "at_fold": "?"}
        return own | dict.fromkeys(curves, "f8")


def solver_settings(family: Family) -> dict[str, Any]:
    """What must be the same in every run that writes to one store."""
    return {"grid": asdict(family.grid), "tolerance": TOLERANCE}
