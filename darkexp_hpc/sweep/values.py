"""The values of b that a sweep covers."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.families import Family
from darkexp_hpc.solver.skeleton import CoredSkeleton, skeleton_of
from darkexp_hpc.tables.labels import name_and_unit
from darkexp_hpc.tables.reader import read_tables
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import Limits

MOST_VALUES = 10_000_000


def checked(values: ArrayLike, family: Family) -> Array:
    """The values, sorted and unique, once they are known to be usable."""
    b = _checks.array("b", values).ravel()
    if not len(b):
        raise InputError("there are no values of b; give at least one")
    _require_few(len(b))
    family.require_supported(b)
    return np.unique(b)


def default(family: Family) -> Array:
    """About 2,000 values that cover a family, dense where it changes fast."""
    skeleton = skeleton_of(family)
    if not isinstance(skeleton, CoredSkeleton):
        low, high = family.b_range
        return from_specs([f"{low}:8:1161", f"8:{high}:801"])
    # Rounded, so that another machine gets the very same values and can resume the sweep.
    above_fold = round(skeleton.b1, 9) + np.geomspace(1e-8, 0.018, 300)
    below_b2 = round(skeleton.b2, 9) - np.geomspace(1e-8, 0.0095, 300)
    beyond = np.r_[np.geomspace(10, 100, 100), np.geomspace(100, family.b_range[1], 101)]
    even = from_specs(["1.65:2.05:801", "2.06:10:398"])
    return np.r_[above_fold.round(11), below_b2.round(11), beyond.round(3), even, 3, 5]


def from_specs(specs: list[str], flag: str = "--b") -> Array:
    """The values of `2.5`, `1.8,2,3`, `START:STOP:COUNT` and `log:START:STOP:COUNT`."""
    parts: list[Array] = [np.empty(0)]
    count = 0
    for spec in specs:
        for item in spec.split(","):
            try:
                parts.append(_expand(item.strip(), count))
            except InputError:
                raise
            except (ValueError, OverflowError):
                raise InputError(
                    f"cannot read {flag} {spec!r}; write a number, a list such as 1.8,2,3, "
                    "START:STOP:COUNT or log:START:STOP:COUNT, with a whole COUNT"
                ) from None
            count += len(parts[-1])
    return np.concatenate(parts)


def from_file(path: PathLike) -> Array:
    """The values in a text file: its column named b, or else its only row or column."""

    def is_header(labels: list[str]) -> bool:
        return any(name_and_unit(label)[0].lower() == "b" for label in labels)

    tables = read_tables(path, is_header, Limits(megabytes=500, lines=MOST_VALUES + 1000))
    return np.concatenate([_from_table(table) for table in tables])


def _from_table(table: Table) -> Array:
    names = [name.lower() for name in table.names]
    if "b" in names:
        return table.numbers(table.names.index("b") if "b" in table.names else names.index("b"))
    if "size" in names or any(text.strip().lower() == "size" for _, text in table.preamble):
        raise table.refusal("it holds sizes, but a sweep takes values of b; head its column b")
    columns = range(table.indexed, table.width)
    if len(columns) == 1:
        return table.numbers(columns[0])
    cells = table.rows[0]
    if table.separator == "," and table.width == 2 and "".join(cells).isdecimal():
        raise InputError(
            f"{table.place(0)}: {','.join(cells)} may be one number or two; "
            "write decimal points, or put the header b above the column"
        )
    if len(table.rows) > 1:
        raise table.refusal(
            f"there are {table.width} columns and none is named b; "
            "add a header, or write one value a line"
        )
    return np.concatenate([table.numbers(column) for column in columns])


def _expand(item: str, so_far: int) -> Array:
    if ":" not in item:
        return np.array([float(item)])
    first, last, number = item.removeprefix("log:").split(":")
    start, stop, count = float(first), float(last), int(number)
    if not (math.isfinite(start) and math.isfinite(stop)):
        raise InputError(f"the range {item!r} must have finite numbers at both ends")
    if count < (1 if start == stop else 2):
        raise InputError(f"the range {item!r} includes both ends, so its COUNT must be at least 2")
    _require_few(so_far + count)
    if not item.startswith("log:"):
        return _decimal_steps(start, stop, count)
    if min(start, stop) <= 0:
        raise InputError(f"the logarithmic range {item!r} must have positive ends")
    values = np.geomspace(start, stop, count)
    short = values.round(6)
    return np.where(np.abs(short - values) < 2e-15 * values, short, values)


def _decimal_steps(start: float, stop: float, count: int) -> Array:
    """As linspace, but each value is the double nearest to the exact decimal one."""
    first = Fraction(repr(start))
    step = (Fraction(repr(stop)) - first) / max(count - 1, 1)
    scale = math.lcm(first.denominator, step.denominator)
    if scale * Fraction(max(abs(start), abs(stop), 1)) >= 2**52:
        return np.linspace(start, stop, count)
    return (int(first * scale) + int(step * scale) * np.arange(count)) / scale


def _require_few(count: int) -> None:
    if count > MOST_VALUES:
        raise InputError(
            f"{count:,} values are more than the {MOST_VALUES:,} that one sweep takes; "
            "use fewer, or several stores"
        )
