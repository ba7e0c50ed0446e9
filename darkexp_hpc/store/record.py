"""The record from which all of a sweep's metadata can be rebuilt.

It is an attribute of the group `seams`, so the root's consolidated metadata has a second copy.
The root's own attributes would not do: xarray replaces them when it adds a variable.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.solver.batch import PROFILES, SCALARS
from darkexp_hpc.solver.families import family_named
from darkexp_hpc.store.chunks import KEYS, checksum
from darkexp_hpc.store.files import Files, first_bytes
from darkexp_hpc.store.folder import read_attributes, require_content
from darkexp_hpc.store.layout import Layout, solver_settings
from darkexp_hpc.store.measured import Measure, Variable
from darkexp_hpc.store.metadata import RECORD, Document, consolidated
from darkexp_hpc.store.schema import GROUPS, coordinate


class CopyError(InputError):
    """The path holds what another program saved, perhaps from a sweep, and not a store."""


def not_the_store(path: Path) -> CopyError:
    return CopyError(
        f"{path} was saved by another program. A copy or selection of a sweep can be opened and "
        "plotted, but only its own store can be verified or resumed; give that, or another path"
    )


def is_netcdf(path: Path) -> bool:
    return first_bytes(path).startswith((b"CDF", b"\x89HDF"))


@dataclass(frozen=True)
class Record:
    """A store's root attributes, its layout but for the values of b, and its table of seams."""

    attributes: dict[str, Any]
    count: int
    profiles: bool
    block_size: int
    b_checksum: int | None = None
    beta_outer: list[float] | None = None
    L0: list[float] | None = None
    measured: list[dict[str, Any]] | None = None
    seam_rows: int = 0
    seam_checksum: int | None = None

    @classmethod
    def of(cls, layout: Layout, attributes: dict[str, Any]) -> "Record":
        return cls(attributes, len(layout.b), layout.profiles, layout.block_size).noting(layout)

    def noting(self, layout: Layout) -> "Record":
        axes: dict[str, Any] = {dim: values.tolist() for dim, values in layout.axes.items()}
        measured = [asdict(variable) for variable in layout.measured] if layout.measure else None
        return replace(self, b_checksum=checksum(layout.b), measured=measured, **axes)

    @property
    def text(self) -> str:
        return json.dumps(asdict(self))

    def layout(self, files: Files, offered: Array | None) -> Layout:
        """With the stored values of b or, if those are lost, `offered` ones that are the same."""
        b = coordinate("b", self.count).read_whole(files)
        if b is None or self.b_checksum not in (None, checksum(b)):
            if offered is None or self.b_checksum != checksum(offered):
                raise self._without_b(files, "are lost" if b is None else "have been changed")
            b = offered
        measure = None
        if self.measured is not None:
            variables = tuple(map(Variable.from_json, self.measured))
            measure = Measure(self.attributes["measure"], variables)
        beta_outer, L0 = (None if v is None else np.array(v) for v in (self.beta_outer, self.L0))
        family = family_named(self.attributes["family"])
        return Layout(family, b, self.profiles, self.block_size, beta_outer, L0, measure)

    def _without_b(self, files: Files, how: str) -> StoreError:
        remedy = "Restore b/ from a copy, or run its sweep again with --overwrite"
        if self.b_checksum is not None:
            remedy = "Run its sweep again with the same values, which restores them and keeps all"
        return StoreError(
            f"{files.path} is damaged: its values of b, in b/, {how}, "
            f"and nothing else in it holds them. {remedy}"
        )


def read_record(files: Files) -> Record:
    """The record of a sweep's store. It raises for anything else."""
    if is_netcdf(files.path) or files.read(".zgroup") is not None:  # Zarr format 2
        raise not_the_store(files.path)
    own = read_attributes(files, "sweep")
    copies = consolidated(files.document(""))
    # A copy with all groups has our record too, but xarray names its chunks in another way.
    status = [each for each in (files.document("status"), copies.get("status")) if each]
    foreign = status and not any(each.get("chunk_key_encoding") == KEYS for each in status)
    if foreign or not set(GROUPS) & {*copies, *files.folders("")}:
        raise not_the_store(files.path)
    record = _written(files, copies) or _inferred(files, copies, own)
    require_content(files.path, record.attributes, "sweep")
    # xarray may have put back the attributes as `open_sweep` gave them, in other types.
    kept = {k: v for k, v in own.items() if type(v) is type(record.attributes.get(k, v))}
    return replace(record, attributes=record.attributes | kept)


def _written(files: Files, copies: dict[str, Document]) -> Record | None:
    for document in (copies.get("seams"), files.document("seams")):
        with suppress(TypeError, LookupError, ValueError):
            return Record(**json.loads(document["attributes"][RECORD]))  # type: ignore[index]
    return None


def _inferred(files: Files, copies: dict[str, Document], own: dict[str, Any]) -> Record:
    """The record of a store from version 0.1.0, which wrote none."""

    def first(*names: str) -> Document | None:
        documents = (copies.get(name) or files.document(name) for name in names)
        return next(filter(None, documents), None)

    scalar, seams = first("status", *SCALARS), first("seams/mismatch", "seams/b")
    if scalar is None or len(scalar["shape"]) != 2 or own.get("darkexp_format_version", 1) != 1:
        raise StoreError(
            f"{files.path} is damaged: both copies of what describes it, in zarr.json and "
            "seams/zarr.json, are lost. Restore either, or run its sweep again with --overwrite"
        )
    branches, count = scalar["shape"]
    family = family_named("cored" if branches == 2 else "extended")
    rows = seams["shape"][0] if seams else 0
    attributes = {
        "darkexp_format_version": 1,
        "content": "sweep",
        "darkexp_version": "0.1.0",
        "command": "",
        "family": family.name,
        "solver": solver_settings(family),
        "complete": bool(own.get("complete", rows)),
        "overwrite": False,
        "window_starts": [],
    }
    profiles = bool(set(PROFILES) & {*copies, *files.folders("")})
    block_size = scalar["chunk_grid"]["configuration"]["chunk_shape"][1]
    return Record(attributes, count, profiles, block_size, seam_rows=rows)
