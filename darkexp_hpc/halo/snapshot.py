"""Particles as a file of initial conditions, written a piece at a time."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc._units import KPC_IN_CM, SOLAR_MASS_IN_G
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.parallel.progress import Progress

_Pieces = Iterable[tuple[Array, Array]]

MOST_PARTICLES = 2**31 - 1
"""GADGET counts those of one file in a signed 32-bit integer."""

ROWS_AT_ONCE = 2**16

MASS_UNIT = 1e10
"""In solar masses. Lengths are in kpc, and velocities in km/s."""

_IN_CGS = (KPC_IN_CM, MASS_UNIT * SOLAR_MASS_IN_G, 1e5)
_FIELDS = {  # the type, the shape for one particle, and the powers of length, mass and velocity
    "Coordinates": ("f8", (3,), (1, 0, 0)),
    "Velocities": ("f8", (3,), (0, 0, 1)),
    "Masses": ("f8", (), (0, 1, 0)),
    "ParticleIDs": ("u4", (), (0, 0, 0)),
}


class Header(NamedTuple):
    """What a file says beside its positions and velocities."""

    particles: int
    particle_mass: float
    box: float
    """Zero if there is none."""
    physical: bool
    """Whether the units are kpc, km/s and M☉."""
    origin: dict[str, Any]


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
    if write is _write_gadget and not header.physical:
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


def _write_gadget(path: Path, header: Header, pieces: _Pieces) -> None:
    """One HDF5 layout for GADGET, AREPO and SWIFT, and for yt, pynbody and swiftsimio.

    Each reads the units from a place of its own, so they are written several times.
    """
    import h5py

    with h5py.File(path, "w") as file:
        _describe(file, header)
        group = file.create_group("PartType1")
        for name, (dtype, shape, powers) in _FIELDS.items():
            dataset = group.create_dataset(name, (header.particles, *shape), dtype)
            dataset.attrs.update(_unit_marks(*powers))
        end = 0
        for positions, velocities in pieces:
            start, end = end, end + len(positions)
            group["Coordinates"][start:end] = positions
            group["Velocities"][start:end] = velocities
            group["Masses"][start:end] = np.full(end - start, header.particle_mass / MASS_UNIT)
            group["ParticleIDs"][start:end] = np.arange(start + 1, end + 1, dtype="u4")


def _describe(file: Any, header: Header) -> None:
    length, mass, velocity = _IN_CGS
    counts = np.array([0, header.particles, 0, 0, 0, 0], dtype="u4")
    flags = ("Sfr", "Cooling", "StellarAge", "Metals", "Feedback", "Entropy_ICs")
    # swiftsimio wants a number as an array of one, which the others take too.
    file.create_group("Header").attrs.update(
        {f"Flag_{name}": np.int32(0) for name in flags},
        Flag_DoublePrecision=np.int32(1),
        Time=[0.0],
        Redshift=[0.0],
        Dimension=np.array([3], dtype="i4"),
        BoxSize=header.box,
        Omega0=0.0,
        OmegaLambda=0.0,
        HubbleParam=1.0,
        NumPart_ThisFile=counts,
        NumPart_Total=counts,
        NumPart_Total_HighWord=0 * counts,
        MassTable=np.zeros(6),
        NumFilesPerSnapshot=np.int32(1),
        UnitLength_in_cm=length,
        UnitMass_in_g=mass,
        UnitVelocity_in_cm_per_s=velocity,
        UnitTime_in_s=length / velocity,
    )
    for name in ("Units", "InternalCodeUnits"):
        file.create_group(name).attrs.update(
            {
                "Unit length in cgs (U_L)": [length],
                "Unit mass in cgs (U_M)": [mass],
                "Unit time in cgs (U_t)": [length / velocity],
                "Unit current in cgs (U_I)": [1.0],
                "Unit temperature in cgs (U_T)": [1.0],
            }
        )
    # pynbody understands SWIFT's names for units only in a file that has SWIFT's other groups.
    file.create_group("Policy")
    file.create_group("Parameters")
    file.create_group("Cosmology").attrs["Cosmological run"] = np.zeros(1, dtype="i4")
    _describe_cells(file.create_group("Cells"), header)
    file.create_group("DARKexp").attrs.update(header.origin)


def _describe_cells(cells: Any, header: Header) -> None:
    """SWIFT's index of where the particles lie, here a single cell. swiftsimio's masks need it."""
    cells["Counts/PartType1"], cells["OffsetsInFile/PartType1"] = [header.particles], [0]
    cells["Centres"] = np.full((1, 3), header.box / 2)
    reach = header.box / 2 or np.inf
    cells["MinPositions/PartType1"] = cells["Centres"][:] - reach
    cells["MaxPositions/PartType1"] = cells["Centres"][:] + reach
    cells.create_group("Meta-data").attrs.update(
        size=np.full(3, header.box), dimension=[1, 1, 1], nr_cells=[1]
    )


def _unit_marks(length: int, mass: int, velocity: int) -> dict[str, Any]:
    """A dataset's attributes, as AREPO and as SWIFT write them."""
    swift = {"U_L": length + velocity, "U_M": mass, "U_t": -velocity, "U_I": 0, "U_T": 0}
    swift |= {"a-scale": 0, "h-scale": 0}
    return {
        "length_scaling": length,
        "mass_scaling": mass,
        "velocity_scaling": velocity,
        "a_scaling": 0.0,
        "h_scaling": 0.0,
        "to_cgs": np.prod(np.power(_IN_CGS, (length, mass, velocity))),
    } | {f"{name} exponent": [float(power)] for name, power in swift.items()}


_GADGET, _TEXT = _Format(_write_gadget, 60), _Format(_write_text, 130)
_FORMATS = {".hdf5": _GADGET, ".h5": _GADGET, ".txt": _TEXT, ".dat": _TEXT}
