"""The zarr.json files of a sweep's store: what they should hold, and which do not."""

import json
import os
from collections.abc import Iterator
from typing import Any

from darkexp_hpc.store.chunks import StoredArray
from darkexp_hpc.store.files import Files
from darkexp_hpc.store.schema import GROUPS

Document = dict[str, Any]

RECORD = "darkexp_record"
_INLINE = "consolidated_metadata"
_STRUCTURE = (
    *("node_type", "shape", "data_type", "fill_value", "dimension_names"),
    *("chunk_grid", "chunk_key_encoding", "codecs"),
)


def consolidated(root: Document | None) -> dict[str, Document]:
    """The root's copy of the metadata of every array and group."""
    return ((root or {}).get(_INLINE) or {}).get("metadata") or {}


def agrees(found: Document | None, expected: Document) -> bool:
    """Whether two nodes are the same, but for attributes, which the user may change."""
    return found is not None and all(found.get(key) == expected.get(key) for key in _STRUCTURE)


class Metadata:
    """Our arrays as the layout has them, beside whatever the user has added."""

    def __init__(
        self, files: Files, arrays: list[StoredArray], attributes: dict[str, Any], record: str
    ) -> None:
        root = files.document("")
        copies = consolidated(root)
        ours = {name: _group({}) for name in GROUPS} | {a.name: a.document for a in arrays}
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
        self._nodes["seams"] = _group(self._nodes["seams"]["attributes"] | {RECORD: record})
        # The root has a copy of all else, which xarray needs to open the store quietly.
        inline = {
            name: node | _inline({}) if node["node_type"] == "group" else node
            for name, node in self._nodes.items()
        }
        self._nodes[""] = _group(attributes) | _inline(inline)
        if not (
            root is not None
            and json.dumps(root["attributes"], sort_keys=True)
            == json.dumps(attributes, sort_keys=True)
            and all(agrees(copies.get(name), document) for name, document in ours.items())
        ):
            self.faulty.append(_file(""))

    def contents(self) -> dict[str, bytes]:
        """Each faulty file as it should be, and the two that hold the record."""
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


def _group(attributes: dict[str, Any]) -> Document:
    return {"attributes": attributes, "zarr_format": 3, "node_type": "group"}


def _inline(nodes: dict[str, Document]) -> Document:
    content = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return {_INLINE: content}
