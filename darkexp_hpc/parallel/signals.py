"""Turn the signals that ask a job to end into a flag, read between two pieces of work."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


@dataclass
class StopRequest:
    """Whether a signal has asked this process to stop."""

    made: bool = False


@contextmanager
def catch_stop_signals(request: StopRequest | None = None) -> Iterator[StopRequest]:
    """Note SIGUSR1, SIGTERM and Ctrl-C in `request`, then put the former handlers back."""
    noted = request or StopRequest()

    def note(number: int, frame: FrameType | None) -> None:
        noted.made = True

    # Python allows handlers in the main thread only, and cannot restore one that it did not set.
    usable = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    former = {n: signal.signal(n, note) for n in usable if signal.getsignal(n) is not None}
    try:
        yield noted
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
