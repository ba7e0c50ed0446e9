"""One HDF5 layout for GADGET, AREPO and SWIFT, and for yt, pynbody and swiftsimio.

Each reads the units from a place of its own, so they are written several times.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc._units import KPC_IN_CM, SOLAR_MASS_IN_G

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


def write_gadget(path: Path, header: Header, pieces: Iterable[tuple[Array, Array]]) -> None:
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
    file["Cells/Counts/PartType1"] = [header.particles]
    file.create_group("DARKexp").attrs.update(header.origin)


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
