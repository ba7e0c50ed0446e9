"""The mass model of a galaxy, and its likelihood."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import RotationCurve
from darkexp_hpc.fitting.models import MODELS, Model, model_named

SCALE_RANGE = 1e3
"""r₋₂ and v_max are sought within this factor of the last radius and the top speed."""

PRIOR_RANGE = 10
"""A fitted Υ is sought within this many widths of its prior."""


@dataclass(frozen=True)
class Priors:
    """What is assumed. Each Υ is fixed or, given a scatter in dex, the median of a log-normal."""

    upsilon_disk: float
    upsilon_bulge: float
    upsilon_scatter: float | None
    v_max_limit: float | None

    def __post_init__(self) -> None:
        for name in ("upsilon_disk", "upsilon_bulge"):
            if self.upsilon_scatter is not None or _checks.number(name, getattr(self, name)) != 0:
                _checks.positive(name, getattr(self, name))
        scatter = self.upsilon_scatter
        if scatter is not None and _checks.positive("upsilon_scatter", scatter) > 3:
            raise InputError(f"upsilon_scatter is {scatter} dex; give at most 3")
        if self.v_max_limit is not None:
            _checks.positive("v_max_limit", self.v_max_limit)

    def upsilon(self, stars: str) -> float:
        return getattr(self, f"upsilon_{stars}")


def signed_root(square: Array) -> Array:
    return np.copysign(np.sqrt(np.abs(square)), square)


class MassModel:
    """A halo model and a galaxy's baryons, against its rotation curve.

    The parameters θ lie along the last axis. They are logarithms, but for the shape.
    """

    def __init__(self, curve: RotationCurve, model: str, priors: Priors) -> None:
        self.curve, self._model, self._priors = curve, model, priors
        kind = model_named(model)
        ranges = {
            "r_minus2": _around(curve.radius.max(), SCALE_RANGE),
            "v_max": _around(np.abs(curve.velocity).max(), SCALE_RANGE),
        }
        if limit := priors.v_max_limit:
            ranges["v_max"] = min(ranges["v_max"][0], limit / SCALE_RANGE), limit
        if kind.shape_name:
            ranges[kind.shape_name] = kind.shape_bounds
        self.halo_parameters = len(ranges)
        self.stars = [
            n for n in ("disk", "bulge") if priors.upsilon_scatter and getattr(curve, n).any()
        ]
        for name in self.stars:
            width = 10 ** (PRIOR_RANGE * (priors.upsilon_scatter or 0))
            ranges[f"upsilon_{name}"] = _around(priors.upsilon(name), width)
        self.names = tuple(ranges)
        self.ranges = np.array(list(ranges.values()))
        self._linear = np.array([name == kind.shape_name for name in self.names])
        self.bounds = self.theta(self.ranges.T).T

    def binned(self, bins: int) -> "MassModel":
        """The same problem for the curve's weighted means in bins of radius."""
        coarse = copy.copy(self)
        coarse.curve = self.curve.binned(bins)
        return coarse

    @property
    def model(self) -> Model:
        return MODELS[self._model]  # by name, so that its table is never pickled

    def theta(self, values: Array) -> Array:
        return np.where(self._linear, values, np.log(np.where(self._linear, 1, values)))

    def physical(self, theta: Array) -> Array:
        return np.clip(np.where(self._linear, theta, np.exp(theta)), *self.ranges.T)

    def halo_speed(self, theta: Array, radius: Array) -> Array:
        shape = theta[..., 2:3] if self._linear.any() else np.zeros(1)
        speed = self.model.speed(radius * np.exp(-theta[..., :1]), shape)
        return np.exp(theta[..., 1:2]) * speed

    def baryons2(self, theta: Array) -> dict[str, Array]:
        """Each component's V|V|."""
        ratios = {
            "gas": 1.0,
            "disk": self._priors.upsilon_disk,
            "bulge": self._priors.upsilon_bulge,
        }
        fitted = {
            name: np.exp(theta[..., k, None])
            for k, name in enumerate(self.stars, self.halo_parameters)
        }
        speeds = {name: getattr(self.curve, name) for name in ratios}
        return {name: fitted.get(name, ratios[name]) * v * np.abs(v) for name, v in speeds.items()}

    def residuals(self, theta: Array, halo_speed: Array | None = None) -> Array:
        """Those of the data, then those of the priors, along the last axis."""
        curve = self.curve
        if halo_speed is None:
            halo_speed = self.halo_speed(theta, curve.radius)
        total = signed_root(halo_speed**2 + sum(self.baryons2(theta).values()))
        data = (curve.velocity - total) / curve.error
        if not self.stars:
            return data
        medians = np.log([self._priors.upsilon(name) for name in self.stars])
        width = (self._priors.upsilon_scatter or 0) * math.log(10)
        return np.concatenate(
            [data, (theta[..., self.halo_parameters :] - medians) / width], axis=-1
        )


class LogLikelihood:
    """−χ²/2, plus the log prior of any fitted Υ, as a function of the parameters in `names`.

    It takes a vector or an array of them, is −inf outside `bounds`, and can be pickled.
    """

    def __init__(self, problem: MassModel) -> None:
        self._problem = problem
        self.names, self.bounds = problem.names, problem.ranges.copy()

    def __call__(self, parameters: ArrayLike) -> Array:
        values = np.asarray(parameters, dtype=float)
        if values.shape[-1:] != (len(self.names),):
            raise InputError(
                f"got shape {values.shape}; give the parameters {', '.join(self.names)}"
            )
        low, high = self.bounds.T
        inside = ((values >= low) & (values <= high)).all(axis=-1)
        theta = self._problem.theta(np.where(inside[..., None], values, low))
        return np.where(inside, -np.sum(self._problem.residuals(theta) ** 2, axis=-1) / 2, -np.inf)[
            ()
        ]


def _around(value: float, factor: float) -> tuple[float, float]:
    return value / factor, value * factor
