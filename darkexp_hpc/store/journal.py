"""Rows that any rank can leave in a store at once, for rank 0 to put into the table of seams.

They tell a run that follows a kill which curves were stitched, so that it need not trace them.
"""

import json
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from darkexp_hpc.store.folder import writing


class Journal:
    """Each instance writes a file of its own, and reads those of all."""

    def __init__(self, store: Path) -> None:
        self._store, self._folder = store, store / "seams"
        self._file = self._folder / f"{uuid.uuid4().hex}.jsonl"

    def append(self, rows: Iterable[Sequence[Any]]) -> None:
        with writing(self._store), self._file.open("a") as stream:
            stream.write(json.dumps(list(rows)) + "\n")

    def rows(self) -> Iterator[list[Any]]:
        """A line that was cut short is left out, and its seams are checked again."""
        for file in self._folder.glob("*.jsonl"):
            with suppress(OSError, ValueError):
                for line in file.read_bytes().splitlines():
                    yield from json.loads(line)

    def clear(self) -> None:
        with writing(self._store):
            for file in self._folder.glob("*.jsonl"):
                file.unlink(missing_ok=True)
