"""What `darkexp fit` prints: the best fits, any posteriors, and what was read and assumed."""

import sys
from collections.abc import Callable
from typing import Any

_TITLES = {"r_minus2": "r_minus2/kpc", "r_core": "r_core/kpc", "v_max": "v_max/(km/s)"}
_TITLES |= {name: name for name in ("size", "inverse_size", "b", "alpha")}
_TITLES |= {name: name for name in ("upsilon_disk", "upsilon_bulge")}
_TITLES |= {"distance": "distance/Mpc", "inclination": "inclination/deg"}
_TITLES |= {"v200": "V200/(km/s)", "m200": "M200/Msun", "c200": "c200"}


def print_table(records: list[dict[str, Any]]) -> None:
    if not records:
        return
    figures = {"chi2": "{chi2:.2f}", "dof": "{dof}", "BIC": "{bic:.1f}"}
    _print_rows(records, figures, "low", _interval, {"notes": "{notes}"})
    if "converged" in records[0]:
        print("\nPosterior medians and standard deviations:")
        _print_rows(records, {"converged": "{converged}", "modes": "{modes}"}, "std", _spread, {})
    for field in ("columns", "assumptions"):
        galaxies: dict[str, dict[str, None]] = {}
        for record in records:
            galaxies.setdefault(record.get(field, ""), {})[record["name"]] = None
        for words, names in galaxies.items():
            whose = f" of {', '.join(names)}" if len(galaxies) > 1 else ""
            _print(f"{field.capitalize()}{whose}: {words}")


def _print(line: str) -> None:
    """With a question mark for each character that the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(line.encode(encoding, "replace").decode(encoding))


def _print_rows(
    records: list[dict[str, Any]],
    before: dict[str, str],
    part: str,
    cell: Callable[[dict[str, Any], str], str],
    after: dict[str, str],
) -> None:
    names = [name for name in _TITLES if any(f"{name}_{part}" in record for record in records)]
    rows = [["galaxy", "model", *before, *(_TITLES[name] for name in names), *after]]
    for record in records:
        values = [cell(record, name) if f"{name}_{part}" in record else "" for name in names]
        left, right = (
            [form.format(**record) for form in each.values()] for each in (before, after)
        )
        rows.append([record["name"], record["model"], *left, *values, *right])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        _print("  ".join(map(str.ljust, row, widths)).rstrip())


def _interval(record: dict[str, Any], name: str) -> str:
    return f"{record[name]:.4g} ({record[f'{name}_low']:.3g}..{record[f'{name}_high']:.3g})"


def _spread(record: dict[str, Any], name: str) -> str:
    return f"{record[f'{name}_median']:.4g} +- {record[f'{name}_std']:.2g}"
