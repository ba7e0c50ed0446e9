"""The errors that this package raises on purpose."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class DarkexpError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(DarkexpError, ValueError):
    """A value, file or option that cannot be used. The message names it and the remedy."""


class NoSolutionError(InputError):
    """No equilibrium exists here, or none within range. The message says where they do."""


class ConvergenceError(DarkexpError):
    """An iteration did not reach its tolerance."""


class StoreError(DarkexpError):
    """A store could not be written, or is damaged."""


class StoppedError(DarkexpError):
    """A signal ended the work early. What was finished is kept."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failed write to a store as one message."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise StoreError(
            f"cannot write to {path}: {error.strerror or error}. What was finished is kept: "
            f"{'free some space' if full else 'mend the cause'}, then run the same command again"
        ) from None


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Report a path that the system rejects as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{what}: {error.strerror or error}; choose another path") from None
