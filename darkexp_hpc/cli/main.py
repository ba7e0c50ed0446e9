"""The `darkexp` program: its commands, its messages and its exit status."""

import argparse
import os
import sys
import time
import traceback
import warnings
from typing import NoReturn

from darkexp_hpc._version import __version__
from darkexp_hpc.cli import fit, info, plot, reproduce, sample, solve, srun_plugin, sweep, verify
from darkexp_hpc.errors import DarkexpError, InputError, StoppedError
from darkexp_hpc.parallel import launch
from darkexp_hpc.parallel.progress import say
from darkexp_hpc.parallel.threads import default_to_one_thread

COMMANDS = (solve, sweep, info, verify, plot, reproduce, sample, fit, srun_plugin)
PARALLEL = (sweep, verify, fit)

FAILED, BAD_INPUT, STOPPED = 1, 2, 75


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    default_to_one_thread()
    warnings.showwarning = lambda message, *where, **more: say(f"darkexp: warning: {message}")
    try:
        options = _parser().parse_args(arguments)
        if options.command not in PARALLEL and (ranks := launch.launched_size() or 1) > 1:
            if launch.launched_rank() > 0:
                return 0
            say(f"darkexp: this command is serial, so only the first of {ranks} ranks runs it")
        status = options.command.run(options)
        sys.stdout.flush()
    except StoppedError as error:
        return _report(str(error), STOPPED)
    except DarkexpError as error:
        return _report(f"error: {error}", BAD_INPUT if isinstance(error, InputError) else FAILED)
    except KeyboardInterrupt:
        return _report("interrupted", 130)
    except BrokenPipeError:  # as in `darkexp info | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception:
        traceback.print_exc()
        if (world := launch.running_world()) is not None:
            world.Abort(FAILED)  # or the other ranks would wait for this one for ever
        return FAILED
    return status


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="darkexp",
        description="Self-gravitating DARKexp halos.",
        epilog="Exit status: 0 done, 1 failed, 2 bad input, 75 stopped early and can be resumed.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"darkexp {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in COMMANDS:
        command = commands.add_parser(
            module.__name__.rpartition(".")[2].replace("_", "-"),
            help=(module.__doc__ or "").partition("\n")[0],
            description=module.__doc__,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(command=module)
    return parser


def _report(message: str, status: int) -> int:
    """Print a message that every rank has, once."""
    world = launch.running_world()
    joined = world is not None and world.size > 1
    if (world.rank if joined else launch.launched_rank()) == 0:
        say(f"darkexp: {message}")
    elif not joined:
        time.sleep(2)  # the launcher kills rank 0 as soon as we fail, so let it speak first
    return status
