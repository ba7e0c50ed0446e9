"""Check a store against the equations, and name each damaged or missing file.

It runs under mpirun or alone. A store without profiles is solved again and compared.
"""

import argparse
import shlex
from pathlib import Path

from darkexp_hpc._messages import counted
from darkexp_hpc.cli import common
from darkexp_hpc.errors import StoreError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument(
        "--repair",
        action="store_true",
        help="rebuild metadata, and solve or measure damaged blocks again",
    )
    parser.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="save the progress here when a signal stops the check, and go on from it",
    )


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, stop):
        from darkexp_hpc.store import records
        from darkexp_hpc.store.folder import store_path
        from darkexp_hpc.store.info import unfinished_measures, way_to_finish
        from darkexp_hpc.store.reader import StoreReader
        from darkexp_hpc.store.writer import StoreWriter
        from darkexp_hpc.sweep.repair import repair
        from darkexp_hpc.sweep.verify import verify

        path = team.lead(lambda: store_path(options.store))
        if team.lead(lambda: records.holds_records(path)):
            team.lead(lambda: _verify_records(path))
            return 0
        kind = StoreWriter if options.repair else StoreReader
        store = team.each(lambda: kind(path))
        found = verify(team, store, stop, options.checkpoint)
        if team.leads:
            for fault in found.faults:
                where = "" if fault.block is None else f" ({store.layout.describe(fault.block)})"
                print(f"{fault.file}: {fault.problem}{where}", flush=True)
            if not found.faults:
                state = "sound" if store.attributes["complete"] else "unfinished, but sound so far"
                print(
                    f"{store.path} is {state}: {counted(found.points, 'solution')} checked, "
                    f"largest residual {found.residual:.1e}"
                )
                if not store.attributes["complete"] and store.path.is_dir():
                    print(f"To finish it, run: {way_to_finish(store)}")
                for line in unfinished_measures(store):
                    print(line)
        if not (count := team.broadcast(len(found.faults))):
            return 0
        if not options.repair:
            remedy = f"run `darkexp verify --repair {shlex.quote(options.store)}`"
            if not store.path.is_dir():
                remedy = "unzip it and run `darkexp verify --repair` on the folder"
            raise StoreError(
                f"{store.path} has {counted(count, 'bad file')}; to mend just that, {remedy}"
            )
        repair(team, store.path, found.faults, stop, report=print)
    return 0


def _verify_records(path: Path) -> None:
    """Fits have no equations to satisfy, so only their files are checked."""
    from darkexp_hpc.store import records

    facts = records.summarise(path)
    for name, problem in facts["faults"].items():
        print(f"{name}: {problem}", flush=True)
    if facts["damaged"]:
        raise records.damaged(path, facts["faults"])
    state = "sound" if facts["complete"] else "unfinished, but sound so far"
    print(f"{path} is {state}: {counted(facts['done'], 'fit')} checked")
