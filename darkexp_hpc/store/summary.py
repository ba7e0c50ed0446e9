"""What a sweep's store holds, and how much of it is done."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.store.folder import bytes_on_disk
from darkexp_hpc.store.layout import CURVE_DIMS, Status
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.survey import count_points, survey


def summarise(store: StoreReader) -> dict[str, Any]:
    """The facts that `darkexp info` shows. A figure that cannot be read is None."""
    layout, found, seams = store.layout, survey(store), store.read_seams()
    blocks = np.flatnonzero(layout.per_block(found.status == Status.SOLVED).any(axis=0))
    residual = store.read_scalar("residual", blocks.tolist())
    b = store.read_landmarks()["b"].T.reshape(len(layout.landmarks), *layout.grid_shape)
    facts = basic_facts(
        store.path, store.attributes, {"b": layout.b, **layout.axes}, found.status, residual
    )
    return facts | {
        "complete": found.finished and not found.losses,
        "damaged": [fault.file for fault in found.losses],
        "profiles": layout.profiles,
        "measured": [variable.name for variable in layout.measured],
        "seams": None if seams is None else len(seams["b"]),
        "max_mismatch": None if seams is None else _largest(seams["mismatch"]),
        "landmarks": {}
        if np.isnan(b).all()
        else dict(zip(layout.landmarks, b.tolist(), strict=True)),
    }


def basic_facts(
    path: Path,
    attributes: Mapping[str, Any],
    coordinates: Mapping[str, Array],
    status: np.ndarray,
    residual: Array,
) -> dict[str, Any]:
    """All that a saved selection can tell too."""
    b, counts = coordinates["b"], count_points(status)
    return {
        "path": str(path),
        **{key: attributes.get(key, "") for key in ("family", "darkexp_version", "command")},
        "darkexp_format_version": int(attributes["darkexp_format_version"]),
        "copy": False,
        "complete": not (counts["pending"] or counts["failed"]),
        "resume": None,
        "damaged": [],
        "values": len(b),
        "b_min": float(b[0]) if len(b) else None,
        "b_max": float(b[-1]) if len(b) else None,
        **{dim: coordinates[dim].tolist() if dim in coordinates else None for dim in CURVE_DIMS},
        "profiles": False,
        "measure": attributes.get("measure"),
        "measured": [],
        **counts,
        "max_residual": _largest(residual[status == Status.SOLVED]),
        "seams": None,
        "max_mismatch": None,
        "landmarks": {},
        "bytes": bytes_on_disk(path),
    }


def _largest(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.max()) if known.size else None
