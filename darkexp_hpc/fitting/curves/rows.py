"""One galaxy's rows, on their way to being a curve."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.curves.curve import listed

FILLERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)
"""The usual marks for a missing value."""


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
