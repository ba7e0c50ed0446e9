"""Running independent tasks on all ranks: measures, fits, and simulated halos.

A free rank takes the next task, and saves its result in a journal at once. Rank 0 works too, and
between its calls it moves the journal's results into the store.
"""

import fcntl
import os
import shutil
import tempfile
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc._messages import say
from darkexp_hpc.errors import InputError, writing
from darkexp_hpc.parallel.calls import Attempt, Caller, State, TaskError
from darkexp_hpc.parallel.journal import Journal
from darkexp_hpc.parallel.launch import is_requeued_from, slurm_run
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team

OVERHEAD = 0.04
"""The share of a rank's time that may go to taking tasks, and of rank 0's to storing results."""
MOST_REFUSED = 3
"""A rank ends the job once so many more of its results were refused than were kept."""
FAILURES = (State.FAILED, State.CRASHED, State.REFUSED)


class Entry(NamedTuple):
    """A row of the journal: an `Attempt` at a task, in one run of the job."""

    task: int
    run: str
    state: State
    value: Any = None
    seconds: float = 0.0


@dataclass
class Job:
    """What the tasks are. Each is known by a number, which means the same in every run."""

    unit: str
    name: Callable[[int], str]
    argument: Callable[[int], Any]
    function: Callable[[Any], Any]
    """Of a task's argument. It may raise `TaskError`, or do anything else."""
    accept: Callable[[int, Any], Any] = lambda task, value: value
    """What the journal is to hold of a result. It too may raise `TaskError`."""
    timeout: float | None = None
    shown: bool = True


class History:
    """Rank 0's reading of a job's journal. It hands results and failures to `keep` as they come."""

    def __init__(
        self, folder: Path | None, count: int, keep: Callable[[Iterator[Entry]], None]
    ) -> None:
        self.journal, self._keep = folder and Journal(folder), keep
        self._notes: dict[int, dict[str, Entry]] = defaultdict(dict)
        self._done = np.zeros(count, dtype=bool)

    @property
    def notes(self) -> list[Entry]:
        """For each task that is not done, its last entry in each run."""
        return [
            e for task, runs in self._notes.items() if not self._done[task] for e in runs.values()
        ]

    def update(self, rows: Iterable[Any] = (), files: Iterable[Path] = ()) -> None:
        def ended() -> Iterator[Entry]:
            for entry in map(Entry._make, self.journal.rows(files) if self.journal else rows):
                runs = self._notes[entry.task]
                runs[entry.run] = entry
                if entry.state == State.DONE:
                    del self._notes[entry.task]
                    self._done[entry.task] = True
                if entry.state == State.DONE or entry.state in FAILURES:
                    yield entry

        self._keep(ended())

    def forget_results(self) -> None:
        """Keep only the notes, once the results are safe in the store."""
        if self.journal:
            self.journal.start_anew(*self.notes)


def run_job(
    team: Team,
    stop: StopRequest,
    job: Job,
    history: History | None = None,
    pending: Sequence[int] | np.ndarray = (),
    failed: Sequence[int] | np.ndarray = (),
) -> bool:
    """Run the tasks that are pending, then retry those that failed. Return whether all were tried.

    Only rank 0 gives the last three arguments.
    """
    own: Any = history
    with ExitStack() as stack:
        plan = team.lead(lambda: _plan(job, own, pending, failed))
        queue = _Queue(team, plan, stack)
        journal, rows = plan.folder and Journal(plan.folder), list[Entry]()
        due = 0.0

        def save(entry: Entry) -> None:
            journal.append(entry, durable=entry.seconds > 1) if journal else rows.append(entry)

        def store() -> None:
            nonlocal due
            if team.leads and journal and (start := time.monotonic()) > due:
                own.update()
                due = start + max((time.monotonic() - start) / OVERHEAD, 1)

        caller = team.each(lambda: stack.enter_context(Caller(job.function, stop, job.timeout)))
        total = sum(map(len, plan.tiers))
        try:
            with Progress(total, job.unit, job.shown and team.leads) as progress:
                steps = _steps(job, plan, queue, caller, stop, save)
                finished = team.work(steps, progress, stop, store)
        finally:  # an error reaches all ranks
            files, rows = team.collect([journal.file] if journal else []), team.collect(rows)
            team.lead(lambda: own.update(rows, files))
    return finished


class _Plan(NamedTuple):
    run: str
    folder: Path | None
    tiers: list[np.ndarray]
    """No task is taken while an earlier tier has any."""
    apart: set[int] | None
    """The tasks that run in a child process. None means all."""
    outlasted: set[int]
    """Those that had a whole run to themselves, and did not end in it."""


