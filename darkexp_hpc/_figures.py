"""The look of the figures that the commands write, and the folders that they go to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from darkexp_hpc.errors import DarkexpError, InputError

_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 12,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


def output_folder(path: Path) -> Path:
    """Make a folder for results, or say why not."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {path}: {error.strerror}; choose another"
        ) from None
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write to the folder {path}; choose another")
    return path


@contextmanager
def figure(
    *files: Path,
    size: tuple[float, float] = (6, 4.2),
    layout: Any = "constrained",
    metadata: dict[str, str] | None = None,
    **grid: Any,
) -> Iterator[Any]:
    """Yield the axes of `subplots(**grid)`, then save the figure. No display is needed."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        drawing = Figure(figsize=size, layout=layout)
        yield drawing.subplots(**grid)
        for file in files:
            try:
                drawing.savefig(file, metadata=metadata)
            except OSError as error:
                raise DarkexpError(f"cannot write {file}: {error.strerror}") from None
