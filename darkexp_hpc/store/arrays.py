"""Arrays and groups made through zarr itself, by the conventions of `chunks`."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from darkexp_hpc.store.chunks import KEYS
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
    """An empty array with the dimensions and lengths in `sizes`."""
    return group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=chunks,
        dtype=dtype,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        compressors=Crc32cCodec(),
        chunk_key_encoding=KEYS,
        dimension_names=tuple(sizes),
        attributes=attributes,
        config={"write_empty_chunks": True},
    )


def consolidate(path: Path) -> None:
    """Gather all metadata at the root, which xarray needs to open the store quietly."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
        zarr.consolidate_metadata(path)
