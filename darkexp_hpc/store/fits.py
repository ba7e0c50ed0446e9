"""The store of a catalogue's fits, over (galaxy, model).

Each rank saves each fit as a small file in a hidden journal, and that is what a job resumes from.
Rank 0 copies the journal into the arrays now and then, and removes it once they are complete.
"""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.store import folder
from darkexp_hpc.store.arrays import consolidate, create_array, create_root
from darkexp_hpc.store.files import sync, write_file
from darkexp_hpc.store.fit_fields import Record, described, from_cell, in_order
from darkexp_hpc.store.portable import portable

Cell = tuple[int, int]
"""The places of a galaxy and of a model."""


def require_folder_name(path: Path) -> None:
    if path.suffix.lower() in (".csv", ".txt", ".json", ".ecsv", ".fits", ".nc", ".h5", ".hdf5"):
        raise InputError(
            f"{path} would be a Zarr folder; name it .zarr, or redirect --json to a file"
        )


class Journal:
    """The fits that are saved for one request, whose digest names the folder."""

    def __init__(self, path: Path, digest: str) -> None:
        self.store, self.digest, self.path = path, digest, path / f".unfinished-{digest}"

    def save(self, cell: Cell, record: Record) -> None:
        text = json.dumps(record, default=np.ndarray.tolist)
        with folder.writing(self.store):
            write_file(self.path / "{}.{}.json".format(*cell), text.encode(), durable=True)

    def read(self, known: dict[Cell, Record]) -> dict[Cell, Record]:
        """The records that are not yet `known`. One that is damaged counts as not done."""
        records = {}
        with folder.writing(self.store):
            files = list(self.path.glob("*.*.json"))
        for file in files:
            with suppress(OSError, ValueError, LookupError, TypeError):
                galaxy, model = map(int, file.name.split(".")[:2])
                if (galaxy, model) not in known:
                    record = json.loads(file.read_bytes())
                    for name, values in record.get("samples", {}).items():
                        record["samples"][name] = np.array(values, dtype="f4")
                    records[galaxy, model] = record
        return records


class FitStore:
    """For rank 0, under the store's lock. `records` holds every fit that is saved."""

    def __init__(self, journal: Journal, labels: dict[str, list[str]], overwrite: bool) -> None:
        """Find what is there, and write nothing. `labels` has the galaxies and the models."""
        self.journal, self.path, self.labels = journal, journal.store, labels
        self.records: dict[Cell, Record] = {}
        self.complete = False
        self._arrays: dict[str, zarr.Array] = {}
        self._shown: set[Cell] = set()
        if folder.is_vacant(self.path):
            self._resumes = False
            return
        self._resumes = journal.path.is_dir()
        if self._resumes:
            self.records = journal.read({})
            return
        attributes = folder.read_attributes(self.path, "fits")
        if not overwrite and attributes.get("request") == journal.digest:
            self.records, self.complete = self._read_arrays(), True
        elif not overwrite:
            raise InputError(
                f"{self.path} holds earlier fits, of other curves, options or version; "
                "choose another path, or add --overwrite"
            )

    def begin(self, attributes: dict[str, Any]) -> None:
        """Make the store anew, but for the journal."""
        attributes = portable(attributes | {"request": self.journal.digest, "complete": False})
        if not self._resumes:
            with folder.replacing(self.path) as scratch:
                create_root(scratch, "fits", attributes)
                (scratch / self.journal.path.name).mkdir()
        with folder.writing(self.path):
            folder.remove_leftovers(self.path)
            (self.path / "zarr.json").unlink(missing_ok=True)
            for child in self.path.iterdir():
                if child.name in self.labels or described(child.name):
                    shutil.rmtree(child)
            self._root = create_root(self.path, "fits", attributes)
            for dim, names in self.labels.items():
                self._array(dim, (dim,), str)[:] = np.array(names, dtype=object)
            self._show()
            consolidate(self.path)

    def refresh(self) -> None:
        """Bring the arrays up to date with the journal."""
        self.records |= self.journal.read(self.records)
        with folder.writing(self.path):
            count = len(self._arrays)
            self._show()
            if len(self._arrays) > count:
                consolidate(self.path)

    def conclude(self, problems: list[str], complete: bool) -> None:
        self.refresh()
        with folder.writing(self.path):
            for each in [*self.path.rglob("*"), self.path] if complete else ():
                sync(each)
            self._root.attrs.update(portable({"problems": problems or "", "complete": complete}))
            consolidate(self.path)
            sync(self.path / "zarr.json")
            sync(self.path)
            if complete:
                shutil.rmtree(self.journal.path)

    def _show(self) -> None:
        if not (new := self.records.keys() - self._shown):
            return
        dims = ("galaxy", "model")
        shape = tuple(len(self.labels[dim]) for dim in dims)
        examples = {key: value for each in self.records.values() for key, value in each.items()}
        # χ² comes last, so that a reader who finds it finds the whole fit.
        for cell in new:
            self._show_samples(cell)
        for key in sorted(examples.keys() - {"name", "model", "samples"}, key="chi2".__eq__):
            kind = {str: str, bool: bool}.get(type(examples[key]), float)
            values = np.full(shape, np.nan if kind is float else kind(), dtype=object)
            for cell, record in self.records.items():
                values[cell] = record.get(key, values[cell])
            self._array(key, dims, kind)[:] = values if kind is str else values.astype(kind)
        self._shown |= new

    def _show_samples(self, cell: Cell) -> None:
        if samples := self.records[cell].get("samples"):
            count = len(next(iter(samples.values())))
            table = [samples.get(name, np.full(count, np.nan)) for name in self.labels["parameter"]]
            sizes = {dim: len(self.labels[dim]) for dim in ("galaxy", "model", "parameter")}
            if "samples" not in self._arrays:
                self._arrays["samples"] = create_array(
                    self._root,
                    "samples",
                    sizes | {"sample": count},
                    (1, 1, len(table), count),
                    "f4",
                    described("samples"),
                )
            self._arrays["samples"][cell] = np.array(table)

    def _array(self, name: str, dims: tuple[str, ...], kind: type) -> zarr.Array:
        if name not in self._arrays:
            sizes = {dim: len(self.labels[dim]) for dim in dims}
            attributes = described(name) or {"long_name": name}
            chunks = tuple(sizes.values())
            self._arrays[name] = create_array(self._root, name, sizes, chunks, kind, attributes)
        return self._arrays[name]

    def _read_arrays(self) -> dict[Cell, Record]:
        try:
            arrays = dict(zarr.open_group(self.path, mode="r").arrays())
            if not all(len(os.listdir(self.path / name)) > 1 for name in arrays):
                raise ValueError("a file is missing")
            fields = {name: np.asarray(array[:]) for name, array in arrays.items()}
            samples, records = fields.pop("samples", None), {}
            for galaxy, model in np.argwhere(np.isfinite(fields["chi2"])).tolist():
                record: Record = {
                    "name": str(fields["galaxy"][galaxy]),
                    "model": str(fields["model"][model]),
                }
                record |= from_cell({k: v[galaxy, model] for k, v in fields.items() if v.ndim == 2})
                if samples is not None:
                    named = zip(self.labels["parameter"], samples[galaxy, model], strict=True)
                    record["samples"] = {k: v for k, v in named if f"{k}_median" in record}
                    if any(np.isnan(values).any() for values in record["samples"].values()):
                        raise ValueError("samples are missing")
                records[galaxy, model] = in_order(record)
        except Exception as error:  # zarr and its codecs raise errors of many kinds
            raise StoreError(
                f"{self.path} is damaged ({error}); add --overwrite to make the fits again"
            ) from None
        return records
