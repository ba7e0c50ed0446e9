"""A sweep from start to end."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import ConvergenceError, StoppedError
from darkexp_hpc.parallel.progress import Progress, counted, say
from darkexp_hpc.parallel.signals import StopRequest, catch_stop_signals
from darkexp_hpc.parallel.team import Team, team_of
from darkexp_hpc.solver.families import family_named
from darkexp_hpc.store import lock
from darkexp_hpc.store.folder import format_bytes, store_path
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.survey import count_points, survey
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep import values
from darkexp_hpc.sweep.plan import Plan, Request, already_done, prepare
from darkexp_hpc.sweep.seams import SEAM_TOLERANCE, Seam, stitch
from darkexp_hpc.sweep.worker import Worker


def run_sweep(
    b_values: ArrayLike | None,
    store: PathLike,
    comm: Any = None,
    overwrite: bool = False,
    profiles: bool = True,
    *,
    family: str = "cored",
    progress: bool = True,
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

    Raises
    ------
    DarkexpError
        For bad input, a failed write, a point that failed, or a stop by SIGUSR1, SIGTERM or
        Ctrl-C. Finished blocks are kept, and the same call resumes.
    """
    with team_of(comm) as team, catch_stop_signals() as stop:
        request = team.lead(lambda: request_for(b_values, store, family, profiles, overwrite))
        sweep(team, request, stop, report=say if progress else None)
    return request.path


def request_for(
    b_values: ArrayLike | None, store: PathLike, family: str, profiles: bool, overwrite: bool
) -> Request:
    """The user's arguments, checked."""
    kind = family_named(family)
    b = values.checked(values.default(kind) if b_values is None else b_values, kind)
    return Request(store_path(store), kind, b, bool(profiles), bool(overwrite))


def sweep(
    team: Team, request: Request, stop: StopRequest, report: Callable[[str], None] | None
) -> None:
    """Carry out a request. Rank 0 hands its summary to `report`; None keeps it silent."""
    started, path = time.monotonic(), request.path
    report = report if team.leads else None
    if team.lead(lambda: already_done(request)):
        if report:
            report(f"{path} is already complete; nothing to do")
        return
    with ExitStack() as locks:
        team.lead(lambda: locks.enter_context(lock.claim(path)))
        plan = team.lead(lambda: prepare(request, team.size))
        team.each(lambda: team.leads or locks.enter_context(lock.join(path)))
        worker = team.each(lambda: Worker(plan, team.rank))
        if report:
            say(_announcement(plan))
        total = int(plan.solutions.sum())
        with Progress(total, "solutions", shown=report is not None) as progress:
            finished = team.work(worker.steps(), progress, stop)
        if not finished:
            raise StoppedError(
                f"stopped by a signal. The finished blocks are safe in {path}; "
                "run the same command again to resume"
            )
        seams = stitch(team, worker)
        outcome = team.lead(lambda: _conclude(SweepStore(path, plan.layout), seams))
    if report:
        seconds = time.monotonic() - started
        report(
            f"Solved {counted(total, 'point')} in {seconds:.1f} s on {counted(team.size, 'rank')}"
            f", {total / seconds:,.0f} a second.\n{outcome}"
        )


def _announcement(plan: Plan) -> str:
    layout, size = plan.layout, format_bytes(plan.new_bytes)
    if plan.resumed:
        left = f"{plan.unfinished.sum():,} of {counted(layout.block_count, 'block')} left"
        return f"Resuming {plan.path}: {left}, about {size} more"
    return f"Sweeping {counted(len(layout.b), 'value')} of b into {plan.path}, about {size}"


def _conclude(store: SweepStore, seams: list[Seam]) -> str:
    """Record the seams and describe the store, or raise if anything failed."""
    layout, status = store.layout, survey(store).status[0]
    # A seam beside a point that failed says nothing about the other side.
    broken = [
        seam
        for seam in seams
        if seam.mismatch > SEAM_TOLERANCE and Status.FAILED not in status[:, seam.points]
    ]
    for index in {point // layout.block_size for seam in broken for point in seam.points}:
        block = status[:, layout.span(index)]
        block[block == Status.SOLVED] = Status.FAILED
        store.erase_block(index, block)
    counts = count_points(status)
    table = {name: [getattr(seam, name) for seam in seams] for name in layout.seam_columns}
    store.write_seams(table, complete=not counts["failed"])
    if counts["failed"]:
        row, point = np.argwhere(status == Status.FAILED)[0]
        cause = f"the first is b = {float(layout.b[point])!r} on branch {row + 1}"
        if broken:
            cause = (
                f"the two sides of the seam at b = {broken[0].b!r} on branch {broken[0].branch} "
                f"differ by {broken[0].mismatch:.1e}, so the blocks beside it are not trusted"
            )
        raise ConvergenceError(
            f"{counted(counts['failed'], 'point')} failed: {cause}. The other {counts['solved']:,} "
            f"are kept in {store.path}; run the same command again to retry"
        )
    worst = f", largest mismatch {max(table['mismatch']):.1e}" if seams else ""
    return (
        f"{store.path} is complete: {counts['solved']:,} solved, {counts['no_solution']:,} where "
        f"no solution exists, {counted(len(seams), 'seam')}{worst}."
    )
