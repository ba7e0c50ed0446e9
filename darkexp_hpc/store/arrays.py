"""The conventions that every array and group in our stores follows."""

import shlex
import sys
import uuid
import warnings
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from darkexp_hpc._version import __version__
from darkexp_hpc.store.folder import FORMAT_VERSION


def create_root(path: Path, content: str, attributes: dict[str, Any]) -> zarr.Group:
    """A new store, marked as ours."""
    program = Path(sys.argv[0]).name.replace("__main__.py", "darkexp")
    common = {
        "darkexp_format_version": FORMAT_VERSION,
        "content": content,
        "darkexp_version": __version__,
        "command": shlex.join([program, *sys.argv[1:]]),
    }
    return zarr.create_group(path, zarr_format=3, attributes=common | attributes)


def create_array(
    group: zarr.Group,
    name: str,
    sizes: dict[str, int],
    chunks: tuple[int, ...],
    dtype: Any,
    attributes: dict[str, Any],
) -> zarr.Array:
    """An empty array with the dimensions and lengths in `sizes`.

    Compression would save a quarter of the space at twice the time, so a chunk has only a
    checksum. It is one file directly in the array's folder, to spare parallel file systems.
    """
    return group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=chunks,
        dtype=dtype,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=tuple(sizes),
        attributes=attributes,
        config={"write_empty_chunks": True},
    )


def write_chunk(array: zarr.Array, file: Path, values: np.ndarray) -> None:
    """Write one whole chunk of an array from `create_array`, atomically.

    The bytes are those that zarr would write. Its general path takes six times as long, which
    would be a third of a sweep.
    """
    if values.shape != array.chunks:  # the last one is stored at full size
        padding = [(0, full - size) for full, size in zip(array.chunks, values.shape, strict=True)]
        values = np.pad(values, padding, constant_values=array.fill_value)
    data = np.ascontiguousarray(values, array.dtype.newbyteorder("<")).reshape(-1).view("u1")
    partial = file.with_name(f"{file.name}.{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as stream:
            stream.write(data.data)
            stream.write(google_crc32c.value(data).to_bytes(4, "little"))
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def consolidate(path: Path) -> None:
    """Gather all metadata at the root, which xarray needs to open the store quietly."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
        zarr.consolidate_metadata(path)
