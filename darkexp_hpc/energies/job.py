"""Many files as one job: shared among the ranks, saved as they come, and drawn."""

import hashlib
import os
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._figures import figure
from darkexp_hpc._version import __version__
from darkexp_hpc.energies.api import fit_energies
from darkexp_hpc.energies.estimator import RADII
from darkexp_hpc.energies.result import ENERGIES, EnergyFit
from darkexp_hpc.errors import DarkexpError
from darkexp_hpc.parallel.calls import TaskError
from darkexp_hpc.parallel.runner import Job
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store.records import Description, Record, collecting

COORDINATES = {"energy": ENERGIES, "share_of_r_max": RADII, "axis": ["x", "y", "z"]}
_DIMS = {"histogram": "energy", "by_radius": "share_of_r_max", "density": "shell", "shell": "shell"}
_DIMS |= {"centre": "axis", "velocity": "axis"}
"""The dimension of each array of a record, by how its name starts."""

SAMPLES, SAMPLE_BYTES = 8, 4096
"""How much of each file tells whether it has changed."""


@dataclass
class FittedHalos:
    """On rank 0: the fits, and why each of the others failed, by the place of the file."""

    names: list[str]
    fits: dict[int, EnergyFit] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    undrawn: list[str] = field(default_factory=list)
    stopped: bool = False

    @property
    def problems(self) -> list[str]:
        return [f"{self.names[k]}: {why}" for k, why in self.failures.items()] + self.undrawn


def fit_files(
    team: Team,
    stop: StopRequest,
    files: list[str],
    settings: dict[str, Any],
    path: Path | None,
    overwrite: bool,
    plots: Path | None,
) -> FittedHalos:
    """Make the fits that the store at `path` lacks, or all if there is none, and draw them."""
    outcome, alone = FittedHalos(list(map(_printable, files))), len(files) == 1
    # The files' contents are left out, so that one that failed can be mended, and the job resumed.
    digest = hashlib.sha256(ascii((__version__, files, settings)).encode()).hexdigest()[:16]
    given = {name: value for name, value in settings.items() if value is not None}

    def changed(records: dict[int, Record]) -> str:
        stale = (k for k, record in records.items() if record["checksum"] != _checksum(files[k]))
        return next((outcome.names[k] for k in stale), "")

    dims = {"file": outcome.names}
    about = Description("energies", dims, digest, _described, given, COORDINATES, changed)
    job = Job(
        "halos",
        name=outcome.names.__getitem__,
        argument=lambda k: (files[k], settings | {"progress": alone}),
        function=_fit,
        shown=not alone,
    )
    with collecting(team, about, path, overwrite) as made:
        made.run(stop, job, range(len(files)))
        outcome.fits = {k: _from_record(record) for k, record in sorted(made.records.items())}
        outcome.failures = dict(sorted(made.failures.items()))
        if plots is not None and not made.stopped:
            pictures, fits = _picture_names(outcome.names), team.broadcast(outcome.fits)
            figures = [partial(_draw, fits[k], outcome.names[k], plots / pictures[k]) for k in fits]
            outcome.undrawn = made.draw(stop, figures)
        made.conclude(outcome.problems, len(files))
    outcome.stopped = made.stopped
    return outcome


def _fit(argument: tuple[str, dict[str, Any]]) -> Record:
    file, settings = argument
    try:
        record: Record = {"checksum": _checksum(file)} | vars(fit_energies(file, **settings))
    except DarkexpError as error:
        raise TaskError(_printable(str(error).removeprefix(f"{file}: "))) from None
    record |= {name: np.array(record[name]) for name in ("centre", "velocity")}
    return record.pop("arrays") | record | {"notes": "\n".join(record["notes"])}


def _from_record(record: Record) -> EnergyFit:
    names = {each.name for each in fields(EnergyFit)}
    values = {name: value for name, value in record.items() if name in names}
    values |= {name: tuple(record[name].tolist()) for name in ("centre", "velocity")}
    values |= {"notes": tuple(record["notes"].splitlines()), "particles": int(record["particles"])}
    arrays = {name: record[name] for name in sorted(record.keys() - names - {"checksum"})}
    return EnergyFit(**values, arrays=arrays)


def _described(name: str) -> dict[str, Any]:
    dims = [dim for start, dim in _DIMS.items() if name.startswith(start)]
    return {"dims": dims} if dims else {}


def _checksum(name: str) -> str:
    """Snapshots are large, so only parts of each are read."""
    digest = hashlib.sha256()
    with suppress(OSError), open(os.path.expanduser(name), "rb", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        digest.update(str(size).encode())
        for k in range(SAMPLES):
            digest.update(os.pread(file.fileno(), SAMPLE_BYTES, k * size // SAMPLES))
    return digest.hexdigest()[:16]


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)


def _picture_names(files: list[str]) -> list[str]:
    """Each file's stem; or where two share one, as a run's snapshots may, its place and name."""
    paths = list(map(Path, files))
    uses = Counter(path.stem[:100].lower() for path in paths)
    width = len(str(len(paths) - 1))
    if max(uses.values()) == 1:
        return [f"{path.stem[:100]}.png" for path in paths]
    return [f"{k:0{width}}_{path.name[:100]}.png" for k, path in enumerate(paths)]


def _draw(fit: EnergyFit, title: str, file: Path) -> int:
    """A picture records which fit it shows, so that a resumed job can pass it over."""
    from darkexp_hpc.energies.plot import SIZE

    mark = hashlib.sha256(ascii((title, fit.phi0, fit.phi0_error)).encode()).hexdigest()
    with suppress(OSError):
        if mark.encode() in (old := file.read_bytes()) and old[-8:-4] == b"IEND":
            return 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        with figure(file, size=SIZE, metadata={"Comment": mark}, ncols=3) as axes:
            fit.plot(axes).suptitle(title, parse_math=False)
    return 1
