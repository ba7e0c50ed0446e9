"""What `darkexp fit` prints: the best fits, any posteriors, and the columns that were read."""

from collections.abc import Callable
from typing import Any

Record = dict[str, Any]

_TITLES = {"r_minus2": "r_minus2/kpc", "r_core": "r_core/kpc", "v_max": "v_max/(km/s)"}
_TITLES |= {name: name for name in ("size", "b", "alpha", "upsilon_disk", "upsilon_bulge")}
_TITLES |= {"distance": "distance/Mpc", "inclination": "inclination/deg"}
_TITLES |= {"v200": "V200/(km/s)", "m200": "M200/Msun", "c200": "c200"}


def print_table(records: list[Record]) -> None:
    if not records:
        return
    figures = {"chi2": "{chi2:.2f}", "dof": "{dof}", "BIC": "{bic:.1f}"}
    _print_rows(records, figures, _interval, {"notes": "{notes}"})
    if "converged" in records[0]:
        print("\nPosterior medians and standard deviations:")
        _print_rows(records, {"converged": "{converged}", "modes": "{modes}"}, _spread, {})
    readings: dict[str, dict[str, None]] = {}
    for record in records:
        readings.setdefault(record["columns"], {})[record["name"]] = None
    for columns, names in readings.items():
        whose = f" of {', '.join(names)}" if len(readings) > 1 else ""
        print(f"Columns{whose}: {columns}")


def _print_rows(
    records: list[Record],
    before: dict[str, str],
    cell: Callable[[Record, str], str],
    after: dict[str, str],
) -> None:
    names = [name for name in _TITLES if any(f"{name}_low" in record for record in records)]
    rows = [["galaxy", "model", *before, *(_TITLES[name] for name in names), *after]]
    for record in records:
        values = [cell(record, name) if f"{name}_low" in record else "" for name in names]
        left, right = (
            [form.format(**record) for form in each.values()] for each in (before, after)
        )
        rows.append([record["name"], record["model"], *left, *values, *right])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _interval(record: Record, name: str) -> str:
    return f"{record[name]:.4g} ({record[f'{name}_low']:.3g}..{record[f'{name}_high']:.3g})"


def _spread(record: Record, name: str) -> str:
    return f"{record[f'{name}_median']:.4g} +- {record[f'{name}_std']:.2g}"
