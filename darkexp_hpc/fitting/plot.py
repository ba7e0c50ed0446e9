"""The figure of one galaxy: its curve, its fits with their components, and the residuals."""

import re
import warnings
from pathlib import Path

import numpy as np

from darkexp_hpc._figures import figure
from darkexp_hpc.fitting.fit import Fit
from darkexp_hpc.fitting.likelihood import signed_root

_MODEL_COLOURS = {"cored": "#0072B2", "extended": "#D55E00", "burkert": "#009E73", "nfw": "#CC79A7"}
_BARYON_STYLES = {"gas": ":", "disk": "-.", "bulge": (0, (4, 1, 1, 1, 1, 1))}


def file_names(names: list[str]) -> list[str]:
    """A harmless file name for each galaxy, and no two alike even where case is ignored."""
    stems = [re.sub(r"[^\w+.-]+", "_", name, flags=re.ASCII).strip("._-")[:100] for name in names]
    return [f"{stem}.png" for stem in distinct([stem or "galaxy" for stem in stems], "{}_{}")]


def distinct(names: list[str], form: str) -> list[str]:
    """The names, each repeat numbered by `form`."""
    taken: dict[str, str] = {}
    for name in names:
        unique, count = name, 1
        while unique.lower() in taken:
            unique = form.format(name, count := count + 1)
        taken[unique.lower()] = unique
    return list(taken.values())


def plot_fits(fits: list[Fit], file: Path) -> None:
    grid = {"nrows": 2, "sharex": True, "height_ratios": (3, 1)}
    with warnings.catch_warnings(), figure(file, size=(8.5, 5), **grid) as (top, bottom):
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        curve = fits[0].log_likelihood._problem.curve
        order, fine = curve.radius.argsort(), np.linspace(0, curve.radius.max(), 200)
        r = curve.radius[order]
        top.errorbar(r, curve.velocity[order], curve.error[order], fmt="ko", ms=3, lw=1, zorder=5)
        for fit in fits:
            problem, colour = fit.log_likelihood._problem, _MODEL_COLOURS[fit.model]
            theta = problem.theta(fit.best)
            residuals = problem.residuals(theta)[: fit.points]
            label = f"{fit.model}, $\\chi^2$/dof = {fit.chi2 / fit.dof:.2f}"
            top.plot(
                r, (curve.velocity - residuals * curve.error)[order], color=colour, label=label
            )
            bottom.plot(r, residuals[order], "o", ms=3, color=colour)
            baryons = {name: v2 for name, v2 in problem.baryons2(theta).items() if v2.any()}
            if baryons:
                top.plot(fine, problem.halo_speed(theta, fine), "--", color=colour, lw=1)
            if baryons and fit is fits[-1]:
                top.plot([], [], "--", color="0.4", lw=1, label="each halo alone")
                for name, square in baryons.items():
                    speed = signed_root(square)[order]
                    top.plot(r, speed, ls=_BARYON_STYLES[name], color="0.4", label=name)
        top.set_title(fits[0].name, parse_math=False)
        top.set_ylabel("velocity (km/s)")
        top.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
        bottom.axhline(0, color="0.4", lw=1)
        bottom.set(xlabel="radius (kpc)", ylabel="residual / error", xlim=(0, None))
