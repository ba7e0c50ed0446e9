"""Telling the user something."""

import sys
from contextvars import ContextVar

on_command_line = ContextVar("on_command_line", default=False)


def say(message: str) -> None:
    """Tell the user something, at once."""
    print(message, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    """Such as "1 rank" or "2,000 values"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def option(name: str, value: object = True) -> str:
    """An option as this user would write it: `--r-max 5` in a shell, and `r_max=5` in Python.

    Without a `value` it is a switch, and with None it is the bare name.
    """
    if not on_command_line.get():
        return name if value is None else f"{name}={value}"
    flag = f"--{name.replace('_', '-')}"
    return flag if value is True or value is None else f"{flag} {value}"
