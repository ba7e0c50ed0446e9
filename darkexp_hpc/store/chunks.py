"""One Zarr array: its metadata, and the bytes of its chunks.

They are what zarr would write. Its general path takes six times as long, which would be a third
of a sweep, and cannot read an array whose metadata is damaged.
"""

import math
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np

from darkexp_hpc.store.files import Files

TEXT = "O"
KEYS: Any = {"name": "default", "configuration": {"separator": "."}}
_FILLS = {"f": np.nan, "c": complex(np.nan, np.nan), "b": False, TEXT: ""}
_FILLS_IN_JSON = _FILLS | {"f": "NaN", "c": ["NaN", "NaN"]}


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array at the path `name` in a store.

    Compression would save a quarter of the space at twice the time, so a chunk has only a
    checksum. It is one file directly in the array's folder, to spare parallel file systems.
    """

    name: str
    sizes: dict[str, int]
    chunks: tuple[int, ...]
    dtype: np.dtype
    attributes: dict[str, Any]

    @property
    def fill(self) -> Any:
        """The value where there is none."""
        return _FILLS.get(self.dtype.kind, 0)

    @property
    def chunk_bytes(self) -> int:
        """The size of each chunk's file, unless the array holds text."""
        return math.prod(self.chunks) * self.dtype.itemsize + 4

    @property
    def document(self) -> dict[str, Any]:
        """The content of its zarr.json."""
        text = self.dtype == TEXT
        codec: dict[str, Any] = {"name": "bytes"}
        if text:
            codec = {"name": "vlen-utf8", "configuration": {}}
        elif self.dtype.itemsize > 1:
            codec["configuration"] = {"endian": "little"}
        return {
            "shape": list(self.sizes.values()),
            "data_type": "string" if text else self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": KEYS,
            "fill_value": _FILLS_IN_JSON.get(self.dtype.kind, 0),
            "codecs": [codec, {"name": "crc32c"}],
            "attributes": self.attributes,
            "dimension_names": list(self.sizes),
            "zarr_format": 3,
            "node_type": "array",
            "storage_transformers": [],
        }

    def key(self, *where: int) -> str:
        """The file of the chunk with these leading indices."""
        indices = where + (0,) * (len(self.chunks) - len(where))
        return f"{self.name}/c.{'.'.join(map(str, indices))}"

    def encode(self, values: np.ndarray) -> tuple[Any, bytes]:
        """The data and the checksum of a chunk. `values` may lack leading dimensions of one."""
        values = values.reshape((1,) * (len(self.chunks) - values.ndim) + values.shape)
        if values.shape != self.chunks:  # the last one is stored at full size
            whole = np.full(self.chunks, self.fill, self.dtype)
            whole[tuple(map(slice, values.shape))] = values
            values = whole
        if self.dtype == TEXT:
            texts = [text.encode() for text in values.flat]
            joined = _word(len(texts)) + b"".join(_word(len(text)) + text for text in texts)
            data = np.frombuffer(joined, "u1")
        else:
            data = np.ascontiguousarray(values, self.dtype.newbyteorder("<")).ravel().view("u1")
        return data.data, _word(google_crc32c.value(data))

    def decode(self, content: bytes | None) -> np.ndarray | None:
        """A chunk of numbers, or None if it is missing, cut short or fails its checksum."""
        if content is None or len(content) != self.chunk_bytes:
            return None
        data = np.frombuffer(content, "u1")[:-4]
        if _word(google_crc32c.value(data)) != content[-4:]:
            return None
        return data.view(self.dtype.newbyteorder("<")).reshape(self.chunks)

    # A small array is cut along its first dimension only, and is read and written whole.

    @property
    def pieces(self) -> dict[str, slice]:
        """Each chunk's file, and its part of the first dimension."""
        shape, step = list(self.sizes.values()), self.chunks[0]
        starts = range(0, shape[0] if all(shape) else 0, step)
        return {self.key(start // step): slice(start, start + step) for start in starts}

    def encode_whole(self, values: np.ndarray) -> dict[str, bytes]:
        return {key: b"".join(self.encode(values[part])) for key, part in self.pieces.items()}

    def read_whole(self, files: Files) -> np.ndarray | None:
        """The array of numbers, or None if any chunk of it cannot be read."""
        whole = np.empty(tuple(self.sizes.values()), self.dtype)
        for key, part in self.pieces.items():
            if (chunk := self.decode(files.read(key))) is None:
                return None
            whole[part] = chunk[: len(whole[part])]
        return whole


def group_document(attributes: dict[str, Any], nodes: dict[str, Any] | None = None) -> dict:
    """A group's zarr.json, with a copy of its `nodes`' metadata, which xarray asks of a root."""
    document = {"attributes": attributes, "zarr_format": 3, "node_type": "group"}
    inline = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return document if nodes is None else document | {"consolidated_metadata": inline}


def checksum(*arrays: np.ndarray) -> int:
    """The CRC-32C of the numbers in some arrays."""
    total = 0
    for array in arrays:
        total = google_crc32c.extend(total, array.astype("<f8").tobytes())
    return total


def _word(number: int) -> bytes:
    return number.to_bytes(4, "little")
