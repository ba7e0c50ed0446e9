"""What the user says of a file, and of the rows to fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from darkexp_hpc import _checks
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import COLUMNS
from darkexp_hpc.fitting.curves.units import degrees_in, kpc_in

ColumnNames = Mapping[str, str | int | Sequence[str | int]]
"""From "radius", "velocity" and so on, to a column's name or its number from 1."""

ROLES = (*COLUMNS, "galaxy")


@dataclass
class Hints:
    """What a file may not say for itself."""

    columns: ColumnNames = field(default_factory=dict)
    distance: float | None = None
    """In Mpc."""
    radius_unit: str | None = None
    galaxy: str | None = None
    may_rename: bool = False
    """Whether `galaxy` gives its name to a file's only curve."""

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns is {self.columns!r:.80}; give a dict from role to name")
        for role in self.columns:
            if role not in ROLES:
                raise InputError(f"{role!r} is no role of a column; choose from {', '.join(ROLES)}")
            if len(names := self.named(role)) > 1 + (role == "error"):
                raise InputError(
                    f"{len(names)} columns are named for the {role}, {', '.join(names)}; name one"
                    + ", or the two sides of the error" * (role == "error")
                )
        if self.distance is not None:
            self.distance = _checks.positive("the distance", self.distance, "Mpc")
        if self.galaxy is not None:
            self.galaxy = str(self.galaxy)
        if self.radius_unit is not None:
            self.radius_unit = unit = str(self.radius_unit)
            if not (kpc_in(unit) or degrees_in(unit)):
                raise InputError(f"the radius unit {unit!r} is unknown; use kpc, pc or arcsec")

    def named(self, role: str) -> list[str]:
        given = self.columns.get(role)
        names = given if isinstance(given, list | tuple) else [given]
        return [str(name).strip() for name in names if name is not None]


@dataclass
class Selection:
    """Which rows to fit, and what to do about imperfect ones. In kpc and km/s."""

    error: float | None = None
    error_floor: float | None = None
    drop_bad_rows: bool = False
    both_sides: bool = False
    r_min: float | None = None
    r_max: float | None = None

    def __post_init__(self) -> None:
        if self.error is not None:
            self.error = _checks.positive("error", self.error, "km/s")
        for name, unit in (("error_floor", "km/s"), ("r_min", "kpc"), ("r_max", "kpc")):
            if (given := getattr(self, name)) is not None:
                setattr(self, name, value := _checks.number(name, given, unit))
                if value < 0 or (value == math.inf and name != "r_max"):
                    raise InputError(f"{name} must be zero or more, and finite, not {value!r}")
        if self.r_max is not None and self.r_max <= (self.r_min or 0):
            raise InputError(f"r_max is {self.r_max:g} kpc; it must be above {self.r_min or 0:g}")
