"""`fit_energies`: from particles to φ₀, and to the halo that it predicts."""

import gc
import os
from dataclasses import replace
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc._units import is_comoving
from darkexp_hpc.energies import notes, snapshots
from darkexp_hpc.energies.equilibria import halo_of, models_with
from darkexp_hpc.energies.estimator import FittedLaw, Well, Wells, estimate, law_through
from darkexp_hpc.energies.particles import Options, Particles, checked_G, from_arrays
from darkexp_hpc.energies.result import ENERGY_EDGES, EnergyFit
from darkexp_hpc.energies.sphere import Sphere, sphere_of
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.halo import Halo
from darkexp_hpc.halo.units import G_ASTRO
from darkexp_hpc.solver.solution import Solution

SHELLS = 12


def fit_energies(
    positions: Any,
    velocities: Any = None,
    masses: Any = None,
    *,
    tracer: Any = None,
    centre: Any = None,
    r_max: Any = None,
    r_min: Any = None,
    softening: Any = None,
    isolated: bool | None = None,
    G: Any = None,
    box: Any = None,
    hubble: Any = None,
    seed: int = 0,
    progress: bool = True,
) -> EnergyFit:
    """Fit the DARKexp energy distribution n(E) to the particles of a simulated halo.

    Lengths are in physical kpc, velocities in km/s and masses in M☉, or they carry their units.

    Parameters
    ----------
    positions, velocities, masses
        Arrays of shape (n, 3), (n, 3) and (n,); `masses` may be one number. Or, in place of all
        three, a pynbody snapshot or halo, or the name of a snapshot or of a sample's text file.
    tracer
        A mask of the particles whose energies are fitted. All particles make the potential.
        By default it is all of them, or the dark matter of a snapshot.
    centre
        By default, that of a shrinking sphere.
    r_max
        Only orbits that stay inside it are fitted. By default it is R200c if the expansion rate
        is known, or else where the tracer's circular velocity has fallen to half its peak; or, if
        it never does, to 80%.
    r_min, softening
        Leave out the energies below the potential at `r_min`, or at three softening lengths.
    isolated
        Whether these particles are all the mass there is. Otherwise the halo goes on beyond
        `r_max` as an extended model. By default only an uncut file of `darkexp sample` is isolated.
    G
        Newton's constant, for other units: `G=1` gives N-body units.
    box, hubble
        The side of a periodic box, and the expansion rate H(z) whose flow is to be added to the
        velocities: in km/s/Mpc, or in your own units with your own `G`. A snapshot knows its own.
    seed
        That of the bootstrap.
    progress
        Whether to show the bootstrap's progress.

    Returns
    -------
    EnergyFit
        Read its `notes`: a doubtful fit is returned all the same.
    """
    G, options = checked_G(G), Options(centre, r_max, r_min, softening, isolated, box, hubble, seed)
    particles = _particles(positions, velocities, masses, tracer, G)
    options = options.checked(particles.G)
    isolated = particles.whole if isolated is None else bool(isolated)
    assumed = particles.notes + tuple(notes.on_the_expansion(particles, options))
    unheeded_softening = particles.softening if r_min is None and softening is None else 0.0
    try:
        sphere = sphere_of(particles.with_options(options), options)
        del particles
        if isinstance(positions, str | os.PathLike):
            gc.collect()  # a snapshot refers to itself, and the bootstrap needs its memory
        fit = _fit(sphere, options, isolated, unheeded_softening, progress)
    except InputError as error:  # whose cause may be what was assumed
        raise InputError(". ".join([str(error), " ".join(assumed)]).removesuffix(". ")) from None
    return replace(fit, notes=assumed + fit.notes)


