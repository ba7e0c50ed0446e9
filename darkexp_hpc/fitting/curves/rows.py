"""From one galaxy's rows to a curve: marks, folding, the radial range, errors and bad rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._messages import counted, option
from darkexp_hpc._types import Array
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import BARYONS, RotationCurve, listed, plain
from darkexp_hpc.fitting.curves.galaxies import restarts
from darkexp_hpc.tables.roles import column_option
from darkexp_hpc.tables.table import measured

MOST_POINTS = 100_000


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
            self.error = _checks.positive(option("error", None), self.error, "km/s")
        for name, unit in (("error_floor", "km/s"), ("r_min", "kpc"), ("r_max", "kpc")):
            if (given := getattr(self, name)) is not None:
                setattr(self, name, value := _checks.number(option(name, None), given, unit))
                if value < 0 or (value == math.inf and name != "r_max"):
                    raise InputError(f"{option(name, value)} must be zero or more, and finite")
        if self.r_max is not None and self.r_max <= (self.r_min or 0):
            raise InputError(f"{option('r_max', self.r_max)} must be above {self.r_min or 0:g}")


@dataclass
class Rows:
    """One galaxy's columns in kpc and km/s, with NaN for each cell that holds no measurement."""

    source: str
    values: dict[str, Array]
    kept: np.ndarray
    """Each row's place in its table or array."""
    no_error: np.ndarray
    """Which rows give no error, as against a spoilt one."""
    lacks: Callable[[str, int], str]
    """In words, what the row at a place holds for a role, where it holds no measurement."""
    line: Callable[[int], int] = int
    counts: str = "point"
    """What `line` counts."""
    notes: list[str] = field(default_factory=list)
    dropped: list[int] = field(default_factory=list)
    """The lines that could not even be made rows."""

    def keep(self, which: np.ndarray) -> None:
        self.values = {role: values[which] for role, values in self.values.items()}
        self.kept, self.no_error = self.kept[which], self.no_error[which]

    def place(self, row: int) -> str:
        return f"{self.source}, {self.counts} {self.line(self.kept[row])}"

    def named(self, which: np.ndarray, more: list[int] | None = None) -> str:
        lines = sorted({*map(self.line, self.kept[which]), *(more or ())})
        return f"{self.counts}{'s' * (len(lines) > 1)} {listed(list(map(str, lines)), 50)}"


def without_marks(role: str, raw: Array, radius: Array, error: Array | float = 0) -> Array:
    """A column as it is written, with NaN for its marks. `error` is in the column's own unit."""
    if role == "velocity":  # which noise may take to -1
        usual = np.nanmedian(np.append(np.abs(raw), 0))
        return measured(raw, radius, np.fmax(np.abs(error), usual / 12) * 3)
    if role == "error":  # where 999 is also a way to give a point no weight
        return measured(raw, least=math.inf)
    if role == "radius":
        return measured(raw, slack=math.inf, least=999)
    return measured(raw, radius, math.inf)  # a baryon curve is negative where its force is outward


def curve_from_arrays(name: str, given: dict[str, Any], selection: Selection) -> RotationCurve:
    """From arrays, with or without units. A single number stands for every point."""
    units = {role: "kpc" if role == "radius" else "km/s" for role in given}
    for role, values in given.items():
        if values is None and role not in BARYONS:
            raise InputError(
                f"the {role} is missing; give a file, or three arrays such as a table's columns"
            )
    columns = {
        role: _floats(role, values, units[role], selection.drop_bad_rows)
        for role, values in given.items()
        if values is not None
    }
    shape = columns["radius"].shape
    for role, values in columns.items():
        if len(shape) != 1 or values.shape not in (shape, ()) or not shape[0]:
            raise InputError(
                f"{role} has shape {values.shape}; give one-dimensional arrays of one length"
            )
    columns = {role: np.full(shape, values) for role, values in columns.items()}
    known = {}
    for role, values in columns.items():  # a quantity's marks are in its own unit
        raw = np.full(shape, getattr(given[role], "value", values), dtype=float)
        raw = without_marks(role, raw, columns["radius"], columns["error"])
        known[role] = np.where(np.isnan(raw), np.nan, values)

    def lacks(role: str, row: int) -> str:
        value = columns[role][row]
        mark = f"{value:g}, a mark for a missing value"
        return f"the {role} is {'masked or NaN' if np.isnan(value) else mark}"

    rows = Rows("the curve", known, np.arange(shape[0]), np.isnan(known["error"]), lacks)
    said = "; ".join(f"{role} = an array [{units[role]}]" for role in columns)
    return make_curve(name, rows, selection, columns=said)


def _floats(role: str, values: Any, unit: str, gaps_allowed: bool) -> Array:
    values = stripped(role, values, unit)
    try:
        if np.iscomplexobj(values):
            raise TypeError
        masked: np.ma.MaskedArray = np.ma.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{role} must be real numbers, not {values!r:.80}") from None
    if np.ma.is_masked(masked) and not gaps_allowed:
        raise InputError(f"{role} has masked values; leave those points out, or give drop_bad_rows")
    return np.asarray(masked.filled(np.nan))


