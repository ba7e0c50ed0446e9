"""Mending what `verify` found."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from darkexp_hpc._messages import say
from darkexp_hpc.errors import InputError, StoreError, writing
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store import folder
from darkexp_hpc.store.damage import Fault, survey
from darkexp_hpc.store.info import is_importable, way_to_finish
from darkexp_hpc.store.layout import unsettled
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep.functions import Order, order_for
from darkexp_hpc.sweep.request import request_to_finish
from darkexp_hpc.sweep.run import sweep


def repair(
    team: Team, path: Path, faults: list[Fault], stop: StopRequest, report: Callable[[str], None]
) -> None:
    """Mend rank 0's `faults`. A measure is imported only if results of it are lost."""
    must_solve, names = team.lead(lambda: _clear(path, faults))
    request = replace(team.lead(lambda: request_to_finish(path)), solve_only=True)
    if must_solve:
        sweep(team, request, None, stop, None if names else report)
    for name in names:
        order = team.each(partial(_order_to_repair, path, name, team.leads))
        sweep(team, request, order, stop, report)
    if team.leads and not (must_solve or names):
        report(f"{path} is mended; nothing had to be solved again")


def _clear(path: Path, faults: list[Fault]) -> tuple[bool, list[str]]:
    """Remove the bad chunks and rebuild the small files. Any later run finds what is missing.

    Return whether the solver must run, and which measures.
    """
    with folder.claim(path):
        store = StoreWriter(path)
        with writing(path):
            for fault in faults:
                if (path / fault.file).name.startswith("c."):
                    (path / fault.file).unlink(missing_ok=True)
        store.mend()
    layout, found = store.layout, survey(store)
    arrays = {fault.file.partition("/")[0] for fault in faults if fault.block is not None}
    names = [
        n for n, each in layout.measures.items() if arrays & {each.status, *layout.names_of(each)}
    ]
    only_seams_left = not (found.finished or unsettled(found.status).any())
    return only_seams_left or bool(arrays & {"status", *layout.names_of(None)}), names


def _order_to_repair(path: Path, name: str, announce: bool) -> Order | None:
    measure = (store := StoreReader(path)).layout.measures[name]
    cause = "it was defined in a script or a notebook, where no other process can find it"
    if is_importable(measure.function):
        if announce:
            say(f"Importing the measure {measure.function}, which the store names")
        try:
            return order_for(measure.function, name, own=False)
        except InputError as error:
            cause = str(error)
    raise StoreError(
        f"the damaged results in {path} need the measure {measure.function}, but {cause}. They now "
        f"count as pending, and all else is kept. To finish, run: {way_to_finish(store, measure)}"
    )
