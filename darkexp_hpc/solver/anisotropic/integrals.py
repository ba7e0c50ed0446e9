"""The integrals of an anisotropic model, whose kernel depends on the radius.

    k(u, s) = √(s − u) H(x(u)² (s − u) / L₀²)
    ν(u) = ∫ᵤ¹ k F ds        G(s) = ∫₀ˢ k x² x′ du

Each is the other's transpose, so one matrix serves both. Nearby states share its `strips`, which
leaves matrix products.
"""

from collections.abc import Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.anisotropic.rule import Panel, Rule, rule_on
from darkexp_hpc.solver.anisotropic.strips import Interpolant, Series, Strip
from darkexp_hpc.solver.grid import Grid, Powers
from darkexp_hpc.solver.product import product

MARGIN = 0.04
"""In log y: room for the states to move, as they do in Newton's method."""

WIDEST = 4.5
"""In log y. States that spread farther are taken in two halves, which bounds the memory."""


class _Operator:
    """The two integrals, for states that one set of strips covers."""

    def __init__(self, rule: Rule, strips: list[Strip], log_y: Array) -> None:
        self._rule = rule
        self._parts = [
            (panel, strip.matrices, strip.shares(log_y[:, panel.rows]))
            for panel, strip in zip(rule.panels, strips, strict=True)
        ]

    def from_centre(self, volume_element: Array) -> Array:
        """∫₀ˢ k x² dx at the nodes."""
        result = np.zeros((len(volume_element), len(self._rule.s)))
        for panel, matrices, shares in self._parts:
            sources = shares * volume_element[:, panel.rows]
            panel.spread(product(sources, matrices).sum(axis=0), result)
        return result[:, self._rule.s_nodes]

    def to_edge(self, f: Array, powers: Powers) -> Array:
        """∫ᵤ¹ k f ds at the nodes."""
        element = self._rule.energy_element(f, powers)
        result = np.empty((len(f), len(self._rule.u)))
        for panel, matrices, shares in self._parts:
            terms = product(panel.gather(element), matrices.swapaxes(1, 2))
            result[:, panel.rows] = np.einsum("kbu,kbu->bu", terms, shares)
        return result[:, self._rule.u_nodes]


class WeightedIntegrals:
    """G, F and ν from x. It keeps its last strips, for states that come near them again."""

    def __init__(self, grid: Grid, beta: float, L0: float, F_powers: Powers) -> None:
        self._rule, self._beta, self._L0, self._F_powers = rule_on(grid), beta, L0, F_powers
        self._kept: dict[Panel, Interpolant] = {}

    def __call__(self, x: Array, dmde: Array) -> tuple[Array, Array, Array]:
        padded = self._rule.padded_radius(x)
        volume = self._rule.volume_element(padded)
        G, F, nu = np.empty((3, *x.shape))
        for rows, operator in self._operators(padded):
            G[rows] = operator.from_centre(volume[rows])
            F[rows] = dmde[rows] / G[rows]
            nu[rows] = operator.to_edge(F[rows], self._F_powers)
        return G, F, nu

    def to_edge(self, x: Array, *integrands: tuple[Array, Powers]) -> Array:
        """∫ᵤ¹ k f ds for each f, shape (integrands, states, nodes)."""
        results = np.empty((len(integrands), *x.shape))
        for rows, operator in self._operators(self._rule.padded_radius(x)):
            for result, (f, powers) in zip(results, integrands, strict=True):
                result[rows] = operator.to_edge(f[rows], powers)
        return results

    def _operators(self, padded_x: Array) -> Iterator[tuple[slice, _Operator]]:
        """Runs of states that lie close enough to share their strips."""
        log_y = np.log((padded_x / self._L0) ** 2 * self._rule.c_u)
        log_y[~np.isfinite(log_y).all(axis=1)] = np.nan  # a hopeless state must not widen a range
        runs = [slice(0, len(log_y))] if len(log_y) else []
        while runs:
            rows = runs.pop()
            low, high = np.fmin.reduce(log_y[rows]), np.fmax.reduce(log_y[rows])
            if np.isnan(low[0]):
                low = high = np.zeros_like(low)
            if (high - low).max() <= WIDEST:
                # A lone state that no kept strip covers gets its own exact one, which is cheaper.
                margin = MARGIN if rows.stop - rows.start > 1 else 0
                strips = [
                    self._strip(p, low[p.rows], high[p.rows], margin) for p in self._rule.panels
                ]
                yield rows, _Operator(self._rule, strips, log_y[rows])
            else:
                middle = (rows.start + rows.stop) // 2
                runs += [slice(middle, rows.stop), slice(rows.start, middle)]

    def _strip(self, panel: Panel, low: Array, high: Array, margin: float) -> Strip:
        if terms := Series.terms_for(panel, high.max()):
            return Series(panel, self._beta, terms)
        strip = self._kept.get(panel)
        if strip is None or not strip.covers(low, high):
            strip = Interpolant(panel, self._beta, low - margin, high + margin)
            if margin:
                self._kept[panel] = strip
        return strip
