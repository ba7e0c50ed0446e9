"""How long `darkexp info` and `open_sweep` take on a million values, each in a new process.

Neither reads a profile, so the stores hold made-up scalars and sparse files of the right size.
The floor is plain `xarray.open_zarr`, which notices nothing. Most of its time goes on imports,
and more if dask is installed.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from darkexp_hpc.solver.families import CORED
from darkexp_hpc.store.layout import Layout, Status, block_size_for
from darkexp_hpc.store.reader import Block
from darkexp_hpc.store.writer import StoreWriter


def make_store(path: Path, count: int, **axes: np.ndarray) -> None:
    curves = int(np.prod([len(values) for values in axes.values()]))
    layout = Layout(CORED, np.linspace(1.7, 2, count), True, block_size_for(count, curves), axes)
    store = StoreWriter.create(path, layout)
    for index in range(layout.block_count):
        status = np.full((2, len(layout.b[layout.span(index)])), Status.SOLVED, "i1")
        scalars = {name: np.zeros(status.shape) for name in layout.scalar_names}
        store.write_block(index, Block(status, scalars))
        for name in layout.profile_names:
            for row in (0, 1):
                with open(path / layout.chunk_name(name, index, row), "wb") as chunk:
                    chunk.truncate(layout.arrays[name].chunk_bytes)
    store.set_attributes(complete=True)


def seconds(*arguments: str) -> float:
    """The best of three runs."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    grid = {"beta_outer": np.linspace(0, 0.7, 20), "L0": np.geomspace(0.2, 10, 10)}
    print(f"{'':24}{'info':>8}{'open_sweep':>12}{'floor':>8}")
    for name, count, axes in (("1e6 values", 10**6, {}), ("200 curves of 5,000", 5000, grid)):
        with tempfile.TemporaryDirectory() as folder:
            make_store(path := Path(folder) / "large.zarr", count, **axes)
            info = seconds("-m", "darkexp_hpc", "info", str(path))
            opening = seconds("-c", f"import darkexp_hpc as dx; dx.open_sweep({str(path)!r})")
            floor = seconds("-c", f"import xarray; xarray.open_zarr({str(path)!r}, chunks=None)")
        print(f"{name:24}{info:7.2f}s{opening:11.2f}s{floor:7.2f}s")


if __name__ == "__main__":
    main()
