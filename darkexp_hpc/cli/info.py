"""Show what a store holds, and how much of it is done.

It also reads a zip of a store, and a selection that xarray saved as Zarr or netCDF.
"""

import argparse
import math
import shlex
from typing import Any

from darkexp_hpc._messages import counted
from darkexp_hpc.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    common.add_json(parser)


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.store import records
    from darkexp_hpc.store.folder import store_path
    from darkexp_hpc.store.info import summarise
    from darkexp_hpc.store.manifest import CopyError
    from darkexp_hpc.store.reader import StoreReader

    path = store_path(options.store)
    if records.holds_records(path):
        facts = records.summarise(path)
        common.print_json(facts) if options.json else common.print_fields(_of_records(facts))
        return 0
    try:
        facts = summarise(StoreReader(path))
    except CopyError:
        from darkexp_hpc.analysis.opening import summarise_copy

        facts = summarise_copy(path)
    if facts["resume"] and not facts["command"].startswith("darkexp sweep "):
        facts["command"] = facts["resume"]  # rather than a notebook's kernel, say
    if options.json:
        common.print_json(facts)
    else:
        common.print_fields({name: text for name, text in _in_words(facts).items() if text})
    return 0


def _of_records(facts: dict[str, Any]) -> dict[str, str]:
    from darkexp_hpc.store.folder import format_bytes

    state = "complete" if facts["complete"] else "unfinished; the command below resumes it"
    words = {
        "store": f"{facts['path']} ({format_bytes(facts['bytes'])}, of {facts['content']})",
        "state": "damaged" if facts["damaged"] else state,
        "damage": _damage(facts),
        "command": facts["command"],
        "written by": "darkexp {darkexp_version}, format {darkexp_format_version}".format(**facts),
        **{dim: f"{size:,}" for dim, size in facts["sizes"].items()},
        "fits": f"{facts['done']:,} done, {facts['missing']:,} missing",
        "problems": "; ".join(facts["problems"][:3]) + "; …" * (len(facts["problems"]) > 3),
    }
    return {name: text for name, text in words.items() if text}


def _in_words(facts: dict[str, Any]) -> dict[str, str | None]:
    from darkexp_hpc.store.folder import format_bytes

    points = {name: facts[name] for name in ("solved", "no_solution", "pending", "failed")}
    kept = "with profiles" if facts["profiles"] else "scalars only"
    words = {
        "store": f"{facts['path']} ({format_bytes(facts['bytes'])}, {kept})",
        "state": _state(facts, points),
        "damage": _damage(facts),
        "command": facts["resume"] or facts["command"],
        "written by": "darkexp {darkexp_version}, format {darkexp_format_version}".format(**facts),
        "family": facts["family"],
        "values of b": facts["values"]
        and f"{facts['values']:,}, from {facts['b_min']:.12g} to {facts['b_max']:.12g}",
        "beta_outer": _values(facts["beta_outer"]),
        "L0": _values(facts["L0"]),
        "measure": None if facts["measures"] else facts["measure"],
        "points": ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in points.items()),
    }
    for name, measure in facts["measures"].items():
        counts = "{solved:,} measured, {pending:,} pending, {failed:,} failed".format(**measure)
        gives = f" gives {', '.join(measure['variables'])}" if measure["variables"] else ""
        other = measure["resume"] not in (None, facts["resume"]) and facts["resume"]
        remedy = f"; to finish it, run: {measure['resume']}" if other else ""
        words[f"measure {name}"] = f"{measure['function']}{gives}; {counts}{remedy}"
    if facts["max_residual"] is not None:
        words["residuals"] = f"at most {facts['max_residual']:.1e}"
    if facts["max_mismatch"] is not None:
        words["seams"] = f"{facts['seams']}, with mismatches of at most {facts['max_mismatch']:.1e}"
    for name, symbol in (("fold", "b₁"), ("infinite", "b₂")):
        words[name] = _landmark(symbol, facts["landmarks"].get(name, math.nan))
    return words


def _state(facts: dict[str, Any], points: dict[str, int]) -> str:
    if facts["copy"]:
        return "a saved copy or selection" + (
            "" if facts["complete"] else ", with unsettled points"
        )
    if facts["complete"]:
        return "complete"
    settled = 100 * (points["solved"] + points["no_solution"]) // sum(points.values())
    for measure in facts["measures"].values() if settled == 100 else ():
        settled = min(
            settled, 100 * (measure["solved"] + measure["no_solution"]) // sum(points.values())
        )
    state, verb = ("damaged", "mends") if facts["damaged"] else ("unfinished", "resumes")
    remedy = f"the command below {verb} it" if facts["resume"] else "unzip it to go on"
    return f"{state}, {settled}% done; {remedy}"


def _damage(facts: dict[str, Any]) -> str | None:
    if not (files := facts["damaged"]):
        return None
    return (
        f"{counted(len(files), 'file')} missing or cut short: {', '.join(files[:3])}"
        f"{', …' if len(files) > 3 else ''}; see `darkexp verify {shlex.quote(facts['path'])}`"
    )


def _values(values: list[float] | None) -> str | None:
    if values and len(values) > 8:
        return f"{len(values):,}, from {values[0]:.12g} to {values[-1]:.12g}"
    return ", ".join(f"{value:.12g}" for value in values or ())


def _landmark(symbol: str, b: float | list[list[float]]) -> str | None:
    every = [value for row in b for value in row] if isinstance(b, list) else [b]
    if not (known := [value for value in every if not math.isnan(value)]):
        return None
    if len(every) == 1:
        return f"{symbol} = {known[0]:.13g}"
    traced = f", on {len(known):,} of {len(every):,} curves" if len(known) < len(every) else ""
    return f"{symbol} from {min(known):.10g} to {max(known):.10g}{traced}"
