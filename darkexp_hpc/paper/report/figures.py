"""What a figure of the report is, and the paper's figures of its own method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import xlogy

from darkexp_hpc.paper.method.chebyshev import coefficients, z_nodes
from darkexp_hpc.paper.method.iteration import SUCCESS, objective
from darkexp_hpc.paper.method.problem import Profiles
from darkexp_hpc.paper.method.strategy import second_kind_search
from darkexp_hpc.paper.report import runs
from darkexp_hpc.paper.report.checks import PAPERS

XI_LABELS = {"F": r"$\xi_F$", "nu": r"$\xi_\nu$", "x": r"$\xi_x$", "G": r"$\xi_G$"}
FOUR_PANELS = {"nrows": 2, "ncols": 2, "size": (9, 6.5)}


@dataclass(frozen=True)
class Figure:
    """`number` is the figure's in the paper. `draw` takes the axes that `layout` makes."""

    number: int
    caption: str
    made_by: str
    draw: Callable[[Any], None]
    layout: dict[str, Any] = field(default_factory=dict)


def _map_history(ax: Any) -> None:
    for N, style in ((400, "-"), (1000, "--")):
        ax.semilogy(runs.map_at_2(N)[0], style, label=f"$N$ = {N}")
    _finish_history(ax)


def _slow_map(ax: Any) -> None:
    for start, b in ((1.6314934, 1.6314933), (1.6314933, 1.6314932), (1.6314933, 1.63149319)):
        counts, residuals = runs.slow_map(start, b)
        ax.semilogy(counts, residuals, label=f"$b$ = {b}")
    _finish_history(ax)


def _finish_history(ax: Any) -> None:
    ax.axhline(SUCCESS, color="0.4", ls=":", label="the paper's bound")
    ax.set(xlabel="iteration", ylabel=r"largest residual $\mathcal{R}$")
    ax.legend()


def _objective(ax: Any, history: list[Profiles]) -> None:
    ax.semilogy([objective(profiles) for profiles in history], "o-")
    ax.set(xlabel="iteration", ylabel=r"$\sum_k R_k^2$", xticks=range(len(history)))


def _residuals(ax: Any, history: list[Profiles]) -> None:
    from matplotlib import colormaps

    colours = colormaps["viridis"](np.linspace(0, 0.9, len(history)))
    for count, (profiles, colour) in enumerate(zip(history, colours, strict=True)):
        sizes = np.maximum(np.abs(profiles.residuals[1:]), 1e-17)
        ax.semilogy(profiles.transforms.z[1:], sizes, color=colour, lw=1, label=count)
    ax.set(xlabel="$z = s^{1/4}$", ylabel="$|R_k|$")
    ax.legend(title="iteration", loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")


def _decay(ax: Any, series: dict[str, np.ndarray]) -> None:
    for label, values in series.items():
        ax.semilogy(np.abs(coefficients(values)).clip(1e-20), ".", ms=2.5, label=label)
    ax.set(xlabel="$n$", ylabel="Chebyshev coefficient $|c_n|$")
    ax.legend(markerscale=3)


def _solution_coefficients(ax: Any) -> None:
    solved = runs.map_at_2(400)[1]
    _decay(ax, {r"$\xi_F$": solved.xi_F, r"$\xi_x^3$": solved.xi_x**3})


def _test_coefficients(ax: Any) -> None:
    powers = {f"$p$ = {p}, $N$ = {N}": z_nodes(N) ** p for N in (1000, 400) for p in (2, 4)}
    _decay(ax, {label: xlogy(s, s) for label, s in powers.items()})


def _first_and_last(axes: Any) -> None:
    first, *_, last = runs.minimised_at_2()
    for ax, (name, label) in zip(axes.flat, XI_LABELS.items(), strict=True):
        ax.plot(first.transforms.s, getattr(first, f"xi_{name}"), "--", label="initial")
        ax.plot(last.transforms.s, getattr(last, f"xi_{name}"), label="final")
        ax.set(xlabel="$s$", ylabel=label)
    axes[0, 0].legend()


METHOD_FIGURES = [
    Figure(1, "The residual along the iterated map at b = 2.", PAPERS, _map_history),
    Figure(
        2,
        "Levenberg–Marquardt's objective at b = 2. The paper lists it as MATLAB's output.",
        PAPERS,
        lambda ax: _objective(ax, runs.minimised_at_2()),
    ),
    Figure(
        3,
        "The residuals at each iteration of that run.",
        PAPERS,
        lambda ax: _residuals(ax, runs.minimised_at_2()),
    ),
    Figure(
        4, "The Chebyshev coefficients of ξ_F and ξ_x³ at b = 2.", PAPERS, _solution_coefficients
    ),
    Figure(5, "The initial and final profiles at b = 2.", PAPERS, _first_and_last, FOUR_PANELS),
    Figure(
        8,
        "The residual along the map for three values of b at the fold. The last is below b₁, and "
        f"escapes. Up to 4,000 iterations make one implicit step, with N = {runs.SLOW_MAP_N}.",
        PAPERS,
        _slow_map,
    ),
    Figure(
        9,
        "Levenberg–Marquardt's objective at b = 1.8, from the profile at b = 1.6314932.",
        PAPERS,
        lambda ax: _objective(ax, second_kind_search()),
    ),
    Figure(
        10,
        "The residuals at each iteration of that run, which ends on the second kind.",
        PAPERS,
        lambda ax: _residuals(ax, second_kind_search()),
    ),
    Figure(16, "The Chebyshev coefficients of z^p log z^p.", PAPERS, _test_coefficients),
]
