"""The parameters of a fit: their order, their bounds and their priors."""

import math

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.curves.curve import RotationCurve
from darkexp_hpc.fitting.models import Model
from darkexp_hpc.fitting.priors import PHYSICAL, UPSILON, Priors
from darkexp_hpc.fitting.scales import CONCENTRATIONS, ten_h

SCALE_RANGE = 1e3
"""r₋₂ and v_max are sought within this factor of the last radius and the top speed."""

PRIOR_RANGE = 10
"""A parameter with a prior is sought within this many of its widths."""

_ANY_VIRIAL = {"c200": CONCENTRATIONS, "v200": (1e-12, 1e18)}


class Parameters:
    """Two scales, any shape, then those of Υd, Υb, distance and inclination that are fitted.

    In θ they lie along the last axis, as logarithms but for the shape.
    """

    def __init__(self, curve: RotationCurve, model: Model, priors: Priors, virial: bool) -> None:
        self.scale_ranges = _scale_ranges(curve, priors)
        ranges = dict(zip((model.radius_name, "v_max"), self.scale_ranges, strict=True))
        if virial:
            ranges = dict(PHYSICAL if priors.physical else _ANY_VIRIAL)
        if model.shape_name:
            ranges[model.shape_name] = model.shape_bounds
        self.of_halo = len(ranges)

        centres, widths = {}, []
        for stars in UPSILON:
            if priors.upsilon_scatter and stars in curve.squares:
                centres[name := f"upsilon_{stars}"] = priors.upsilon(stars)
                widths.append(priors.upsilon_scatter * math.log(10))
                ranges[name] = _around(centres[name], 10 ** (PRIOR_RANGE * priors.upsilon_scatter))
        self.stars = len(centres)
        for name, highest in (("distance", math.inf), ("inclination", 90.0)):
            if error := getattr(priors, f"{name}_error"):
                centres[name] = centre = getattr(priors, name)
                widths.append(error / centre)
                reach = PRIOR_RANGE * error
                ranges[name] = max(centre - reach, centre / 100), min(centre + reach, highest)

        self.names, self.ranges = tuple(ranges), np.array(list(ranges.values()))
        self.centres, self.widths = np.log(list(centres.values())), np.array(widths)
        """Of the priors, in θ."""
        self._linear = np.array([name == model.shape_name for name in self.names])
        self.bounds = self.theta(self.ranges.T).T
        self.uniform = np.isin(self.names, (*PHYSICAL, "distance", "inclination"))
        """Which have a prior density stated for the value, though θ holds its logarithm."""

    def theta(self, values: Array) -> Array:
        return np.where(self._linear, values, np.log(np.where(self._linear, 1, values)))

    def values(self, theta: Array) -> Array:
        values = np.clip(np.where(self._linear, theta, np.exp(theta)), *self.ranges.T)
        for end in (0, 1):  # a value on its bound is that very number
            values = np.where(theta == self.bounds[:, end], self.ranges[:, end], values)
        return values

    def relative(self, theta: Array, name: str) -> Array | float:
        """A parameter over the centre of its prior; 1 if it is not fitted."""
        if name not in self.names:
            return 1.0
        k = self.names.index(name)
        return np.exp(theta[..., k : k + 1] - self.centres[k - self.of_halo])

    def residuals(self, theta: Array) -> Array:
        """Of the priors, which are log-normal for each Υ and normal for the rest."""
        shifts = theta[..., self.of_halo :] - self.centres
        shifts[..., self.stars :] = np.expm1(shifts[..., self.stars :])
        return shifts / self.widths


def _scale_ranges(curve: RotationCurve, priors: Priors) -> list[tuple[float, float]]:
    """Those of r₋₂ and v_max."""
    radius = _around(curve.radius.max(), SCALE_RANGE)
    speed = _around(np.abs(curve.velocity).max(), SCALE_RANGE)
    if priors.physical:
        (c_low, c_high), (v_low, v_high) = PHYSICAL["c200"], PHYSICAL["v200"]
        unit = ten_h(priors.hubble_constant)
        radius = v_low / (unit * c_high), v_high / (unit * c_low)
        speed = v_low, priors.v_max_limit or v_high * SCALE_RANGE
    elif limit := priors.v_max_limit:
        speed = min(speed[0], limit / SCALE_RANGE), limit
    return [radius, speed]


def _around(value: float, factor: float) -> tuple[float, float]:
    return value / factor, value * factor
