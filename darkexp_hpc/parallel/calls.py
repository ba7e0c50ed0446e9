"""Calling code that may do anything: raise, hang, crash, or run other programs.

A call runs in the rank itself, where it can use all that its caller has. One that must be bounded
in time, or may crash, runs in a child process.
"""

import ctypes
import math
import os
import resource
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from enum import StrEnum
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NamedTuple

from darkexp_hpc._messages import on_command_line, option, say
from darkexp_hpc.errors import DarkexpError
from darkexp_hpc.parallel import launch, signals
from darkexp_hpc.parallel.signals import STOPPED, GivenUp, Heard, StopRequest
from darkexp_hpc.parallel.threads import one_thread

GRACE = 20.0
"""Seconds for which SIGUSR1 or SIGTERM waits for a call, unless DARKEXP_GRACE says otherwise."""
LAST_CHANCE = 2.0
"""Seconds for which a call that is given up may go on, before the process ends."""

# It echoes bytes until a signal reaches the whole job, and so hears the Ctrl-C that `os.system`
# hides from us. If a call keeps even our threads from running, it ends the rank in time.
_SENTINEL = 'trap "exec >&-; sleep $1; kill -USR2 $PPID" USR1 TERM; cat'


class State(StrEnum):
    BEGAN = "began"
    DONE = "done"
    FAILED = "failed"
    CRASHED = "crashed"
    REFUSED = "refused"
    """It returned something that cannot be stored."""
    DROPPED = "dropped"
    """A stop broke it off, or may have spoilt its result."""


class Attempt(NamedTuple):
    state: State
    value: Any = None
    """The result, or what went wrong."""
    seconds: float = 0.0


class TaskError(Exception):
    """A failure of one task, whose text says all. Any other is shown with its traceback."""

    def __init__(self, message: str, state: State = State.FAILED) -> None:
        super().__init__(message)
        self.state = state


class Caller:
    """Calls one function again and again, inside a `with` block."""

    def __init__(
        self, function: Callable[[Any], Any], stop: StopRequest, timeout: float | None = None
    ) -> None:
        self._function, self._stop, self._timeout = function, stop, timeout
        self._grace = GRACE
        with suppress(KeyError, ValueError):
            self._grace = float(os.environ["DARKEXP_GRACE"])
        self._child: _Child | None = None
        self._doing, self._announced, self._given_up = "", False, 0.0
        self.on_exit: Callable[[], None] = lambda: None
        """It runs if a call can be given up only by ending the process."""

    def __enter__(self) -> "Caller":
        words = ["/bin/sh", "-c", _SENTINEL, "-", str(round(self._grace + 3 * LAST_CHANCE))]
        pipes: dict[str, Any] = {"stdin": -1, "stdout": -1, "stderr": subprocess.DEVNULL}
        self._stack = stack = ExitStack()
        self._sentinel = stack.enter_context(subprocess.Popen(words, bufsize=0, **pipes))
        stack.callback(self._sentinel.kill)
        stack.callback(self._end_child, LAST_CHANCE)
        stack.enter_context(signals.watched(self._watch))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def __call__(self, argument: Any, name: str, apart: bool = False) -> Attempt:
        """Call it, here or `apart` in a child. `name` says what a stop is waiting for."""
        try:
            try:
                self._doing = name
                if apart or self._timeout is not None:
                    return self._call_apart(argument)
                return _attempt(self._function, argument, self._stop, self._sentinel)
            finally:
                self._doing, self._stop.urgent = "", False
        except (GivenUp, KeyboardInterrupt):
            self._doing, self._stop.made = "", True
            self._end_child()
            return Attempt(State.DROPPED)

    def _call_apart(self, argument: Any) -> Attempt:
        started = False
        try:
            self._child = child = self._child or _Child(self._function)
            child.pipe.send(argument)
            started = child.receive(None)  # its start-up does not count against the timeout
            attempt, stopped = child.receive(self._timeout)
        except TimeoutError:
            self._end_child()
            limit = option("timeout", f"{self._timeout:g}")
            return Attempt(State.FAILED, f"It was ended, as it took longer than {limit}")
        except (EOFError, ConnectionError):
            code = self._end_child(LAST_CHANCE)
            if self._stop.made or -code in signals.STOP_SIGNALS:
                raise GivenUp from None
            if not started:
                raise DarkexpError("no process could start the call; see its error above") from None
            how = f"by signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"with {code}"
            return Attempt(State.CRASHED, f"It crashed: its process ended {how}")
        self._stop.made |= stopped
        return attempt

    def _end_child(self, patience: float = 0.0) -> int:
        child, self._child = self._child, None
        return child.end(patience) if child else 0

    def _watch(self, heard: Heard) -> None:
        if not (heard and (doing := self._doing)):
            return
        now, first = time.monotonic(), heard[0].when
        self._stop.warned |= any(s.number == signal.SIGUSR1 for s in heard)
        if now > first + 0.3 and not self._announced:
            self._announced = True
            say(f"darkexp: stopping; waiting for {doing}. Ctrl-C again gives it up at once")
        # A launcher may pass one signal on twice.
        again = any(s.number != signal.SIGUSR1 and s.when > first + 0.1 for s in heard)
        late = any(s.number != signal.SIGINT and now > s.when + self._grace for s in heard)
        if (again or late) and not self._given_up:
            say(f"darkexp: giving up {doing}")
            self._given_up, self._stop.urgent = now, True
            signal.pthread_kill(threading.main_thread().ident or 0, heard[0].number)
        elif self._given_up and now > self._given_up + LAST_CHANCE:
            if "ipykernel" in sys.modules or hasattr(sys, "ps1"):  # its variables are precious
                self._stop.urgent = True
                return
            self.on_exit()
            say("darkexp: stopped by a signal; run the same command again to resume")
            os._exit(STOPPED)


