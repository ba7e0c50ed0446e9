"""Which columns of a table hold a rotation curve, and in which units."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._messages import option
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import COLUMNS, listed
from darkexp_hpc.fitting.curves.galaxies import restarts
from darkexp_hpc.tables.labels import UNITLESS, degrees_in, key, km_per_s_in, kpc_in, name_and_unit
from darkexp_hpc.tables.roles import LIKE_AN_ERROR, ColumnNames, Columns, Named, Role
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import PLUS_MINUS, is_number

RADIUS = Role(
    "radius",
    lambda unit: kpc_in(unit) or degrees_in(unit),
    ("rad|r|radius|radii|rgal|galactocentricradius",),
    with_unit="r(ad|adius)?(maj|major|gc|ring|mid|mean|phys)|sma|semimajoraxis",
)
VELOCITY = Role(
    "velocity",
    km_per_s_in,
    (
        # Vc is Vrot corrected for pressure. Vobs may be either, or only their line-of-sight part.
        "vobs|vc|vcirc?|circularvelocity",
        "vobs|vrot(ation)?|rotvel|rotation(al)?(velocity|speed)",
        "v|vel|velocity",
        "vrotmodel|speed|vphi|vtheta|vtan|vt",
    ),
    doubtful={"vr": "the radial velocity"},
    measured=True,
)
COMPONENTS = (
    Role("gas", km_per_s_in, ("vgas",), {"vhi": "the rotation that HI shows"}),
    Role("disk", km_per_s_in, ("vdis[ck]", "vstars?|vstellar")),
    Role("bulge", km_per_s_in, ("vbul(ge)?",)),
)
DISTANCE = Role(
    "distance",
    lambda unit: (kpc_in(unit) or 0) / 1e3 or None,
    ("distance|dist|d", "dl|dlum|distl|lumdist|luminositydistance"),
    with_unit="d(hubble|flow|tf|trgb|cmb|ned|h|gal|best|adopted)|(?!lo?g).*dist.*",
    measured=True,
)

_OTHER = (
    r"(log|lg|ln).*|v?(gas|dis[ck]|stars?|bul|bulge|bar|halo|dm|sys)|vhi|inc|incl|inclination|pa|ra"
    r"|dec|flag|quality|n|npts|npix|index|id|ring|weight|time|flux|mag|mass|rho|density|sb.*"
    r"|.*disp.*|radius2|v2|vsq|vhel(io)?|r(over)?r(e|eff|d|25|opt)"
)
"""Names that show three columns not to be radius, velocity and error."""

_LIKE_BARYONS = (
    r"v(?!a$|d$|sys|rad|disp|los|mod|pred).*|(gas|stars?|dis[ck]|bul(ge)?|bary\w*)(v.*)?"
)
# Units that a file may mention in words, without marking a column with them.
_NOT_KPC = (
    r"""(?i)arc[ -]?(s|min)\w*|[\[(]("{1,4}|'{1,2}|″|deg)[\])]|(?<![\w/])(pc|parsecs?)(?![\w^-])"""
    r"|(?<=radii in )pix\w*|(?<=radius in )pix\w*"
)
_NOT_KM_PER_S = r"(?<!\w)m ?(/ ?s\b|[ .]s\^?-1)"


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
        self.named = Named(self.columns, (*COLUMNS, "galaxy", "distance"))
        if self.distance is not None:
            self.distance = _checks.positive(option("distance", None), self.distance, "Mpc")
        if self.galaxy is not None:
            self.galaxy = str(self.galaxy)
        if self.radius_unit is not None:
            self.radius_unit = unit = str(self.radius_unit)
            if not RADIUS.factor(unit):
                raise InputError(f"the radius unit {unit!r} is unknown; use kpc, pc or arcsec")

    def is_header(self, labels: list[str]) -> bool:
        """Whether labels hold a radius and a velocity, or any name that the user gave."""
        names = [name_and_unit(label)[0] for label in labels]
        known = (any(map(role.tiers, names)) for role in (RADIUS, VELOCITY))
        return self.named.is_among(labels) or all(known)


class CurveColumns(Columns):
    """The columns of a curve, with the `units` of those that hold its radii and speeds."""

    def __init__(self, table: Table, hints: Hints, angles: bool) -> None:
        """With `angles`, there is a distance, and a column of angles comes before one in kpc."""
        _require_upright(table)
        super().__init__(table, hints.named, "columns")
        asked = hints.radius_unit or ""
        apart = {k + 1 for k in table.attached if re.fullmatch(PLUS_MINUS, table.rows[0][k + 1])}
        apart |= {*table.attached.values()}
        self._placed = [k for k in range(table.indexed, table.width) if k not in apart]

        def unit_rank(unit: str) -> int:
            if asked and (not unit or RADIUS.factor(unit) == RADIUS.factor(asked)):
                return not unit
            return (2 if angles else 5) if degrees_in(unit) else 3 if unit else 4

        if None in [self.take(RADIUS, unit_rank), self.take(VELOCITY)]:
            self._take_by_place()
        (self.radius,), (self.velocity,) = self.roles["radius"], self.roles["velocity"]
        if not (table.units[self.radius] or asked or "radius" in self.named):
            self._require_no_twin()
        self.take_error("error", VELOCITY, anywhere=True)
        if not (self.roles["error"] or table.labels or "error" in self.named or self._placed[3:]):
            self.roles["error"] = [k for k in self._placed[2:] if k not in self.used]
        for role in COMPONENTS:
            self.take(role)
        self.units = self._units(asked)
        self.angular = bool(degrees_in(self.units[self.radius]))

    def factor(self, column: int) -> float:
        """To km/s; or for the radii, to kpc or radians."""
        unit = self.units[column]
        return math.radians(degrees_in(unit) or 0) or kpc_in(unit) or km_per_s_in(unit) or 1

    def said(self, column: int) -> str:
        usual = "kpc" if column == self.radius else "km/s"
        return f"{self.table.name(column)} [{self.units[column] or usual + ', assumed'}]"

    def spare(self) -> list[int]:
        """The columns of numbers that have no role."""
        return [k for k in self._placed if k not in self.used and self.table.has_numbers(k)]

    def unused_notes(self) -> list[str]:
        """A note for each spare column that looks like a mass component or a second error."""
        table = self.table
        if not table.labels:
            numbers = listed([str(k + 1) for k in self.spare()])
            return [f"unnamed columns are not used: {numbers}"] * bool(numbers)
        notes = []
        for k in self.spare():
            name, unit = table.name(k), table.units[k]
            if (unit and not km_per_s_in(unit)) or VELOCITY.tiers(name):
                continue
            if LIKE_AN_ERROR.search(name):
                if not self.is_error_of_another(k, self.velocity):
                    notes.append(f"column {name} is not used, though it looks like a second error")
            elif re.fullmatch(_LIKE_BARYONS, key(name)) and np.any(table.values(k)):
                notes.append(f"column {name} is not used; for baryons give {self.option('ROLE')}")
        return notes

    def _take_by_place(self) -> None:
        """Two or three columns are radius, velocity and error, if nothing speaks against it."""
        table, roles = self.table, self.roles
        places = dict(zip(COLUMNS[:3], self._placed, strict=False))
        clash = any(
            roles[role] != [k] and role != "error" if role in roles else k in self.used
            for role, k in places.items()
        )
        if len(self._placed) not in (2, 3) or clash or self._speaks_against(places):
            missing = [role for role in COLUMNS[:2] if not roles.get(role)]
            remedy = "; name it with" + "".join(f" {self.option(role)}" for role in missing)
            remedy *= len(self.spare()) >= len(missing)
            raise table.refusal(f"there is no column for the {' or the '.join(missing)}{remedy}")
        if "error" in places and "error" not in roles:
            error, velocity = (table.values(places[role]) for role in ("error", "velocity"))
            if np.mean(error >= abs(velocity)) > 0.8:
                index = ", so the first may be a row index" * (table.rows[0][0] == "0")
                raise table.refusal(
                    f"taken in order, the errors would exceed the velocities{index}; name the "
                    f"columns with {self.option('radius', 'NUMBER')}, and likewise the others"
                )
        self.roles = {role: [k] for role, k in places.items()} | roles
        if labels := listed(table.labels[table.indexed :]) or listed([*table.header_lines()]):
            self.notes.append(
                f"the header, {labels}, is not understood, so the columns are taken in order "
                f"as {', '.join(places)}; confirm it with {self.option('ROLE')}"
            )

    def _speaks_against(self, places: dict[str, int]) -> bool:
        table = self.table
        if stray := [name_and_unit(label)[0] for label in table.stray_header]:
            known = [r for name in stray for r in (RADIUS, VELOCITY, *COMPONENTS) if r.tiers(name)]
            indexed = len(stray) == table.width - 1 and table.cells(0)[:2] == ["0", "1"]
            return indexed or list(dict.fromkeys(r.name for r in known)) != ["radius", "velocity"]
        for role, k in places.items() if table.labels else ():
            name, unit = table.names[k], table.units[k]
            speed = role == "error" and re.match("v(?!.*(e$|er|de|sig|unc|sd|pm))", key(name))
            others = (r.tiers(name) for r in (RADIUS, VELOCITY) if r.name != role)
            if speed or any(others) or (role != "error" and LIKE_AN_ERROR.search(name)):
                return True
            other_kind = (km_per_s_in if role == "radius" else RADIUS.factor)(unit)
            if other_kind or re.fullmatch(_OTHER + "|distance|m" * (role != "radius"), key(name)):
                return True
        radius, velocity = (table.values(places[role]) for role in ("radius", "velocity"))
        with np.errstate(invalid="ignore", over="ignore"):
            swapped = np.all(np.diff(velocity) > 0) and len(restarts(radius)) > 0
        return bool(table.labels and len(radius) > 3 and swapped)

    def _require_no_twin(self) -> None:
        """Refuse radii with no unit if a column that has one shows them not to be in kpc."""
        table = self.table
        for k in self.spare():
            factor = kpc_in(table.units[k]) or "kpc" in table.name(k).lower()
            if factor and not LIKE_AN_ERROR.search(table.name(k)):
                with np.errstate(all="ignore"):
                    ratio = np.log(factor * table.values(k) / table.values(self.radius))
                ratio, varies = ratio[np.isfinite(ratio)], len(set(table.cells(k)[:3])) > 1
                steady = varies and len(ratio) > 2 and np.median(np.abs(np.diff(ratio))) < 0.005
                if steady and abs(np.median(ratio)) > 0.2:
                    raise self.rivalry("radius", [k], [self.radius])

    def _units(self, asked: str) -> dict[int, str]:
        """Each is empty if it is only assumed. Speeds with no unit have that of the velocity."""
        table, radius, velocity = self.table, self.radius, self.velocity
        own = table.units[radius]
        units = {radius: asked if asked and own in ("", UNITLESS) else own}
        if asked and own not in ("", UNITLESS):
            self.notes.append(f"{option('radius_unit', None)} has no effect on radii in {own}")
        for k in (k for role in COLUMNS[1:] for k in self.roles.get(role, ())):
            units[k] = table.units[k] or table.units[velocity]
        pure = [k for k in units if units[k] == table.units[k] == UNITLESS]
        # Some formats cannot tell no unit from an unsaid one. The scales beside them do.
        others = [unit for k, unit in enumerate(table.declared) if k not in self.used]
        if {1, 1e-3} & set(map(kpc_in, others)) and any(map(km_per_s_in, others)):
            pure = pure if units[radius] or units[velocity] else [radius, velocity]
        if pure:
            raise table.refusal(
                f"{', '.join(map(table.name, pure))} {'are' if pure[1:] else 'is'} declared "
                "unitless, as in a scaled curve; multiply by the scales, to kpc and km/s"
            )
        for k, unit in units.items():
            role, usual = (RADIUS, "kpc or arcsec") if k == radius else (VELOCITY, "km/s or m/s")
            if unit and not role.factor(unit):
                raise table.refusal(
                    f"{table.name(k)} is in {unit!r}, which is unknown as a unit of {role.name}; "
                    f"use {usual}, or name another column with {self.option('ROLE')}"
                )
        for k, mention, remedy in (
            (radius, _NOT_KPC, f"radii have no unit; give {option('radius_unit', None)}"),
            (velocity, _NOT_KM_PER_S, "velocities have no unit; head them as in V[m/s]"),
        ):
            for line, text in [] if units[k] else table.preamble:
                if found := re.search(mention, text):
                    raise table.refusal(f"line {line}: this speaks of {found[0]}, and the {remedy}")
        return units


def _require_upright(table: Table) -> None:
    """Refuse a table that has a line for each quantity, as the .def files of TiRiFiC have."""
    heads = [row[0].partition("=") for row in table.rows[:100]]
    names = [name for name, *_ in heads]
    keyed = all(sign for _, sign, _ in heads) or Hints().is_header(names)
    if keyed and len(names) > 1 and not any(map(is_number, names)):
        raise InputError(
            f"{table.path} has a line for each quantity ({listed(names, 4)}), a layout that is "
            "not read; write the radius, velocity and error as columns"
        )
