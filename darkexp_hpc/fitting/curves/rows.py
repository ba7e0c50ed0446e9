"""From raw columns to a curve: folding, the radial range, missing errors and bad rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import BARYONS, RotationCurve, listed, plain
from darkexp_hpc.fitting.curves.galaxies import restarts
from darkexp_hpc.fitting.curves.options import Selection

MOST_POINTS = 100_000
_FILLERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)


@dataclass
class Rows:
    """One galaxy's columns in kpc and km/s, with NaN for each cell that holds no number."""

    source: str
    values: dict[str, Array]
    numbers: np.ndarray
    """Each row's line, or its place in an array."""
    counts: str = "point"
    """What `numbers` counts."""
    lacks: Callable[[str, int], str] = lambda role, number: f"the {role} is masked or NaN"
    """In words, what the row of this number holds in place of a value."""
    no_error: np.ndarray | None = None
    """Which rows give no error, as against a spoilt one."""
    notes: list[str] = field(default_factory=list)
    dropped: list[int] = field(default_factory=list)

    @property
    def in_file(self) -> bool:
        return self.counts != "point"

    def keep(self, kept: np.ndarray) -> None:
        self.values = {role: values[kept] for role, values in self.values.items()}
        self.numbers = self.numbers[kept]
        self.no_error = None if self.no_error is None else self.no_error[kept]

    def place(self, row: int) -> str:
        return f"{self.source}, {self.counts} {self.numbers[row]}"

    def named(self, numbers: np.ndarray | list[int]) -> str:
        return f"{self.counts}{'s' * (len(numbers) > 1)} {listed(list(map(str, numbers)), 50)}"


def make_curve(name: str, rows: Rows, selection: Selection, columns: str) -> RotationCurve:
    """The curve of the rows that `selection` keeps. Raises for what it does not mend."""
    require_few(rows.source, len(rows.numbers))
    unfolded = dict(zip(rows.numbers.tolist(), rows.values["radius"].tolist(), strict=True))
    (_fold if selection.both_sides else _require_one_side)(rows)
    _cut_to_range(rows, selection)
    _leave_out_origin(rows)
    _mend_errors(rows, selection)
    _leave_out_bad_rows(rows, selection.drop_bad_rows)
    _require_rotation(rows)
    _note_restarts(rows, np.array([unfolded[number] for number in rows.numbers.tolist()]))
    values: dict[str, Any] = dict.fromkeys(BARYONS, np.zeros(len(rows.numbers))) | rows.values
    notes = tuple(map(plain, rows.notes))
    return RotationCurve(plain(name), rows.source, **values, columns=columns, notes=notes)


def require_few(source: str, points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(
            f"{source} has {points:,} points, over the limit of {MOST_POINTS:,} in one curve; "
            "bin or thin it, or give each galaxy's name in a column"
        )


def _measured(values: Array) -> Array:
    """The values, with zero for each that is missing."""
    return np.where(np.isfinite(values) & ~np.isin(values, _FILLERS), values, 0)


def _require_one_side(rows: Rows) -> None:
    radius, velocity = (_measured(rows.values[role]) for role in ("radius", "velocity"))
    outer = velocity[radius >= np.median(radius)]
    against = np.sum(outer < -0.5 * outer.max())
    if np.sum(radius < 0) > 1 or (against > 1 and outer.max() > 0 and against >= len(outer) / 5):
        role = "radius" if np.any(radius < 0) else "velocity"
        row = int(np.argmax(_measured(rows.values[role]) < 0))
        raise InputError(
            f"{rows.place(row)}: the {role} is {rows.values[role][row]:g}, and others are negative "
            "too; if the curve has both sides of the galaxy, give --both-sides"
        )


def _fold(rows: Rows) -> None:
    """Turn the side with negative radii, or the approaching one, onto the other."""
    radius, velocity = (_measured(rows.values[role]) for role in ("radius", "velocity"))
    left = radius < 0
    if left.any():
        _require_rest_frame(rows, radius, velocity)
        signs = [-1 if velocity[side].sum() < 0 else 1 for side in (left, ~left)]
        turned = np.where(left, *signs) < 0
    else:
        turned = velocity < 0
    if not (left.any() or turned.any()):
        rows.notes.append("--both-sides has no effect, since nothing is negative")
    rows.values["radius"] = np.where(left, -radius, rows.values["radius"])
    for role, values in rows.values.items():
        # A baryon curve may carry the side's sign too, or else only that of its force.
        if role == "velocity" or (role in BARYONS and _measured(values)[turned].sum() < 0):
            rows.values[role] = np.where(turned & (_measured(values) != 0), -values, values)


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
                "zero; subtract the systemic velocity before you give --both-sides"
            )


