"""A fit of n(E), as users see it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.energies.estimator import RADII
from darkexp_hpc.halo.halo import Halo
from darkexp_hpc.solver.api import solve

if TYPE_CHECKING:
    import xarray as xr

ENERGY_EDGES = np.linspace(0, 1, 51)
"""The bins of the histogram, in (E − E₀) over the depth of the well."""
ENERGIES = (ENERGY_EDGES[1:] + ENERGY_EDGES[:-1]) / 2


@dataclass(frozen=True, eq=False, repr=False)
class EnergyFit:
    """The DARKexp n(E) that best fits a simulated halo. Get one from `fit_energies`.

    Units are physical kpc, km/s and M☉, unless `G` is not the physical one.

    Attributes
    ----------
    phi0, phi0_error
        φ₀, which is β times the depth of the well, and its standard error.
    inverse_temperature, inverse_temperature_error
        The literature's β, in (km/s)⁻². It is positive where n(E) rises ever faster.
    chi2, p_value
        The goodness of fit, with 18 degrees of freedom.
    virial_ratio
        2K / |W| of the tracer inside `r_max`, less the surface pressure: 1 in equilibrium.
    particles
        How many were fitted: those of the tracer whose energies are complete.
    mass
        That of the tracer inside `r_max`.
    centre, velocity, r_max, r_min, isolated, G
        What the fit was given, or chose. `velocity` is that of the halo as a whole.
    notes
        Sentences on what was assumed, and on how far to trust the fit.
    """

    phi0: float
    phi0_error: float
    inverse_temperature: float
    inverse_temperature_error: float
    chi2: float
    p_value: float
    virial_ratio: float
    particles: int
    mass: float
    centre: tuple[float, ...]
    velocity: tuple[float, ...]
    r_max: float
    r_min: float
    isolated: bool
    G: float
    notes: tuple[str, ...]
    # The halo and the datasets are built from these on demand, so that a fit is plain data.
    halo_family: str
    halo_b: float
    halo_size: float
    halo_mass: float
    halo_v_max: float
    arrays: dict[str, Array]

    def __repr__(self) -> str:
        return (
            f"EnergyFit(phi0={self.phi0:.3f} ± {self.phi0_error:.3f}, p_value={self.p_value:.2g}, "
            f"r_max={self.r_max:.4g}, particles={self.particles}, notes={self.notes!r})"
        )

    @property
    def halo(self) -> Halo | None:
        """The isotropic halo that this n(E) predicts, or None if no equilibrium has this φ₀."""
        if not self.halo_family:
            return None
        cored = self.halo_family == "cored"
        model = solve(size=self.halo_size) if cored else solve(self.halo_b, family="extended")
        return Halo(model, mass=self.halo_mass, v_max=self.halo_v_max, G=self.G)

    @property
    def histogram(self) -> "xr.Dataset":
        """n(E) in 50 bins of `energy`, which is 0 where n(E) starts and 1 at escape.

        `measured`, its `error` and `fitted` are dM / d energy over `mass`. `complete` marks the
        bins that lie wholly in the fitted range. The bins are the same for every halo.
        """
        bins = self._dataset("histogram", "energy", ENERGIES)
        return bins.assign(complete=bins.complete > 0)

    @property
    def by_radius(self) -> "xr.Dataset":
        """`phi0` and `phi0_error` at r_max, r_max / 2 and r_max / 4; NaN for too few particles."""
        return self._dataset("by_radius", "radius", self.r_max * RADII)

    @property
    def density(self) -> "xr.Dataset":
        """The tracer's `measured` density in shells, its `error`, and the `predicted` one."""
        return self._dataset("density", "radius", self.arrays["shell_radius"])

    def plot(self, axes: Any = None) -> Any:
        """Draw n(E), the density, and φ₀ against the radius. Return the figure.

        `axes` are three of matplotlib's; by default they are those of a new figure.
        """
        from darkexp_hpc.energies.plot import draw

        return draw(self, axes)

    def _dataset(self, prefix: str, dim: str, coordinate: Array) -> "xr.Dataset":
        import xarray as xr

        columns = {
            name.removeprefix(f"{prefix}_"): (dim, values.copy())
            for name, values in self.arrays.items()
            if name.startswith(prefix)
        }
        return xr.Dataset(columns, {dim: coordinate})
