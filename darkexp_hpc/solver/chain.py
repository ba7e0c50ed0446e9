"""What one pass through the equations gives."""

from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array


class Chain(NamedTuple):
    """Profiles have shape (rows, nodes), and the rest (rows,)."""

    x: Array
    G: Array
    F: Array
    nu: Array
    M: Array
    v: Array
    """The v that comes out."""
    amplitude: Array
    """F G / ((e^bs − 1) e^−b)."""
    closure: Array

    @property
    def polytrope(self) -> np.ndarray:
        """Whether b = ∞. Then F is `amplitude` times a delta function at s = 1, and 0 elsewhere."""
        return self.F[:, -1] == 0
