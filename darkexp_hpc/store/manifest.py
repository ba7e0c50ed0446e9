"""The manifest of a sweep's store, and the zarr.json files that can all be rebuilt from it.

It lies in the attributes of the group `seams`, so the root's consolidated metadata has a second
copy. The root's own attributes would not do: xarray replaces them when it adds a variable.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.solver.batch import PROFILES, SCALARS
from darkexp_hpc.solver.families import family_named
from darkexp_hpc.store.chunks import KEYS, StoredArray, checksum, group_document
from darkexp_hpc.store.files import Files, first_bytes
from darkexp_hpc.store.folder import read_attributes, require_content
from darkexp_hpc.store.layout import (
    CURVE_DIMS,
    GROUPS,
    LONGEST_COORDINATE_CHUNK,
    Layout,
    coordinate,
    solver_settings,
)
from darkexp_hpc.store.measured import Measure, Variable, name_for

Document = dict[str, Any]

_RECORD, _MEASURES, _INLINE = "darkexp_record", "darkexp_measures", "consolidated_metadata"
_STRUCTURE = (
    *("node_type", "shape", "data_type", "fill_value", "dimension_names"),
    *("chunk_grid", "chunk_key_encoding", "codecs"),
)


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
class Manifest:
    """A store's root attributes, its layout but for the values of b, and its table of seams."""

    attributes: dict[str, Any]
    count: int
    profiles: bool
    block_size: int
    b_checksum: int | None = None
    seam_rows: int = 0
    seam_checksum: int | None = None
    axes: dict[str, list[float]] = field(default_factory=dict)
    measures: dict[str, Measure] = field(default_factory=dict)

    def noting(self, layout: Layout) -> "Manifest":
        axes = {dim: values.tolist() for dim, values in layout.axes.items()}
        own = {"measure": layout.own_measure.function} if layout.own_measure else {}
        noted = replace(self, b_checksum=checksum(layout.b), attributes=self.attributes | own)
        return replace(noted, axes=axes, measures=layout.measures)

    def as_attributes(self) -> dict[str, str]:
        """The first is as version 0.2.0 reads it, which takes further measures for the user's."""
        fields = asdict(self)
        axes, measures = fields.pop("axes"), list(fields.pop("measures").values())
        fields |= dict.fromkeys(CURVE_DIMS) | axes
        fields["measured"] = next((each["variables"] for each in measures if each["own"]), None)
        return {_RECORD: json.dumps(fields)} | {_MEASURES: json.dumps(measures)}

    @classmethod
    def from_attributes(cls, attributes: dict[str, str]) -> "Manifest":
        fields, measures = (
            json.loads(attributes[_RECORD]),
            json.loads(attributes.get(_MEASURES, "[]")),
        )
        axes = {dim: values for dim in CURVE_DIMS if (values := fields.pop(dim))}
        if (variables := fields.pop("measured")) is not None:
            function = fields["attributes"]["measure"]
            if not any(each["own"] for each in measures):
                measures.append({"name": name_for(function), "function": function, "own": True})
                measures[-1]["complete"] = fields["attributes"]["complete"]
            next(each for each in measures if each["own"])["variables"] = variables
        for each in measures:
            each["variables"] = tuple(map(Variable.from_json, each["variables"]))
        return cls(**fields, axes=axes, measures={m["name"]: Measure(**m) for m in measures})

    def layout(self, files: Files, offered: Array | None) -> Layout:
        """With the stored values of b or, if those are lost, `offered` ones that are the same."""
        b = coordinate("b", self.count).read_whole(files)
        if b is None or self.b_checksum not in (None, checksum(b)):
            if offered is None or self.b_checksum != checksum(offered):
                raise self._without_b(files, "are lost" if b is None else "have been changed")
            b = offered
        family = family_named(self.attributes["family"])
        axes = {dim: np.array(values) for dim, values in self.axes.items()}
        return Layout(family, b, self.profiles, self.block_size, axes, self.measures)

    def appended(self, files: Files) -> list[str]:
        """The dimensions that another program has made longer."""
        sizes = {dim: len(values) for dim, values in self.axes.items()} | {"b": self.count}
        return [d for d, n in sizes.items() if (files.document(d) or {}).get("shape", [0]) > [n]]

    def _without_b(self, files: Files, how: str) -> StoreError:
        remedy = f"Restore b/ from a copy, or run its sweep again with {option('overwrite')}"
        if self.b_checksum is not None:
            remedy = "Run its sweep again with the same values, which restores them and keeps all"
        return StoreError(
            f"{files.path} is damaged: its values of b, in b/, {how}, "
            f"and nothing else in it holds them. {remedy}"
        )


