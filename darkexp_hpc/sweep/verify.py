"""Verifying a whole store, shared among the ranks, in one job or in several."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from darkexp_hpc._messages import say
from darkexp_hpc.errors import InputError, StoppedError
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store.files import write_file
from darkexp_hpc.store.folder import refusing
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.survey import Fault, survey
from darkexp_hpc.sweep.check import CurveChecker
from darkexp_hpc.sweep.windows import split_by_work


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
        work = 1 + store.layout.per_block(found.status == Status.SOLVED).sum(axis=0)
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
            status = store.read_chunk("status", index)
            if status is not None and not _unsettled(store, status):
                if checker is None:
                    checker = CurveChecker(store, curve)
                    findings.faults += checker.landmark_faults(landmarks)
                findings.add(Findings([], *checker.check(index, status)))
            findings.blocks.append(index)
            yield 1


def _unsettled(store: StoreReader, status: np.ndarray) -> bool:
    """Whether a block claims nothing, as on a curve that could not be traced."""
    return not store.attributes["complete"] and bool(
        np.isin(status, (Status.PENDING, Status.FAILED)).all()
    )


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
