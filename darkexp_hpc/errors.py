"""The errors that this package raises on purpose."""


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
