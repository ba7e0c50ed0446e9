"""Progress on standard error: a bar on a terminal, and occasional plain lines in a log."""

import time

from darkexp_hpc._messages import say
from darkexp_hpc.parallel.launch import stderr_reaches_a_terminal

SECONDS_BETWEEN_LINES = 10.0


class Progress:
    """How much of `total` is done. With `shown` false it prints nothing."""

    def __init__(self, total: int, unit: str, shown: bool = True) -> None:
        self._total, self._unit, self._shown = total, unit, shown and total > 0
        self._start = self._last_line = time.monotonic()
        self.done = self.failed = 0
        self._bar = None
        if self._shown and stderr_reaches_a_terminal():
            from tqdm import tqdm

            self._bar = tqdm(total=total, unit=f" {unit}", ncols=79, leave=False, smoothing=0)

    def show(self, done: int, doing: str = "", failed: int = 0) -> None:
        self.done, self.failed = done, failed
        failures = f", {failed:,} failed" if failed else ""
        if self._bar is not None:
            self._bar.set_description_str(doing, refresh=bool(doing))
            self._bar.set_postfix_str(failures[2:], refresh=False)
            self._bar.update(done - self._bar.n)
            return
        now = time.monotonic()
        elapsed = now - self._start
        due = now - self._last_line > max(SECONDS_BETWEEN_LINES, elapsed / 10)
        if self._shown and due and done + failed:
            self._last_line = now
            left = elapsed * (self._total - done - failed) / (done + failed)
            say(f"{done:,} of {self._total:,} {self._unit}{failures}, about {left:.0f} s left")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