def read_manifest(files: Files) -> Manifest:
    """The manifest of a sweep's store. It raises for anything else."""
    if is_netcdf(files.path) or files.read(".zgroup") is not None:  # Zarr format 2
        raise not_the_store(files.path)
    own = read_attributes(files, "sweep")
    copies = consolidated(files.document(""))
    # A copy with all groups has our manifest too, but xarray names its chunks in another way.
    status = [each for each in (files.document("status"), copies.get("status")) if each]
    foreign = status and not any(each.get("chunk_key_encoding") == KEYS for each in status)
    if foreign or not set(GROUPS) & {*copies, *files.folders("")}:
        raise not_the_store(files.path)
    found = _written(files, copies) or _inferred(files, copies, own)
    require_content(files.path, found.attributes, "sweep")
    # xarray may have put back the attributes as `open_sweep` gave them, in other types.
    kept = {k: v for k, v in own.items() if type(v) is type(found.attributes.get(k, v))}
    return replace(found, attributes=found.attributes | kept)


def _written(files: Files, copies: dict[str, Document]) -> Manifest | None:
    for document in (copies.get("seams"), files.document("seams")):
        with suppress(TypeError, LookupError, ValueError):
            return Manifest.from_attributes(document["attributes"])  # type: ignore[index]
    return None


def _inferred(files: Files, copies: dict[str, Document], own: dict[str, Any]) -> Manifest:
    """The manifest of a store from version 0.1.0, which wrote none."""

    def first(*names: str) -> Document | None:
        documents = (copies.get(name) or files.document(name) for name in names)
        return next(filter(None, documents), None)

    scalar, seams = first("status", *SCALARS), first("seams/mismatch", "seams/b")
    if scalar is None or len(scalar["shape"]) != 2 or own.get("darkexp_format_version", 1) != 1:
        raise StoreError(
            f"{files.path} is damaged: both copies of what describes it, in zarr.json and "
            "seams/zarr.json, are lost. Restore either, or run its sweep again with "
            + option("overwrite")
        )
    branches, count = scalar["shape"]
    # The one chunk of b tells its length before another program appended to it.
    held = (first("b") or {}).get("chunk_grid", {}).get("configuration", {}).get("chunk_shape")
    count = held[0] if held and held[0] < LONGEST_COORDINATE_CHUNK else count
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
    return Manifest(attributes, count, profiles, block_size, seam_rows=rows)


def consolidated(root: Document | None) -> dict[str, Document]:
    """The root's copy of the metadata of every array and group."""
    return ((root or {}).get(_INLINE) or {}).get("metadata") or {}


def agrees(found: Document | None, expected: Document) -> bool:
    """Whether two nodes are the same, but for attributes, which the user may change."""
    return found is not None and all(found.get(key) == expected.get(key) for key in _STRUCTURE)


class Metadata:
    """Our arrays as the layout has them, beside whatever the user has added."""

    def __init__(self, files: Files, arrays: list[StoredArray], manifest: Manifest) -> None:
        root, attributes = files.document(""), manifest.attributes
        copies = consolidated(root)
        ours = {name: group_document({}) for name in GROUPS} | {a.name: a.document for a in arrays}
        self._nodes: dict[str, Document] = {}
        self.faulty: list[str] = []
        """The files that are missing, unreadable or wrong."""
        for name in sorted({*ours, *_folders(files, "", copies)}, key=lambda n: (n.count("/"), n)):
            found, expected = files.document(name), ours.get(name)
            for document in filter(None, (found, copies.get(name), expected)):
                if agrees(document, expected or document):
                    self._nodes[name] = {k: v for k, v in document.items() if k != _INLINE}
                    if document is not found:
                        self.faulty.append(_file(name))
                    break
        self.foreign = {name: node for name, node in self._nodes.items() if name not in ours}
        """The arrays and groups that the user has added."""
        self._nodes["seams"] = group_document(
            self._nodes["seams"]["attributes"] | manifest.as_attributes()
        )
        # The root has a copy of all else, which xarray needs to open the store quietly.
        inline = {
            name: group_document(node["attributes"], {}) if node["node_type"] == "group" else node
            for name, node in self._nodes.items()
        }
        self._nodes[""] = group_document(attributes, inline)
        if not (
            root is not None
            and json.dumps(root["attributes"], sort_keys=True)
            == json.dumps(attributes, sort_keys=True)
            and all(agrees(copies.get(name), document) for name, document in ours.items())
        ):
            self.faulty.append(_file(""))

    def contents(self) -> dict[str, bytes]:
        """Each faulty file as it should be, and the two that hold the manifest."""
        names = [name for name in self.faulty if name not in (_file("seams"), _file(""))]
        contents = {
            name: json.dumps(self._nodes[os.path.dirname(name)], indent=2).encode()
            for name in [*names, _file("seams")]
        }
        # The root is large and often written, and indenting takes ten times as long.
        return contents | {_file(""): json.dumps(self._nodes[""]).encode()}


def _folders(files: Files, group: str, copies: dict[str, Document]) -> Iterator[str]:
    """Every folder that may be an array or a group. Arrays are large, so none is listed."""
    for name in files.folders(group):
        if not os.path.basename(name).startswith((".", "lost+found")):
            yield name
            document = copies.get(name) or files.document(name)
            if name in GROUPS or (document and document["node_type"] == "group"):
                yield from _folders(files, name, copies)


def _file(node: str) -> str:
    return os.path.join(node, "zarr.json")
