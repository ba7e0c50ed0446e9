"""The `darkexp` program: its commands, its messages and its exit status."""

import argparse
import importlib
import os
import re
import shlex
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from darkexp_hpc._messages import on_command_line, say
from darkexp_hpc._version import __version__
from darkexp_hpc.cli import common
from darkexp_hpc.errors import DarkexpError, InputError, StoppedError
from darkexp_hpc.parallel import launch, library
from darkexp_hpc.parallel.signals import STOPPED
from darkexp_hpc.parallel.threads import default_to_one_thread

COMMANDS = (
    "solve",
    "sweep",
    "measure",
    "info",
    "verify",
    "plot",
    "reproduce",
    "sample",
    "fit",
    "energies",
    "jobs",
    "srun-plugin",
    "slurm-functions",
)
# Under a launcher, the processes share the work of these; or each does its own, as in a task
# farm. Any other command is left to the first process.
PARALLEL = ("sweep", "measure", "verify", "fit", "energies")
INDEPENDENT = ("sample", "srun-plugin", "slurm-functions")

FAILED, BAD_INPUT = 1, 2


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        # argparse takes -0.5 for a value, but -1e-3, -inf and -0.5:0.75:6 for unknown options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")
        self.add_argument(
            "--no-mpi",
            action="store_true",
            help=f"work alone, whatever launched this process (or set {launch.NO_MPI}=1)",
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    default_to_one_thread()
    warnings.showwarning = lambda message, *where, **more: say(f"darkexp: warning: {message}")
    words = sys.argv[1:] if arguments is None else arguments
    # Who is to speak must be known even if the arguments cannot be parsed.
    name = next((word for word in words if not word.startswith("-")), None)
    command = name if name in COMMANDS else None
    with _as_a_command(alone="--no-mpi" in words or command in INDEPENDENT):
        try:
            status = _run(command, words)
            sys.stdout.flush()
        except StoppedError as error:
            return _report(error, STOPPED)
        except DarkexpError as error:
            return _report(error, BAD_INPUT if isinstance(error, InputError) else FAILED, "error: ")
        except KeyboardInterrupt:
            return _report("interrupted", 130)
        except BrokenPipeError:  # as in `darkexp info | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except Exception:
            traceback.print_exc()
            if (world := _joined()) is not None:
                world.Abort(FAILED)  # or the other ranks would wait for this one for ever
            return FAILED
    return status


def _run(command: str | None, words: list[str]) -> int:
    place = launch.current()
    if place.size != 1 and not {"-h", "--help", "--version"} & set(words):
        if command in PARALLEL:
            return _run_together(words)
        if command is not None and place.rank > 0:
            say(
                f"darkexp: {place} skips `{shlex.join(words)}`, as only process 0 runs a serial "
                f"command. {launch.work_alone()}"
            )
            return 0
    options = _parse(words)
    return options.command.run(options)


def _run_together(words: list[str]) -> int:
    with common.job() as (team, _):
        team.require_same(f"`{shlex.join(words)}`", "their arguments")
        options = _parse(words)
        named = [getattr(options, name, None) for name in ("output", "store", "plots")]
        paths = [os.path.abspath(path) for path in [*named, *getattr(options, "files", [])] if path]
        team.require_same(paths[0] if paths else None, "their working folders")
        return options.command.run(options)


def _parse(words: list[str]) -> argparse.Namespace:
    # Each command is a module, and importing them all would slow a quick one.
    named = [name for name in COMMANDS if [name] == words[:1]]
    return make_parser(named or COMMANDS).parse_args(words)


def make_parser(names: Sequence[str] = COMMANDS) -> argparse.ArgumentParser:
    """The parser of these commands. The manual's reference is made from it."""
    parser = _Parser(
        prog="darkexp",
        description="Self-gravitating DARKexp halos.",
        epilog="Exit status: 0 done, 1 failed, 2 bad input, 75 stopped early and can be resumed.",
    )
    parser.add_argument("--version", action="version", version=f"darkexp {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in names:
        module = importlib.import_module(f"darkexp_hpc.cli.{name.replace('-', '_')}")
        command = commands.add_parser(
            name,
            help=(module.__doc__ or "").partition("\n")[0],
            description=module.__doc__,
        )
        module.add_arguments(command)
        command.set_defaults(command=module)
    return parser


@contextmanager
def _as_a_command(alone: bool) -> Iterator[None]:
    former, token = os.environ.get(launch.NO_MPI, ""), on_command_line.set(True)
    if alone:
        os.environ[launch.NO_MPI] = "1"
    try:
        yield
    finally:
        on_command_line.reset(token)
        if alone:
            os.environ[launch.NO_MPI] = former


def _joined() -> Any:
    """MPI's world, if this command runs on several of its ranks."""
    world = None if launch.told_to_work_alone() else library.running_world()
    return world if world is not None and world.size > 1 else None


def _report(message: object, status: int, label: str = "") -> int:
    """Print a message that every rank has, once."""
    world, place = _joined(), launch.current()
    if (place if world is None else world).rank == 0:
        say(f"darkexp: {label}{message}")
    elif world is None:
        time.sleep(2)  # the launcher may kill rank 0 as soon as we fail, so let it speak first
        cause = str(message).partition(". ")[0]
        say(f"darkexp: {place} did nothing: {cause}. {launch.work_alone()}")
    return status
