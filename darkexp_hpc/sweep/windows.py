"""Sharing the blocks of a sweep among the ranks."""

from itertools import pairwise

import numpy as np


def split_by_work(work: np.ndarray, ranks: int) -> list[range]:
    """One window of consecutive blocks a rank, with as nearly equal `work` as blocks allow.

    The windows are disjoint and cover all blocks. Any empty ones come last, so neighbouring
    windows belong to neighbouring ranks.
    """
    busy = np.flatnonzero(work)
    count = min(ranks, len(busy))
    if count == len(busy):
        starts = busy[1:]
    else:
        middles = np.cumsum(work[busy]) - work[busy] / 2
        shares = np.searchsorted(middles, work.sum() * np.arange(1, count) / count)
        # Blocks of unequal work must not leave a window empty.
        order = np.arange(1, count)
        spare = np.clip(np.maximum.accumulate(shares - order), 0, len(busy) - count)
        starts = busy[spare + order]
    windows = [range(*ends) for ends in pairwise([0, *starts.tolist(), len(work)])]
    return windows + [range(len(work), len(work))] * (ranks - len(windows))
