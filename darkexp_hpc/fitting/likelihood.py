"""The mass model of a galaxy, and its likelihood."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc._types import Array
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting import scales
from darkexp_hpc.fitting.curves.curve import RotationCurve
from darkexp_hpc.fitting.models import MODELS, Model, model_named
from darkexp_hpc.fitting.parameters import Parameters
from darkexp_hpc.fitting.priors import PHYSICAL, Priors

WALL = 300.0
"""The residual of being an e-fold beyond a bound that is not one of θ's own."""

MOST_RESIDUALS = 200_000
"""In one batch."""

_UNITS = {"r_minus2": "kpc", "r_core": "kpc", "v_max": "km/s", "distance": "Mpc"}
_UNITS |= {"inclination": "deg", "upsilon_disk": "Msun/Lsun", "upsilon_bulge": "Msun/Lsun"}


def signed_root(square: Array) -> Array:
    return np.copysign(np.sqrt(np.abs(square)), square)


class MassModel:
    """A halo model and a galaxy's baryons, against its rotation curve.

    Radii scale as the distance, and so does the baryons' V². The curve's velocities were found
    with one inclination, so a model at another is scaled by the ratio of their sines.

    Physical bounds are a box in c200 and V200, so those are then the first two parameters in
    place of r₋₂ and v_max. With `virial` given, the bounds of the other pair become walls.
    """

    def __init__(
        self, curve: RotationCurve, model: str, priors: Priors, virial: bool | None = None
    ) -> None:
        self.curve, self.model_name, self.priors = curve, model, priors
        self.virial = priors.physical if virial is None else virial
        self.parameters = Parameters(curve, model_named(model), priors, self.virial)
        self.bounds = self.parameters.bounds

    @property
    def model(self) -> Model:
        return MODELS[self.model_name]  # by name, so that its table is never pickled

    @property
    def at_once(self) -> int:
        return max(1, MOST_RESIDUALS // len(self.curve.radius))

    def binned(self, bins: int) -> "MassModel":
        """The same problem for the curve's weighted means in bins of radius."""
        coarse = copy.copy(self)
        coarse.curve = self.curve.binned(bins)
        return coarse

    def in_terms_of(self, virial: bool) -> "MassModel":
        """The same problem, with this pair of scales as its first two parameters."""
        return MassModel(self.curve, self.model_name, self.priors, virial)

    def profile(self, theta: Array) -> scales.Speed:
        shape = theta[..., 2:3] if self.model.shape_name else np.zeros(1)
        return lambda radius: self.model.speed(radius, shape)

    def scales(self, theta: Array, virial: bool = False) -> tuple[Array, Array]:
        """r₋₂ and v_max, or else c200 and V200, each of shape (..., 1)."""
        own = np.exp(theta[..., :1]), np.exp(theta[..., 1:2])
        if virial == self.virial:
            return own
        convert = scales.to_virial if virial else scales.from_virial
        return convert(*own, self.profile(theta), self.priors.hubble_constant)

    def recast(self, theta: Array, virial: bool) -> Array:
        """θ for the problem `in_terms_of(virial)`."""
        if virial == self.virial:
            return theta
        pair = np.log(np.maximum(np.concatenate(self.scales(theta, virial), axis=-1), 1e-300))
        return np.concatenate([pair, theta[..., 2:]], axis=-1)

    def stretch(self, theta: Array) -> Array | float:
        """The distance, over that which the curve assumes."""
        return self.parameters.relative(theta, "distance")

    def tilt(self, theta: Array) -> Array | float:
        """The sine of the inclination, over that which the curve assumes."""
        if "inclination" not in self.parameters.names:
            return 1.0
        assumed = math.radians(self.priors.inclination or 0)
        return np.sin(assumed * self.parameters.relative(theta, "inclination")) / math.sin(assumed)

    def halo_speed(self, theta: Array, radius: Array) -> Array:
        """At radii as the curve gives them."""
        scale, v_max = self.scales(theta)
        return v_max * self.profile(theta)(radius * (self.stretch(theta) / scale))

    def baryons2(self, theta: Array) -> dict[str, Array]:
        """The V|V| of each component that the galaxy has."""
        squares = {}
        for name, square in self.curve.squares.items():
            factor = self.stretch(theta)
            if name != "gas":
                factor = factor * self.parameters.relative(theta, f"upsilon_{name}")
                factor = factor * self.priors.upsilon(name)
            squares[name] = factor * square
        return squares

    def residuals(self, theta: Array, halo_speed: Array | None = None) -> Array:
        """Those of the data, then those of the priors and of any walls, along the last axis."""
        curve = self.curve
        if halo_speed is None:
            halo_speed = self.halo_speed(theta, curve.radius)
        total = signed_root(halo_speed**2 + sum(self.baryons2(theta).values()))
        data = (curve.velocity - self.tilt(theta) * total) / curve.error
        extra = [self.parameters.residuals(theta), *(WALL * wall for wall in self.trespass(theta))]
        return np.concatenate([data, *extra], axis=-1)

    def cost(self, theta: Array, halo_speed: Array | None = None) -> Array:
        residuals = self.residuals(theta, halo_speed)
        return np.einsum("...i,...i->...", residuals, residuals)

    def trespass(self, theta: Array) -> list[Array]:
        """By how many e-folds θ breaks each bound that is not one of its own."""
        if self.virial and (self.priors.v_max_limit or not self.priors.physical):
            pairs = zip(self.scales(theta), self.parameters.scale_ranges, strict=True)
            return [_beyond(value, *ends) for value, ends in pairs]
        if self.priors.physical and not self.virial:
            radius, v_max = self.scales(theta)
            return [_beyond(v_max, *self.physical_v_max(radius, theta))]
        return []

    def physical_v_max(self, radius: Array, theta: Array) -> tuple[Array, Array]:
        hubble = self.priors.hubble_constant
        return scales.v_max_range(radius, self.profile(theta), hubble, **PHYSICAL)


class LogLikelihood:
    """−χ²/2, plus the priors' terms, as a function of the parameters in `names`.

    It takes a vector or an array of them, and can be pickled. It is −inf outside `bounds`, and
    outside the physical bounds if the fit had them.
    """

    def __init__(self, problem: MassModel) -> None:
        self._problem = problem = problem.in_terms_of(virial=False)
        self.names, self.bounds = problem.parameters.names, problem.parameters.ranges.copy()

    def __call__(self, parameters: ArrayLike) -> Array:
        if isinstance(parameters, list | tuple) and len(parameters) == len(self.names):
            units = [_UNITS.get(name, "") for name in self.names]
            parameters = list(map(stripped, self.names, parameters, units))
        values = np.asarray(stripped("the parameters", parameters), dtype=float)
        if values.shape[-1:] != (len(self.names),):
            raise InputError(
                f"got shape {values.shape}; give the parameters {', '.join(self.names)}"
            )
        low, high = self.bounds.T
        inside = ((values >= low) & (values <= high)).all(axis=-1)
        theta = self._problem.parameters.theta(np.where(inside[..., None], values, low))
        for excess in self._problem.trespass(theta):
            inside = inside & (excess[..., 0] < 1e-9)
        return np.where(inside, -self._problem.cost(theta) / 2, -np.inf)[()]


def _beyond(value: Array, low: Array | float, high: Array | float) -> Array:
    return np.log(np.maximum(low / value, 1)) + np.log(np.maximum(value / high, 1))
