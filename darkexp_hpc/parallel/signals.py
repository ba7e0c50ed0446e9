"""Turn the signals that ask a job to end into a flag, read between two pieces of work."""

import os
import select
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import NamedTuple

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
STOPPED = 75
"""The exit status of a command that was stopped early, and can be resumed."""


class GivenUp(BaseException):
    """Raised inside a call that a stop cannot wait for."""


@dataclass
class StopRequest:
    """Whether a signal has asked this process to stop. It is its own signal handler."""

    made: bool = False
    warned: bool = False
    """It was SIGUSR1, a scheduler's warning of the time limit."""
    urgent: bool = False
    """The next signal breaks off the call in hand."""

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.made, self.warned = True, self.warned or number == signal.SIGUSR1
        if self.urgent:
            self.urgent = False
            raise GivenUp


def current_request() -> StopRequest | None:
    """That of the enclosing `catch_stop_signals`, if there is one."""
    handler = signal.getsignal(signal.SIGTERM)
    return handler if isinstance(handler, StopRequest) else None


def in_main_thread() -> bool:
    """Python allows signal handlers there alone."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def catch_stop_signals(request: StopRequest | None = None) -> Iterator[StopRequest]:
    """Note SIGUSR1, SIGTERM and Ctrl-C in `request`, then put the former handlers back.

    Nested uses share one request, so a signal that came before the inner one is not lost.
    """
    noted = request or current_request() or StopRequest()
    # Python cannot restore a handler that it did not set.
    usable = [n for n in STOP_SIGNALS if in_main_thread() and signal.getsignal(n) is not None]
    former = {number: signal.signal(number, noted) for number in usable}
    try:
        yield noted
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)


class Signal(NamedTuple):
    number: int
    when: float


Heard = list[Signal]


@contextmanager
def watched(watch: Callable[[Heard], None]) -> Iterator[None]:
    """Have a thread call `watch` ten times a second, with the stop signals so far.

    It hears them even while the main thread is deep in C, where Python's handlers cannot run.
    """
    request = current_request()
    heard = [Signal(signal.SIGTERM, time.monotonic())] if request and request.made else []
    source, sink = os.pipe()

    def listen() -> None:
        while True:
            if select.select([source], [], [], 0.1)[0]:
                if not (number := os.read(source, 1)[0]):
                    return
                if number in STOP_SIGNALS:
                    heard.append(Signal(number, time.monotonic()))
            watch(heard)

    with ExitStack() as stack:
        stack.callback(os.close, source)
        stack.callback(os.close, sink)
        os.set_blocking(sink, False)
        if in_main_thread():
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sink))
        (thread := threading.Thread(target=listen, daemon=True)).start()
        stack.callback(thread.join)
        stack.callback(os.write, sink, b"\0")  # no signal has this number
        yield


# A forked child, such as a worker of the user's pool, must end on SIGTERM as it would elsewhere.
# Signals are held back during the fork, or one could reach the child while it has our handler.

_forking = threading.local()


def _before_fork() -> None:
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_child() -> None:
    if current_request():
        signal.set_wakeup_fd(-1)
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
    _after_fork()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
