"""A store with a record for each task of a job, such as a fit of a galaxy or of a simulated halo.

A job resumes from its journal, which is hidden in the store. Rank 0 copies that into the arrays
now and then, and removes it once they are complete.
"""

import json
import math
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._messages import counted, option, say
from darkexp_hpc.errors import DarkexpError, InputError, StoreError, writing
from darkexp_hpc.parallel.calls import State
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.runner import Entry, History, Job, run_job
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store import folder
from darkexp_hpc.store.chunks import TEXT, StoredArray, group_document
from darkexp_hpc.store.files import files_at, write_changed
from darkexp_hpc.store.manifest import consolidated
from darkexp_hpc.store.portable import portable

Record = dict[str, Any]
"""Numbers, booleans, texts and arrays of floats, by name."""

MARKERS = {"fits": "chi2", "energies": "phi0"}
"""For each kind of store, a field that every record has. It is written last."""


@dataclass
class Description:
    """What a store of records is to hold. A task's number is its flat index over `dims`."""

    content: str
    dims: dict[str, list[str]]
    digest: str
    """Of all that the records depend on. A store with another is not resumed."""
    describe: Callable[[str], dict[str, Any]]
    """A field's attributes. Those of an array have the names of its own dimensions, as "dims"."""
    attributes: dict[str, Any] = field(default_factory=dict)
    coordinates: dict[str, Any] = field(default_factory=dict)
    """Along those dimensions. One without is as long as the longest array, padded with NaN."""
    changed: Callable[[dict[int, Record]], str] = lambda records: ""
    """Which input, if any, is no longer that of its record, for inputs that the digest omits."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))


def require_folder_name(path: Path) -> None:
    if path.suffix.lower() in (".csv", ".txt", ".json", ".ecsv", ".fits", ".nc", ".h5", ".hdf5"):
        raise InputError(
            f"{path} would be a Zarr folder; name it .zarr, or redirect --json to a file"
        )


@contextmanager
def collecting(
    team: Team, description: Description, path: Path | None, overwrite: bool
) -> Iterator["Collection"]:
    """Hold the store at `path`, if there is to be one, while all ranks fill it."""
    with ExitStack() as stack:
        collection = Collection(team, description, path)
        if path is not None:
            stack.enter_context(folder.held_by(team, path))
            team.lead(lambda: collection.open(path, overwrite))
        yield collection


class Collection:
    """The records of a job. Only rank 0 has them, but all ranks call each method but `open`."""

    def __init__(self, team: Team, description: Description, path: Path | None) -> None:
        self._team, self._about, self._path = team, description, path
        self._journal = path and path / f".unfinished-{description.digest}"
        self.stopped = self.was_complete = False
        self._problems = list[str]()
        self._empty()

    def _empty(self) -> None:
        self.records: dict[int, Record] = {}
        self.failures: dict[int, str] = {}
        self._history = History(self._journal, math.prod(self._about.shape), self._keep)
        self._written: dict[str, tuple[dict[str, int], set[int]]] = {}

    def open(self, path: Path, overwrite: bool) -> None:
        about, journal = self._about, self._journal or path
        if resumes := journal.is_dir():
            with writing(path):
                folder.remove_leftovers(path)
            self._history.update()
        elif not folder.is_vacant(path):
            attributes = folder.read_attributes(path, about.content)
            if not overwrite and attributes.get("request") != about.digest:
                raise _taken(path, "earlier results, of other files, options or version")
            if not overwrite:
                self.records, self.was_complete = _read_records(path, about), True
        if (changed := about.changed(self.records)) and not overwrite:
            raise _taken(path, f"a result for {changed}, which has since changed or gone")
        if self.was_complete:
            return say(f"{path} is already complete; these are its results")
        if changed or not resumes:
            self._empty()
            with folder.replacing(path) as scratch:
                (scratch / journal.name).mkdir(parents=True)
                self._write(scratch)
        self._write(path)
        if self.records:
            say(f"Resuming {path}, which has {counted(len(self.records), 'fit')}")

    def run(self, stop: StopRequest, job: Job, tasks: Sequence[int]) -> None:
        """Do those of these tasks that have no record."""
        if self._team.broadcast(self.was_complete):
            return
        left = [task for task in tasks if task not in self.records]
        pending, failed = ([t for t in left if (t in self.failures) == k] for k in (False, True))
        self.stopped = not run_job(self._team, stop, job, self._history, pending, failed)

    def draw(self, stop: StopRequest, figures: Sequence[Callable[[], int]]) -> list[str]:
        """Share out the figures. An error is returned, since it must not cost the records.

        Draw before `conclude`, so that a job that is stopped here resumes under --overwrite.
        """
        team = self._team
        steps = (draw() for draw in figures[team.rank :: team.size])
        with Progress(len(figures), "figures", shown=team.leads) as progress:
            try:
                self.stopped = not team.work(steps, progress, stop)
            except DarkexpError as error:
                return [str(error)]
        return []

    def conclude(self, problems: list[str], wanted: int) -> None:
        """Note what went wrong. With the `wanted` number of records, the store is complete."""
        complete = len(self.records) == wanted and not self.stopped

        def finish() -> None:
            if self._path and self._journal and not self.was_complete:
                self._problems = problems
                self._write(self._path, complete)
                if complete:
                    shutil.rmtree(self._journal)

        self._team.lead(finish)

    def _keep(self, entries: Iterator[Entry]) -> None:
        count = len(self.records)
        for entry in entries:
            (self.records if entry.state == State.DONE else self.failures)[entry.task] = entry.value
        self.failures = {t: why for t, why in self.failures.items() if t not in self.records}
        if self._path and len(self.records) > count:
            self._write(self._path)

    def _write(self, path: Path, complete: bool = False) -> None:
        about, arrays, contents = self._about, [], dict[str, bytes]()
        for name, labels in (about.dims | about.coordinates).items():
            along = np.array(labels, TEXT if isinstance(labels[0], str) else None)
            notes = {"long_name": name} | about.describe(name)
            arrays.append(StoredArray(name, {name: len(along)}, along.shape, along.dtype, notes))
            contents |= arrays[-1].encode_whole(along)
        examples = {k: v for record in self.records.values() for k, v in record.items()}
        for name in examples.keys() - about.dims.keys():
            array, chunks = self._field(name, examples[name])
            arrays, contents = [*arrays, array], contents | chunks
        nodes = {array.name: array.document for array in arrays}
        contents |= {f"{name}/zarr.json": json.dumps(node).encode() for name, node in nodes.items()}
        last = {
            k: contents.pop(k) for k in [*contents] if k.startswith(f"{MARKERS[about.content]}/")
        }
        state = {"request": about.digest, "complete": complete, "problems": self._problems or ""}
        attributes = folder.marks(about.content) | portable(about.attributes | state)
        root = {"zarr.json": json.dumps(group_document(attributes, nodes)).encode()}
        for files in (contents, last, root):
            write_changed(path, files)

    def _field(self, name: str, example: Any) -> tuple[StoredArray, dict[str, bytes]]:
        """Scalars are one chunk. An array has one a record, which is written only once."""
        about, notes = self._about, {"long_name": name} | self._about.describe(name)
        sizes = dict(zip(about.dims, about.shape, strict=True))
        if not isinstance(example, np.ndarray):
            dtype = np.dtype({str: TEXT, bool: "?"}.get(type(example), "f8"))
            array = StoredArray(name, sizes, about.shape, dtype, notes)
            values = np.full(about.shape, array.fill, dtype)
            for task, record in self.records.items():
                values.flat[task] = array.fill if record.get(name) is None else record[name]
            return array, array.encode_whole(values)
        longest: dict[str, int] = {}
        for key, value in (item for record in self.records.values() for item in record.items()):
            if isinstance(value, np.ndarray):
                for dim, size in zip(about.describe(key)["dims"], value.shape, strict=True):
                    longest[dim] = max(size, longest.get(dim, 1))
        own = {dim: longest[dim] for dim in notes.pop("dims")}
        chunks = (1,) * len(sizes) + tuple(own.values())
        array = StoredArray(name, sizes | own, chunks, example.dtype, notes)
        before, written = self._written.get(name, (own, set()))
        self._written[name], nothing = (own, set(self.records)), np.empty((0,) * len(own))
        return array, {
            array.key(*map(int, np.unravel_index(task, about.shape))): b"".join(
                array.encode(record.get(name, nothing))
            )
            for task, record in self.records.items()
            if task not in written or before != own
        }


def _taken(path: Path, what: str) -> InputError:
    return InputError(f"{path} holds {what}; choose another path, or add {option('overwrite')}")


def holds_records(path: Path) -> bool:
    """Whether this is such a store, or a zip of one."""
    with suppress(InputError):
        return folder.read_attributes(files_at(path), None)["content"] in MARKERS
    return False


def summarise(path: Path) -> dict[str, Any]:
    """The facts that `darkexp info` shows. It reads every array, and so verifies them."""
    attributes, arrays, faults = _inspect(path)
    marker = MARKERS[attributes["content"]]
    node = files_at(path).document(marker) or {}
    done = np.isfinite(arrays.get(marker, np.empty(0)))
    return {key: attributes.get(key, "") for key in folder.marks("")} | {
        "path": str(path),
        "complete": bool(attributes.get("complete", True)) and not faults,
        "sizes": dict(zip(node.get("dimension_names", ()), done.shape, strict=False)),
        "done": int(done.sum()),
        "missing": int((~done).sum()),
        "problems": list(attributes.get("problems") or ()),
        "damaged": list(faults),
        "faults": faults,
        "bytes": folder.bytes_on_disk(path),
    }


def _inspect(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, str]]:
    """A store's attributes, the arrays that can be read, and what is wrong with any."""
    import zarr

    from darkexp_hpc.store.view import View

    attributes, root = folder.read_attributes(files := files_at(path), None), files.document("")
    arrays, faults = {}, {} if root else {"zarr.json": "missing or damaged"}
    marker = MARKERS[attributes["content"]]
    names = consolidated(root) or [n for n in files.folders("") if not n.startswith((".", "lost+"))]
    for name in sorted(names, key=lambda name: (name != marker, name)):
        try:
            array = zarr.open_array(View(files, {}, {}), path=name, mode="r")
            arrays[name] = np.asarray(array[...])
        except Exception as error:  # zarr and its codecs raise errors of many kinds
            faults[name] = f"damaged, {error}"
            continue
        count = sum(file.startswith(f"{name}/c") for file in files.sizes(name))
        if count < (1 if array.nchunks == 1 else np.isfinite(arrays.get(marker, ())).sum()):
            faults[name] = "a chunk is missing"
    return attributes, arrays, faults


def damaged(path: Path, faults: dict[str, str]) -> StoreError:
    return StoreError(
        f"{path} is damaged, in {', '.join(list(faults)[:3])}. Only its own command can mend it: "
        f"run that again, with {option('overwrite')} if it was complete"
    )


def _read_records(path: Path, about: Description) -> dict[int, Record]:
    """With every field, so NaN or "" where a record lacked one."""
    attributes, arrays, faults = _inspect(path)
    if faults:
        raise damaged(path, faults)
    marker = arrays[MARKERS[attributes["content"]]]
    fields = {k: v for k, v in arrays.items() if k not in about.dims | about.coordinates}
    return {
        task: {k: v[cell] if v.ndim > marker.ndim else v.item(cell) for k, v in fields.items()}
        for task, cell in enumerate(np.ndindex(marker.shape))
        if np.isfinite(marker[cell])
    }
