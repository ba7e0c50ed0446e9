"""Turn the signals that ask a job to end into a flag, read between two pieces of work."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
STOPPED = 75
"""The exit status of a command that was stopped early, and can be resumed."""


@dataclass
class StopRequest:
    """Whether a signal has asked this process to stop. It is its own signal handler."""

    made: bool = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.made = True


def current_request() -> StopRequest | None:
    """That of the enclosing `catch_stop_signals`, if there is one."""
    handler = signal.getsignal(signal.SIGTERM)
    return handler if isinstance(handler, StopRequest) else None


@contextmanager
def catch_stop_signals(request: StopRequest | None = None) -> Iterator[StopRequest]:
    """Note SIGUSR1, SIGTERM and Ctrl-C in `request`, then put the former handlers back.

    Nested uses share one request, so a signal that came before the inner one is not lost.
    """
    noted = request or current_request() or StopRequest()
    # Python allows handlers in the main thread only, and cannot restore one that it did not set.
    usable = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    former = {n: signal.signal(n, noted) for n in usable if signal.getsignal(n) is not None}
    try:
        yield noted
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
