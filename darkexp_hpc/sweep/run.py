"""A sweep from start to end: open the store, extend it, solve what it lacks, and measure."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from darkexp_hpc._messages import on_command_line, option, say
from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.parallel.launch import is_requeued_from
from darkexp_hpc.parallel.signals import StopRequest, catch_stop_signals
from darkexp_hpc.parallel.team import Team, team_of
from darkexp_hpc.store import folder
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.info import is_importable, unfinished_measures
from darkexp_hpc.store.layout import unsettled
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep import extension, measuring, solving, trial
from darkexp_hpc.sweep.functions import Function, Order, order_for
from darkexp_hpc.sweep.request import (
    Request,
    another_sweep,
    request_for,
    request_to_finish,
    store_to_resume,
)
from darkexp_hpc.sweep.results import Results

Reporter = Callable[[str], None] | None
"""What takes rank 0's summary. None keeps the whole job silent."""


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
    extend: bool = False,
    timeout: float | None = None,
    same_measure: bool = False,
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
        A function, or its "MODULE:FUNCTION", that is called with each `Solution`. It returns a
        dict of numbers, 1-D arrays or DataArrays, which become variables.
    extend
        Add the given values to those of the store, and keep all that it holds. An axis that is
        None stays as it is.
    timeout, same_measure
        As for `run_measure`.
    no_mpi
        Work alone, whatever launched this process, as each task of a farm must.

    Raises
    ------
    StoppedError
        After SIGUSR1, SIGTERM or Ctrl-C. What was finished is kept, and the same call resumes.
    DarkexpError
        For bad input, a failed write, or a point that failed.
    """
    with team_of(comm, no_mpi) as team, catch_stop_signals() as stop:
        order = team.each(lambda: order_for(measure, None, True, overwrite, timeout, same_measure))
        request = team.lead(
            lambda: request_for(
                b_values, store, family, profiles, overwrite, extend, beta_outer, L0
            )
        )
        path = team.each(lambda: request.path if store is None else folder.store_path(store))
        team.require_same(path, "their stores")
        sweep(team, request, order, stop, say if progress else None)
    return request.path


def run_measure(
    store: PathLike,
    function: Function | str,
    *,
    name: str | None = None,
    overwrite: bool = False,
    timeout: float | None = None,
    same_measure: bool = False,
    comm: Any = None,
    progress: bool = True,
    no_mpi: bool = False,
) -> Path:
    """Call a function on every solution of a sweep's store, and add its results to the store.

    All ranks of the communicator must call it. Points that are not solved yet are solved first.

    Parameters
    ----------
    store
        The folder that `run_sweep` wrote. Its absolute path is returned.
    function
        Of one `Solution`, or its "MODULE:FUNCTION". It returns a dict of numbers, 1-D arrays or
        DataArrays, which become variables beside ``NAME_status``.
    name
        The measure's name in the store; by default the function's.
    overwrite
        Replace the results of that measure alone.
    timeout
        The seconds after which a call is ended and its point marked as failed. With it, calls run
        in a child process, and so cannot change the caller's variables.
    same_measure
        Vouch that the stored results still hold, so that none is tried again.
    comm, progress, no_mpi
        As for `run_sweep`.

    Raises
    ------
    StoppedError
        After SIGUSR1, SIGTERM or Ctrl-C. What was finished is kept, and the same call resumes.
    DarkexpError
        For bad input, a function that has changed, or a point that failed.
    """
    with team_of(comm, no_mpi) as team, catch_stop_signals() as stop:
        order = team.each(
            lambda: order_for(function, name, False, overwrite, timeout, same_measure)
        )
        path = team.each(lambda: folder.store_path(store))
        team.require_same(path, "their stores")
        sweep(
            team, team.lead(lambda: request_to_finish(path)), order, stop, say if progress else None
        )
    return path


def sweep(
    team: Team, request: Request, order: Order | None, stop: StopRequest, report: Reporter
) -> None:
    """Carry out a request, with the sweep's own measure, a further one, or none."""
    path, shown = request.path, report is not None
    with ExitStack() as stack:
        try:
            stack.enter_context(folder.held_by(team, path))
        except InputError:  # a complete store may lie where nothing can be written
            if not team.lead(lambda: _is_done(request, order)):
                raise

        resumed, name, afresh = team.lead(lambda: _open(request, order, stop))
        order = order and replace(order, name=name)
        grows = resumed and team.lead(lambda: _grows(request))
        if grows:
            extension.extend(team, path, request.layout, stop, shown and team.leads)
        ledger = team.lead_only(lambda: _ledger(request, order, resumed))
        lines, contents, unsolved = solving.solve(team, ledger, stop, shown and team.leads)
        if order:
            lines += measuring.measure(team, path, order, afresh, stop, shown)
        if unsolved:
            raise unsolved

    if report and team.leads:
        if not (lines or contents):
            lines.append(f"{path} is already complete; nothing to do")
        elif order and not order.own:
            lines.append(f"The measure {order.name} of {path} is complete.")
        else:
            lines.append(f"{path} is complete{contents and ': '}{contents}.")
        report("\n".join(lines + (unfinished_measures(StoreReader(path)) if grows else [])))


