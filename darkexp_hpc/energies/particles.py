"""What a fit is given: the particles and the options, checked and in one system of units."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from darkexp_hpc import _checks
from darkexp_hpc._messages import option
from darkexp_hpc._types import Array
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.units import G_ASTRO, G_TOLERANCE

Mask = NDArray[np.bool_]

FEWEST_PARTICLES = 100
"""Five for each bin of the goodness of fit."""

SOFTENINGS = 3
"""Inside this many softening lengths, forces are too weak for the energies to be trusted."""

LARGEST_VALUE = 1e100
"""Beyond it, sums of squares overflow."""


def is_physical(G: float) -> bool:
    """Whether this G means kpc, km/s and M☉. With any other, the units are unknown."""
    return abs(G / G_ASTRO - 1) < G_TOLERANCE


def checked_G(G: Any) -> float | None:
    return None if G is None else _checks.positive(option("G", None), G, "kpc km2 / (s2 Msun)")


@dataclass(frozen=True)
class Options:
    """The arguments of `fit_energies` that say how to fit."""

    centre: Any = None
    r_max: Any = None
    r_min: Any = None
    softening: Any = None
    isolated: bool | None = None
    box: Any = None
    hubble: Any = None
    seed: int = 0

    def checked(self, G: float) -> "Options":
        """The same as plain numbers, in the units that G implies."""
        length, rate = ("kpc", "km / (s Mpc)") if is_physical(G) else (None, None)
        sizes = {"r_max": length, "r_min": length, "softening": length, "box": length}
        plain: dict[str, Any] = {
            name: _size(name, value, unit)
            for name, unit in (sizes | {"hubble": rate}).items()
            if (value := getattr(self, name)) is not None
        }
        if self.centre is not None:
            centre = _finite(option("centre", None), self.centre, length)
            if centre.shape != (3,):
                raise InputError(
                    f"{option('centre', None)} has shape {centre.shape}; give three coordinates"
                )
            plain["centre"] = centre.tolist()
        if not isinstance(self.isolated, bool | np.bool_ | None):
            raise InputError(
                f"{option('isolated', None)} must be True or False, not {self.isolated!r:.80}"
            )
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise InputError(
                f"{option('seed', None)} must be a whole number from 0 up, not {self.seed!r:.80}"
            )
        options = replace(self, **plain)
        if options.r_max is not None and options.inner_cut >= options.r_max:
            raise InputError(
                f"{option('r_min', None)}, or {SOFTENINGS} times {option('softening', None)}, is "
                f"{options.inner_cut:g}; it must be less than {option('r_max', options.r_max)}"
            )
        return options

    @property
    def inner_cut(self) -> float:
        """Orbits that stay inside this radius are not fitted."""
        return max(self.r_min or 0.0, SOFTENINGS * (self.softening or 0.0))


@dataclass(frozen=True)
class Particles:
    """Particles as they were given, with all that their source knows about them."""

    positions: Array
    velocities: Array
    masses: Array
    tracer: Mask
    G: float
    units: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """What multiplies the positions, velocities and masses, which are too large to copy."""
    box: float = 0.0
    """The side of a periodic box, or zero."""
    hubble: float = 0.0
    """The expansion rate, as a velocity over a length. The velocities leave it out."""
    may_expand: bool = False
    """They may be from a cosmological box, but their source does not give its expansion rate."""
    softening: float = 0.0
    """The softening length that a snapshot states, or zero."""
    whole: bool = False
    """Whether they are known to be all the mass of their halo."""
    notes: tuple[str, ...] = ()

    def with_options(self, options: Options) -> "Particles":
        """The user's box and expansion rate outrank those of a snapshot."""
        box = self.box if options.box is None else options.box
        per_length = 1e-3 if is_physical(self.G) else 1
        hubble = self.hubble if options.hubble is None else options.hubble * per_length
        if options.box and (width := self.width) > 1.001 * box:
            raise InputError(
                f"{option('box', None)} is {box:g}, but the particles span {width:g}; "
                "give the side of the periodic box in the units of the other lengths"
            )
        return replace(self, box=box, hubble=hubble)

    @property
    def width(self) -> float:
        """The largest extent along an axis."""
        return self.units[0] * max(float(np.ptp(column)) for column in self.positions.T)

    def offsets(self, rows: Any, centre: Array) -> Array:
        """The positions of some rows from a centre, by the shortest way round the box."""
        offsets = self.units[0] * self.positions[rows].astype(float, copy=False) - centre
        if self.box:
            offsets -= self.box * np.rint(offsets / self.box)
        return offsets

    def motions(self, rows: Any, offsets: Array) -> Array:
        """The velocities of some rows, with the Hubble flow at their offsets."""
        peculiar = self.units[1] * self.velocities[rows].astype(float, copy=False)
        return peculiar + self.hubble * offsets

    def weights(self, rows: Any) -> Array:
        return self.units[2] * self.masses[rows].astype(float, copy=False)


