"""A solution's profiles as functions of the dimensionless radius x, from 0 to infinity."""

from functools import cache, cached_property
from weakref import WeakKeyDictionary

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.halo.piecewise import Cells, Piecewise, Place, cell_points
from darkexp_hpc.solver.grid import STENCIL, Grid, lagrange_weights, split
from darkexp_hpc.solver.solution import Solution, batch_of

FIRST_T, T_BEYOND_GRID = -75.0, 10.0
"""Outside these limits every profile is a power law, to rounding error."""

POINTS_A_CELL = 9
"""There is a cell for each step of the solver's grid."""

_shapes: WeakKeyDictionary[Solution, "Shape"] = WeakKeyDictionary()


def shape_of(model: Solution) -> "Shape":
    """The model's tables, shared by all halos that are made from it."""
    if model not in _shapes:
        _shapes[model] = Shape(model)
    return _shapes[model]


class Shape:
    """Each profile is tabulated, on first use, in w = log((x − x_inner) / (1 − x / size)).

    That is to x what t is to s: it turns both ends into smooth exponentials.
    """

    def __init__(self, model: Solution) -> None:
        self.batch = batch_of(model)
        self.size, self.x_inner, self.mass = model.size, model.x_inner, model.mass
        self.edge_depth = model.mass / model.size
        """−Φ at the edge."""
        self._tables: dict[str, Piecewise] = {}

    def density(self, x: Array) -> Array:
        return self.profiles(x, "nu")[0]

    def log_slope(self, x: Array) -> Array:
        return 0 - self.profiles(x, "steepness")[0]

    def enclosed_mass(self, x: Array) -> Array:
        return np.where(x < self.size, self.profiles(x, "M")[0], self.mass)

    def potential(self, x: Array) -> Array:
        """Zero at infinity."""
        inside = np.exp(-np.log1p(self.profiles(x, "odds")[0])) + self.edge_depth  # rounds once
        return 0 - np.where(x < self.size, inside, self.mass / np.maximum(x, 1))

    def circular_velocity2(self, x: Array) -> Array:
        return self.enclosed_mass(x) / np.maximum(x, 1e-300)

    def dispersion2(self, x: Array) -> Array:
        return self.profiles(x, "sigma2")[0]

    def radial_dispersion2(self, x: Array) -> Array:
        return self.profiles(x, "radial_sigma2")[0]

    def anisotropy(self, x: Array) -> Array:
        """Zero at the centre, and from a finite edge on."""
        outermost = self.batch.family.velocities.beta_outer if self.size == np.inf else 0
        inside = np.where(x > 0, self.profiles(x, "beta")[0], 0)
        return np.where(x < self.size, inside, outermost)

    def derivatives(self, x: Array) -> Array:
        """Rows of the potential's second derivative, ν, dν/dx and d²ν/dx²."""
        x = np.minimum(np.maximum(x, 1e-12), 1e100)
        place, inside = self._locate(x), (x > self.x_inner) & (x < self.size)
        M, nu, steepness = (self._table(name)(place) for name in ("M", "nu", "steepness"))
        with np.errstate(all="ignore"):
            rise = self._steepening(place) * (1 / (x - self.x_inner) + 1 / (self.size - x))
            slopes = np.array([-steepness, steepness * (steepness + 1) / x - rise]) * (nu / x)
        return np.array([nu * inside - 2 * M / x**3, nu, *np.where(inside, slopes, 0)])

    def profiles(self, x: Array, *names: str) -> list[Array]:
        """Profiles of the solver's batch, by their names there; and the odds s / c."""
        place = self._locate(x)
        return [self._table(name)(place) for name in names]

    def fine_radii(self) -> Array:
        """Increasing radii that resolve every feature."""
        w = (self._cells.starts + self._cells.offsets[:-1]).T.ravel()
        return self.x_inner + 1 / (np.exp(-w) + 1 / self.size)

    def _locate(self, x: Array) -> Place:
        with np.errstate(divide="ignore", over="ignore"):
            ratio = np.maximum(x - self.x_inner, 0)
            if self.size < np.inf:
                ratio /= np.maximum(self.size - x, 0) / self.size
            return self._cells.locate(np.log(ratio))

    def _table(self, name: str) -> Piecewise:
        if name not in self._tables:
            t = _nodes(self.batch.grid)
            values = np.exp(t) if name == "odds" else getattr(self.batch, name)(t)[0]
            signed = {"steepness": (1.0, float(self.size < np.inf)), "beta": (0.0, 0.0)}
            if name in signed:
                fine, rates = _between_nodes(values), signed[name]
            else:
                fine = np.exp(_between_nodes(np.log(values)))
                rates = self._power_laws(fine)
            self._tables[name] = Piecewise.through(self._cells, fine, rates)
        return self._tables[name]

    def _power_laws(self, fine: Array) -> tuple[float, float]:
        """The exponents in the first and the last cell. In w, each is a multiple of ½."""
        ends = [0, -1]
        rates = np.log(fine[-1, ends] / fine[0, ends]) / self._cells.offsets[-1, ends]
        low, high = np.round(2 * rates) / 2
        return low, high

    @cached_property
    def _steepening(self) -> Piecewise:
        return self._table("steepness").derivative()

    @cached_property
    def _cells(self) -> Cells:
        t = _nodes(self.batch.grid)
        if self.x_inner > 0:
            return Cells(_between_nodes(np.log(self.batch.x_beyond_inner(t)[0])))
        s, c = split(t)
        return Cells(_between_nodes(np.log(np.sqrt(s) / c) - self.batch.v(t)[0]))


@cache
def _nodes(grid: Grid) -> Array:
    """The solver's nodes, continued both ways."""
    below, above = (int(span / grid.step) for span in (grid.first - FIRST_T, T_BEYOND_GRID))
    spare = STENCIL // 2
    return grid.first + grid.step * np.arange(-below - spare, len(grid) + above + spare)


def _between_nodes(values: Array) -> Array:
    """A function at the points of each cell, shape (points, cells), from its values at `_nodes`."""
    values, cells = np.ascontiguousarray(values), len(values) - STENCIL + 1
    windows = np.ndarray((STENCIL, cells), float, values, 0, 2 * values.strides)
    start = windows[STENCIL // 2 - 1]
    return start + _weights() @ (windows - start)  # differences round less


@cache
def _weights() -> Array:
    return lagrange_weights(STENCIL // 2 - 1 + cell_points(POINTS_A_CELL), STENCIL)
