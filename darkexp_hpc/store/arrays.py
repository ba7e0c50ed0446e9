"""The conventions that every array and group in our stores follows."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from darkexp_hpc.store.folder import marks


def create_root(path: Path, content: str, attributes: dict[str, Any]) -> zarr.Group:
    """A new store, marked as ours."""
    return zarr.create_group(path, zarr_format=3, attributes=marks(content) | attributes)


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


def consolidate(path: Path) -> None:
    """Gather all metadata at the root, which xarray needs to open the store quietly."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
        zarr.consolidate_metadata(path)
