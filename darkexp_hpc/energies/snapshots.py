"""Particles from a snapshot, which pynbody reads, or from a text file of `darkexp sample`."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import PathLike
from darkexp_hpc.energies.particles import Particles, from_arrays, is_physical
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.units import G_ASTRO

WITH_ARRAYS = (
    "read it yourself, and call dx.fit_energies(positions, velocities, masses) with arrays in "
    "kpc, km/s and solar masses"
)

_SET_UNITS = "load it with pynbody, call its set_units_system, and give it to dx.fit_energies"
_ARRAYS = {"pos": "kpc", "vel": "km s**-1", "mass": "Msol"}
_NBODY_DEFAULTS = [
    ["kpc", "1e5 G**1/2 Msol**1/2 kpc**-1/2", "1e10 Msol"],
    ["kpc", "G**1/2 Msol**1/2 kpc**-1/2", "Msol"],
]
"""The units with G = 1 that pynbody invents for a tipsy file, and for a table."""
_TEXT_MARK = "# DARKexp halo:"
_TEXT_COLUMNS = (
    "x[kpc] y[kpc] z[kpc] vx[km/s] vy[km/s] vz[km/s] mass[Msun]",
    "x y z vx vy vz mass",
)


def is_snapshot(source: Any) -> bool:
    return hasattr(source, "ancestor") and hasattr(source, "families")


def from_file(name: PathLike, tracer: Any, G: float | None) -> Particles:
    path = Path(os.path.expanduser(name))
    try:
        with open(path, "rb") as file:
            if not (start := file.read(200)):
                raise InputError("the file is empty")
    except (FileNotFoundError, IsADirectoryError):
        start = b""  # pynbody also takes a folder, or the stem of a snapshot in many files
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    if start.decode(encoding, "ignore").lstrip().startswith(_TEXT_MARK):
        return _from_text(path, encoding, tracer, G)
    particles = from_snapshot(_load(path), tracer, G)
    return replace(particles, whole=_holds_all_mass(particles, _origin_of_hdf5(path)))


def from_snapshot(snapshot: Any, tracer: Any, G: float | None) -> Particles:
    """The particles of a pynbody snapshot, or of a part of one. It is left as it was."""
    import pynbody

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of what pynbody assumes, the notes say what matters
        try:
            arrays = [snapshot[name] for name in _ARRAYS]
            known = _units_and_cosmology(snapshot, arrays, G)
            tracer = _dark_matter(snapshot) if tracer is None else tracer
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each of its readers fails in its own way
            raise InputError(
                f"pynbody cannot read its particles ({error}); {WITH_ARRAYS}"
            ) from None
        positions, velocities, masses = map(np.asarray, arrays)
        particles = from_arrays(positions, velocities, masses, tracer, **known)
        softening = _softening(snapshot, arrays[0].units) * particles.units[0]
    notes = particles.notes
    if isinstance(snapshot, pynbody.halo.Halo):
        notes += (
            "A group's members are not a complete sphere, so some orbits may be missing. "
            "It is safer to fit all the particles in a sphere around the group.",
        )
    # Some codes state a box that they do not use.
    box = particles.box if particles.width <= 1.001 * particles.box else 0.0
    return replace(particles, box=box, softening=softening, notes=notes)


def _load(path: Path) -> Any:
    try:
        import pynbody
    except ImportError:
        if not path.exists():
            raise InputError("there is no such file") from None
        raise InputError(
            f"snapshots are read by pynbody: pip install 'darkexp_hpc[pynbody]'. Or {WITH_ARRAYS}"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pynbody.load(str(path))
    except Exception as error:
        if not path.exists():
            raise InputError("there is no such file") from None
        if "truncated file" in str(error):
            raise InputError("the file is cut short; copy it again, or write it again") from None
        cause = "" if "not understood" in str(error) else f" ({error})"
        raise InputError(
            f"this is no file of `darkexp sample`, and pynbody cannot read it{cause}; {WITH_ARRAYS}"
        ) from None


def _units_and_cosmology(snapshot: Any, arrays: list[Any], G: float | None) -> dict[str, Any]:
    """The fields of `Particles` that say what a snapshot's numbers mean."""
    from pynbody.units import NoUnit, has_units

    if not any(map(has_units, arrays)):
        note = "The snapshot has no units, so they are taken to be kpc, km/s and solar masses."
        return {"G": G or G_ASTRO, "notes": () if G else (note,)}
    if not all(map(has_units, arrays)):
        raise InputError("only some of pos, vel and mass have units; set the units of all three")
    # The file's units are known even if the user has since converted the arrays.
    stated = [snapshot.infer_original_units(unit) for unit in _ARRAYS.values()]
    on_disk = not any(isinstance(unit, NoUnit) for unit in stated)
    original = stated if on_disk else [array.units for array in arrays]
    comoving = _power(original[0], "kpc", "a") != 0
    nbody = on_disk and any(_same_units(original, system) for system in _NBODY_DEFAULTS)
    invented = nbody or (on_disk and _same_units(original, _gadget_defaults(snapshot)))
    if nbody or (invented and G is not None):
        if comoving and snapshot.properties["a"] != 1:
            raise InputError(f"{option('G', None)} cannot fix comoving units; {_SET_UNITS}")
        note = "The file does not state its units, so all numbers are in its own, with G = 1."
        own = {"G": G or 1.0, "units": tuple(map(_factor, arrays, original))}
        return own | ({} if G else {"notes": (note,), "may_expand": True})
    if G is not None and not is_physical(G):
        raise InputError(f"the snapshot states its units, so leave {option('G', None)} out")

    known = {"G": G or G_ASTRO, "units": tuple(map(_factor, arrays, _ARRAYS.values()))}
    uneven_h = _power(original[0], "kpc", "h") != _power(original[2], "Msol", "h")
    if invented or (uneven_h and snapshot.properties.get("h") != 1):
        note = (
            "The file does not state all its units, and pynbody assumes {}, {} and {}. If those "
            "are wrong, so is this fit: {}."
        )
        known["notes"] = (note.format(*original, _SET_UNITS),)
    return known | _cosmology(snapshot, comoving)


