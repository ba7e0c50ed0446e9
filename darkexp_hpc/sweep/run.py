"""A sweep from start to end."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from darkexp_hpc._messages import counted, say
from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest, catch_stop_signals
from darkexp_hpc.parallel.team import Team, team_of
from darkexp_hpc.store import lock
from darkexp_hpc.store.folder import store_path
from darkexp_hpc.store.layout import Layout
from darkexp_hpc.sweep import outcome
from darkexp_hpc.sweep.curves import Tracer
from darkexp_hpc.sweep.ledger import Ledger
from darkexp_hpc.sweep.measure import Function, Named, is_importable, named
from darkexp_hpc.sweep.request import Request, request_for
from darkexp_hpc.sweep.worker import Worker

CURVES_A_ROUND = 16
"""What each rank traces before the results are stored."""


def run_sweep(
    b_values: ArrayLike | None,
    store: PathLike,
    comm: Any = None,
    overwrite: bool = False,
    profiles: bool = True,
    *,
    family: str = "cored",
    progress: bool = True,
    beta_outer: ArrayLike | None = None,
    L0: ArrayLike | None = None,
    measure: Function | str | None = None,
    no_mpi: bool = False,
) -> Path:
    """Solve every branch at these values of b into a Zarr store, or finish an unfinished one.

    All ranks of the communicator must call it. They all return, or all raise the same error.

    Parameters
    ----------
    b_values
        Rank 0's are used, sorted and made unique. None covers the whole family.
    store
        The store's folder. Its absolute path is returned.
    comm
        An mpi4py communicator. By default all ranks that the launcher started, or this process.
    overwrite
        Replace a store of ours that is already there.
    profiles
        Whether to keep F, nu, x and G beside the scalars.
    family
        "cored" or "extended".
    progress
        Whether rank 0 reports on standard error.
    beta_outer, L0
        The axes of a grid of anisotropic curves, which become the store's leading dimensions.
    measure
        A function, or its "MODULE:FUNCTION", that each rank calls with each `Solution` that it
        finds. It returns a dict of numbers, 1-D arrays or DataArrays, which become variables.
    no_mpi
        Work alone, whatever launched this process, as each task of a farm must.

    Raises
    ------
    DarkexpError
        For bad input, a failed write, a point that failed, or a stop by SIGUSR1, SIGTERM or
        Ctrl-C. Finished blocks are kept, and the same call resumes.
    """
    with team_of(comm, no_mpi) as team, catch_stop_signals() as stop:
        own = team.each(lambda: named(measure))
        request = team.lead(
            lambda: request_for(
                b_values,
                store,
                family=family,
                profiles=profiles,
                overwrite=overwrite,
                beta_outer=beta_outer,
                L0=L0,
                measure=own and own.name,
            )
        )
        path = team.each(lambda: request.path if store is None else store_path(store))
        team.require_same(path, "their stores")
        sweep(team, request, stop, say if progress else None, own)
    return request.path


def sweep(
    team: Team,
    request: Request,
    stop: StopRequest,
    report: Callable[[str], None] | None,
    measure: Named | None = None,
) -> None:
    """Carry out a request. Rank 0 hands its summary to `report`; None keeps it silent."""
    started, path = time.monotonic(), request.path
    report = report if team.leads else None
    with ExitStack() as locks:
        ledger: Any = team.each(lambda: _open(request, measure, locks) if team.leads else None)
        if team.lead(lambda: ledger.complete):
            if report:
                report(f"{path} is already complete; nothing to do")
            return
        layout, unsolved = team.lead(lambda: (ledger.layout, ledger.has_points_to_solve))
        team.each(lambda: _require_measure(path, layout, measure) if unsolved else None)
        team.each(lambda: team.leads or locks.enter_context(lock.join(path)))
        if not _trace(team, ledger, layout, stop, shown=bool(report and layout.axes)):
            raise outcome.stopped_early(path)

        plan = team.lead(lambda: ledger.plan(team.size))
        worker = team.each(lambda: Worker(plan, team.rank, measure if layout.measure else None))
        if report:
            say(outcome.announcement(plan))
        total = int(plan.solutions.sum())
        with Progress(total, "solutions", shown=report is not None) as progress:
            finished = _solve(team, ledger, worker, progress, stop)
        if finished:
            worker.stitcher.swap(team)
        reports = team.collect([worker.report])
        summary = team.lead(lambda: ledger.conclude(reports, stopped=not finished))
    if report:
        seconds = time.monotonic() - started
        report(
            f"Solved {counted(total, 'point')} in {seconds:.1f} s on {counted(team.size, 'rank')}"
            f", {total / seconds:,.0f} a second.\n{summary}"
        )


def _open(request: Request, measure: Named | None, locks: ExitStack) -> Ledger:
    """Read the store under its lock. One that is complete may lie where nothing can be written."""
    try:
        locks.enter_context(lock.claim(request.path))
    except InputError:
        if not (ledger := Ledger(request, measure)).complete:
            raise
        return ledger
    return Ledger(request, measure)


def _require_measure(path: Path, layout: Layout, measure: Named | None) -> None:
    if layout.measure and not measure:
        name = layout.measure.name
        remedy = f"add --measure {name}" if is_importable(name) else "call run_sweep with it again"
        raise InputError(
            f"{path} holds results of the measure {name}, which its unsolved points need; {remedy}"
        )


def _trace(team: Team, ledger: Ledger, layout: Layout, stop: StopRequest, shown: bool) -> bool:
    """Trace the curves that the store lacks, a round at a time. Return whether all were tried."""
    curves, size = team.lead(lambda: ledger.curves_to_trace()), CURVES_A_ROUND * team.size
    with Progress(len(curves), "curves traced", shown) as progress:

        def trace_round(new: list[int], done: int) -> bool:
            tracer, tally = Tracer(layout), _Tally(done if team.leads else 0)
            if not team.work(tally(tracer.trace(new[team.rank :: team.size])), progress, stop):
                return False
            landmarks = dict(team.collect(list(tracer.landmarks.items())))
            folds = team.lead(lambda: ledger.folds_beside(landmarks))
            if not team.work(tally(tracer.compare(folds, new)), progress, stop):
                return False
            seams = team.collect(tracer.seams)
            team.lead(lambda: ledger.keep_curves(seams))
            return True

        return all(trace_round(curves[k : k + size], k) for k in range(0, len(curves), size))


def _solve(
    team: Team, ledger: Ledger, worker: Worker, progress: Progress, stop: StopRequest
) -> bool:
    """Work through the windows. The first results of a measure halt all ranks for a moment."""
    steps, tally, pause = worker.steps(), _Tally(), StopRequest()

    def watched() -> Iterator[int]:
        for amount in steps:
            pause.made = stop.made or worker.has_new_variables
            yield amount

    pause.made = stop.made
    finished = team.work(tally(watched()), progress, pause)
    found = team.collect([worker.variables] if worker.has_new_variables else [])
    if layout := team.lead(lambda: ledger.declare(found[0]) if found else None):
        team.each(lambda: worker.adopt(layout))
        finished = team.work(tally(steps), progress, stop)
    team.each(worker.flush)
    return finished


@dataclass
class _Tally:
    """Carries a rank's count from one spell of work into the next."""

    done: int = 0

    def __call__(self, steps: Iterator[int]) -> Iterator[int]:
        before, self.done = self.done, 0
        for amount in chain([before], steps):
            self.done += amount
            yield amount
