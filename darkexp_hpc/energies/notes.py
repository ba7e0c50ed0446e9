"""How far to trust a fit."""

from collections.abc import Iterator

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array
from darkexp_hpc.energies.equilibria import least_phi0, phi0_of
from darkexp_hpc.energies.estimator import RADII, Bootstrap, FittedLaw, Well, effective_count
from darkexp_hpc.energies.particles import SOFTENINGS, Options, Particles, is_physical
from darkexp_hpc.energies.sphere import Sphere
from darkexp_hpc.halo.halo import Halo

FEW = 2000
REJECTED = 0.01
DISAGREE = 3.0
"""In standard errors of the difference."""

VIRIAL_SLACK = 0.15
LOPSIDED = 0.07
"""The largest offset of a relaxed halo in Neto et al. (2007, MNRAS 381, 1450)."""

BARYONS = 0.1
"""The share of the mass inside any of the fitted radii."""

MISPLACED = 0.25
"""The mean relative error of the predicted density, weighted by mass."""

SOFTENED = 0.01
"""The share of the fitted particles that may lie inside the softened centre without a note."""


def on_the_expansion(particles: Particles, options: Options) -> Iterator[str]:
    if particles.may_expand and options.hubble is None:
        yield (
            "No Hubble flow is added. If the particles are from a cosmological box, give "
            f"{option('hubble', None)}, and {option('box', None)} if it is periodic."
        )
    if options.hubble and not (is_physical(particles.G) or particles.may_expand):
        yield f"{option('hubble', None)} is taken in your own units, and not in km/s/Mpc."


def on_the_particles(sphere: Sphere, well: Well, softening: float) -> Iterator[str]:
    """`softening` is that of a snapshot, unless the user has chosen an inner cut."""
    complete = well.complete()
    count = effective_count(sphere.masses[complete])
    if count < FEW:
        yield (
            f"There are few particles: the fit rests on the equivalent of {count:,.0f}. "
            "Its errors are rough, and almost any halo would pass its test."
        )
    if abs(sphere.virial_ratio - 1) > VIRIAL_SLACK + 2 / count**0.5:
        units = " Check the units and G." * (not 0.5 < sphere.virial_ratio < 2)
        yield (
            f"The halo is far from equilibrium: its virial ratio is {sphere.virial_ratio:.3g}, "
            f"not 1.{units}"
        )
    if sphere.lopsidedness > LOPSIDED + 1 / count**0.5:
        yield (
            f"The centre of mass is off the centre by {sphere.lopsidedness:.0%} of the radius, so "
            "the halo may be merging and far from equilibrium, or the centre may be wrong."
        )
    ends = np.searchsorted(sphere.radii, sphere.r_max * RADII, "right")
    others = np.array([sphere.masses[:end] @ ~sphere.tracer[:end] for end in ends])
    shares = others / np.maximum(well.enclosed[0], 1e-300)
    if shares[k := shares.argmax()] > BARYONS:
        yield (
            f"Baryons, or other particles that are not fitted, are {shares[k]:.0%} of the mass "
            f"inside a radius of {sphere.r_max * RADII[k]:.4g}. The energies include their "
            "gravity, but the predicted halo leaves it out."
        )
    softened = complete[: np.searchsorted(sphere.radii, SOFTENINGS * softening)]
    if (share := np.count_nonzero(softened) / np.count_nonzero(complete)) > SOFTENED:
        yield (
            f"The snapshot's softening length is {softening:.3g}, and {share:.0%} of the fitted "
            f"particles lie within {SOFTENINGS} times that. It can lower φ₀; give "
            f"{option('softening', f'{softening:.3g}')}."
        )


def on_the_fit(sphere: Sphere, estimate: Bootstrap, law: FittedLaw) -> Iterator[str]:
    phi0 = estimate.phi0
    if law.p_value < REJECTED:
        yield (
            f"n(E) is not DARKexp's (p = {law.p_value:.1g}), so φ₀ is only a rough summary of it."
        )
    if estimate.at_limit:
        yield "The energies do not fix φ₀: the fit ran to the end of its range."
    found = np.isfinite(phi0[0])
    changes = phi0[:, found][:, 1:] - phi0[:, :1]
    if found.sum() < 2:
        yield "Too few particles lie further in to check φ₀ at smaller radii."
    elif (np.abs(changes[0]) > DISAGREE * _spread(changes[1:])).any():
        pairs = zip(phi0[0, found], sphere.r_max * RADII[found], strict=True)
        values = ", ".join(f"{value:.2f} inside {radius:.4g}" for value, radius in pairs)
        yield f"The values of φ₀ at smaller radii disagree: {values}."
    alone = estimate.beta[0, 0] * estimate.isolated_depth[0, 0]
    if sphere.tapers and abs(alone - phi0[0, 0]) > 2 * phi0[1:, 0].std():
        yield (
            "φ₀ assumes that the halo goes on outward as an extended model. If these "
            f"particles are the whole system, give {option('isolated')}, and φ₀ is {alone:.2f}."
        )


def on_the_halo(halo: Halo | None, phi0: float, density: dict[str, Array]) -> Iterator[str]:
    if halo is None:
        yield (
            f"No equilibrium has φ₀ = {phi0:.2f}, so no halo is predicted. "
            f"Isotropic ones start at {least_phi0()[1]:.2f}."
        )
        return
    if abs((own := phi0_of(halo.model)) - phi0) > 1e-3:
        yield (
            f"The predicted halo has φ₀ = {own:.2f}, which is within two errors, since its density "
            f"is nearer the measured one than that of any halo with {phi0:.2f}."
        )
    measured, predicted = (
        density[f"density_{name}"] * density["shell_radius"] ** 3
        for name in ("measured", "predicted")
    )
    if (misplaced := np.abs(predicted - measured).sum() / measured.sum()) > MISPLACED:
        yield f"The predicted density misses the measured one by {misplaced:.0%}, on average."


def _spread(samples: Array) -> Array:
    """A standard deviation that a few wild samples do not inflate."""
    low, high = np.percentile(samples, [15.87, 84.13], axis=0)
    return (high - low) / 2