def from_arrays(
    positions: Any, velocities: Any, masses: Any, tracer: Any, G: float, **known: Any
) -> Particles:
    """Check arrays or quantities. `known` has any other fields of `Particles`."""
    length, speed, mass = ("kpc", "km/s", "Msun") if is_physical(G) else (None, None, None)
    positions = _finite("positions", positions, length)
    if positions.ndim != 2 or positions.shape[1] != 3:
        turned = ", so transpose them" if positions.ndim == 2 and len(positions) == 3 else ""
        raise InputError(f"positions have shape {positions.shape}; it must be (n, 3){turned}")
    count = len(positions)
    velocities = _finite("velocities", velocities, speed)
    if velocities.shape != positions.shape:
        raise InputError(
            f"velocities have shape {velocities.shape}; it must be {positions.shape}, "
            "as for the positions"
        )
    masses = _finite("masses", masses, mass)
    if masses.shape not in ((), (1,), (count,)):
        raise InputError(
            f"masses have shape {masses.shape}; give one number, or one for each of the "
            f"{count:,} particles"
        )
    if masses.size and masses.min() <= 0:
        raise InputError(f"masses must be positive, not {masses.min():g}; leave those rows out")
    tracer = _mask(tracer, count)
    if (fitted := np.count_nonzero(tracer)) < FEWEST_PARTICLES:
        which = "particles" if fitted == count else "particles in the tracer"
        raise InputError(f"too few {which}: {fitted}, where a fit needs {FEWEST_PARTICLES} or more")
    return Particles(positions, velocities, np.broadcast_to(masses, count), tracer, G, **known)


def _size(name: str, value: Any, unit: str | None) -> float:
    """A finite number above zero; or zero itself, for the options that it turns off."""
    if name != "r_max" and _checks.number(option(name, None), value, unit) == 0:
        return 0.0
    return _checks.positive(option(name, None), value, unit)


def _finite(name: str, values: Any, unit: str | None) -> Array:
    """Finite numbers in `unit`. An array of floats is not copied, even in single precision."""
    values = stripped(name, values, unit)
    if type(values) is not np.ndarray or values.dtype.kind != "f":
        values = _checks.array(name, values)
    ends = (float(values.min(initial=0)), float(values.max(initial=0)))
    if not all(abs(end) < LARGEST_VALUE for end in ends):
        rows = np.atleast_1d(values).astype(float)
        first = tuple(np.argwhere(~(np.abs(rows) < LARGEST_VALUE))[0])
        found = "NaN" if math.isnan(rows[first]) else f"{rows[first]:g}"
        raise InputError(
            f"{name} must be finite, but row {first[0]:,} has {found}; mend it, or leave it out"
        )
    return values


def _mask(tracer: Any, count: int) -> Mask:
    if tracer is None:
        return np.broadcast_to(True, count)
    mask = np.asarray(tracer)
    if mask.dtype != bool or mask.shape != (count,):
        raise InputError(
            f"tracer has type {mask.dtype} and shape {mask.shape}; give True or False for each "
            f"of the {count:,} particles"
        )
    return mask
