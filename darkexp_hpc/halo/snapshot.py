"""Particles as a file of initial conditions."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import DarkexpError, InputError

_Writer = Callable[[Path, Array, Array, float, dict[str, Any]], None]

KPC_IN_CM = 3.0856775814913673e21
SOLAR_MASS_IN_G = 1.988409870698051e33
GADGET_MASS = 1e10
_DIMENSIONS = {"Coordinates": (1, 0, 0), "Masses": (0, 1, 0), "Velocities": (0, 0, 1)}


def check_destination(path: Path) -> None:
    """Raise unless particles could be written here."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot tell the format of {path}; end its name in {', '.join(_WRITERS)}")
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write to {path}; choose a file in an existing, writable folder")


def write_particles(
    path: Path, positions: Array, velocities: Array, total_mass: float, origin: dict[str, Any]
) -> None:
    """Write in the format that the suffix names. A file that is there stays until ours is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        write = _WRITERS[path.suffix.lower()]
        write(partial, positions, velocities, total_mass / len(positions), origin)
        partial.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise DarkexpError(f"cannot write to {path}: {cause}; choose another place") from None
    finally:
        partial.unlink(missing_ok=True)


def _write_gadget(
    path: Path, positions: Array, velocities: Array, mass: float, origin: dict[str, Any]
) -> None:
    import h5py

    count = len(positions)
    counts = np.array([0, count, 0, 0, 0, 0], dtype="u8")
    flags = ("Sfr", "Cooling", "StellarAge", "Metals", "Feedback", "Entropy_ICs")
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(
            dict.fromkeys(("Time", "Redshift", "BoxSize", "Omega0", "OmegaLambda"), 0.0),
            **{f"Flag_{name}": np.int32(0) for name in flags},
            Flag_DoublePrecision=np.int32(1),
            NumPart_ThisFile=counts.astype("u4"),
            NumPart_Total=counts.astype("u4"),
            NumPart_Total_HighWord=(counts >> 32).astype("u4"),
            MassTable=np.zeros(6),
            NumFilesPerSnapshot=np.int32(1),
            HubbleParam=1.0,
            UnitLength_in_cm=KPC_IN_CM,
            UnitMass_in_g=GADGET_MASS * SOLAR_MASS_IN_G,
            UnitVelocity_in_cm_per_s=1e5,
            UnitTime_in_s=KPC_IN_CM / 1e5,
        )
        file.create_group("DARKexp").attrs.update(origin)
        particles = file.create_group("PartType1")
        particles["Coordinates"] = positions
        particles["Velocities"] = velocities
        particles["Masses"] = np.full(count, mass / GADGET_MASS)
        for name, (length, weight, speed) in _DIMENSIONS.items():  # as AREPO marks its units
            to_cgs = KPC_IN_CM**length * (GADGET_MASS * SOLAR_MASS_IN_G) ** weight * 1e5**speed
            particles[name].attrs.update(
                length_scaling=length,
                mass_scaling=weight,
                velocity_scaling=speed,
                a_scaling=0.0,
                h_scaling=0.0,
                to_cgs=to_cgs,
            )
        particles["ParticleIDs"] = np.arange(1, count + 1, dtype="u4")


def _write_text(
    path: Path, positions: Array, velocities: Array, mass: float, origin: dict[str, Any]
) -> None:
    header = " ".join(f"{name}={value}" for name, value in origin.items())
    columns = "x[kpc] y[kpc] z[kpc] vx[km/s] vy[km/s] vz[km/s] mass[Msun]"
    table = np.column_stack([positions, velocities, np.full(len(positions), mass)])
    np.savetxt(path, table, fmt="%.17g", header=f"DARKexp halo: {header}\n{columns}")


_WRITERS: dict[str, _Writer] = {
    ".hdf5": _write_gadget,
    ".h5": _write_gadget,
    ".txt": _write_text,
    ".dat": _write_text,
}
