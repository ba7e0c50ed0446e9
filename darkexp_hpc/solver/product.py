"""Matrix products that stay on one thread, whatever the user's BLAS is set to.

Ours are too small to gain from threads. In a pool of processes, each with a thread for every
core, they would wait for one another, and a solve would take eight times as long.
"""

import numpy as np

from darkexp_hpc._types import Array

LARGEST = 2**18
"""Multiplications in one call, up to which OpenBLAS starts no threads."""


def product(a: Array, b: Array) -> Array:
    """a @ b, a few rows of a at a time. b may be a stack of matrices, and then so may a."""
    rows, step = a.shape[-2], max(1, LARGEST // max(1, b.shape[-2] * b.shape[-1]))
    if rows <= step:
        return a @ b
    result = np.empty((*b.shape[:-2], rows, b.shape[-1]))
    for start in range(0, rows, step):
        part = np.s_[..., start : start + step, :]
        np.matmul(a[part], b, out=result[part])
    return result
