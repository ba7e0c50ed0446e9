"""Checking the blocks of a store against the equations."""

from collections.abc import Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader, Table
from darkexp_hpc.store.schema import landmark_arrays
from darkexp_hpc.store.survey import Fault

AGREEMENT = 1e-11
"""Between a stored value and the same one computed again."""
LANDMARK_AGREEMENT = 1e-8
"""The fold is the minimum of a flat curve, so its place is known less well."""
ROWS_AT_ONCE = 128

_NEAR_ZERO = ("residual", "mass_error", "eta_error", "log_K")


class CurveChecker:
    """Checks the blocks of one curve, which it traces afresh. It runs no measure."""

    def __init__(self, store: StoreReader, curve: int) -> None:
        self.store, self.layout, self.curve = store, store.layout, curve
        self.family = self.layout.family_of(curve)
        self.skeleton = skeleton_of(self.family)
        self._follower = Follower(self.skeleton)

    def landmark_faults(self, landmarks: Table) -> Iterator[Fault]:
        """Landmarks that are NaN are still to be written, or lost; the survey reports that."""
        if np.isnan(landmarks["b"][self.curve]).all():
            return
        b, states = map(np.array, zip(*self.skeleton.landmarks.values(), strict=True))
        batch = Batch(self.family, b, states)
        for name, array in landmark_arrays(self.layout).items():
            stored, fresh = landmarks[name][self.curve], getattr(batch, name)
            if not np.allclose(stored, fresh, LANDMARK_AGREEMENT, LANDMARK_AGREEMENT):
                yield Fault(array.key(), "damaged, does not satisfy the equations")

    def check(self, index: int, status: np.ndarray) -> tuple[list[Fault], int, float]:
        """A block's faults, its number of solutions, and their largest residual."""
        b = self.layout.b[self.layout.span(index)]
        exists = self.skeleton.existence(b)
        # Another machine may put b₁ or b₂ on the other side of a value within rounding of it.
        ends = [end for end, _ in self.skeleton.landmarks.values() if np.isfinite(end)]
        borderline = np.isclose(b[:, None], ends, rtol=1e-12, atol=0).any(axis=1)
        right = status == np.where(exists, Status.SOLVED, Status.NO_SOLUTION)
        right |= borderline & np.isin(status, (Status.SOLVED, Status.NO_SOLUTION))
        if not self.store.attributes["complete"]:
            right |= np.isin(status, (Status.PENDING, Status.FAILED))
        if not right.all():
            return [self._fault("status", index, 0, "wrong")], 0, 0.0
        faults, largest = [], 0.0
        for row, solved in enumerate((status == Status.SOLVED) & exists):
            if not solved.any():
                continue
            stored, problems = self._read(index, row, solved)
            for start in range(0, solved.sum(), ROWS_AT_ONCE):
                part = slice(start, start + ROWS_AT_ONCE)
                some = {name: values[part] for name, values in stored.items()}
                residual, wrong = self._compare(b[solved][part], row + 1, some)
                largest, problems = max(largest, residual), wrong | problems
            faults += [self._fault(name, index, row, what) for name, what in problems.items()]
        return faults, int((status == Status.SOLVED).sum()), largest

    def _read(self, index: int, row: int, solved: np.ndarray) -> tuple[Table, dict[str, str]]:
        """The solver's own values at the solved points of a branch, and what cannot be read."""
        stored, problems = {}, {}
        measured = [variable.name for variable in self.layout.measured]
        for name in (*self.layout.scalar_names, *self.layout.profile_names, *measured):
            if (chunk := self.store.read_chunk(name, index, row)) is None:
                problems[name] = "unreadable"
            elif name not in measured:
                values = (chunk if self.store.is_wide(name) else chunk[row])[solved]
                if np.isnan(values).any():
                    problems[name] = "NaN where solved"
                else:
                    stored[name] = values
        return stored, problems

    def _compare(self, b: Array, branch: int, stored: Table) -> tuple[float, dict[str, str]]:
        """Recompute everything from the stored x or, where that will not do, from b alone."""
        batch, condition, problems = None, np.ones(len(b)), {}
        if {"x", "size", "mass"} <= stored.keys():
            batch = Batch.from_radius(self.family, b, stored["size"], stored["mass"], stored["x"])
            if not (batch.converged & self.skeleton.on_branch(batch.states, branch)).all():
                problems["x"] = (
                    f"its residual is {batch.residual.max():.1e}, or its branch is wrong"
                )
                batch = None
        if batch is None:
            batch = self._follower.solve(b, branch)
            size = np.where(batch.epsilon > 0, batch.size, 1)
            condition = np.maximum(size, [self.skeleton.condition(value) for value in b])
        for name, values in stored.items():
            if values.ndim == 2:
                fresh = getattr(batch.chain, name)[:, : values.shape[1]]
            else:
                fresh = getattr(batch, name)
            floor = TOLERANCE if name in _NEAR_ZERO else 1e-290
            with np.errstate(invalid="ignore"):  # inf − inf
                allowed = condition * (AGREEMENT * np.abs(fresh).T + floor)
                agree = np.isfinite(fresh).T & (allowed >= np.abs(values - fresh).T)
            if not (agree | (values == fresh).T).all():
                problems.setdefault(name, "does not satisfy the equations")
        return float(batch.residual.max()), problems

    def _fault(self, name: str, index: int, row: int, problem: str) -> Fault:
        return Fault(self.store.chunk_name(name, index, row), f"damaged, {problem}", index)
