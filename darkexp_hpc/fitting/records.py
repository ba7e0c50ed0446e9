"""A fit as plain values, and back."""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.curves.curve import plain
from darkexp_hpc.fitting.estimates import VIRIAL
from darkexp_hpc.fitting.fields import Record, in_order
from darkexp_hpc.fitting.fit import Fit
from darkexp_hpc.fitting.likelihood import MassModel


def record_of(fit: Fit, source: str) -> Record:
    names = ("name", "model", "points", "chi2", "dof", "cost", "bic", "columns")
    record = {name: getattr(fit, name) for name in names}
    if fit.halo is not None:
        record |= {name: getattr(fit.halo.model, name) for name in ("b", "branch", "size")}
        record |= {name: getattr(fit.halo, name) for name in ("mass", "central_density")}
    for name, estimate in (fit.parameters | {name: getattr(fit, name) for name in VIRIAL}).items():
        record[name] = estimate.value
        record |= {f"{name}_{part}": getattr(estimate, part) for part in ("low", "high", "state")}
    if (posterior := fit.posterior) is not None:
        record |= {f"{name}_median": value for name, value in posterior.median.items()}
        record |= {f"{name}_std": value for name, value in posterior.std.items()}
        record |= {"converged": posterior.converged, "modes": posterior.modes}
        with np.errstate(over="ignore"):
            record["samples"] = {k: values.astype("f4") for k, values in posterior.samples.items()}
    return in_order(record | {"notes": "; ".join(fit.notes), "source": plain(source)})


def sampled_names(problem: MassModel) -> list[str]:
    """Those of the samples that a posterior of this problem will have."""
    names = problem.in_terms_of(virial=False).parameters.names
    return [*names, *["size"] * ("inverse_size" in names), *VIRIAL]


def value_in(record: Record, name: str) -> float:
    return 1 / record["size"] if name == "inverse_size" else record[name]


def best_theta(problem: MassModel, record: Record) -> Array:
    parameters = problem.parameters
    return parameters.theta(np.array([value_in(record, name) for name in parameters.names]))