def _plan(job: Job, history: History, pending: Any, failed: Any) -> _Plan:
    """Put last whatever has given trouble, so that it never costs the other tasks."""
    folder, notes = history.journal.folder if history.journal else None, history.notes
    if folder:
        with writing(folder.parent):
            folder.mkdir(exist_ok=True)
            shutil.rmtree(folder / "failure", ignore_errors=True)
    pending, failed = np.asarray(pending, dtype=int), np.asarray(failed, dtype=int)
    deaths = [e for e in notes if e.state == State.BEGAN]
    dropped = [e for e in notes if e.state == State.DROPPED]
    warned = [e.task for e in dropped if e.value]
    last = np.isin(pending, [e.task for e in deaths + dropped])
    first = np.isin(pending, warned)
    # A requeued job does not retry its own failures, or it might never end.
    tried = [e.task for e in notes if e.state in FAILURES and is_requeued_from(e.run.split()[0])]
    tiers = [pending[first], pending[~last], pending[last & ~first], np.setdiff1d(failed, tried)]
    suspects = sorted({e.task for e in deaths}.intersection(pending[last].tolist()))
    if suspects and job.shown:
        names = "; ".join(map(job.name, suspects[:3])) + "; …" * (len(suspects) > 3)
        say(f"An earlier run died during {names}. That is tried last, in a process of its own")
    apart = {e.task for e in notes if e.state in (State.BEGAN, State.CRASHED)}
    often = len({e.run for e in deaths}) > 1
    outlasted = {e.task for e in dropped if e.value == "first"}
    run = f"{slurm_run() or '-'} {uuid.uuid4().hex[:8]}"
    return _Plan(run, folder, tiers, None if often else apart, outlasted)


def _steps(
    job: Job,
    plan: _Plan,
    queue: "_Queue",
    caller: Caller,
    stop: StopRequest,
    save: Callable[[Entry], None],
) -> Iterator[int]:
    counts: Counter[State] = Counter()
    refusal = ""

    def end(task: int, attempt: Attempt) -> Entry:
        if attempt.state == State.DROPPED and stop.warned:
            attempt = Attempt(State.DROPPED, "later" if counts.total() else "first")
            if attempt.value == "first" and task in plan.outlasted:
                attempt = Attempt(State.FAILED, "It outlasts the job; give a longer time limit")
                say(f"darkexp: {job.name(task)} failed. {attempt.value}")
        save(entry := Entry(task, plan.run, *attempt))
        return entry

    for task in queue:
        argument, name = job.argument(task), job.name(task)
        if stop.made:
            yield 0
        save(Entry(task, plan.run, State.BEGAN))
        caller.on_exit = lambda task=task: end(task, Attempt(State.DROPPED))  # type: ignore
        attempt = caller(argument, name, apart=plan.apart is None or task in plan.apart)
        if attempt.state == State.DONE:
            try:
                attempt = attempt._replace(value=job.accept(task, attempt.value))
            except TaskError as error:
                attempt = Attempt(error.state, str(error))
        if attempt.state in FAILURES and not any(counts[state] for state in FAILURES):
            if job.shown and plan.folder and Journal(plan.folder).agree("failure", task) == task:
                say(f"darkexp: {name} failed, and the rest goes on:\n{attempt.value}")
        elif attempt.state in FAILURES:  # one traceback a rank is enough
            attempt = attempt._replace(value=attempt.value.rpartition("\n")[2])
        counts[(entry := end(task, attempt)).state] += 1
        refusal = refusal or (entry.value if entry.state == State.REFUSED else "")
        if counts[State.REFUSED] >= counts[State.DONE] + MOST_REFUSED:
            raise InputError(refusal)
        yield (entry.state == State.DONE) - (entry.state in FAILURES)


class _Queue:
    """Each rank works through a share of neighbouring tasks, then takes half of the largest left.

    The shares are kept in a file, so no rank waits for another that is inside a call. If its lock
    does not work, a task may run twice, but none is missed. Without a folder that all ranks see,
    each does just its own share.
    """

    def __init__(self, team: Team, plan: _Plan, stack: ExitStack) -> None:
        self._tiers, self._rank = plan.tiers, team.rank
        edges = np.outer(list(map(len, plan.tiers)), np.arange(team.size + 1)) // team.size
        self._shares = np.stack([edges[:, :-1], edges[:, 1:]], axis=2)

        def create() -> str:
            with writing(plan.folder or Path(tempfile.gettempdir())):
                file = tempfile.NamedTemporaryFile(dir=plan.folder, buffering=0)  # noqa: SIM115
                stack.enter_context(file).write(self._shares.tobytes())
                os.fsync(file.fileno())
            return file.name

        self._file = team.lead(create) if team.size > 1 else ""
        if not team.broadcast(all(team.collect([os.path.exists(self._file)]))):
            self._file, self._shares, self._rank = "", self._shares[:, [team.rank]], 0

    def __iter__(self) -> Iterator[int]:
        """Quick tasks are taken several at a time, and slow ones singly."""
        most = 1
        while True:
            start = time.monotonic()
            tasks, taken = self._take(most), time.monotonic()
            if not tasks:
                return
            yield from tasks
            wanted = (taken - start) / OVERHEAD / (time.monotonic() - taken + 1e-9)
            most = int(np.clip(wanted * len(tasks), 1, 2 * len(tasks)))

    def _take(self, most: int) -> list[int]:
        if not self._file:
            return self._advance(most)
        with writing(Path(self._file).parent), open(self._file, "r+b", buffering=0) as file:
            with suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX)
            file.readinto(self._shares.data)
            tasks = self._advance(most)
            os.pwrite(file.fileno(), self._shares.data, 0)
        return tasks

    def _advance(self, most: int) -> list[int]:
        for tier, shares in zip(self._tiers, self._shares, strict=True):
            start, end = shares[self._rank].tolist()
            if start == end:
                fullest = shares[(shares[:, 1] - shares[:, 0]).argmax()]
                start, end = int(fullest.sum()) // 2, int(fullest[1])
                fullest[1] = start
            if start < end:
                middle = start + min(most, 1 + (end - start) // 8)
                shares[self._rank] = middle, end
                return tier[start:middle].tolist()
        return []
