"""Matrix products that stay on one thread, whatever the user's BLAS is set to.

Ours are too small to gain from threads. In a pool of processes, each with a thread for every
core, they would wait for one another, and a solve would take eight times as long.
"""

import numpy as np

from darkexp_hpc._types import Array

LARGEST = 2**18
"""Multiplications in one call, up to which OpenBLAS starts no threads."""

FEWEST_ROWS = 8
"""A piece of fewer rows would spend its time reading b."""


def product(a: Array, b: Array) -> Array:
    """a @ b, in pieces. b may be a stack of matrices, and then so may a."""
    (rows, inner), columns = a.shape[-2:], b.shape[-1]
    if rows * inner * columns <= LARGEST:
        return a @ b
    height = max(FEWEST_ROWS, LARGEST // (inner * columns))
    width = LARGEST // (inner * min(height, rows))
    result = np.empty((*b.shape[:-2], rows, columns))
    for left in range(0, columns, width):
        across = slice(left, left + width)
        for top in range(0, rows, height):
            down = slice(top, top + height)
            np.matmul(a[..., down, :], b[..., across], out=result[..., down, across])
    return result
