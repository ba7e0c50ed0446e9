"""One galaxy's rows, on their way to being a curve."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.curves.curve import listed

FILLERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)
"""The usual marks for a missing value."""

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
_SMALL_FILLERS = (-1, -9, -9.9, -9.99)


def are_nines(speeds: Array) -> np.ndarray:
    """Which speeds are a mark such as 999.9, far above all the others."""
    nines = np.isin(np.abs(speeds), _NINES)
    others = np.abs(speeds[~nines & np.isfinite(speeds) & ~np.isin(speeds, FILLERS)])
    return nines & (np.abs(speeds) > 2 * others.max()) if others.any() else nines & False


def are_small_fillers(radius: Array, velocity: Array, error: Array) -> np.ndarray:
    """Which velocities are a mark such as -1, beyond where a positive curve has left zero."""
    marks = np.isin(velocity, _SMALL_FILLERS)
    if np.any((velocity < 0) & ~marks & ~np.isin(velocity, FILLERS)):
        return marks & False
    risen = (velocity / 3 > error) & np.isfinite(radius)
    return marks & (radius > radius[risen].min(initial=np.inf))


@dataclass
class Rows:
    """One galaxy's columns in kpc and km/s, with NaN for each cell that holds no number."""

    source: str
    values: dict[str, Array]
    numbers: np.ndarray
    """Each row's line, or its place in an array."""
    counts: str = "point"
    """What `numbers` counts."""
    lacks: Callable[[str, int], str] = lambda role, number: f"the {role} is masked or NaN"
    """In words, what the row of this number holds in place of a value."""
    no_error: np.ndarray | None = None
    """Which rows give no error, as against a spoilt one."""
    notes: list[str] = field(default_factory=list)
    dropped: list[int] = field(default_factory=list)

    @property
    def in_file(self) -> bool:
        return self.counts != "point"

    def keep(self, kept: np.ndarray) -> None:
        self.values = {role: values[kept] for role, values in self.values.items()}
        self.numbers = self.numbers[kept]
        self.no_error = None if self.no_error is None else self.no_error[kept]

    def place(self, row: int) -> str:
        return f"{self.source}, {self.counts} {self.numbers[row]}"

    def named(self, numbers: np.ndarray | list[int]) -> str:
        return f"{self.counts}{'s' * (len(numbers) > 1)} {listed(list(map(str, numbers)), 50)}"
