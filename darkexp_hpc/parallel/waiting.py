"""Waiting for other processes: without burning a core, and never in silence."""

import os
import select
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from darkexp_hpc._messages import say
from darkexp_hpc.parallel.launch import WORK_ALONE
from darkexp_hpc.parallel.signals import STOP_SIGNALS, STOPPED, current_request

LONGEST_NAP = 0.01
PATIENCE = 5.0
"""Seconds after which a wait for processes that may never come is announced."""
GRACE = 2.0
"""Seconds for which a start-up may go on after a signal, so that all ranks can stop together."""
HOPELESS = 120.0
"""Seconds after which a start-up counts as failed, so that a job does not requeue to repeat it."""

_DONE = b"\0"  # no signal has this number


def naps() -> Iterator[None]:
    """Yield for ever, sleeping a little longer each time."""
    nap = 2e-5
    while True:
        yield
        time.sleep(nap)
        nap = min(1.5 * nap, LONGEST_NAP)


def wait(request: Any, notice: str = "") -> None:
    """Wait for an MPI request. If that takes long, say `notice` once."""
    due = time.monotonic() + PATIENCE
    for _ in naps():
        if request.Test():
            return
        if notice and time.monotonic() > due:
            say(f"darkexp: {notice}")
            notice = ""


@contextmanager
def watched(state: str, speaks: bool) -> Iterator[None]:
    """Watch over a call into C that may never return, and so is deaf to Python's handlers.

    A long wait is announced, sooner if this process `speaks` for all. A stop signal ends the
    process, as there is no other way out.
    """
    with ExitStack() as stack:
        heard, tell = os.pipe()
        stack.callback(os.close, heard)
        stack.callback(os.close, tell)
        os.set_blocking(tell, False)
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(tell))
        if (request := current_request()) is not None and request.made:
            os.write(tell, bytes([signal.SIGTERM]))
        patience = PATIENCE if speaks else 6 * PATIENCE
        watcher = threading.Thread(target=_watch, args=(heard, state, patience), daemon=True)
        watcher.start()
        stack.callback(watcher.join)
        stack.callback(os.write, tell, _DONE)
        yield


def _watch(heard: int, state: str, patience: float) -> None:
    began = time.monotonic()
    deadline, stopping = began + patience, False
    while True:
        if select.select([heard], [], [], max(deadline - time.monotonic(), 0))[0]:
            event = os.read(heard, 1)
            if event == _DONE:
                return
            if event[0] in STOP_SIGNALS and not stopping:
                deadline, stopping = time.monotonic() + GRACE, True
        elif stopping:
            say(f"darkexp: stopped by a signal while {state}. {WORK_ALONE}")
            os._exit(STOPPED if time.monotonic() - began < HOPELESS else 1)
        else:
            say(f"darkexp: {state}. If they do not run darkexp too, press Ctrl-C. {WORK_ALONE}")
            patience *= 12
            deadline = time.monotonic() + patience
