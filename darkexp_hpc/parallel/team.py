"""The ranks of one job. They wait without spinning, and fail together."""

import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from darkexp_hpc._messages import say
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.parallel import library
from darkexp_hpc.parallel.launch import work_alone
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.threads import one_thread

T = TypeVar("T")

LONGEST_NAP = 0.01


@contextmanager
def team_of(comm: Any = None, no_mpi: bool = False) -> Iterator["Team"]:
    """The ranks of an mpi4py communicator; by default, all that the launcher started."""
    if comm is None:
        comm = None if no_mpi else library.world()
    elif no_mpi:
        raise InputError("give comm or no_mpi, not both")
    elif not (hasattr(comm, "Iallreduce") and comm):
        raise InputError(f"comm must be an mpi4py communicator that holds this rank, not {comm!r}")
    private = None
    if comm is not None and comm.size > 1:
        private, request = comm.Idup()  # our messages never meet the user's
        absent = f"rank {comm.rank} of {comm.size} is waiting for the others, which must all make"
        _wait(request, f"{absent} the same call. {work_alone()}")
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
        return self.broadcast(self.lead_only(task))

    def lead_only(self, task: Callable[[], T]) -> T:
        """The same, but its result stays on rank 0. The other ranks must not use what they get."""
        return self.each(task if self.leads else lambda: None)  # type: ignore[return-value]

    def require_same(self, value: object, what: str) -> None:
        """Refuse ranks that were given different jobs, as all but rank 0's would be dropped."""
        first = self.broadcast(value)

        def compare() -> None:
            if value != first:
                raise InputError(
                    f"the {self.size} ranks share one job, but differ in {what}: rank 0 has "
                    f"{first}, and rank {self.rank} has {value}. {work_alone()}"
                )

        self.each(compare)

    def work(
        self,
        steps: Iterable[int],
        progress: Progress,
        stop: StopRequest,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> bool:
        """Run this rank's steps, and return whether all ranks ran all of theirs.

        A step yields how much it did, or minus how much failed. A stop request or an error on one
        rank ends every rank between two steps. `meanwhile` runs between steps, and while waiting.
        """
        pulse, remaining = _Pulse(self._comm, progress), iter(steps)

        def work() -> bool:
            finished = False
            try:
                while not (finished or stop.made or pulse.halted):
                    finished = (amount := next(remaining, None)) is None
                    pulse.beat(amount or 0)
                    meanwhile()
                while finished and pulse.idle < self.size:
                    pulse.rest(halting=False)
                    meanwhile()
            finally:
                while pulse.idle < self.size:
                    pulse.rest(halting=True)
            return not pulse.halted

        return self.each(work)

    def _assembled(self) -> Any:
        """The communicator once all ranks have arrived, since blocking calls burn a core."""
        _wait(self._comm.Ibarrier())
        return self._comm


class _Pulse:
    """Sums over the ranks, renewed by one non-blocking reduction after another."""

    def __init__(self, comm: Any, progress: Progress) -> None:
        self._comm, self._request, self._naps = comm, None, _naps()
        self._progress, self._before = progress, (progress.done, progress.failed)
        self._counts = [0, 0]
        self._mine, self._sums = np.zeros((2, 4), dtype=np.int64)
        self.idle = self.halted = 0

    def beat(self, amount: int, idle: bool = False, halting: bool = False) -> None:
        self._counts[amount < 0] += abs(amount)
        if self._comm is None:
            return self._take([*self._counts, idle, halting])
        # Each test advances the reduction by only one of its rounds.
        if self._request is not None and any(self._request.Test() for _ in range(8)):
            self._take(self._sums.tolist())
            self._request = None
        if self._request is None and self.idle < self._comm.size:
            self._mine[:] = *self._counts, idle, halting
            self._request = self._comm.Iallreduce(self._mine, self._sums)

    def rest(self, halting: bool) -> None:
        next(self._naps)
        self.beat(0, idle=True, halting=halting)

    def _take(self, sums: list[int]) -> None:
        done, failed, self.idle, self.halted = sums
        self._progress.show(self._before[0] + done, failed=self._before[1] + failed)


def _naps() -> Iterator[None]:
    """Yield for ever, sleeping a little longer each time."""
    nap = 2e-5
    while True:
        yield
        time.sleep(nap)
        nap = min(1.5 * nap, LONGEST_NAP)


def _wait(request: Any, notice: str = "") -> None:
    """Wait for an MPI request. If that takes long, say `notice` once."""
    due, naps = time.monotonic() + library.PATIENCE, _naps()
    while not request.Test():
        next(naps)
        if notice and time.monotonic() > due:
            say(f"darkexp: {notice}")
            notice = ""
