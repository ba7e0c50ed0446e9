"""What a sweep's store holds, how much of it is done, and how to finish it."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._messages import on_command_line
from darkexp_hpc._types import Array
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.folder import bytes_on_disk
from darkexp_hpc.store.layout import CURVE_DIMS, Status, count_points, unsettled
from darkexp_hpc.store.measured import Measure, name_for
from darkexp_hpc.store.reader import StoreReader


def summarise(store: StoreReader) -> dict[str, Any]:
    """The facts that `darkexp info` shows. A figure that cannot be read is None."""
    layout, found, seams = store.layout, survey(store), store.read_seams()
    blocks = np.flatnonzero(layout.per_block(found.status == Status.SOLVED).any(axis=0))
    residual = store.read_scalar("residual", blocks.tolist())
    b = store.read_landmarks()["b"].T.reshape(len(layout.landmarks), *layout.grid_shape)
    facts = basic_facts(
        store.path, store.attributes, {"b": layout.b, **layout.axes}, found.status, residual
    )
    measures: dict[str, Any] = {
        name: {
            "function": measure.function,
            "variables": list(layout.names_of(measure)),
            "complete": (complete := not unsettled(found.measured[name]).any()),
            **count_points(found.measured[name]),
            "resume": None if complete else way_to_finish(store, measure),
        }
        for name, measure in layout.measures.items()
    }
    ways = [] if found.finished and not found.losses else [way_to_finish(store)]
    others = [each["resume"] for each in measures.values() if each["resume"]]
    ways = others + ways if found.finished else ways
    return facts | {
        "complete": not ways,
        "resume": ways[0] if ways and store.path.is_dir() else None,
        "measures": measures,
        "damaged": [fault.file for fault in found.losses],
        "profiles": layout.profiles,
        "measured": [name for each in layout.measures.values() for name in layout.names_of(each)],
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
        "measures": {},
        **counts,
        "max_residual": _largest(residual[status == Status.SOLVED]),
        "seams": None,
        "max_mismatch": None,
        "landmarks": {},
        "bytes": bytes_on_disk(path),
    }


def is_importable(function: str) -> bool:
    """Whether a MODULE:FUNCTION leads back to it: not if it was a lambda's, or a notebook's."""
    return not (function.startswith("__main__:") or set(function) & set("<#"))


def way_to_finish(store: StoreReader, measure: Measure | None = None) -> str:
    """A command that finishes the sweep or a further measure, or else a Python call."""
    words = ["darkexp", "sweep", "--resume", "-o", str(store.path)]
    if (measure := measure or store.layout.own_measure) is None:
        return shlex.join(words)
    if measure.own and is_importable(measure.function):
        return shlex.join([*words, "--measure", measure.function, *_timeout_of(measure)])
    return _command(store, measure) if is_importable(measure.function) else _call(store, measure)


def way_to_replace(store: StoreReader, measure: Measure) -> str:
    """How this user would replace the results of one measure, and nothing else."""
    if on_command_line.get():
        return f"{_command(store, measure)} --overwrite"
    return f"{_call(store, measure).removesuffix(')')}, overwrite=True)"


def _command(store: StoreReader, measure: Measure) -> str:
    words = ["darkexp", "measure", str(store.path), measure.function]
    words += ["--name", measure.name] * (measure.name != name_for(measure.function))
    return shlex.join(words + _timeout_of(measure))


def _timeout_of(measure: Measure) -> list[str]:
    return ["--timeout", f"{measure.timeout:g}"] if measure.timeout else []


def _call(store: StoreReader, measure: Measure) -> str:
    usual = name_for(measure.function)
    function = usual if usual != "lambda" and "#" not in measure.function else "your_function"
    timeout = f", timeout={measure.timeout:g}" if measure.timeout else ""
    return f"dx.run_measure({str(store.path)!r}, {function}, name={measure.name!r}{timeout})"


def unfinished_measures(store: StoreReader) -> list[str]:
    return [
        f"The measure {each.name} is unfinished. To finish it, run: {way_to_finish(store, each)}"
        for each in store.layout.measures.values()
        if not (each.own or each.complete)
    ]


def _largest(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.max()) if known.size else None
