"""What to tell a user who has a store to finish."""

import shlex

from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.sweep.measure import is_importable


def way_to_finish(store: StoreReader) -> str:
    """A command that needs nothing of the one that began the sweep, or else a Python call."""
    layout, words = store.layout, ["darkexp", "sweep", "--resume", "-o", str(store.path)]
    if layout.measure is None:
        return shlex.join(words)
    if is_importable(layout.measure.name):
        return shlex.join([*words, "--measure", layout.measure.name])
    path, function = repr(str(store.path)), layout.measure.name.replace(":", ".").split(".")[-1]
    arguments = [f"dx.open_sweep({path}).b", path]
    arguments += [] if layout.profiles else ["profiles=False"]
    arguments += [] if layout.family.name == "cored" else [f"family={layout.family.name!r}"]
    for dim, values in layout.axes.items():
        if values[0] < float("inf"):  # the L0 of a sweep that was given none
            arguments.append(f"{dim}={values.tolist()}")
    arguments.append(f"measure={function if function.isidentifier() else 'your_function'}")
    return f"dx.run_sweep({', '.join(arguments)})"
