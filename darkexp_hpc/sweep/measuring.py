"""The second stage of a sweep: call the user's function on each stored solution.

A task is a point, numbered by its flat index over (curve, branch, b).
"""

import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._messages import on_command_line
from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.parallel.calls import State, TaskError
from darkexp_hpc.parallel.journal import Journal
from darkexp_hpc.parallel.runner import MOST_REFUSED, Entry, Job, run_job
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.batch import SCALARS, Batch
from darkexp_hpc.solver.continuation import follower_of
from darkexp_hpc.solver.solution import Solution, solution_from
from darkexp_hpc.store.folder import require_room
from darkexp_hpc.store.layout import Status, count_points
from darkexp_hpc.store.measured import Variable
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep.functions import Order
from darkexp_hpc.sweep.results import Results, journal_of, require_alike, require_storable
from darkexp_hpc.sweep.solving import pace, shortfall, stopped_early
from darkexp_hpc.sweep.windows import ROWS_AT_ONCE

MOST_KINDS = 5
"""Of failure, that the closing message describes."""


def measure(
    team: Team, path: Path, order: Order, afresh: bool, stop: StopRequest, shown: bool
) -> list[str]:
    """Measure every solved point, and return a line on the work done. Raise if any is left."""
    started, finished = time.monotonic(), True
    results = team.lead_only(lambda: _opened(path, order, afresh))
    tasks = team.lead_only(lambda: results.begin(order))
    layout, count = team.lead(lambda: (results.store.layout, sum(map(len, tasks))))
    try:
        if count:
            job = _job_for(StoreReader(path, layout), order, count, shown)
            finished = run_job(team, stop, job, *((results.history, *tasks) if team.leads else ()))
        team.lead(lambda: _conclude(results, finished, shown))
    except InputError:
        team.lead(lambda: results.withdraw())
        raise
    return [pace("Measured", count, started, team)] if count else []


def _conclude(results: Results, finished: bool, shown: bool) -> None:
    path, layout = results.store.path, results.store.layout
    status, failures = results.conclude(finished)
    failures.sort(key=lambda e: (e.state != State.REFUSED, "\n" not in e.value, e.task))
    kinds: dict[str, Entry] = {}  # by the exception's name, or the whole of our own message
    for entry in failures:
        kinds.setdefault(entry.value.rpartition("\n")[2].partition(":")[0], entry)
    counts, more = count_points(status), "\n" * bool(kinds)
    for entry in list(kinds.values())[:MOST_KINDS]:
        # A command's log has the traceback already.
        why = entry.value.rpartition("\n")[2] if shown and on_command_line.get() else entry.value
        more += f"\nAt {layout.point_name(entry.task)}:{chr(10) if chr(10) in why else ' '}{why}"
    # A job in which no call can succeed must not be requeued for ever.
    if not finished and (counts["solved"] or counts["failed"] < MOST_REFUSED):
        raise stopped_early(path, more)
    if error := shortfall(path, layout, status, [], more):
        refused = failures and failures[0].state == State.REFUSED
        raise InputError(str(error)) if refused else error


def _opened(path: Path, order: Order, afresh: bool) -> Results:
    store = StoreWriter(path)
    if (held := store.layout.measures.get(order.name)) is None:
        require_storable(store, new := order.begun(store.layout.profiles))
        store.note(new)
    elif afresh:
        Results(store, order.name).clear(replace(order, own=held.own))
    return Results(store, order.name)


def _job_for(store: StoreReader, order: Order, count: int, shown: bool) -> Job:
    """The tasks of one rank. The first result of any rank fixes the measure's variables."""
    measure = store.layout.measures[order.name]
    journal, held = Journal(journal_of(store, measure)), list(measure.variables)

    def accept(point: int, result: tuple[list[Variable], dict[str, np.ndarray]]) -> Any:
        variables, values = result
        try:
            if not held:
                try:
                    require_storable(store, replace(measure, variables=tuple(variables)))
                    size = count * sum(each.nbytes for each in values.values())
                    require_room(store.path, size * 7 // 3, replaced=False)  # with the journal
                except InputError:
                    if not journal.agree("variables"):  # else rank 0 has made their arrays
                        raise
                agreed = journal.agree("variables", [asdict(each) for each in variables])
                held.extend(map(Variable.from_json, agreed))
            if variables != held:
                require_alike(variables, replace(measure, variables=tuple(held)), store, point)
        except InputError as error:
            raise TaskError(str(error), State.REFUSED) from None
        return values

    def name(point: int) -> str:
        return f"the measure {order.name} at {store.layout.point_name(point)}"

    return Job("points measured", name, Models(store), order.function, accept, order.timeout, shown)


class Models:
    """Stored solutions as models. It rebuilds their neighbours too, which are wanted next."""

    def __init__(self, store: StoreReader) -> None:
        self._store, self._layout = store, store.layout
        self._key = (-1, 0, 0)

    def __call__(self, point: int) -> Solution:
        curve, row, column = self._layout.place(point)
        index, column = self._layout.block_at(curve, column), column % self._layout.block_size
        if self._key != (key := (index, row, column - column % ROWS_AT_ONCE)):
            self._rebuild(*key)
            self._key = key
        k = self._columns.index(column)
        known = {name: float(self._stored[name][k]) for name in SCALARS}
        return solution_from(self._batch.row(k), row + 1, **known)

    def solved_again(self, point: int, nudge: float = 0.0) -> Solution:
        """The same model but for rounding, which `nudge` adds to."""
        curve, row, column = self._layout.place(point)
        batch = follower_of(self._layout.family_of(curve)).solve(self._layout.b[[column]], row + 1)
        return solution_from(Batch(batch.family, batch.b, batch.states * (1 + nudge)), row + 1)

    def _rebuild(self, index: int, row: int, start: int) -> None:
        store, layout, curve = self._store, self._layout, self._layout.curve_of(index)
        chunks: dict[str, Any] = {name: store.read_chunk(name, index) for name in SCALARS}
        chunks["status"] = store.read_status(index)
        chunks |= {"x": store.read_chunk("x", index, row)} if layout.profiles else {}
        if all(chunk is not None for chunk in chunks.values()):
            solved = chunks.pop("status")[row, start : start + ROWS_AT_ONCE] == Status.SOLVED
            self._columns = columns = (start + np.flatnonzero(solved)).tolist()
            self._stored = it = {k: (v if k == "x" else v[row])[columns] for k, v in chunks.items()}
            b, family = layout.b[layout.span(index)][columns], layout.family_of(curve)
            if layout.profiles:
                self._batch = Batch.from_radius(family, b, it["size"], it["mass"], it["x"])
            else:
                self._batch = follower_of(family).solve(b, row + 1)
            if self._batch.converged.all() and np.allclose(self._batch.mass, it["mass"], 1e-7):
                return
        raise StoreError(
            f"{store.path} is damaged at {layout.describe(index)}; "
            "run `darkexp verify --repair` on it"
        )