def _open(request: Request, order: Order | None, stop: StopRequest) -> tuple[bool, str, bool]:
    """Whether the store is resumed, the measure's name in it, and whether its results must go."""
    name = order.name if order else ""
    if (store := store_to_resume(request)) is None:
        return False, name, False
    if order.own if order else not request.solve_only:
        try:
            name = _own_name(request, store, order)
        except InputError:
            if request.overwrite:
                return False, name, False
            raise
    if order is None or name not in store.layout.measures:
        return True, name, False
    held = Results(store, name).measure
    if order.overwrite and not order.own:
        # As for a sweep, it is only the unfinished work of the same command that goes on.
        resumes = held.overwrite and (not held.complete or is_requeued_from(held.slurm_run))
        return True, name, not (resumes and trial.still_holds(store, order, stop))
    return trial.still_holds(store, replace(order, name=name), stop), name, False


def _own_name(request: Request, store: StoreReader, order: Order | None) -> str:
    """That of the store's own measure. A sweep must name the same one, unless it is not needed."""
    own = store.layout.own_measure
    before, now = own.function if own else "none", order.function.origin if order else "none"
    if before == now or (own and order and order.same_measure):
        return own.name if own else ""
    if order or not (request.extend or request.resume):
        command = "`darkexp measure`" if on_command_line.get() else "run_measure"
        lead = f"Add a further measure with {command}, choose" if order else "Choose"
        raise another_sweep(request.path, [f"its measure is {before}, not {now}"], lead)
    if _grows(request) or unsettled(survey(store).status).any():
        remedy = f"add {option('measure', before)}"
        raise InputError(
            f"{request.path} holds results of the measure {before}, which its other points need; "
            + (remedy if is_importable(before) else "call run_sweep with it again")
        )
    return ""


def _grows(request: Request) -> bool:
    return request.extend and extension.is_needed(request.path, request.layout)


def _is_done(request: Request, order: Order | None) -> bool:
    if not (store := store_to_resume(request)) or _grows(request):
        return False
    further = order and not order.own
    held = order and store.layout.measures.get(order.name)
    if further and not (order and held and held.complete and not order.overwrite):
        return False
    return (found := survey(store)).finished and not found.faults


def _ledger(request: Request, order: Order | None, resumed: bool) -> solving.Ledger:
    if resumed:
        return solving.Ledger(request, StoreWriter(request.path, b=request.layout.b))
    if order:
        measure = order.begun(request.layout.profiles)
        request = replace(request, layout=request.layout.with_measure(measure))
    return solving.Ledger(request, None)
