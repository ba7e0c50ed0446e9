"""One BLAS thread a rank, unless the user chose otherwise. Oversubscription costs about 10×."""

import os
from contextlib import AbstractContextManager, nullcontext

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def default_to_one_thread() -> None:
    """For a process of our own, before NumPy is imported: no idle threads are even started."""
    if not _user_chose():
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def one_thread() -> AbstractContextManager[object]:
    """For a user's process: the limit holds inside the `with` block only."""
    if _user_chose():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(limits=1, user_api="blas")


def _user_chose() -> bool:
    return any(os.environ.get(name) for name in _VARIABLES)
