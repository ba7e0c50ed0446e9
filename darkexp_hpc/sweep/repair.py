"""Mending what `verify` found."""

from collections.abc import Callable
from pathlib import Path

from darkexp_hpc._messages import say
from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store import lock
from darkexp_hpc.store.folder import writing
from darkexp_hpc.store.survey import Fault, survey
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep.measure import Named, is_importable, named
from darkexp_hpc.sweep.request import request_to_finish
from darkexp_hpc.sweep.resuming import way_to_finish
from darkexp_hpc.sweep.run import sweep


def repair(
    team: Team, path: Path, faults: list[Fault], stop: StopRequest, report: Callable[[str], None]
) -> None:
    """Mend rank 0's `faults`. The store's measure is imported only if points must be solved."""
    if not team.lead(lambda: _clear(path, faults)):
        if team.leads:
            report(f"{path} is mended; nothing had to be solved again")
        return
    request, measure = team.lead(lambda: request_to_finish(SweepStore(path))), None
    if request.layout.measure and team.broadcast(any(f.block is not None for f in faults)):
        name = request.layout.measure.name
        measure = team.each(lambda: _imported(name, path, announce=team.leads))
    sweep(team, request, stop, report, measure)


def _imported(name: str, path: Path, announce: bool) -> Named | None:
    cause = "it was defined in a script or a notebook, where no other process can find it"
    if is_importable(name):
        if announce:
            say(f"Importing the measure {name}, which the store names")
        try:
            return named(name)
        except InputError as error:
            cause = str(error)
    raise StoreError(
        f"the damaged blocks of {path} need the measure {name}, but {cause}. They now count as "
        f"pending, and all else is kept. To finish, run: {way_to_finish(SweepStore(path))}"
    )


def _clear(path: Path, faults: list[Fault]) -> bool:
    """Remove the bad chunks and rebuild the small files. Return whether the sweep must run.

    Nothing sound is removed, and any later run of the sweep finds what is missing.
    """
    with lock.claim(path):
        store = SweepStore(path)
        with writing(path):
            for fault in faults:
                if (path / fault.file).name.startswith("c."):
                    (path / fault.file).unlink(missing_ok=True)
        store.mend()
    found = survey(store)
    only_seams_left = found.settled and not found.finished
    return only_seams_left or any(fault.block is not None for fault in faults)
