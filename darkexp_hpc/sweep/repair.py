"""Mending what `verify` found."""

from collections.abc import Callable
from pathlib import Path

from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store import lock
from darkexp_hpc.store.folder import writing
from darkexp_hpc.store.survey import Fault
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep.measure import is_importable, named
from darkexp_hpc.sweep.request import request_to_finish
from darkexp_hpc.sweep.run import sweep


def repair(
    team: Team,
    path: Path,
    faults: list[Fault],
    measure: str | None,
    stop: StopRequest,
    report: Callable[[str], None],
) -> None:
    """Mend rank 0's `faults`. `measure` stands in for the MODULE:FUNCTION that the store names."""
    if team.lead(lambda: _clear(path, faults)):
        request = team.lead(lambda: request_to_finish(SweepStore(path), measure))
        stored = request.layout.measure
        # The user's code is imported only if points are to be solved again.
        needed = team.broadcast(any(fault.block is not None for fault in faults))
        name = stored.name if stored and needed and is_importable(stored.name) else measure
        sweep(team, request, stop, report, team.each(lambda: named(name)))
    elif team.leads:
        report(f"{path} is mended; nothing had to be solved again")


def _clear(path: Path, faults: list[Fault]) -> bool:
    """Remove the bad chunks and rebuild the small files. Return whether the sweep must run.

    Nothing sound is removed, and any later run of the sweep finds what is missing.
    """
    with lock.claim(path):
        store = SweepStore(path)
        was_complete = store.attributes["complete"]
        with writing(path):
            for fault in faults:
                if (path / fault.file).name.startswith("c."):
                    (path / fault.file).unlink(missing_ok=True)
        store.mend()
    lost_table = was_complete and not store.attributes["complete"]
    return lost_table or any(fault.block is not None for fault in faults)
