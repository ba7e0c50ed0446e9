"""Putting a measure's results into the store."""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from darkexp_hpc.errors import InputError, writing
from darkexp_hpc.parallel.calls import State
from darkexp_hpc.parallel.journal import Journal
from darkexp_hpc.parallel.runner import FAILURES, Entry, History
from darkexp_hpc.solver.batch import PROFILES
from darkexp_hpc.store import measured
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.files import sync, together
from darkexp_hpc.store.layout import CURVE_DIMS, GROUPS, Status, unsettled
from darkexp_hpc.store.measured import Axis, Measure, Variable
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep.functions import Order

MOST_BYTES = 64e6
"""Of results that rank 0 holds before it writes them."""
QUICK = 0.5
"""Calls of fewer seconds are all as good to try again."""


def require_alike(
    given: Sequence[Variable], measure: Measure, store: StoreReader, point: int
) -> None:
    if not measure.exact:  # version 0.2.0 dropped a result's scalar coordinates
        held = {each.name: each for each in measure.variables}
        given = [
            old if (old := held.get(new.name, new)) == _with_only(new, old) else new
            for new in given
        ]
    measured.require_alike(given, measure.variables, store.layout.point_name(point))


def _with_only(new: Variable, old: Variable) -> Variable:
    kept = {k: v for k, v in new.attributes.items() if k in old.attributes or k == "units"}
    return replace(new, attributes=kept)


def require_storable(store: StoreReader, measure: Measure) -> None:
    """Raise if a measure's arrays would clash with any others in the store, the user's too."""
    layout = store.layout
    others = [each for each in layout.measures.values() if each.name != measure.name]
    own = {*CURVE_DIMS, "branch", "b", "one_minus_s", "point", *GROUPS, *PROFILES, measure.status}
    taken = dict.fromkeys(own.union(layout.scalar_names, ["s", "status"]), "the store itself")
    dims = {axis.name: axis for each in others for v in each.variables for axis in v.axes}
    nodes = layout.family.grid.s[: layout.family.grid.distinct]
    dims["s"] = Axis("s", len(nodes), nodes.tolist())
    for other in others:
        taken |= dict.fromkeys([other.status, *layout.names_of(other)], f"the measure {other.name}")
    for name, node in store.metadata().foreign.items():
        # An array without a chunk is what a killed job left.
        if "/" not in name and len(store.files.sizes(name)) > (node["node_type"] == "array"):
            taken[name] = "a variable that you have added"
            for dim, size in zip(
                node.get("dimension_names") or (), node.get("shape", ()), strict=False
            ):
                if dim not in own:
                    values = store.read_foreign(dim)
                    dims.setdefault(
                        dim, Axis(dim, size, None if values is None else values.tolist())
                    )
    if not measure.own and taken[measure.status] != "the store itself":
        raise InputError(
            f"{measure.status} is the name of {taken[measure.status]}; choose another name"
        )
    measured.require_free_names(measure.variables, taken | dict.fromkeys(dims, "a dimension"), dims)


def journal_of(store: StoreReader, measure: Measure) -> Path:
    return store.path / measure.status / "journal"


