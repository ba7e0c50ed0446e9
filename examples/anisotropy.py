"""The figure and the table of docs/anisotropy.md: `python anisotropy.py`, in a few seconds.

They compare halos of the very same n(E): the same b, mass, and depth from the centre to the edge.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import darkexp_hpc as dx

MODELS = [  # b, branch, β∞, L₀
    (2, 1, -0.5, 0.2),
    (2, 1, 0.5, 1),
    (2, 1, 0.34, 0.4),
    (2, 2, 0.5, 1),
    (2, 2, 0.34, 0.4),
    (4, 1, -0.5, 0.2),
    (4, 1, 0.34, 0.4),
    (4, 1, 0.75, 0.2),
]


def halo_with(b: float, branch: int, beta_outer: float = 0, L0: float | None = None) -> dx.Halo:
    """Of unit mass, in a well of unit depth from the centre to the edge."""
    model = dx.solve(b, branch, beta_outer=beta_outer, L0=L0)
    return dx.Halo(model, mass=1, v_max=model.vmax2**0.5, G=1)


def row(b: float, branch: int, beta_outer: float, L0: float) -> list[float]:
    """`kappa`, then three densities and three scales over those of the isotropic halo."""
    halo, isotropic = halo_with(b, branch, beta_outer, L0), halo_with(b, branch)
    r = np.array([0, 0.3, 1]) * isotropic.r_half
    scales = [getattr(halo, n) / getattr(isotropic, n) for n in ("r_half", "r_edge", "v_max")]
    return [halo.model.kappa, *halo.density(r) / isotropic.density(r), *scales]


def draw() -> Figure:
    isotropic = halo_with(2, 1)
    r = np.geomspace(0.02, 6, 600)  # in isotropic half-mass radii
    rho = isotropic.density(r * isotropic.r_half)
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), sharex=True, layout="constrained")
    styles = {(0, None): "k", (-0.5, 0.2): "C0", (0.5, 1): "C1", (0.34, 0.4): "C3"}
    for pair, style in styles.items():
        halo, label = halo_with(2, 1, *pair), "β∞ = {}, L₀ = {}".format(*pair)
        inside = r * isotropic.r_half < halo.r_edge
        density = halo.density(r * isotropic.r_half)
        axes[0].semilogx(r[inside], halo.anisotropy(r[inside] * isotropic.r_half), style)
        axes[1].loglog(r, density / rho[0], style, label=label if pair[0] else "isotropic")
        axes[2].loglog(r[r < 2], density[r < 2] / rho[r < 2], style)
    for ax, name in zip(axes, ["β", "ρ / isotropic ρ(0)", "ρ / isotropic ρ"], strict=True):
        ax.set(xlabel="r / isotropic half-mass radius", ylabel=name)
    axes[1].set_ylim(1e-5, 3)
    axes[1].legend(frameon=False)
    axes[2].set(yscale="linear", ylim=(0, 1.7))
    return figure


if __name__ == "__main__":
    for model in MODELS:
        print(*model, *(f"{value:.2f}" for value in row(*model)), sep="\t")
    draw().savefig("anisotropy.png", dpi=110)
