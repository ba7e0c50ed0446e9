"""From raw columns to a curve: folding, the radial range, missing errors and bad rows."""

from typing import Any

import numpy as np

from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import BARYONS, RotationCurve, plain
from darkexp_hpc.fitting.curves.galaxies import restarts
from darkexp_hpc.fitting.curves.options import Selection
from darkexp_hpc.fitting.curves.rows import FILLERS, Rows, are_nines, are_small_fillers
from darkexp_hpc.fitting.curves.sides import fold, require_one_side

MOST_POINTS = 100_000


def make_curve(name: str, rows: Rows, selection: Selection, columns: str) -> RotationCurve:
    """The curve of the rows that `selection` keeps. Raises for what it does not mend."""
    require_few(rows.source, len(rows.numbers))
    other_side = rows.numbers[:0]
    if selection.both_sides:
        other_side = fold(rows)
    else:
        require_one_side(rows)
    _cut_to_range(rows, selection)
    _leave_out_origin(rows)
    _mend_errors(rows, selection)
    _leave_out_bad_rows(rows, selection.drop_bad_rows)
    _require_rotation(rows)
    _note_standstills(rows)
    _note_restarts(rows, np.isin(rows.numbers, other_side))
    values: dict[str, Any] = dict.fromkeys(BARYONS, np.zeros(len(rows.numbers))) | rows.values
    notes = tuple(map(plain, rows.notes))
    return RotationCurve(plain(name), rows.source, **values, columns=columns, notes=notes)


def require_few(source: str, points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(
            f"{source} has {points:,} points, over the limit of {MOST_POINTS:,} in one curve; "
            "bin or thin it, or give each galaxy's name in a column"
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
    for role in rows.values:
        for wrong, need in _rules(role, rows):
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


def _rules(role: str, rows: Rows) -> list[tuple[np.ndarray, str]]:
    """Which values are wrong, and what they must be."""
    values = rows.values[role]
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
    marks = np.isin(values, FILLERS[3:]) | (are_nines(values) & (size >= 999))
    if role == "velocity":
        small = are_small_fillers(rows.values["radius"], values, rows.values["error"])
        marks = np.isin(values, FILLERS) | are_nines(values) | small
    return [*rules, (marks, "a measurement, not a mark for a missing one")]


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


def _note_standstills(rows: Rows) -> None:
    still = (rows.values["velocity"] <= 0) & (rows.values["radius"] > 0)
    if still.any():
        rows.notes.append(
            f"the velocity is not positive at {rows.named(rows.numbers[still])}, and is fitted as "
            "it is; if that marks a missing value, remove it"
        )


def _note_restarts(rows: Rows, other_side: np.ndarray) -> None:
    """Each side of a folded curve has a run of radii of its own, and the centre is on neither."""
    radius = rows.values["radius"]
    placed = (radius > 0) | (not other_side.any())
    sides = [np.flatnonzero(side & placed) for side in (other_side, ~other_side)]
    turns = np.sort(np.concatenate([side[restarts(radius[side])] for side in sides]))
    repeats = sum(len(side) - len(np.unique(radius[side])) for side in sides)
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
