"""Type aliases shared by all layers."""

import os

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
PathLike = str | os.PathLike[str]