class Results:
    """Rank 0's writer of one measure. Making one stores what a killed job left in the journal."""

    def __init__(self, store: StoreWriter, name: str) -> None:
        self.store, self.measure = store, store.layout.measures[name]
        self._journal, self._written = Journal(journal_of(store, self.measure)), set[int]()
        self._trials = [[point, seconds, True] for point, seconds in self.measure.trials]
        self.history = History(self._journal.folder, int(np.prod(store.layout.shape)), self._keep)
        self.history.update()
        if self._written:
            self.save()

    def begin(self, order: Order) -> tuple[np.ndarray, np.ndarray]:
        """Make ready for a run, and return the points that are pending, and those that failed."""
        store, found = self.store, survey(self.store)
        status, solved = found.measured[order.name], found.solved == Status.SOLVED
        if self.measure.complete and not unsettled(status).any() and not found.losses:
            return np.empty(0, int), np.empty(0, int)
        self._note(replace(order.vouching(self.measure), complete=False))
        for index in range(store.layout.block_count):
            block = status[store.layout.points(index)]
            if not np.array_equal(store.read_status(index, self.measure), block):  # type: ignore[arg-type]
                write = store.write_status if (block == Status.SOLVED).any() else store.erase_block
                write(index, block, self.measure)
        if not (status == Status.SOLVED).any():
            self._remove(self._journal.folder / "variables")
            self._note(replace(self.measure, variables=(), trials=[], exact=store.layout.profiles))
        pending, failed = (solved & (status == each) for each in (Status.PENDING, Status.FAILED))
        return np.flatnonzero(pending), np.flatnonzero(failed)

    def clear(self, order: Order) -> None:
        """Remove every result. A kill meanwhile leaves some of the old ones, and no new."""
        self._remove(self._journal.folder)
        self._note(replace(self.measure, complete=False))
        for index in range(self.store.layout.block_count):
            self.store.erase_block(index, Status.PENDING, self.measure)
        self._note(order.begun(self.store.layout.profiles))

    def save(self) -> None:
        """Make sure of the arrays, and only then drop the results from the journal."""
        layout, names = (
            self.store.layout,
            (self.measure.status, *self.store.layout.names_of(self.measure)),
        )
        files = {
            layout.chunk_name(n, k, row) for n in names for k in self._written for row in (0, 1)
        }
        with writing(self.store.path):
            together(sync, [path for file in files if (path := self.store.path / file).exists()])
        self._note(replace(self.measure, trials=[trial[:2] for trial in self._trials]))
        self.history.forget_results()
        self._written.clear()

    def conclude(self, finished: bool) -> tuple[np.ndarray, list[Entry]]:
        """Return the measure's status where points are solved, and why they failed."""
        store, layout = self.store, self.store.layout
        if not self.measure.complete:
            self.save()
        found = survey(store)
        status, own = found.measured[self.measure.name], layout.own_measure
        if not (self.measure.complete or unsettled(status).any()):
            whole = {"complete": True} if self.measure.own else {}
            store.note(replace(self.measure, complete=True), **whole)
            self._remove(self._journal.folder)
        if own and finished:  # a point whose status is 3 has no values at all
            lost = (found.status == Status.FAILED) & (found.solved == Status.SOLVED)
            for index in np.flatnonzero(layout.per_block(lost).any(axis=0)).tolist():
                block = store.read_block(index)
                block.status[lost[layout.points(index)]] = Status.FAILED
                store.write_block(index, block)
        failures = [e for e in self.history.notes if e.state in FAILURES]
        return np.where(found.solved == Status.SOLVED, status, Status.NO_SOLUTION), failures

    def withdraw(self) -> None:
        """Leave no trace of a further measure that was refused before it gave any result."""
        if not (self.measure.own or self.measure.variables):
            self.store.forget(self.measure.name)

    def _keep(self, entries: Iterator[Entry]) -> None:
        blocks: dict[int, list[Entry]] = defaultdict(list)
        size, layout = 0, self.store.layout
        for entry in entries:
            blocks[layout.block_at(*layout.place(entry.task)[::2])].append(entry)
            if entry.state == State.DONE:
                size += sum(500 + values.nbytes for values in entry.value.values())
            if size > MOST_BYTES:
                size = self._write(blocks)
        self._write(blocks)

    def _write(self, blocks: dict[int, list[Entry]]) -> int:
        if blocks and not self.measure.variables and (agreed := self._journal.agree("variables")):
            declared = replace(self.measure, variables=tuple(map(Variable.from_json, agreed)))
            require_storable(self.store, declared)
            self._note(declared)
        while blocks:
            index, entries = blocks.popitem()
            block = self.store.read_block(index, self.measure)
            before, done = block.status.copy(), []
            for entry in entries:
                _, row, column = self.store.layout.place(entry.task)
                where = row, column % self.store.layout.block_size
                if entry.state == State.DONE and entry.value.keys() == block.values.keys():
                    for name, values in entry.value.items():
                        block.values[name][where] = values
                    block.status[where] = Status.SOLVED
                    done.append(entry)
                elif block.status[where] != Status.SOLVED:
                    block.status[where] = Status.FAILED
            if done or (block.status != before).any():
                self.store.write_block(index, block, self.measure)
                self._written.add(index)
            self._choose_trials(done)
        return 0

    def _choose_trials(self, done: list[Entry]) -> None:
        """Two points far apart, that were quick and gave numbers."""
        trials = self._trials + [
            [e.task, e.seconds, not any(np.isnan(values).all() for values in e.value.values())]
            for e in done
        ]
        self._trials = [
            min(trials, key=lambda t: (not t[2], max(t[1], QUICK), sign * t[0]))
            for sign in ((1, -1) if trials else ())
        ]

    def _note(self, measure: Measure) -> None:
        if measure != self.measure:
            unfinished = {"complete": False} if measure.own and not measure.complete else {}
            self.store.note(measure, **unfinished)
            self.measure = measure

    def _remove(self, path: Path) -> None:
        if path.exists():
            with writing(self.store.path):
                shutil.rmtree(path)
