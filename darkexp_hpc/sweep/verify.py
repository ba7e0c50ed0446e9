"""Checking a store against the equations, and having its damaged blocks redone."""

from collections.abc import Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import StoppedError
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.store import lock
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.survey import Fault, small_faults
from darkexp_hpc.store.sweep_store import SweepStore

AGREEMENT = 1e-11
"""Between a stored value and the same one computed again."""

_NEAR_ZERO = ("residual", "mass_error", "eta_error", "log_K")


def verify(team: Team, store: SweepStore, stop: StopRequest) -> tuple[list[Fault], int, float]:
    """On rank 0: the faults, the number of points checked, and their largest residual."""
    checker = team.each(lambda: _Checker(store))
    blocks = range(team.rank, store.layout.block_count, team.size)
    with Progress(store.layout.block_count, "blocks", shown=team.leads) as progress:
        if not team.work(checker.steps(blocks), progress, stop):
            raise StoppedError("stopped by a signal before the store was verified")
    faults = team.collect(checker.faults) + team.lead(lambda: small_faults(store))
    return (
        sorted(set(faults)),
        sum(team.collect([checker.points])),
        max(team.collect([checker.largest_residual]), default=0.0),
    )


def mark_for_redoing(store: SweepStore, faults: list[Fault]) -> None:
    """Erase the damaged blocks, so that the sweep takes them up again."""
    with lock.claim(store.path):
        store.begin()
        for index in {fault.block for fault in faults if fault.block is not None}:
            store.erase_block(index, Status.PENDING)


class _Checker:
    def __init__(self, store: SweepStore) -> None:
        self.store, self.layout = store, store.layout
        self.faults: list[Fault] = []
        self.points, self.largest_residual = 0, 0.0
        self._follower = Follower(skeleton_of(self.layout.family))

    def steps(self, blocks: range) -> Iterator[int]:
        for index in blocks:
            self._check_block(index)
            yield 1

    def _check_block(self, index: int) -> None:
        layout, skeleton = self.layout, self._follower.skeleton
        b = layout.b[layout.span(index)]
        status = self.store.read_chunk("status", index, 0)
        if status is None and not self.store.attributes["complete"]:
            return None
        unsettled = [] if self.store.attributes["complete"] else [Status.PENDING, Status.FAILED]
        settled = np.where(skeleton.existence(b), Status.SOLVED, Status.NO_SOLUTION)
        if status is None or ((status != settled) & ~np.isin(status, unsettled)).any():
            return self._note("status", index, 0, "unreadable" if status is None else "wrong")
        scalars = {name: self.store.read_chunk(name, index, 0) for name in layout.scalar_names}
        for row, solved in enumerate(status == Status.SOLVED):
            if not solved.any():
                continue
            chunks = {name: c if c is None else c[row] for name, c in scalars.items()}
            chunks |= {
                name: self.store.read_chunk(name, index, row) for name in layout.profile_names
            }
            stored = {}
            for name, chunk in chunks.items():
                if chunk is None or np.isnan(chunk[solved]).any():
                    self._note(
                        name, index, row, "unreadable" if chunk is None else "NaN where solved"
                    )
                else:
                    stored[name] = chunk[solved]
            for name, problem in self._disagreements(b[solved], row + 1, stored):
                self._note(name, index, row, problem)
            self.points += int(solved.sum())

    def _disagreements(
        self, b: Array, branch: int, stored: dict[str, Array]
    ) -> Iterator[tuple[str, str]]:
        """Recompute everything from the stored x or, where that will not do, from b alone."""
        family, skeleton = self.layout.family, self._follower.skeleton
        batch, condition = None, np.ones(len(b))
        if {"x", "size", "mass"} <= stored.keys():
            batch = Batch.from_radius(family, b, stored["size"], stored["mass"], stored["x"])
            if not (batch.converged & skeleton.on_branch(batch.states, branch)).all():
                yield "x", f"its residual is {batch.residual.max():.1e}, or its branch is wrong"
                batch = None
        if batch is None:
            batch = self._follower.solve(b, branch)
            size = np.where(batch.epsilon > 0, batch.size, 1)
            condition = np.maximum(size, [skeleton.condition(value) for value in b])
        self.largest_residual = max(self.largest_residual, float(batch.residual.max()))
        for name, values in stored.items():
            if values.ndim == 2:
                fresh = getattr(batch.chain, name)[:, : values.shape[1]]
            else:
                fresh = getattr(batch, name)
            floor = TOLERANCE if name in _NEAR_ZERO else 1e-290
            with np.errstate(invalid="ignore"):  # inf − inf
                agree = (
                    condition * (AGREEMENT * np.abs(fresh).T + floor) >= np.abs(values - fresh).T
                )
            if not (agree | (values == fresh).T).all():
                yield name, "does not satisfy the equations"

    def _note(self, name: str, index: int, row: int, problem: str) -> None:
        chunk = self.store.chunk_name(name, index, row)
        b = self.layout.b[self.layout.span(index)]
        what = f"damaged, {problem}" if (self.store.path / chunk).exists() else "missing"
        self.faults.append(Fault(chunk, f"{what} (b from {b[0]:.10g} to {b[-1]:.10g})", index))
