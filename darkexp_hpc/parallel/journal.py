"""Rows that any rank can save at any moment, for rank 0 to put into a store's arrays."""

import base64
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc.errors import writing


class Journal:
    """A folder in which each instance appends to a file of its own, and reads those of all.

    A row is JSON that may hold arrays. One that a kill cut short is left out.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.file = folder, folder / f"{uuid.uuid4().hex}.jsonl"
        self._read: dict[Path, int] = {}

    def append(self, *rows: Any, durable: bool = False) -> None:
        lines = "".join(_to_json(row) + "\n" for row in rows)
        with writing(self.folder.parent), open(self.file, "ab") as stream:
            stream.write(lines.encode())
            if durable:
                stream.flush()
                with suppress(OSError):  # not every file system has the call
                    os.fsync(stream.fileno())

    def rows(self, also: Iterable[Path] = ()) -> Iterator[Any]:
        """Those that are new since the last call. A stale listing may lack the files `also`."""
        for file in sorted({*self.folder.glob("*.jsonl"), *also}):
            with suppress(FileNotFoundError), open(file, "rb") as stream:
                stream.seek(self._read.setdefault(file, 0))
                while (line := stream.readline()).endswith(b"\n"):
                    self._read[file] += len(line)
                    try:
                        row = _from_json(line.decode())
                    except ValueError:
                        continue
                    yield row

    def start_anew(self, *rows: Any) -> None:
        """Replace the files that have been read by one with these rows."""
        old, self.file = list(self._read), self.folder / f"{uuid.uuid4().hex}.jsonl"
        self._read = {}
        if rows:
            self.append(*rows, durable=True)
            self._read[self.file] = self.file.stat().st_size
        with writing(self.folder.parent):
            for file in old:
                file.unlink(missing_ok=True)

    def agree(self, topic: str, proposal: Any = None) -> Any:
        """The first value that any rank proposed on a topic, or None if none has."""
        place, own = self.folder / topic, self.folder / uuid.uuid4().hex
        with writing(self.folder.parent):
            if proposal is not None:
                own.mkdir()
                Journal(own).append(proposal, durable=True)
                try:
                    own.rename(place)  # atomic, and refused if a full folder is there
                    return proposal
                except OSError:
                    shutil.rmtree(own)
            return next(Journal(place).rows(), None)


def _encoded(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return {"__array__": [base64.b64encode(value.tobytes()).decode(), value.dtype.str, value.shape]}


def _decoded(fields: dict[str, Any]) -> Any:
    if "__array__" not in fields:
        return fields
    content, dtype, shape = fields["__array__"]
    return np.frombuffer(base64.b64decode(content), dtype).reshape(shape)


_to_json = json.JSONEncoder(default=_encoded).encode
_from_json = json.JSONDecoder(object_hook=_decoded).decode
