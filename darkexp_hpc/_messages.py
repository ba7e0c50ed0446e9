"""Telling the user something."""

import sys


def say(message: str) -> None:
    """Tell the user something, at once."""
    print(message, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    """Such as "1 rank" or "2,000 values"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
