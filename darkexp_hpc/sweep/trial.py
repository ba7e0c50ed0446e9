"""Whether a measure is the one whose results a store holds.

Neither its name nor its code can tell, since it may read anything. So it is tried again.
"""

import time
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from darkexp_hpc._messages import option, say
from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.parallel.calls import Caller, State
from darkexp_hpc.parallel.launch import is_requeued_from
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.solver.solution import Solution
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.info import way_to_replace
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.sweep.functions import Order
from darkexp_hpc.sweep.measuring import Models
from darkexp_hpc.sweep.results import require_alike
from darkexp_hpc.sweep.solving import stopped_early

AGREEMENT = 1e-6
SLOW = 10.0
"""After a call of so many seconds, no second point is tried."""
INSTANT = 0.1
"""A requeued job spends no time on a slower call, unless its source has been edited."""
MOST_REPEATS = 20
"""In a second at most. A measure that tosses a coin repeats itself by chance."""

Values = dict[str, np.ndarray]


def still_holds(store: StoreReader, order: Order, stop: StopRequest) -> bool:
    """Whether the stored results are to be kept. If they are not, only `overwrite` is no error."""
    measure = store.layout.measures[order.name]
    quickest = min((seconds for _, seconds in measure.trials), default=np.inf)
    requeued = is_requeued_from(measure.slurm_run) and measure.edited == order.function.edited
    if order.same_measure or (requeued and quickest > INSTANT):
        return True
    if order.overwrite and not (requeued or _was_interrupted(store, order)):
        return False
    change, random = _try(store, order, stop)
    if order.overwrite:
        return not (change or (random and not requeued))
    anew = way_to_replace(store, order.vouching(measure))
    if change:
        raise InputError(
            f"{store.path} holds results of another measure named {order.name}: {change}. "
            f"To replace just those, run: {anew}\nIf they still hold, put "
            f"{option('same_measure')} in place of {option('overwrite')}. To keep both, give this "
            f"one another {option('name', None)} there"
        )
    if random:
        warnings.warn(
            f"the measure {order.name} gives another {random!r} each time, so its stored results "
            f"cannot be checked, and are kept. {option('same_measure')} skips this check. If "
            f"the measure has changed, run: {anew}",
            stacklevel=1,
        )
    return True


def _was_interrupted(store: StoreReader, order: Order) -> bool:
    """Whether the last run left points untried, and the function's file is as it was then."""
    unedited = store.layout.measures[order.name].edited in (0, order.function.edited)
    return unedited and bool((survey(store).measured[order.name] == Status.PENDING).any())


def _try(store: StoreReader, order: Order, stop: StopRequest) -> tuple[str, str]:
    """Words for a result that has changed, and the name of one that is random."""
    measure, models, random = store.layout.measures[order.name], Models(store), ""

    def call(model: Solution) -> Values | str:
        attempt = caller(model, f"the measure {order.name} at {where}")
        if stop.made or attempt.state == State.DROPPED:
            raise stopped_early(store.path)
        if attempt.state != State.DONE:
            return f"it now fails at {where} ({attempt.value.splitlines()[-1]})"
        try:
            require_alike(attempt.value[0], measure, store, point)
        except InputError as error:
            return str(error).partition(". Make")[0]
        return attempt.value[1]

    with Caller(order.function, stop, order.timeout) as caller:
        for point, stored in islice(_stored(store, order), 2):
            where, start, exact = store.layout.point_name(point), time.monotonic(), measure.exact
            if dict(measure.trials).get(point, 0) > SLOW:
                say(f"Trying the measure {order.name} at {where}, to see that it is the same")
            try:
                model = models(point)
            except (StoreError, ValueError):
                model, exact = models.solved_again(point), False
            first = call(model)
            changed = _differing(first, stored)
            for repeat in range(1, MOST_REPEATS if changed else 0):
                # A chaotic measure would otherwise be blamed for our own rounding.
                again = call(model if exact else models.solved_again(point, repeat % 3 * 2e-16))
                unsteady = changed & _differing(again, first)
                changed, random = changed - unsteady, min(unsteady, default=random)
                if not changed or time.monotonic() > start + 1:
                    break
            if changed:
                words = (
                    f"its {min(changed)!r} at {where} is not what {order.function.origin} now gives"
                )
                return first if isinstance(first, str) else words, random
            if time.monotonic() > start + SLOW:
                break
    return "", random


def _stored(store: StoreReader, order: Order) -> Iterator[tuple[int, Values]]:
    """Measured points with their results, the best to try first."""
    layout, measure = store.layout, store.layout.measures[order.name]
    points = np.flatnonzero(survey(store).measured[order.name] == Status.SOLVED)
    spread = points[(len(points) * np.array([2, 6, 4, 1, 7])) // 8].tolist() if len(points) else []
    quick = [point for point, _ in sorted(measure.trials, key=lambda trial: trial[1])]
    for point in dict.fromkeys(quick + spread):
        curve, row, column = layout.place(point)
        block = store.read_block(layout.block_at(curve, column), measure)
        if block.status[where := (row, column % layout.block_size)] == Status.SOLVED:
            yield point, {name: values[where] for name, values in block.values.items()}


def _differing(new: Values | str, old: Values | str) -> set[str]:
    """The names of the results that differ. A failure differs from any results, in all of them."""
    if isinstance(new, str) or isinstance(old, str):
        return {name for each in (new, old) if not isinstance(each, str) for name in each}
    # An element that should be 0 may hold rounding error, but a large one must not hide a small.
    largest = {k: np.abs(np.nan_to_num(v, posinf=0, neginf=0)).max() for k, v in old.items()}
    noise = {k: 1e-9 * min(value, 1) for k, value in largest.items()}
    return {k for k in old if not np.allclose(new[k], old[k], AGREEMENT, noise[k], equal_nan=True)}