def make_curve(name: str, rows: Rows, selection: Selection, columns: str) -> RotationCurve:
    """The curve of the rows that `selection` keeps. Raises for what it does not mend."""
    require_few(rows.source, len(rows.kept))
    other_side = _fold(rows) if selection.both_sides else _require_one_side(rows)
    _cut_to_range(rows, selection)
    _leave_out_origin(rows)
    _mend_errors(rows, selection)
    _leave_out_bad_rows(rows, selection.drop_bad_rows)
    _require_rotation(rows)
    _note_odd_points(rows)
    _note_restarts(rows, np.isin(rows.kept, other_side))
    values: dict[str, Any] = dict.fromkeys(BARYONS, np.zeros(len(rows.kept))) | rows.values
    notes = tuple(map(plain, rows.notes))
    return RotationCurve(plain(name), rows.source, **values, columns=columns, notes=notes)


def require_few(source: str, points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(
            f"{source} has {points:,} points, over the limit of {MOST_POINTS:,} in one curve; "
            "bin or thin it, or give each galaxy's name in a column"
        )


def _cut_to_range(rows: Rows, selection: Selection) -> None:
    for name, beyond in (("r_min", np.less), ("r_max", np.greater)):
        if (limit := getattr(selection, name)) is not None:
            radius = rows.values["radius"]
            outside = beyond(radius, limit)
            if outside.all():
                raise InputError(
                    f"{rows.source}: {option(name, limit)} leaves no points, as the radii run from "
                    f"{radius.min():.4g} to {radius.max():.4g} kpc"
                )
            rows.notes.append(_effect(name, "leaves out", outside))
            rows.keep(~outside)


def _leave_out_origin(rows: Rows) -> None:
    idle = (rows.values["radius"] == 0) & (rows.no_error | (rows.values["error"] == 0))
    if idle.any() and not idle.all():
        rows.notes.append(f"{rows.named(idle)}, at the origin with no error, is left out")
        rows.keep(~idle)


def _mend_errors(rows: Rows, selection: Selection) -> None:
    if selection.error is not None:
        missing = rows.no_error | (rows.values["error"] == 0)
        rows.values["error"] = np.where(missing, selection.error, rows.values["error"])
        rows.notes.append(_effect("error", "is given to", missing))
    if selection.error_floor is not None:
        error = rows.values["error"]
        raised = (error >= 0) & (error < selection.error_floor)
        rows.values["error"] = np.where(raised, selection.error_floor, error)
        rows.notes.append(_effect("error_floor", "raises", raised))


def _leave_out_bad_rows(rows: Rows, allowed: bool) -> None:
    wrong = {}
    for role, values in rows.values.items():
        least = {"radius": 0, "error": 1e-12}.get(role, -1e12)
        wrong[role] = ~((least <= values) & (values <= 1e12))
    bad = np.any(list(wrong.values()), axis=0)
    if bad.any() and (not allowed or bad.all()):
        row = int(bad.argmax())
        role = next(role for role in wrong if wrong[role][row])
        remedy = f", or leave such rows out with {option('drop_bad_rows')}" * int(sum(~bad) > 2)
        others = f" ({bad.sum()} of {len(bad)} rows are bad)" * bool(bad.sum() > 1)
        raise InputError(f"{rows.place(row)}: {_complaint(rows, role, row)}{remedy}{others}")
    if bad.any() or rows.dropped:
        rows.notes.append(f"{option('drop_bad_rows')} leaves out {rows.named(bad, rows.dropped)}")
    elif allowed:
        rows.notes.append(f"{option('drop_bad_rows')} has no effect")
    rows.keep(~bad)


def _complaint(rows: Rows, role: str, row: int) -> str:
    value = rows.values[role][row]
    need, remedy = "of a usual size", ""
    if role == "error" and value <= 0:
        need = "positive"
        remedy = f", raise it with {option('error_floor', 'KM/S')}" * bool(value == 0)
    elif role == "radius" and value < 0:
        need, remedy = "zero or more", f", fold the curve with {option('both_sides')}"
    elif role == "error" and rows.no_error[row] and rows.counts != "point":
        remedy = f", fill it in with {option('error', 'KM/S')}"
    what = f"the {role} is {value:g}, but must be {need}"
    return f"{rows.lacks(role, rows.kept[row]) if np.isnan(value) else what}; correct it{remedy}"


def _require_rotation(rows: Rows) -> None:
    for role in ("radius", "velocity"):
        values = rows.values[role]
        if np.sum(values > 0) <= np.sum(values < 0) or values.max() < 1e-12:
            raise InputError(
                f"{rows.source}: the {role} is not mostly positive; check the columns, or give "
                f"{option('both_sides')} if the curve has the signs of the galaxy's sides"
            )


def _note_odd_points(rows: Rows) -> None:
    radius, velocity, error = (rows.values[role] for role in ("radius", "velocity", "error"))
    for odd, what in (
        ((velocity <= 0) & (radius > 0), "the velocity is not positive"),
        (error > velocity.max(), "the error exceeds every velocity"),
    ):
        if odd.any():
            remedy = "and is fitted as it is; if that marks a missing value, remove it"
            rows.notes.append(f"{what} at {rows.named(odd)}, {remedy}")


def _note_restarts(rows: Rows, other_side: np.ndarray) -> None:
    """Each side of a folded curve has a run of radii of its own, and the centre is on neither."""
    radius = rows.values["radius"]
    placed = (radius > 0) | (not other_side.any())
    sides = [np.flatnonzero(side & placed) for side in (other_side, ~other_side)]
    turns = np.sort(np.concatenate([side[restarts(radius[side])] for side in sides]))
    repeats = sum(len(side) - len(np.unique(radius[side])) for side in sides)
    if len(turns) or 3 * repeats > len(radius):
        where = f"start over at {rows.named(turns[:5])}" if len(turns) else "repeat"
        rows.notes.append(
            f"the radii {where}{' and later' * (len(turns) > 5)}, and all are fitted as one galaxy"
            + f"; if there are several, give {column_option('galaxy')}" * (rows.counts != "point")
        )


def _effect(name: str, effect: str, where: np.ndarray) -> str:
    effect += f" {counted(where.sum(), 'point')}"
    return f"{option(name, None)} {effect if where.any() else 'has no effect'}"


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _require_one_side(rows: Rows) -> np.ndarray:
    radius, velocity = (_finite(rows.values[role]) for role in ("radius", "velocity"))
    outer = velocity[radius >= np.median(radius)]
    against = np.sum(outer < -0.5 * outer.max())
    if np.sum(radius < 0) > 1 or (against > 1 and outer.max() > 0 and against >= len(outer) / 5):
        role = "radius" if np.any(radius < 0) else "velocity"
        row = int(np.argmax(_finite(rows.values[role]) < 0))
        raise InputError(
            f"{rows.place(row)}: the {role} is {rows.values[role][row]:g}, and others are negative "
            f"too; if the curve has both sides of the galaxy, give {option('both_sides')}"
        )
    return rows.kept[:0]


def _fold(rows: Rows) -> np.ndarray:
    """Turn one side of the galaxy onto the other, and return the places of its rows."""
    radius, velocity = (_finite(rows.values[role]) for role in ("radius", "velocity"))
    left = radius < 0
    if left.any():
        _require_rest_frame(rows, radius, velocity)
        signs = [-1 if velocity[side].sum() < 0 else 1 for side in (left, ~left)]
        turned = np.where(left, *signs) < 0
    else:
        turned = velocity < 0
    if not (left.any() or turned.any()):
        rows.notes.append(f"{option('both_sides')} has no effect, since nothing is negative")
    rows.values["radius"] = np.where(left, -radius, rows.values["radius"])
    for role, values in rows.values.items():
        # A baryon curve may carry the side's sign too, or else only that of its force.
        if role == "velocity" or (role in BARYONS and _finite(values)[turned].sum() < 0):
            rows.values[role] = np.where(turned & (_finite(values) != 0), -values, values)
    if np.any(turned & (velocity != 0)):
        _note_offset(rows, np.abs(radius), velocity, turned)
    return np.asarray(rows.kept[left if left.any() else turned])


def _note_offset(rows: Rows, radius: Array, velocity: Array, turned: np.ndarray) -> None:
    """Note sides of opposite sign whose mean, radius by radius, keeps to one side of zero."""
    order = radius.argsort()
    order = order[(velocity != 0)[order]]
    one, other = order[turned[order]], order[~turned[order]]
    if min(len(one), len(other)) < 3:
        return
    facing = np.interp(radius[one], radius[other], velocity[other], left=np.nan, right=np.nan)
    if len(means := (velocity[one] / 2 + facing / 2)[np.isfinite(facing)]) < 3:
        return
    offset = np.median(means)
    if abs(offset) > 0.02 * np.abs(velocity).max() and np.mean(np.sign(offset) * means > 0) > 0.8:
        rows.notes.append(
            f"the two sides lie about {offset:.3g} km/s, not about zero; unless the galaxy is "
            "lopsided, subtract that systemic velocity"
        )


def _require_rest_frame(rows: Rows, radius: Array, velocity: Array) -> None:
    """Refuse velocities that run from one side to the other through a systemic one, not zero."""
    radius, velocity = radius[velocity != 0], velocity[velocity != 0]
    if np.any(radius < 0) and np.any(radius > 0):
        left, right = np.median(velocity[radius < 0]), np.median(velocity[radius > 0])
        inner = [velocity[side][np.abs(radius[side]).argmin()] for side in (radius < 0, radius > 0)]
        share = (np.mean(inner) - left) / (right - left) if left != right else 0
        lopsided = abs(left + right) > 0.5 * abs(left - right)
        if lopsided and 0.25 < share < 0.75 and abs(left - right) > 0.3 * np.ptp(velocity):
            raise InputError(
                f"{rows.source}: the two sides lie about {(left + right) / 2:.4g} km/s, not about "
                f"zero; subtract the systemic velocity before you give {option('both_sides')}"
            )