def _particles(
    source: Any, velocities: Any, masses: Any, tracer: Any, G: float | None
) -> Particles:
    named = isinstance(source, str | os.PathLike)
    if not (named or snapshots.is_snapshot(source)):
        if velocities is None or masses is None:
            raise InputError(
                "give a pynbody snapshot or a file's name, or else three arrays, as in "
                "dx.fit_energies(positions, velocities, masses)"
            )
        comoving = is_comoving(source)
        return from_arrays(source, velocities, masses, tracer, G or G_ASTRO, may_expand=comoving)
    if velocities is not None or masses is not None:
        raise InputError("a snapshot has its own velocities and masses; give other options by name")
    if not named:
        return snapshots.from_snapshot(source, tracer, G)
    try:
        return snapshots.from_file(source, tracer, G)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _fit(
    sphere: Sphere, options: Options, isolated: bool, softening: float, progress: bool
) -> EnergyFit:
    r_min = options.inner_cut
    found = estimate(sphere, r_min, isolated, options.seed, progress)
    phi0, errors = found.phi0[0], found.phi0[1:].std(axis=0, ddof=1)
    well = Wells(sphere, r_min).of(sphere.masses)
    law = law_through(well, sphere.masses, float(found.beta[0, 0]), float(found.lowest[0, 0]))
    mass = float(sphere.masses.sum(where=sphere.tracer))
    histogram = _histogram(well, sphere.masses, law, found.depth[0, 0], mass)
    models = models_with(float(phi0[0]), isolated, 2 * float(errors[0]))
    halo, density = _prediction(sphere, law, models)
    return EnergyFit(
        phi0=float(phi0[0]),
        phi0_error=float(errors[0]),
        inverse_temperature=law.beta,
        inverse_temperature_error=float(found.beta[1:, 0].std(ddof=1)),
        chi2=law.chi2,
        p_value=law.p_value,
        virial_ratio=sphere.virial_ratio,
        particles=int(np.count_nonzero(well.complete())),
        mass=mass,
        centre=tuple(sphere.centre.tolist()),
        velocity=tuple(sphere.velocity.tolist()),
        r_max=sphere.r_max,
        r_min=r_min,
        isolated=isolated,
        G=sphere.G,
        notes=(
            *sphere.notes,
            *notes.on_the_particles(sphere, well, softening),
            *notes.on_the_fit(sphere, found, law),
            *notes.on_the_halo(halo, float(phi0[0]), density),
        ),
        halo_family=halo.model.family if halo else "",
        halo_b=halo.model.b if halo else np.nan,
        halo_size=halo.model.size if halo else np.nan,
        halo_mass=halo.mass if halo else np.nan,
        halo_v_max=halo.v_max if halo else np.nan,
        arrays=histogram | density | {"by_radius_phi0": phi0, "by_radius_phi0_error": errors},
    )


def _histogram(
    well: Well, masses: Array, law: FittedLaw, depth: float, mass: float
) -> dict[str, Array]:
    edges, unit = law.lowest + depth * ENERGY_EDGES, mass * ENERGY_EDGES[1]
    found, error = _binned(well.energies, masses, edges)
    return {
        "histogram_measured": found / unit,
        "histogram_error": error / unit,
        "histogram_fitted": np.diff(law.mass_below(edges)) / unit,
        "histogram_complete": 1.0 * ((edges[:-1] >= well.floor) & (edges[1:] <= well.ceilings[0])),
    }


def _prediction(
    sphere: Sphere, law: FittedLaw, models: list[Solution]
) -> tuple[Halo | None, dict[str, Array]]:
    """The halo that n(E) predicts, and its density beside the tracer's.

    Nothing is fitted to the density. It only decides between the equilibria that n(E) allows.
    """
    radii, masses = sphere.radii[sphere.tracer], sphere.masses[sphere.tracer]
    edges = np.geomspace(radii[max(20, len(radii) // 1000)], sphere.r_max, SHELLS + 1)
    found, error = _binned(radii, masses, edges)
    halos = (halo_of(m, law.beta, law.amplitude, sphere.G) for m in models)
    shells = {halo: np.diff(halo.enclosed_mass(edges)) for halo in halos}
    best = min(shells, key=lambda halo: float(np.abs(shells[halo] - found).sum()), default=None)
    volumes = 4 * np.pi / 3 * np.diff(edges**3)
    return best, {
        "shell_radius": np.sqrt(edges[1:] * edges[:-1]),
        "density_measured": found / volumes,
        "density_error": error / volumes,
        "density_predicted": (shells[best] if best else np.nan) / volumes,
    }


def _binned(values: Array, masses: Array, edges: Array) -> tuple[Array, Array]:
    """The mass between each two edges, and its shot noise."""
    bins = np.searchsorted(edges, values)
    found, squares = (np.bincount(bins, each, len(edges) + 1)[1:-1] for each in (masses, masses**2))
    return found.astype(float), np.sqrt(squares)
