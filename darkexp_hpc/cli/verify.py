"""Recompute the residuals from a store's profiles, and name each damaged or missing chunk.

It runs under mpirun or alone. A store without profiles is solved again and compared.
"""

import argparse
import shlex

from darkexp_hpc.cli import common
from darkexp_hpc.errors import StoreError
from darkexp_hpc.parallel.progress import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--repair", action="store_true", help="solve the damaged blocks again")


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, stop):
        from darkexp_hpc.store.folder import store_path
        from darkexp_hpc.store.sweep_store import SweepStore
        from darkexp_hpc.sweep.plan import Request
        from darkexp_hpc.sweep.run import sweep
        from darkexp_hpc.sweep.verify import mark_for_redoing, verify

        store = team.each(lambda: SweepStore(store_path(options.store)))
        faults, points, residual = verify(team, store, stop)
        if team.leads:
            for fault in faults:
                print(f"{fault.file}: {fault.problem}", flush=True)
            if not faults:
                state = "sound" if store.attributes["complete"] else "unfinished, but sound so far"
                print(
                    f"{store.path} is {state}: {counted(points, 'solution')} checked, "
                    f"largest residual {residual:.1e}"
                )
        if not (count := team.broadcast(len(faults))):
            return 0
        if not options.repair:
            raise StoreError(
                f"{store.path} has {counted(count, 'bad chunk')}; to solve just their blocks "
                f"again, run `darkexp verify --repair {shlex.quote(options.store)}`"
            )
        team.lead(lambda: mark_for_redoing(store, faults))
        layout = store.layout
        request = Request(store.path, layout.family, layout.b, layout.profiles, overwrite=False)
        sweep(team, request, stop, report=print)
    return 0
