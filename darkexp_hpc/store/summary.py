"""What a sweep's store holds, and how much of it is done."""

from typing import Any

import numpy as np

from darkexp_hpc.store.folder import bytes_on_disk
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.survey import count_points, survey


def summarise(store: StoreReader) -> dict[str, Any]:
    """The facts that `darkexp info` shows. A figure that cannot be read is None."""
    layout, found, seams = store.layout, survey(store), store.read_seams()
    solved = found.status == Status.SOLVED
    blocks = np.flatnonzero(layout.per_block(solved).any(axis=0)).tolist()
    return {
        "path": str(store.path),
        **{
            key: store.attributes[key]
            for key in ("family", "darkexp_format_version", "darkexp_version", "command")
        },
        "complete": found.complete,
        "values": len(layout.b),
        "b_min": float(layout.b[0]),
        "b_max": float(layout.b[-1]),
        "profiles": layout.profiles,
        **count_points(found.status),
        "max_residual": _largest(store.read_scalar("residual", blocks)[solved]),
        "seams": None if seams is None else len(seams["b"]),
        "max_mismatch": None if seams is None else _largest(seams["mismatch"]),
        "landmarks": dict(
            zip(layout.landmarks, store.read_landmarks()["b"][0].tolist(), strict=True)
        ),
        "bytes": bytes_on_disk(store.path),
    }


def _largest(values: np.ndarray) -> float | None:
    return float(values.max()) if values.size else None
