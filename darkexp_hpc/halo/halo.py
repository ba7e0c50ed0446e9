"""A DARKexp halo in physical units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.halo import distribution, export, projection, virial
from darkexp_hpc.halo.particles import ParticleSource
from darkexp_hpc.halo.shape import Shape, shape_of
from darkexp_hpc.halo.stability import warn_if_unstable
from darkexp_hpc.halo.units import G_ASTRO, Units, scaled
from darkexp_hpc.halo.virial import Virial
from darkexp_hpc.solver.solution import Solution, in_pieces

_sampled: WeakSet["Halo"] = WeakSet()
"""The halos whose users have had any warning about stability."""


@dataclass(frozen=True, init=False, eq=False)
class Halo:
    """A `Solution` scaled to kpc, solar masses and km/s. The potential is zero at infinity.

    Every method takes numbers, arrays or quantities with units, and returns plain numbers of
    the same shape. Inside the tiny `r_inner` of an extended model, the density, the dispersion
    and the potential keep their values there, and the enclosed mass and the slope are zero.

    Parameters
    ----------
    model
        From `solve`, or from a store.
    mass, central_density, v_max, r_minus2, r_half, r_vmax, r_edge
        Exactly two of them, of which at most one is a radius. All become attributes. `mass` is the
        total: for a virial mass see `from_virial`.
    G
        Newton's constant, for other units: `G=1` gives N-body units, and then no quantities
        are taken. The physical value, to any usual number of digits, keeps the physical units.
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
    _units: Units = field(repr=False)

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
        amounts = {"mass": mass, "central_density": central_density, "v_max": v_max}
        radii = {"r_minus2": r_minus2, "r_half": r_half, "r_vmax": r_vmax, "r_edge": r_edge}
        units, scales = scaled(model, amounts | radii, G)
        r_inner = units.length * model.x_inner
        vars(self).update(scales, model=model, G=units.G, r_inner=r_inner, _units=units)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_units" not in state:  # pickled by version 0.1.0
            scales = {name: state[name] for name in ("mass", "r_minus2", "G")}
            state = vars(Halo(state["model"], **scales))
        vars(self).update(state)

    @classmethod
    def from_virial(
        cls,
        model: Solution,
        mass: float,
        concentration: float,
        overdensity: str = "200c",
        redshift: float = 0,
        cosmology: Any = None,
    ) -> "Halo":
        """The halo of this virial mass, in M☉, whose virial radius is `concentration` × r₋₂.

        The other arguments are those of `virial`.
        """
        total, r_minus2 = virial.scales(
            model, mass, concentration, overdensity, redshift, cosmology
        )
        return cls(model, mass=total, r_minus2=r_minus2)

    def virial(
        self, overdensity: str = "200c", redshift: float = 0, cosmology: Any = None
    ) -> Virial:
        """The mass, radius, velocity and concentration of the largest sphere of an overdensity.

        Parameters
        ----------
        overdensity
            A multiple of the critical density, as "200c", or of the mean matter density, as
            "200m"; or "vir" for Bryan & Norman's.
        redshift, cosmology
            The cosmology is astropy's, Planck18 by default. Units are physical, with no h.

        Raises
        ------
        NoSolutionError
            If the halo is nowhere that dense.
        """
        return virial.sphere(self.model, self._units, overdensity, redshift, cosmology)

    def density(self, r: ArrayLike) -> Array:
        """ρ, in M☉/kpc³."""
        return self._units.density * self._at(Shape.density, r)

    def log_slope(self, r: ArrayLike) -> Array:
        """d log ρ / d log r. It is −inf at a finite edge and beyond."""
        return self._at(Shape.log_slope, r)

    def enclosed_mass(self, r: ArrayLike) -> Array:
        """The mass inside r, in M☉."""
        return self.mass * (self._at(Shape.enclosed_mass, r) / self.model.mass)

    def potential(self, r: ArrayLike) -> Array:
        """Φ, in (km/s)²."""
        return self._units.depth * self._at(Shape.potential, r)

    def circular_velocity(self, r: ArrayLike) -> Array:
        """√(GM/r), in km/s."""
        return np.sqrt(self._units.depth * self._at(Shape.circular_velocity2, r))

    def velocity_dispersion(self, r: ArrayLike) -> Array:
        """The one-dimensional dispersion √(⟨v²⟩/3), in km/s."""
        return np.sqrt(self._units.depth * self._at(Shape.dispersion2, r))

    def radial_dispersion(self, r: ArrayLike) -> Array:
        """σ_r, in km/s."""
        return np.sqrt(self._units.depth * self._at(Shape.radial_dispersion2, r))

    def anisotropy(self, r: ArrayLike) -> Array:
        """β = 1 − ⟨v_t²⟩ / 2⟨v_r²⟩. It is zero at the centre, and from a finite edge on."""
        return self._at(Shape.anisotropy, r)

    def surface_density(self, R: ArrayLike) -> Array:
        """Σ at the projected radius R, in M☉/kpc²."""
        return self._units.density * self._units.length * self._at(projection.surface_density, R)

    def excess_surface_density(self, R: ArrayLike) -> Array:
        """ΔΣ, the mean of Σ inside the projected radius R less Σ at R, in M☉/kpc²."""
        unit = self._units.density * self._units.length
        return unit * self._at(projection.excess_surface_density, R)

    def projected_mass(self, R: ArrayLike) -> Array:
        """The mass inside the projected radius R, in M☉."""
        return self.mass * (self._at(projection.projected_mass, R) / self.model.mass)

    def los_dispersion(self, R: ArrayLike) -> Array:
        """The line-of-sight velocity dispersion at the projected radius R, in km/s."""
        return np.sqrt(self._units.depth * self._at(projection.los_dispersion2, R))

    def df(self, E: ArrayLike, L: ArrayLike = 0) -> Array:
        """The phase-space density, in M☉ / (kpc km/s)³.

        The energy E = v²/2 + Φ, in (km/s)², broadcasts against the angular momentum L, in kpc km/s.
        """
        return distribution.df(self.model, self._units, self.potential([0, self.r_edge]), E, L)

    def dmde(self, E: ArrayLike) -> Array:
        """The energy distribution n(E) = dM/dE, in M☉ / (km/s)²."""
        return distribution.dmde(self.model, self._units, self.potential([0, self.r_edge]), E)

    def sample(self, n: int, rng: Any = None, r_max: float | None = None) -> tuple[Array, Array]:
        """Positions in kpc and velocities in km/s, each of shape (n, 3).

        `rng` is a seed or a NumPy generator. The particles are independent draws, so they are
        not shifted to their own centre of mass. Each has the mass `mass / n`, or
        `enclosed_mass(r_max) / n` if all are to lie inside `r_max`. Such a cut leaves the outer
        part out of equilibrium, since nothing replaces the particles that cross it.

        The first draw from a halo warns if its model may be unstable.
        """
        return self._particles(r_max).sample(n, rng)

    def write_particles(
        self,
        path: PathLike,
        n: int,
        rng: Any = None,
        r_max: float | None = None,
        box: float | None = None,
        *,
        progress: bool = True,
    ) -> float:
        """Stream the particles of `sample` to a file, and return the mass of one.

        A name that ends in .hdf5 or .h5 gives Gadget-style HDF5, and .txt or .dat plain text.
        With `box`, the halo lies in the middle of a cube of that side, which must hold it.
        """
        return self._particles(r_max).write(path, n, rng, box, progress)

    def to_galpy(self, ro: float | None = None, vo: float | None = None) -> Any:
        """A galpy potential, with its distance and velocity scales `ro` and `vo`.

        They default to galpy's 8 kpc and 220 km/s. With a `G` of your own they default to 1,
        and the potential has no physical units.
        """
        return export.to_galpy(shape_of(self.model), self._units, ro, vo)

    def to_gala(self) -> Any:
        """A gala potential, in its `galactic` units; dimensionless with a `G` of your own."""
        return export.to_gala(shape_of(self.model), self._units)

    def to_agama(self) -> Any:
        """An `agama.Potential`, in the units that `agama.setUnits` has set.

        With a `G` of your own the numbers are handed over as they are, and `agama.G` must match.
        """
        return export.to_agama(shape_of(self.model), self._units, self.r_minus2)

    def _particles(self, r_max: float | None) -> ParticleSource:
        if self not in _sampled:
            warn_if_unstable(self.model, stacklevel=4)
            _sampled.add(self)
        scales = {"mass": self.mass, "r_minus2": self.r_minus2, "r_edge": self.r_edge}
        return ParticleSource(self.model, self._units, r_max, **scales)

    def _at(self, profile: Callable[[Shape, Array], Array], r: ArrayLike) -> Array:
        shape = shape_of(self.model)

        def evaluate(r: Array) -> Array:
            with np.errstate(over="ignore"):
                x = r / self._units.length
            # Rounding must not move a radius off the edge.
            return profile(shape, np.where(r < self.r_edge, x, np.maximum(x, shape.size)))

        return in_pieces(evaluate, _checks.array("r", r, low=0, unit=self._units("kpc")))
