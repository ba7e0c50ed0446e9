"""A galaxy's rotation curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from darkexp_hpc._types import Array

BARYONS = ("gas", "disk", "bulge")
COLUMNS = ("radius", "velocity", "error", *BARYONS)


@dataclass(frozen=True, eq=False)
class RotationCurve:
    """Radii in kpc, and velocities in km/s. Those of disk and bulge are for Υ = 1."""

    name: str
    source: str
    """What a message calls it."""
    radius: Array
    velocity: Array
    error: Array
    gas: Array
    disk: Array
    bulge: Array
    columns: str = ""
    """In words, each column that was used, with its unit."""
    notes: tuple[str, ...] = ()
    """What was guessed or changed, and what of the file or of the options went unused."""
    prefix: str = ""
    """The catalogue, such as UGC, if the name is only a number in it."""
    assumed: tuple[str, ...] = ()
    """Which of "radius" and "velocity" came from a file that gave them no unit."""
    scaled_stars: bool = False
    """Whether the file says that its disk and bulge already include their Υ."""
    took_distance: bool = False
    """Whether a distance went into the radii."""
    stated_distance: float | None = None
    """In Mpc, if a comment in the file gives it."""

    @cached_property
    def squares(self) -> dict[str, Array]:
        """The V|V| of each baryon component that the galaxy has."""
        speeds = {name: getattr(self, name) for name in BARYONS}
        return {name: speed * np.abs(speed) for name, speed in speeds.items() if speed.any()}

    def binned(self, bins: int) -> "RotationCurve":
        """The weighted means in bins of radius, each with as many points."""
        order, weights = self.radius.argsort(), self.error**-2
        starts = np.linspace(0, len(order), bins, endpoint=False).astype(int)
        total = np.add.reduceat(weights[order], starts)
        means: dict[str, Any] = {
            name: np.add.reduceat((weights * getattr(self, name))[order], starts) / total
            for name in COLUMNS
        }
        means["error"] = total**-0.5
        return replace(self, **means)


def plain(text: str) -> str:
    """The text without what a terminal would take as a command, or a file could not encode."""
    return "".join(char if char.isprintable() else "?" for char in text)


def listed(items: list[str], most: int = 12) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
