"""Checking a whole store against the equations, on all ranks, in one job or in several."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import groupby, product
from pathlib import Path

import numpy as np

from darkexp_hpc._messages import say
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError, StoppedError, refusing
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.solver.equations import TOLERANCE
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.store.damage import Fault, survey
from darkexp_hpc.store.files import write_file
from darkexp_hpc.store.layout import Status, unsettled
from darkexp_hpc.store.reader import Arrays, StoreReader
from darkexp_hpc.sweep.windows import ROWS_AT_ONCE, split_by_work

AGREEMENT = 1e-11
"""Between a stored value and the same one computed again."""
LANDMARK_AGREEMENT = 1e-8
"""The fold is the minimum of a flat curve, so its place is known less well."""

_NEAR_ZERO = ("residual", "mass_error", "eta_error", "log_K")


@dataclass
class Findings:
    """What has been checked, and what was found."""

    blocks: list[int] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    points: int = 0
    residual: float = 0.0
    """The largest, as computed again."""

    def add(self, other: "Findings") -> None:
        self.blocks += other.blocks
        self.faults += [Fault(*fault) for fault in other.faults]
        self.points += other.points
        self.residual = max(self.residual, other.residual)


def verify(
    team: Team, store: StoreReader, stop: StopRequest, checkpoint: Path | None = None
) -> Findings:
    """Check every file. Rank 0 gets the findings, with one fault for each bad file.

    If a signal stops it, its progress is saved in `checkpoint`, and the next call goes on.
    """
    total, saved = Findings(), _Checkpoint(checkpoint, store)
    seen: list[Fault] = []

    def share_out() -> list[list[int]]:
        total.add(saved.read())
        found = survey(store)
        seen.extend(found.faults)
        work = 1 + store.layout.per_block(found.solved == Status.SOLVED).sum(axis=0)
        work[total.blocks] = 0
        return [[k for k in window if work[k]] for window in split_by_work(work, team.size)]

    windows, own = team.lead(share_out), Findings()
    with Progress(sum(map(len, windows)), "blocks", shown=team.leads) as progress:
        finished = team.work(_steps(store, windows[team.rank], own), progress, stop)
    for part in team.collect([own]):
        total.add(part)
    if not finished:
        team.lead(lambda: saved.write(total))
        remedy = "with --checkpoint FILE it could go on from there"
        if checkpoint is not None:
            remedy = "run the same command again to go on"
        raise StoppedError(f"stopped by a signal before the store was verified; {remedy}")
    team.lead(saved.remove)
    total.faults = sorted({fault.file: fault for fault in total.faults + seen}.values())
    return total


def _steps(store: StoreReader, blocks: list[int], findings: Findings) -> Iterator[int]:
    layout, landmarks = store.layout, store.read_landmarks()
    for curve, indices in groupby(blocks, layout.curve_of):
        checker = None
        for index in indices:
            # A status that cannot be read is the survey's to report.
            status = store.read_status(index)
            # Nor does a block claim anything on a curve that could not be traced.
            if status is not None and (store.attributes["complete"] or not unsettled(status).all()):
                if checker is None:
                    checker = CurveChecker(store, curve)
                    findings.faults += checker.landmark_faults(landmarks)
                findings.add(Findings([], *checker.check(index, status)))
            findings.faults += _unreadable_results(store, index)
            findings.blocks.append(index)
            yield 1


def _unreadable_results(store: StoreReader, index: int) -> Iterator[Fault]:
    """Of a measure, only the checksums can be checked."""
    for measure in store.layout.measures.values():
        if (status := store.read_status(index, measure)) is not None:
            rows = np.flatnonzero((status == Status.SOLVED).any(axis=1)).tolist()
            for name, row in product(store.layout.names_of(measure), rows):
                if store.read_chunk(name, index, row) is None:
                    yield Fault(
                        store.layout.chunk_name(name, index, row), "damaged, unreadable", index
                    )


class CurveChecker:
    """Checks the blocks of one curve, which it traces afresh. It runs no measure."""

    def __init__(self, store: StoreReader, curve: int) -> None:
        self.store, self.layout, self.curve = store, store.layout, curve
        self.family = self.layout.family_of(curve)
        self.skeleton = skeleton_of(self.family)
        self._follower = Follower(self.skeleton)

    def landmark_faults(self, landmarks: Arrays) -> Iterator[Fault]:
        """Landmarks that are NaN are still to be written, or lost; the survey reports that."""
        if np.isnan(landmarks["b"][self.curve]).all():
            return
        b, states = map(np.array, zip(*self.skeleton.landmarks.values(), strict=True))
        batch = Batch(self.family, b, states)
        for name, array in self.layout.landmark_arrays.items():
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
            right |= unsettled(status)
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

    def _read(self, index: int, row: int, solved: np.ndarray) -> tuple[Arrays, dict[str, str]]:
        """The solver's own values at the solved points of a branch, and what cannot be read."""
        stored, problems = {}, {}
        for name in self.layout.names_of(None):
            if (chunk := self.store.read_chunk(name, index, row)) is None:
                problems[name] = "unreadable"
            else:
                values = (chunk if self.layout.is_wide(name) else chunk[row])[solved]
                if np.isnan(values).any():
                    problems[name] = "NaN where solved"
                else:
                    stored[name] = values
        return stored, problems

    def _compare(self, b: Array, branch: int, stored: Arrays) -> tuple[float, dict[str, str]]:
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
        return Fault(self.layout.chunk_name(name, index, row), f"damaged, {problem}", index)


class _Checkpoint:
    """A file of findings, which hold only while no job has written to the store."""

    def __init__(self, file: Path | None, store: StoreReader) -> None:
        self._file, self._store = file, store
        self._identity: list[object] = []

    def read(self) -> Findings:
        """What an earlier run found. It also makes sure that this one can be saved."""
        if self._file is None:
            return Findings()
        path = self._store.path
        written = [file.stat().st_mtime_ns for file in (path, path / "status") if file.exists()]
        self._identity, findings = [str(path), *written], Findings()
        if self._file.resolve().is_relative_to(path):
            raise InputError(
                f"the checkpoint {self._file} is inside the store; choose another path"
            )
        with refusing(f"cannot use the checkpoint {self._file}"):
            content = self._file.read_bytes() if self._file.exists() else b""
        if content:
            try:
                earlier = json.loads(content)
                same, found = earlier["verified"] == self._identity, Findings(**earlier["findings"])
            except (ValueError, LookupError, TypeError):
                raise InputError(
                    f"{self._file} is no checkpoint of `darkexp verify`, and is left alone; "
                    "choose another path"
                ) from None
            findings = found if same else findings
            say(
                f"Going on from {self._file}, with {len(found.blocks):,} of "
                f"{self._store.layout.block_count:,} blocks checked"
                if same
                else f"{self._file} is of another store, or this one has changed; starting afresh"
            )
        self.write(findings)
        return findings

    def write(self, findings: Findings) -> None:
        if self._file is not None:
            content = json.dumps({"verified": self._identity, "findings": asdict(findings)})
            with refusing(f"cannot write the checkpoint {self._file}"):
                write_file(self._file, content.encode(), durable=True)

    def remove(self) -> None:
        if self._file is not None:
            self._file.unlink(missing_ok=True)
