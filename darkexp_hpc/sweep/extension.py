"""Adding values to a store. A chunk's place follows from the sorted values, so all is copied."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._messages import say
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError, StoppedError, writing
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store import folder
from darkexp_hpc.store.chunks import TEXT, StoredArray
from darkexp_hpc.store.files import files_at, write_changed
from darkexp_hpc.store.layout import GROUPS, Layout, Status
from darkexp_hpc.store.manifest import read_manifest
from darkexp_hpc.store.reader import Block, StoreReader
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep.results import Results, require_storable


def opened(path: Path) -> tuple[StoreWriter, dict[str, Array]]:
    """A store, and its values on each axis, with any that another program has appended."""
    files = files_at(path)
    folder.read_attributes(path, "sweep")
    manifest = read_manifest(files)
    store = StoreWriter(path, manifest.layout(files, None))
    longer: dict[str, Any] = {dim: store.read_foreign(dim) for dim in manifest.appended(files)}
    return store, {"b": store.layout.b} | store.layout.axes | longer


def is_needed(path: Path, new: Layout) -> bool:
    store = opened(path)[0]
    grown = (store.layout.shape, store.layout.axes.keys()) != (new.shape, new.axes.keys())
    renamed = any(not np.array_equal(new.axes[dim], old) for dim, old in store.layout.axes.items())
    return grown or renamed or bool(store.manifest.appended(store.files))


def extend(team: Team, path: Path, new: Layout, stop: StopRequest, shown: bool) -> None:
    """Replace a store by one of the `new` layout, with all that it held. The rest is pending."""
    with ExitStack() as swap:
        scratch, old, new = team.lead(lambda: _draft(path, new, swap))
        if shown:
            added = f"{old.curve_count * len(old.b):,} to {new.curve_count * len(new.b):,}"
            say(f"Extending {path} from {added} values, counted on every curve")
        source, target = StoreReader(path, old), StoreWriter(scratch, new)
        blocks = np.array_split(np.arange(new.block_count), team.size)[team.rank].tolist()
        with Progress(new.block_count, "blocks copied", shown) as progress:
            if not team.work(_copy_blocks(source, target, blocks), progress, stop):
                raise StoppedError(
                    f"stopped by a signal, so {path} is as it was; run the same command again"
                )
        team.lead(lambda: _copy_foreign(path, scratch))
        team.lead(swap.close)


def _draft(path: Path, new: Layout, swap: ExitStack) -> tuple[Path, Layout, Layout]:
    store = opened(path)[0]
    for name in store.layout.measures:
        Results(store, name)
    old, curves = store.layout, _source_curves(store.layout, new)
    for measure in old.measures.values():
        trials = []
        for point, seconds in measure.trials:
            curve, row, column = old.place(point)
            place = curves.index(curve), row, new.b.searchsorted(old.b[column])
            trials.append([int(np.ravel_multi_index(place, new.shape)), seconds])
        new = new.with_measure(replace(measure, complete=False, exact=False, trials=trials))
    if clash := (new.arrays.keys() - old.arrays.keys()) & store.metadata().foreign.keys():
        raise InputError(
            f"a grid needs the name {clash.pop()!r}, which your variable in {path} has"
        )
    folder.require_room(path, folder.bytes_on_disk(path), replaced=False)
    scratch = swap.enter_context(folder.replacing(path))
    attributes = (
        store.attributes | folder.marks("sweep") | {"overwrite": False, "window_starts": []}
    )
    draft = StoreWriter.draft(scratch, new, **attributes)
    for measure in new.measures.values():
        require_storable(draft, measure)
    return scratch, old, new


def _sources(held: Array | None, wanted: Array, dim: str) -> np.ndarray:
    """The old index of each new value on an axis, or −1. One isotropic curve suits every L₀."""
    if dim == "L0" and (held is None or np.isinf(held).all()):
        return np.zeros(len(wanted), int)
    held = np.zeros(1) if held is None else held
    order = held.argsort()
    nearest = order[held[order].searchsorted(wanted).clip(max=len(held) - 1)]
    return np.where(held[nearest] == wanted, nearest, -1)


def _source_curves(old: Layout, new: Layout) -> list[int]:
    curves = np.arange(old.curve_count).reshape(old.grid_shape or (1,) * len(new.axes))
    sources = [_sources(old.axes.get(dim), wanted, dim) for dim, wanted in new.axes.items()]
    return _gathered(curves, sources, -1).ravel().tolist()


def _gathered(values: np.ndarray, sources: list[Any], fill: Any) -> np.ndarray:
    for axis, source in enumerate(sources):
        if source is not None:
            values = values.take(source, axis)
            values[(slice(None),) * axis + (source < 0,)] = fill
    return values


def _copy_blocks(source: StoreReader, target: StoreWriter, blocks: list[int]) -> Iterator[int]:
    old, new = source.layout, target.layout
    curves, columns = _source_curves(old, new), _sources(old.b, new.b, "b")

    @lru_cache(maxsize=1 + len(old.measures))
    def read(index: int, name: str | None) -> Block:
        return source.read_block(index, old.measures[name] if name else None)

    for index in blocks:
        curve, wanted = curves[new.curve_of(index)], columns[new.span(index)]
        numbers = np.unique(wanted[wanted >= 0] // old.block_size).tolist() if curve >= 0 else []
        for name in (None, *new.measures) if numbers else ():
            measure = new.measures[name] if name else None
            block = Block.unfilled(new, index, measure)
            for number in numbers:
                held = read(old.blocks_of(curve)[number], name)
                here = np.flatnonzero((wanted >= 0) & (wanted // old.block_size == number))
                there = wanted[here] % old.block_size
                block.status[:, here] = held.status[:, there]
                for key, values in block.values.items():
                    # Only kappa is new in a grid, and it is 1 on the isotropic curve.
                    values[:, here] = held.values[key][:, there] if key in held.values else 1
            if (block.status != Status.PENDING).any():
                target.write_block(index, block, measure)
        yield 1


def _copy_foreign(path: Path, scratch: Path) -> None:
    """The user's files, groups and variables. A variable gets NaN at the new points."""
    (source, held), target = opened(path), StoreWriter(scratch)
    wanted, foreign = {"b": target.layout.b} | target.layout.axes, source.metadata().foreign
    names = [
        *folder.content_of(path),
        *(name for group in GROUPS for name in source.files.folders(group)),
    ]
    for name in (name for name in names if not (scratch / name).exists()):
        node = foreign.get(name, {})
        dims = list(node.get("dimension_names") or ())
        along = wanted if "/" not in name else target.layout.axes
        if not along.keys() & dims:
            copy = shutil.copytree if (path / name).is_dir() else shutil.copy2
            with writing(path):
                copy(path / name, scratch / name)
            continue
        if (values := source.read_foreign(name)) is None:
            raise InputError(f"cannot read your variable {name} in {path}; mend or remove it")
        lacking = [dim for dim in along if dim not in held]
        values, dims = values.reshape((1,) * len(lacking) + values.shape), lacking + dims
        notes = node["attributes"]
        if values.dtype.kind in "biu":  # which have no NaN
            values = np.where(values == notes.pop("_FillValue", np.nan), np.nan, values)
            notes.pop("dtype", None)
        values = values if values.dtype.kind in "fc" else np.vectorize(str, [TEXT])(values)
        sources = [
            _sources(held[d][:size] if d in held else None, along[d], d) if d in along else None
            for d, size in zip(dims, values.shape, strict=True)
        ]
        values = _gathered(values, sources, "" if values.dtype == TEXT else np.nan)
        rows = max(1, 2**20 * len(values) // max(values.size, 1))
        chunks = (min(rows, len(values)), *values.shape[1:])
        array = StoredArray(
            name, dict(zip(dims, values.shape, strict=True)), chunks, values.dtype, notes
        )
        document = {os.path.join(name, "zarr.json"): json.dumps(array.document).encode()}
        write_changed(scratch, array.encode_whole(values) | document, durable=False)
    target.set_attributes()
