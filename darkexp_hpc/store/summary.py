"""What a sweep's store holds, and how much of it is done."""

from typing import Any

import numpy as np

from darkexp_hpc.store.folder import bytes_on_disk
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.sweep_store import SweepStore


def count_points(status: np.ndarray) -> dict[str, int]:
    """How many points have each status, by its name."""
    return {each.name.lower(): int(np.count_nonzero(status == each)) for each in Status}


def is_complete(store: SweepStore, status: np.ndarray) -> bool:
    """Whether every point is settled and the seams have been checked."""
    counts = count_points(status)
    return bool(store.attributes["complete"]) and not (counts["pending"] or counts["failed"])


def summarise(store: SweepStore) -> dict[str, Any]:
    """The facts that `darkexp info` shows. A figure that cannot be read is None."""
    layout, status = store.layout, store.read_status()
    residual, mismatch = store.read_whole("residual"), store.read_whole("seams/mismatch")
    names, b = store.read_whole("landmarks/landmark"), store.read_whole("landmarks/b")
    return {
        "path": str(store.path),
        **{
            key: store.attributes[key]
            for key in ("family", "darkexp_format_version", "darkexp_version", "command")
        },
        "complete": is_complete(store, status),
        "values": len(layout.b),
        "b_min": float(layout.b[0]),
        "b_max": float(layout.b[-1]),
        "profiles": layout.profiles,
        **count_points(status),
        "max_residual": None if residual is None else _largest(residual[status == Status.SOLVED]),
        "seams": None if mismatch is None else len(mismatch),
        "max_mismatch": None if mismatch is None else _largest(mismatch),
        "landmarks": {}
        if names is None or b is None
        else {name: value for name, value in zip(names.tolist(), b.tolist(), strict=True) if name},
        "bytes": bytes_on_disk(store.path),
    }


def _largest(values: np.ndarray) -> float | None:
    return float(values.max()) if values.size else None
