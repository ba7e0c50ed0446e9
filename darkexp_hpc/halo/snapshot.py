"""Particles as a file of initial conditions, written a piece at a time."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.halo.gadget import Header, write_gadget
from darkexp_hpc.parallel.progress import Progress

_Pieces = Iterable[tuple[Array, Array]]

MOST_PARTICLES = 2**31 - 1
"""GADGET counts those of one file in a signed 32-bit integer."""

ROWS_AT_ONCE = 2**16


class _Format(NamedTuple):
    write: Callable[[Path, Header, _Pieces], None]
    bytes_per_particle: int


def destination(path: PathLike) -> Path:
    """The path, if particles could be written there."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, such as 'halo.hdf5', not {path!r:.80}")
    path = Path(path).expanduser()
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot tell the format of {path}; end its name in {', '.join(_FORMATS)}")
    folder = path.parent
    if os.path.isdir(path) or not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write to {path}; choose a file in an existing, writable folder")
    return path


def write_snapshot(path: Path, header: Header, pieces: _Pieces, progress: bool) -> None:
    """Write in the format that the suffix names. A file that is there stays until ours is whole."""
    write, bytes_per_particle = _FORMATS[path.suffix.lower()]
    if write is write_gadget and not header.physical:
        raise InputError(
            f"{path} would state kpc, km/s and solar masses, but this halo has a G of your own; "
            "leave G out, or write a .txt file"
        )
    needed, free = bytes_per_particle * header.particles, shutil.disk_usage(path.parent).free
    if 0 < free < needed:  # some network file systems report no size at all
        raise InputError(
            f"{path} needs {needed / 1e9:.3g} GB, but only {free / 1e9:.3g} GB are free; "
            "choose another place, or fewer particles"
        )
    partial = path.with_name(f"{path.name[:100]}.{os.urandom(4).hex()}.partial")
    try:
        with Progress(header.particles, "particles", progress) as bar:
            write(partial, header, _centred(pieces, header.box, bar))
        partial.replace(path)
    except (OSError, RuntimeError) as error:  # h5py raises the second if it cannot close a file
        number = getattr(error, "errno", None) or getattr(error.__context__, "errno", None)
        cause = os.strerror(number) if number else error
        raise DarkexpError(f"cannot write to {path}: {cause}; choose another place") from None
    finally:
        partial.unlink(missing_ok=True)


def _centred(pieces: _Pieces, box: float, bar: Progress) -> Iterator[tuple[Array, Array]]:
    """Smaller pieces, moved to the middle of the box, and counted as they are written."""
    done = 0
    for positions, velocities in pieces:
        for start in range(0, len(positions), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            yield positions[rows] + box / 2, velocities[rows].copy()
            done += len(positions[rows])
            bar.show(done)
        del positions, velocities  # before the next piece is drawn


def _write_text(path: Path, header: Header, pieces: _Pieces) -> None:
    origin = " ".join(f"{name}={value}" for name, value in header.origin.items())
    columns = "x[kpc] y[kpc] z[kpc] vx[km/s] vy[km/s] vz[km/s] mass[Msun]"
    with open(path, "w", encoding="ascii") as file:
        file.write(f"# DARKexp halo: {origin}\n")
        file.write(f"# {columns if header.physical else 'x y z vx vy vz mass'}\n")
        for positions, velocities in pieces:
            masses = np.full(len(positions), header.particle_mass)
            np.savetxt(file, np.column_stack([positions, velocities, masses]), fmt="%.17g")


_GADGET, _TEXT = _Format(write_gadget, 60), _Format(_write_text, 130)
_FORMATS = {".hdf5": _GADGET, ".h5": _GADGET, ".txt": _TEXT, ".dat": _TEXT}
