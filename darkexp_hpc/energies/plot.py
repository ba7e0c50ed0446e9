"""The figure of a fit: n(E), the density, and φ₀ against the radius."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import LogLocator

from darkexp_hpc.energies.particles import is_physical
from darkexp_hpc.errors import InputError

if TYPE_CHECKING:
    from darkexp_hpc.energies.result import EnergyFit

SIZE = (12, 3.8)
_MODEL, _LEFT_OUT = "#D55E00", "0.6"
_POINTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "elinewidth": 1}


def draw(fit: "EnergyFit", axes: Any = None) -> Any:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(1, 3, figsize=SIZE, layout="constrained")[1]
    if np.size(axes) != 3:
        raise InputError("axes must be three of matplotlib's, as from plt.subplots(1, 3)")
    left, middle, right = np.ravel(axes)
    kpc, density = (" (kpc)", r" ($M_\odot$/kpc$^3$)") if is_physical(fit.G) else ("", "")
    _energies(left, fit)
    _density(middle, fit)
    middle.set(xlabel=f"Radius{kpc}", ylabel=f"Density{density}")
    _by_radius(right, fit)
    right.set(xlabel=f"Outer radius of the fit{kpc}", ylabel=r"$\phi_0$")
    return left.figure


def _energies(ax: Any, fit: "EnergyFit") -> None:
    bins = fit.histogram
    filled = bins.measured > 0
    used, unused = (bins.isel(energy=filled & rows) for rows in (bins.complete, ~bins.complete))
    ax.errorbar(used.energy, used.measured, used.error, color="k", label="Complete", **_POINTS)
    hollow = _POINTS | {"color": _LEFT_OUT, "markerfacecolor": "w"}
    ax.errorbar(unused.energy, unused.measured, unused.error, label="Not fitted", **hollow)
    ax.set(yscale="log", xlim=(0, 1), xlabel="Energy, from the lowest to escape", ylabel="$n(E)$")
    low, high = ax.get_ylim()
    ax.plot(bins.energy, bins.fitted, color=_MODEL, label=f"DARKexp, $p$ = {fit.p_value:.2g}")
    ax.set_ylim(low, 3 * high)
    ax.legend(frameon=False, loc="lower center")


def _density(ax: Any, fit: "EnergyFit") -> None:
    shells = fit.density
    used = shells.isel(radius=shells.measured > 0)
    ax.errorbar(used.radius, used.measured, used.error, color="k", label="Measured", **_POINTS)
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    if (shells.predicted > 0).any():
        predicted = shells.predicted.where(shells.predicted > 0)
        ax.plot(shells.radius, predicted, color=_MODEL, label="Predicted by $n(E)$")
    else:
        ax.plot([], [], " ", label=r"No equilibrium has this $\phi_0$")
    ax.legend(frameon=False, loc="lower left")


def _by_radius(ax: Any, fit: "EnergyFit") -> None:
    radii = fit.by_radius
    label = rf"$\phi_0$ = {fit.phi0:.2f} ± {fit.phi0_error:.2f}"
    band = fit.phi0 - fit.phi0_error, fit.phi0 + fit.phi0_error
    ax.axhspan(*band, color=_MODEL, alpha=0.2, linewidth=0, label=label)
    ax.errorbar(radii.radius, radii.phi0, radii.phi0_error, color="k", **_POINTS)
    ax.set_xlim(0, 1.1 * fit.r_max)
    ax.margins(y=0.25)
    ax.legend(frameon=False, loc="upper right")
