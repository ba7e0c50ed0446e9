"""The layout of a sweep's store, format version 1."""

from dataclasses import asdict, dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.batch import PROFILES, SCALARS
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.families import Family
from darkexp_hpc.store.arrays import consolidate, create_array, create_root

LONG_NAMES = {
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
    "F": "distribution function F",
    "nu": "density nu",
    "x": "radius x",
    "G": "density of states G",
    "landmark": "special point of the family",
    "mismatch": "largest difference between the two sides, over the condition number",
    "at_fold": "whether the seam joins the two branches, rather than two windows",
}
SEAM_COLUMNS = {"b": "f8", "branch": "i1", "mismatch": "f8", "at_fold": "?"}


class Status(IntEnum):
    PENDING = 0
    SOLVED = 1
    NO_SOLUTION = 2
    FAILED = 3


def block_size_for(count: int) -> int:
    """Values of b in a chunk. It ignores the number of ranks, so that any number can resume.

    Small sweeps get some 32 blocks to share out. 512 values hide the cost of a write. Larger
    blocks keep a million values under 10,000 files, and 2048 bounds a rank's memory.
    """
    wanted = max(min(count / 32, 512), min(count / 512, 2048), 1)
    return 2 ** int(np.ceil(np.log2(wanted)))


@dataclass(frozen=True, eq=False)
class Layout:
    """What a sweep's store holds."""

    family: Family
    b: Array
    profiles: bool
    block_size: int

    @property
    def block_count(self) -> int:
        return -(-len(self.b) // self.block_size)

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return SCALARS + self.family.extra_scalars

    @property
    def profile_names(self) -> tuple[str, ...]:
        return PROFILES if self.profiles else ()

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        grid = self.family.grid
        return {
            "branch": np.array(self.family.branches, dtype="i1"),
            "b": self.b,
            "s": grid.s[: grid.distinct],
            "one_minus_s": grid.c[: grid.distinct],
        }

    def span(self, block: int) -> slice:
        """The indices into b of a block."""
        return slice(block * self.block_size, min((block + 1) * self.block_size, len(self.b)))

    def per_block(self, flags: np.ndarray) -> np.ndarray:
        """How many of `flags`, of shape (branch, b), are set in each block."""
        starts = np.arange(0, len(self.b), self.block_size)
        return np.add.reduceat(flags, starts, axis=1, dtype=int)

    def chunk_bytes(self, solutions: np.ndarray) -> int:
        """The size of blocks that hold these numbers of solutions, of shape (branch, block)."""
        scalars = len(solutions) * len(self.scalar_names) * solutions.any(axis=0).sum()
        profiles = len(self.profile_names) * self.family.grid.distinct * (solutions > 0).sum()
        return int(8 * self.block_size * (scalars + profiles))


def solver_settings(family: Family) -> dict[str, Any]:
    """What must be the same in every run that writes to one store."""
    return {"grid": asdict(family.grid), "tolerance": TOLERANCE}


def create(path: Path, layout: Layout, landmarks: list[str], attributes: dict[str, Any]) -> None:
    """Write the metadata and the values of b. Every point is pending."""
    family = layout.family
    own = {"family": family.name, "solver": solver_settings(family), "complete": False}
    root = create_root(path, "sweep", own | attributes)

    def add(group: Any, name: str, sizes: dict, chunks: tuple, dtype: Any, **more: Any) -> Any:
        return create_array(
            group, name, sizes, chunks, dtype, {"long_name": LONG_NAMES[name]} | more
        )

    for name, values in layout.coordinates.items():
        sizes = {name.removeprefix("one_minus_"): len(values)}
        add(root, name, sizes, (min(len(values), 2**20),), values.dtype)[:] = values

    plane = {"branch": len(family.branches), "b": len(layout.b)}
    chunks = (len(family.branches), layout.block_size)
    meanings = " ".join(status.name.lower() for status in Status)
    flags = [int(status) for status in Status]
    add(root, "status", plane, chunks, "i1", flag_values=flags, flag_meanings=meanings)
    for name in layout.scalar_names:
        add(root, name, plane, chunks, "f8")
    nodes = family.grid.distinct
    for name in layout.profile_names:
        sizes, chunks3 = plane | {"s": nodes}, (1, layout.block_size, nodes)
        add(root, name, sizes, chunks3, "f8", coordinates="one_minus_s")

    group = root.create_group("landmarks")
    for name in ("landmark", "b", *SCALARS):
        add(group, name, {"landmark": len(landmarks)}, (3,), str if name == "landmark" else "f8")
    group = root.create_group("seams")
    for name, dtype in SEAM_COLUMNS.items():
        add(group, name, {"seam": 0}, (1024,), dtype)
    consolidate(path)