def _cut_to_range(rows: Rows, selection: Selection) -> None:
    for flag, limit, beyond in (
        ("--r-min", selection.r_min, np.less),
        ("--r-max", selection.r_max, np.greater),
    ):
        if limit is not None:
            radius = rows.values["radius"]
            outside = beyond(radius, limit)
            if outside.all():
                raise InputError(
                    f"{rows.source}: {flag} {limit:g} leaves no points, as the radii run from "
                    f"{radius.min():.4g} to {radius.max():.4g} kpc"
                )
            rows.notes.append(_effect(flag, f"leaves out {_points(outside)}", outside))
            rows.keep(~outside)


def _leave_out_origin(rows: Rows) -> None:
    if rows.no_error is not None:
        idle = (rows.values["radius"] == 0) & (rows.no_error | (rows.values["error"] == 0))
        if idle.any() and not idle.all():
            rows.notes.append(
                f"{rows.named(rows.numbers[idle])}, at the origin with no error, is left out"
            )
            rows.keep(~idle)


def _mend_errors(rows: Rows, selection: Selection) -> None:
    if rows.no_error is not None and selection.error is not None:
        missing = rows.no_error | (rows.values["error"] == 0)
        rows.values["error"] = np.where(missing, selection.error, rows.values["error"])
        rows.notes.append(_effect("--error", f"is given to {_points(missing)}", missing))
    if selection.error_floor is not None:
        error = rows.values["error"]
        raised = (error >= 0) & (error < selection.error_floor)
        rows.values["error"] = np.where(raised, selection.error_floor, error)
        rows.notes.append(_effect("--error-floor", f"raises {_points(raised)}", raised))


def _leave_out_bad_rows(rows: Rows, allowed: bool) -> None:
    bad = np.zeros(len(rows.numbers), dtype=bool)
    first: tuple[int, str] | None = None
    for role, values in rows.values.items():
        for wrong, need in _rules(role, values):
            bad |= wrong
            if wrong.any() and (first is None or wrong.argmax() < first[0]):
                first = int(wrong.argmax()), _complaint(rows, role, int(wrong.argmax()), need)
    if first and (not allowed or bad.all()):
        others = f" ({bad.sum()} rows are bad)" * bool(bad.sum() > 1)
        remedy = "no row can be used" if allowed else "leave such rows out with --drop-bad-rows"
        raise InputError(f"{rows.place(first[0])}: {first[1]}, or {remedy}{others}")
    if numbers := sorted([*rows.dropped, *rows.numbers[bad]]):
        rows.notes.append(f"--drop-bad-rows leaves out {rows.named(numbers)}")
    elif allowed:
        rows.notes.append("--drop-bad-rows has no effect")
    rows.keep(~bad)


def _rules(role: str, values: Array) -> list[tuple[np.ndarray, str]]:
    """Which values are wrong, and what they must be."""
    size = np.abs(values)
    rules = [
        (np.isnan(values), ""),
        (np.isinf(values), "finite"),
        ((size > 1e12) | ((size < 1e-12) & (size > 0) & (role == "error")), "of a usual size"),
    ]
    if role == "radius":
        return [*rules, (values < 0, "zero or more")]
    if role == "error":
        return [*rules, (values <= 0, "positive")]
    # A baryon curve may be negative, and be -99 by chance, but hardly -999.
    fillers = _FILLERS if role == "velocity" else _FILLERS[3:]
    return [*rules, (np.isin(values, fillers), "a measurement, not a mark for a missing one")]


def _complaint(rows: Rows, role: str, row: int, need: str) -> str:
    value = rows.values[role][row]
    what = f"the {role} is {value:g}, but must be {need}"
    remedy = "correct it"
    if role == "error" and value == 0:
        remedy += ", raise it with --error-floor KM/S"
    elif role == "error" and rows.no_error is not None and rows.no_error[row] and rows.in_file:
        remedy += ", fill it in with --error KM/S"
    elif role == "radius" and value < 0:
        remedy += ", fold the curve with --both-sides"
    return f"{what if need else rows.lacks(role, int(rows.numbers[row]))}; {remedy}"


def _require_rotation(rows: Rows) -> None:
    for role in ("radius", "velocity"):
        values = rows.values[role]
        if np.sum(values > 0) <= np.sum(values < 0) or values.max() < 1e-12:
            raise InputError(
                f"{rows.source}: the {role} is not mostly positive; check the columns, or give "
                "--both-sides if the curve has the signs of the galaxy's sides"
            )


def _note_restarts(rows: Rows, radius: Array) -> None:
    turns = restarts(radius)
    repeats = len(radius) - len(np.unique(radius))
    if len(turns) or 3 * repeats > len(radius):
        where = f"start over at {rows.named(rows.numbers[turns[:5]])}" if len(turns) else "repeat"
        rows.notes.append(
            f"the radii {where}{' and later' * (len(turns) > 5)}, and all are fitted as one galaxy"
            + "; if there are several, give --column galaxy=NAME" * rows.in_file
        )


def _effect(flag: str, effect: str, where: np.ndarray) -> str:
    return f"{flag} {effect if where.any() else 'has no effect'}"


def _points(where: np.ndarray) -> str:
    return f"{where.sum()} point{'s' * bool(where.sum() > 1)}"