def _attempt(
    function: Callable[[Any], Any], argument: Any, stop: StopRequest, sentinel: Any = None
) -> Attempt:
    usage, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    try:
        state, value = State.DONE, function(argument)
    except TaskError as error:
        state, value = error.state, str(error)
    except (GivenUp, KeyboardInterrupt):
        raise
    except BaseException as error:
        frames = error.__traceback__
        while frames and frames.tb_next and _is_ours(frames.tb_frame.f_code.co_filename):
            frames = frames.tb_next
        state, value = State.FAILED, "".join(traceback.format_exception(None, error, frames))
    seconds = time.monotonic() - start
    ran_a_program = usage != resource.getrusage(resource.RUSAGE_CHILDREN)
    if ran_a_program or seconds > 0.05:  # a library may have set a handler of its own, too
        for number in signals.STOP_SIGNALS if signals.in_main_thread() else ():
            signal.signal(number, stop)
        stop.made |= sentinel is not None and not _echoes(sentinel)
    # The signal may have killed a program that the call ran, and the call need not have noticed.
    if stop.made and (
        state != State.DONE
        or ran_a_program
        or launch.children(os.getpid()) - {sentinel and sentinel.pid}
    ):
        return Attempt(State.DROPPED)
    return Attempt(state, value if state == State.DONE else value.rstrip(), seconds)


def _is_ours(file: str) -> bool:
    return Path(file).is_relative_to(Path(__file__).parent.parent)


def _echoes(sentinel: Any) -> bool:
    with suppress(OSError):
        sentinel.stdin.write(b".")
        return bool(sentinel.stdout.read(1))
    return False


class _Child:
    """A process that makes calls, in a session of its own, so that all it starts can be ended.

    A command's child starts afresh, as forking is unsafe on some fabrics. A script's is forked,
    since its function may rest on anything that the script has set, in any module.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.pipe, theirs = Pipe()
        sys.stdout.flush()
        if on_command_line.get():
            os.set_inheritable(theirs.fileno(), True)
            code = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as calls; "
            code += f"calls.serve(calls.Connection({theirs.fileno()}))"
            env = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_"))}
            words = [sys.executable, "-c", code]
            self._pid = os.posix_spawn(words[0], words, env | {launch.NO_MPI: "1"}, setsid=True)
        elif pid := os.fork():
            self._pid = pid
        else:
            try:
                self.pipe.close()
                os.setsid()
                serve(theirs, function)
            finally:
                os._exit(1)
        theirs.close()
        if on_command_line.get():
            self.pipe.send(function)

    def receive(self, timeout: float | None) -> Any:
        deadline = time.monotonic() + (timeout or math.inf)
        while not self.pipe.poll(min(max(deadline - time.monotonic(), 0), 0.1)):
            if self._has_ended():  # though a child of its own keeps the pipe open
                raise EOFError
            if time.monotonic() > deadline:
                raise TimeoutError
        return self.pipe.recv()

    def end(self, patience: float) -> int:
        """Let it end by itself for so long, then kill all that is left. Return its exit code."""
        self.pipe.close()
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and not self._has_ended():
            time.sleep(0.005)
        for kill in (os.kill, os.killpg):
            with suppress(ProcessLookupError):
                kill(self._pid, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])

    def _has_ended(self) -> bool:
        return bool(os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT))


def serve(pipe: Connection, function: Callable[[Any], Any] | None = None) -> None:
    """A child's whole life."""
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # on Linux, die with the rank
    os.set_inheritable(pipe.fileno(), False)
    with signals.catch_stop_signals(StopRequest()) as stop, suppress(EOFError):
        function = function or pipe.recv()
        with one_thread():
            while True:
                argument = pipe.recv()
                pipe.send(True)
                attempt = _attempt(function, argument, stop)
                sys.stdout.flush()
                pipe.send((attempt, stop.made))
