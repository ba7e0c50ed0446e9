"""The ranks of one job. They wait without spinning, and fail together."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.parallel.launch import WORK_ALONE
from darkexp_hpc.parallel.library import world
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.threads import one_thread
from darkexp_hpc.parallel.waiting import naps, wait

T = TypeVar("T")

_ABSENT = (
    "rank {} of {} is waiting for the others, which must all make the same call. "
    f"{WORK_ALONE}, or pass comm=MPI.COMM_SELF"
)


@contextmanager
def team_of(comm: Any = None, no_mpi: bool = False) -> Iterator["Team"]:
    """The ranks of an mpi4py communicator; by default, all that the launcher started."""
    if comm is None:
        comm = None if no_mpi else world()
    elif no_mpi:
        raise InputError("give comm or no_mpi, not both")
    elif not (hasattr(comm, "Iallreduce") and comm):
        raise InputError(f"comm must be an mpi4py communicator that holds this rank, not {comm!r}")
    private = None
    if comm is not None and comm.size > 1:
        private, request = comm.Idup()  # our messages never meet the user's
        wait(request, _ABSENT.format(comm.rank, comm.size))
    try:
        with one_thread():
            yield Team(private)
    finally:
        if private is not None:
            private.Free()


class Team:
    """Every method is collective: all ranks call it, in the same order."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.leads = self.rank == 0

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value if self._comm is None else self._assembled().bcast(value)

    def collect(self, items: list[T]) -> list[T]:
        """On rank 0, all ranks' items in order of rank; elsewhere none."""
        if self._comm is None:
            return items
        return [item for part in self._assembled().gather(items) or () for item in part]

    def swap(self, for_lower: T, for_higher: T) -> tuple[T | None, T | None]:
        """Send a value to each neighbouring rank, and return what each sent here."""
        if self._comm is None:
            return None, None
        from mpi4py import MPI

        lower = self.rank - 1 if self.rank > 0 else MPI.PROC_NULL
        higher = self.rank + 1 if self.rank + 1 < self.size else MPI.PROC_NULL
        comm = self._assembled()
        return (
            comm.sendrecv(for_higher, dest=higher, source=lower),
            comm.sendrecv(for_lower, dest=lower, source=higher),
        )

    def each(self, task: Callable[[], T]) -> T:
        """Run a task, which must not communicate. If it fails on any rank, all ranks raise."""
        if self._comm is None:
            return task()
        error = None
        try:
            result = task()
        except DarkexpError as caught:
            error = caught
        except Exception:
            error = DarkexpError(f"rank {self.rank} failed:\n{traceback.format_exc().rstrip()}")
        from mpi4py import MPI

        first = self._assembled().allreduce(self.size if error is None else self.rank, MPI.MIN)
        if first < self.size:
            raise self._comm.bcast(error, root=first) from None
        return result

    def lead(self, task: Callable[[], T]) -> T:
        """Run a task on rank 0 alone, and give every rank its result or its error."""
        return self.broadcast(self.each(task if self.leads else lambda: None))  # type: ignore[return-value]

    def require_same(self, value: object, what: str) -> None:
        """Refuse ranks that were given different jobs, as all but rank 0's would be dropped."""
        first = self.broadcast(value)

        def compare() -> None:
            if value != first:
                raise InputError(
                    f"the {self.size} ranks share one job, but differ in {what}: rank 0 has "
                    f"{first}, and rank {self.rank} has {value}. {WORK_ALONE}"
                )

        self.each(compare)

    def work(self, steps: Iterable[int], progress: Progress, stop: StopRequest) -> bool:
        """Run this rank's steps, each of which yields how much it did. Return whether all ran.

        A stop request or an error on one rank ends every rank between two steps.
        """
        return self.each(lambda: self._work(iter(steps), progress, stop))

    def _work(self, steps: Iterator[int], progress: Progress, stop: StopRequest) -> bool:
        pulse, done, finished = _Pulse(self._comm), 0, False
        try:
            while not (finished or stop.made or pulse.halted):
                amount = next(steps, None)
                done, finished = done + (amount or 0), amount is None
                pulse.beat(done)
                progress.show(pulse.done)
        finally:
            for _ in naps():
                pulse.beat(done, idle=True, halting=not finished)
                progress.show(pulse.done)
                if pulse.idle == self.size:
                    break
        return not pulse.halted

    def _assembled(self) -> Any:
        """The communicator once all ranks have arrived, since blocking calls burn a core."""
        wait(self._comm.Ibarrier())
        return self._comm


class _Pulse:
    """Sums over the ranks, renewed by one non-blocking reduction after another."""

    def __init__(self, comm: Any) -> None:
        self._comm, self._request = comm, None
        self._mine, self._sums = np.zeros((2, 3), dtype=np.int64)
        self.done = self.idle = self.halted = 0

    def beat(self, done: int, idle: bool = False, halting: bool = False) -> None:
        if self._comm is None:
            self.done, self.idle, self.halted = done, int(idle), int(halting)
            return
        # Each test advances the reduction by only one of its rounds.
        if self._request is not None and any(self._request.Test() for _ in range(8)):
            self.done, self.idle, self.halted = self._sums.tolist()
            self._request = None
        if self._request is None and self.idle < self._comm.size:
            self._mine[:] = done, idle, halting
            self._request = self._comm.Iallreduce(self._mine, self._sums)
