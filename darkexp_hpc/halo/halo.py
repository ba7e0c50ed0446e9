"""A DARKexp halo in physical units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo import export, projection
from darkexp_hpc.halo.sampling import Sampler, isotropic
from darkexp_hpc.halo.shape import Shape, shape_of
from darkexp_hpc.halo.units import G_ASTRO, Scale, length_and_depth, stripped
from darkexp_hpc.solver.grid import split
from darkexp_hpc.solver.solution import Solution, in_pieces


@dataclass(frozen=True, init=False, eq=False)
class Halo:
    """A `Solution` scaled to kpc, solar masses and km/s. The potential is zero at infinity.

    Every method takes a number, an array or an astropy quantity, and returns plain numbers of
    the same shape. Inside the tiny `r_inner` of an extended model, the density, the dispersion
    and the potential keep their values there, and the enclosed mass and the slope are zero.

    Parameters
    ----------
    model
        From `solve`, or from a store.
    mass, central_density, v_max, r_minus2, r_half, r_vmax, r_edge
        Exactly two of them, of which at most one is a radius. All become attributes.
    G
        Newton's constant, for other units: `G=1` gives N-body units.
    """

    model: Solution
    mass: float
    r_minus2: float
    central_density: float = field(repr=False)
    v_max: float = field(repr=False)
    r_half: float = field(repr=False)
    r_vmax: float = field(repr=False)
    r_edge: float = field(repr=False)
    r_inner: float = field(repr=False)
    G: float = field(repr=False)
    _length: float = field(repr=False)
    _depth: float = field(repr=False)

    def __init__(
        self,
        model: Solution,
        *,
        mass: float | None = None,
        central_density: float | None = None,
        v_max: float | None = None,
        r_minus2: float | None = None,
        r_half: float | None = None,
        r_vmax: float | None = None,
        r_edge: float | None = None,
        G: float = G_ASTRO,
    ) -> None:
        if not isinstance(model, Solution):
            raise InputError(f"model must be a Solution, such as solve(b=2), not {model!r:.80}")
        G = _checks.positive("G", stripped("G", G, "kpc km2 / (s2 Msun)"))
        nu0 = float(model.nu(0))
        offered = {
            "mass": (mass, Scale("Msun", model.mass / G, 1, 1)),
            "central_density": (
                central_density,
                Scale("Msun/kpc3", nu0 / (4 * math.pi * G), -2, 1),
            ),
            "v_max": (v_max, Scale("km/s", math.sqrt(model.vmax2), 0, 0.5)),
            "r_minus2": (r_minus2, Scale("kpc", model.x_minus2, 1, 0)),
            "r_half": (r_half, Scale("kpc", model.x_half, 1, 0)),
            "r_vmax": (r_vmax, Scale("kpc", model.x_vmax, 1, 0)),
            "r_edge": (r_edge, Scale("kpc", model.size, 1, 0)),
        }
        scales = {name: scale for name, (_, scale) in offered.items()}
        given = {
            name: stripped(name, value, scale.unit)
            for name, (value, scale) in offered.items()
            if value is not None
        }
        length, depth = length_and_depth(scales, given)
        values = {name: float(given.get(name, s.at(length, depth))) for name, s in scales.items()}
        vars(self).update(
            values, model=model, G=G, r_inner=length * model.x_inner, _length=length, _depth=depth
        )

    def density(self, r: ArrayLike) -> Array:
        """ρ, in M☉/kpc³."""
        return self._density_unit * self._at(Shape.density, r)

    def log_slope(self, r: ArrayLike) -> Array:
        """d log ρ / d log r. It is −inf at a finite edge and beyond."""
        return self._at(Shape.log_slope, r)

    def enclosed_mass(self, r: ArrayLike) -> Array:
        """The mass inside r, in M☉."""
        return self.mass * (self._at(Shape.enclosed_mass, r) / self.model.mass)

    def potential(self, r: ArrayLike) -> Array:
        """Φ, in (km/s)²."""
        return self._depth * self._at(Shape.potential, r)

    def circular_velocity(self, r: ArrayLike) -> Array:
        """√(GM/r), in km/s."""
        return np.sqrt(self._depth * self._at(Shape.circular_velocity2, r))

    def velocity_dispersion(self, r: ArrayLike) -> Array:
        """The one-dimensional dispersion, in km/s."""
        return np.sqrt(self._depth * self._at(Shape.dispersion2, r))

    def surface_density(self, R: ArrayLike) -> Array:
        """Σ at the projected radius R, in M☉/kpc²."""
        return self._density_unit * self._length * self._at(projection.surface_density, R)

    def projected_mass(self, R: ArrayLike) -> Array:
        """The mass inside the projected radius R, in M☉."""
        return self.mass * (self._at(projection.projected_mass, R) / self.model.mass)

    def los_dispersion(self, R: ArrayLike) -> Array:
        """The line-of-sight velocity dispersion at the projected radius R, in km/s."""
        return np.sqrt(self._depth * self._at(projection.los_dispersion2, R))

    def df(self, E: ArrayLike) -> Array:
        """The phase-space density at the energy E = v²/2 + Φ, in M☉ / (kpc km/s)³."""
        unit = self._density_unit / (4 * math.sqrt(2) * math.pi * self._depth**1.5)
        return unit * self._at_energy(self.model._batch.F, E)

    def dmde(self, E: ArrayLike) -> Array:
        """The energy distribution n(E) = dM/dE, in M☉ / (km/s)²."""
        batch = self.model._batch
        return self._length / self.G * self._at_energy(lambda t: split(t)[0] * batch.dmde(t), E)

    def sample(self, n: int, rng: Any = None) -> tuple[Array, Array]:
        """Positions in kpc and velocities in km/s, each of shape (n, 3), of mass / n apiece.

        `rng` is a seed or a NumPy generator. The particles are independent draws, so they are
        not shifted to their own centre of mass.
        """
        count = _checks.number("n", n)
        if not (0 <= count < 2**40 and count.is_integer()):
            raise InputError(f"n must be a whole number of particles, not {n!r}")
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise InputError(
                f"rng must be a seed of 0 or more, or a generator, not {rng!r}"
            ) from None
        x, speed = Sampler(shape_of(self.model)).draw(int(count), generator)
        return (
            isotropic(self._length * x, generator),
            isotropic(math.sqrt(self._depth) * speed, generator),
        )

    def to_galpy(self, ro: float | None = None, vo: float | None = None) -> Any:
        """A galpy potential, with its distance and velocity scales `ro` and `vo`.

        They default to galpy's 8 kpc and 220 km/s. With a `G` of your own they default to 1,
        and the potential has no physical units.
        """
        physical = self.G == G_ASTRO
        usual_ro, usual_vo = (8, 220) if physical else (1, 1)
        ro = _checks.positive("ro", usual_ro if ro is None else stripped("ro", ro, "kpc"))
        vo = _checks.positive("vo", usual_vo if vo is None else stripped("vo", vo, "km/s"))
        units = {"ro": ro, "vo": vo} if physical else {}
        return export.to_galpy(shape_of(self.model), self._length / ro, self._depth / vo**2, units)

    def to_gala(self) -> Any:
        """A gala potential, in its `galactic` units; dimensionless with a `G` of your own."""
        return export.to_gala(shape_of(self.model), self._length, self._depth, self.G == G_ASTRO)

    @property
    def _density_unit(self) -> float:
        return self._depth / (4 * math.pi * self.G * self._length**2)

    def _at(self, profile: Callable[[Shape, Array], Array], r: ArrayLike) -> Array:
        shape = shape_of(self.model)

        def evaluate(r: Array) -> Array:
            with np.errstate(over="ignore"):
                x = r / self._length
            # Rounding must not move a radius off the edge.
            return profile(shape, np.where(r < self.r_edge, x, np.maximum(x, shape.size)))

        return in_pieces(evaluate, _checks.array("r", stripped("r", r, "kpc"), low=0))

    def _at_energy(self, function: Callable[[Array], Array], E: ArrayLike) -> Array:
        """A function of t = log(s / c), which is zero outside the energies that are bound."""
        if math.isinf(self.model.b):
            raise InputError(
                "for b = inf the distribution is a delta function: every particle has the energy "
                "potential(r_edge). `sample` works, and so does any finite b"
            )
        lowest, highest = self.potential([0, self.r_edge])

        def evaluate(E: Array) -> Array:
            bound = np.clip(E, lowest, highest)
            with np.errstate(divide="ignore"):
                t = np.log(bound - lowest) - np.log(highest - bound)
            return np.where(bound == E, function(t)[0], 0)

        return in_pieces(evaluate, _checks.array("E", stripped("E", E, "km2/s2")))