def _gadget_defaults(snapshot: Any) -> list[str]:
    """The units that pynbody is set to assume for a file of GADGET, or of its heir GIZMO."""
    from pynbody import config_parser

    code = "gizmohdf" if "Gizmo" in type(snapshot.ancestor).__name__ else "gadget"
    return [config_parser.get(f"{code}-units", array) for array in _ARRAYS]


def _same_units(units: list[Any], defaults: list[str]) -> bool:
    """But for a and h. Units that a file states are never the defaults to so many digits."""
    from pynbody.units import Unit

    ratios = [
        unit.ratio(Unit(other), a=1, h=1) for unit, other in zip(units, defaults, strict=True)
    ]
    return all(abs(ratio - 1) < 1e-12 for ratio in ratios)


def _power(unit: Any, plain: str, base: str) -> int:
    """The exponent of a or h in a length or a mass."""
    ones = {"a": 1, "h": 1}
    return round(math.log2(unit.ratio(plain, **ones | {base: 2}) / unit.ratio(plain, **ones)))


def _factor(array: Any, unit: Any) -> float:
    """What turns an array's numbers into `unit`."""
    context = _context(array.sim.properties)
    ratio = float(array.units.ratio(unit, **context))
    if not 0 < ratio < math.inf:
        raise InputError(f"cannot convert {array.units} to {unit} with {context}; {WITH_ARRAYS}")
    return ratio


def _context(properties: Mapping[str, Any]) -> dict[str, float]:
    """The a and h of a snapshot, if it has them."""
    context = {name: float(properties[name]) for name in ("a", "h") if name in properties}
    if context.get("h") == 0:  # as GADGET writes it for a run without cosmology
        context["h"] = 1.0
    return context


def _cosmology(snapshot: Any, comoving: bool) -> dict[str, float]:
    """The side of the box in physical kpc, and the expansion rate in km/s/kpc."""
    stated = dict(snapshot.properties)
    side = stated.get("boxsize", 0)
    side = float(side.ratio("kpc", **_context(stated))) if hasattr(side, "ratio") else 0.0
    if not (comoving and side and stated.get("omegaM0") and stated.get("h")):
        return {"box": side, "may_expand": comoving and bool(side) and stated.get("a", 1) != 1}
    a, matter = stated["a"], stated["omegaM0"]
    vacuum = stated.get("omegaL0", 1 - matter)
    rate = 0.1 * stated["h"] * math.sqrt(matter / a**3 + (1 - matter - vacuum) / a**2 + vacuum)
    return {"box": side, "hubble": float(rate)}


def _dark_matter(snapshot: Any) -> np.ndarray | None:
    """Its mask; or None for all particles, as in a star cluster, which has none."""
    dark = [family for family in snapshot.families() if family.name == "dm"]
    if not dark or len(snapshot.families()) == 1:
        return None
    mask = np.zeros(len(snapshot), bool)
    mask[snapshot[dark[0]].get_index_list(snapshot)] = True
    return mask


def _softening(snapshot: Any, unit: Any) -> float:
    """The dark matter's softening length in the units of the positions, or zero if unknown."""
    try:
        lengths = snapshot.dm["eps"]
        return float(np.median(lengths[:: 1 + len(lengths) // 1000])) * _factor(lengths, unit)
    except Exception:  # it is only for a note
        return 0.0


def _origin_of_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    if not (path.is_file() and h5py.is_hdf5(path)):
        return {}
    with h5py.File(path, "r") as file:
        return dict(file["DARKexp"].attrs) if "DARKexp" in file else {}


def _holds_all_mass(particles: Particles, origin: Mapping[str, Any]) -> bool:
    """Whether a file of `darkexp sample` has the total mass that it records."""
    total = particles.units[2] * float(particles.masses.sum(dtype=float))
    return math.isclose(total, float(origin.get("mass", 0)), rel_tol=1e-3)


def _from_text(path: Path, encoding: str, tracer: Any, G: float | None) -> Particles:
    try:
        with open(path, encoding=encoding) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an empty file, which is refused below
            lines = (line for line in file if line.strip())
            words, columns = next(lines).split(), " ".join(next(lines, "").split()[1:])
            origin = {name: text for name, _, text in (word.partition("=") for word in words)}
            if columns not in _TEXT_COLUMNS or not {"G", "mass"} <= set(origin):
                raise ValueError("its first two lines are not as they were written")
            stated = {name: float(origin[name]) for name in ("G", "mass")}
            if not 0 < stated["G"] < math.inf:
                raise ValueError(f"it states G={origin['G']}")
            rows = np.loadtxt(lines, ndmin=2)
            if rows.shape[1] != 7:
                raise ValueError("it does not have rows of 7 numbers")
    except (ValueError, OSError) as error:
        cause = str(error).partition("; use")[0].rstrip(".")
        raise InputError(
            f"this file of `darkexp sample` is damaged or edited: {cause}. "
            f"Write it again, or {WITH_ARRAYS}"
        ) from None
    if G is not None and not math.isclose(G, stated["G"], rel_tol=1e-2):
        raise InputError(
            f"the file states G = {stated['G']:g}, not {G:g}; leave {option('G', None)} out"
        )
    particles = from_arrays(rows[:, :3], rows[:, 3:6], rows[:, 6], tracer, stated["G"])
    return replace(particles, whole=_holds_all_mass(particles, stated))
