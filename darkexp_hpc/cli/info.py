"""Show what a sweep's store holds, and how much of it is done."""

import argparse
from typing import Any

from darkexp_hpc.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    common.add_json(parser)


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.store.folder import store_path
    from darkexp_hpc.store.summary import summarise
    from darkexp_hpc.store.sweep_store import SweepStore

    facts = summarise(SweepStore(store_path(options.store)))
    if options.json:
        common.print_json(facts)
    else:
        common.print_fields(_in_words(facts))
    return 0


def _in_words(facts: dict[str, Any]) -> dict[str, str]:
    from darkexp_hpc.store.folder import format_bytes

    points = {name: facts[name] for name in ("solved", "no_solution", "pending", "failed")}
    settled = 100 * (points["solved"] + points["no_solution"]) // sum(points.values())
    unfinished = f"unfinished, {settled}% done; the command below resumes it"
    kept = "with profiles" if facts["profiles"] else "scalars only"
    words = {
        "store": f"{facts['path']} ({format_bytes(facts['bytes'])}, {kept})",
        "state": "complete" if facts["complete"] else unfinished,
        "command": facts["command"],
        "written by": "darkexp {darkexp_version}, format {darkexp_format_version}".format(**facts),
        "family": facts["family"],
        "values of b": f"{facts['values']:,}, from {facts['b_min']:.12g} to {facts['b_max']:.12g}",
        "points": ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in points.items()),
    }
    if facts["max_residual"] is not None:
        words["residuals"] = f"at most {facts['max_residual']:.1e}"
    if facts["seams"]:
        words["seams"] = f"{facts['seams']}, with mismatches of at most {facts['max_mismatch']:.1e}"
    for name, symbol in (("fold", "b₁"), ("infinite", "b₂")):
        if name in facts["landmarks"]:
            words[name] = f"{symbol} = {facts['landmarks'][name]:.13g}"
    return words
