"""A catalogue's fits, spread over the ranks and saved as they come."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from darkexp_hpc._messages import counted, say
from darkexp_hpc.errors import DarkexpError
from darkexp_hpc.fitting.catalogue import Catalogue
from darkexp_hpc.fitting.curves.curve import plain
from darkexp_hpc.fitting.fit import fit_curve
from darkexp_hpc.fitting.plot import drawings
from darkexp_hpc.fitting.records import record_of
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store import lock
from darkexp_hpc.store.fit_fields import Record
from darkexp_hpc.store.fits import Cell, FitStore, Journal

SHARE_FOR_REFRESHING = 0.05
"""Of rank 0's time, for copying the journal into the store's arrays."""


@dataclass
class Outcome:
    """On rank 0: the fits in order, and the message of each that failed."""

    records: dict[Cell, Record] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    stopped: bool = False


def fit_catalogue(
    team: Team,
    stop: StopRequest,
    catalogue: Catalogue,
    path: Path | None,
    overwrite: bool,
    plots: Path | None,
) -> Outcome:
    """Make the fits that the store at `path` lacks, or all if there is none, and draw them."""
    with ExitStack() as locks:
        store: Any = None
        saved: dict[Cell, Record] = {}
        cells, journal = catalogue.cells, None
        if path is not None:
            journal = Journal(path, team.lead(catalogue.digest))
            store = team.each(lambda: team.leads and _open(catalogue, journal, overwrite, locks))
            team.each(lambda: team.leads or locks.enter_context(lock.join(path)))
            saved = dict(store.records) if store else {}
            cells = team.lead(lambda: [cell for cell in cells if cell not in saved])
        outcome = _fit_cells(team, stop, catalogue, cells, journal, store or None)
        outcome.records = dict(sorted((saved | outcome.records).items()))
        # The store stays unfinished until the figures are drawn, so that --overwrite resumes.
        if plots is not None and not outcome.stopped:
            team.lead(lambda: store and cells and store.refresh())
            _draw(team, stop, catalogue, outcome, plots)
        team.lead(lambda: _conclude(store, catalogue, outcome) if store else None)
    return outcome


def _open(catalogue: Catalogue, journal: Journal, overwrite: bool, locks: ExitStack) -> FitStore:
    locks.enter_context(lock.claim(journal.store))
    store = FitStore(journal, catalogue.labels(), overwrite)
    if store.complete:
        say(f"{store.path} is already complete; these are its fits")
        return store
    store.begin(catalogue.attributes)
    if store.records:
        say(f"Resuming {store.path}, which has {counted(len(store.records), 'fit')}")
    return store


def _fit_cells(
    team: Team,
    stop: StopRequest,
    catalogue: Catalogue,
    cells: list[Cell],
    journal: Journal | None,
    store: FitStore | None,
) -> Outcome:
    records: list[tuple[Cell, Record]] = []
    failures: list[str] = []

    def steps() -> Iterator[int]:
        due = time.monotonic() + 1
        for cell in cells[team.rank :: team.size]:
            (curve, priors), model = catalogue.galaxies[cell[0]], catalogue.models[cell[1]]
            try:
                record = record_of(fit_curve(curve, model, priors, catalogue.seed), curve.source)
            except DarkexpError as error:
                failures.append(plain(f"{curve.source}, {model} model: {error}"))
            else:
                records.append((cell, record))
                if journal is not None:
                    journal.save(cell, record)
            if store is not None and (start := time.monotonic()) > due:
                store.refresh()
                due = start + (time.monotonic() - start) / SHARE_FOR_REFRESHING
            yield 1

    with Progress(len(cells), "fits", shown=team.leads) as progress:
        finished = team.work(steps(), progress, stop)
    return Outcome(dict(sorted(team.collect(records))), team.collect(failures), not finished)


def _draw(
    team: Team, stop: StopRequest, catalogue: Catalogue, outcome: Outcome, folder: Path
) -> None:
    figures = drawings(catalogue.galaxies, team.broadcast(outcome.records), folder)
    steps = (draw() for draw in figures[team.rank :: team.size])
    with Progress(len(figures), "figures", shown=team.leads) as progress:
        try:
            outcome.stopped = not team.work(steps, progress, stop)
        except DarkexpError as error:  # which must not cost the fits
            outcome.failures.append(str(error))


def _conclude(store: FitStore, catalogue: Catalogue, outcome: Outcome) -> None:
    if not store.complete:
        store.records |= outcome.records
        complete = len(outcome.records) == len(catalogue.cells) and not outcome.stopped
        store.conclude(catalogue.problems + outcome.failures, complete)
