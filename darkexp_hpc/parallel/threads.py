"""One BLAS thread a rank, unless the user chose otherwise. Oversubscription costs about 10×."""

import os
import re
from contextlib import AbstractContextManager

_OPENMP = "OMP_NUM_THREADS"
# The variables that each library reads, its own first, under threadpoolctl's name for it.
_READS = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", _OPENMP),
    "mkl": ("MKL_NUM_THREADS", _OPENMP),
    "blis": ("BLIS_NUM_THREADS", _OPENMP),
    "accelerate": ("VECLIB_MAXIMUM_THREADS",),
    "openmp": (_OPENMP,),
}


def default_to_one_thread() -> None:
    """For a process of our own, before NumPy is imported: no idle threads are even started."""
    os.environ.update({_READS[library][0]: "1" for library in _READS if not _chosen(library)})


def one_thread() -> AbstractContextManager[object]:
    """For a user's process: the limit holds inside the `with` block only."""
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    libraries = [pool["internal_api"] for pool in blas.info()]
    return blas.select(internal_api=[name for name in libraries if not _chosen(name)]).limit(
        limits=1
    )


def _chosen(library: str) -> bool:
    """Whether a variable that it reads holds a count. Libraries take 0 or "" for all the cores."""
    names = _READS.get(library, _READS["openblas"])  # FlexiBLAS hands on, as a rule to OpenBLAS
    return any(re.match(r"\s*0*[1-9]", os.environ.get(name, "")) for name in names)
