"""Where models were unstable in the N-body runs of docs/stability.md.

Each limit lies on the safe side of every run in examples/stability/stability.csv.
"""

import warnings

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc.solver.solution import Solution

BAR_B, BAR_KAPPA = (2.2, 2.6, 4, 6), (1.4, 1.3, 1.15, 1.08)
"""Above this line of `kappa` against b, which is level beyond its ends, a bar may form."""

PULSATION_B, PULSATION_KAPPA = 4, 1.01
"""Above both, a halo may pulsate."""


def bar_limit(b: float) -> float:
    return float(np.interp(b, BAR_B, BAR_KAPPA))


def may_pulsate(b: float, kappa: float) -> bool:
    return b > PULSATION_B and kappa > PULSATION_KAPPA


def warn_if_unstable(model: Solution, stacklevel: int = 2) -> None:
    """One warning, which names each instability that the model may have."""
    risks, limit = [], bar_limit(model.b)
    if model.kappa > limit:
        risks.append(f"form a bar by the radial-orbit instability (above kappa = {limit:.2f})")
    if may_pulsate(model.b, model.kappa):
        risks.append(f"pulsate and swell (as radial models do above b = {PULSATION_B})")
    if risks:
        warnings.warn(
            f"this model may be unstable: with b = {model.b:.4g} and kappa = {model.kappa:.2f}, it "
            f"may {', or '.join(risks)}; choose a smaller {option('beta_outer', None)} or "
            f"{option('b', None)}, or a larger {option('L0', None)}",
            stacklevel=stacklevel,
        )
