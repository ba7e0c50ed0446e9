"""Fast evaluation of a smooth positive function, by a cubic spline of its logarithm."""

import numpy as np

from darkexp_hpc._types import Array

SMALLEST = 1e-300


class LogTable:
    """log f at uniform points, continued beyond them as the power laws that f has there."""

    def __init__(self, points: Array, values: Array) -> None:
        from scipy.interpolate import CubicSpline

        logs = np.log(np.maximum(values, SMALLEST))
        self._first, self._step = points[0], (points[-1] - points[0]) / (len(points) - 1)
        self._coefficients = CubicSpline(np.arange(len(logs)), logs).c.copy()
        # Every power law of the models has an exponent that is a multiple of ½.
        self._exponents = np.round(2 * (logs[[1, -1]] - logs[[0, -2]]) / self._step) / 2

    def log(self, points: Array) -> Array:
        """log f, anywhere from −inf to inf."""
        position = (points - self._first) / self._step
        cells = self._coefficients.shape[1]
        inside = np.clip(position, 0, cells)
        cell = np.minimum(inside.astype(np.intp), cells - 1)
        offset = inside - cell
        result = self._coefficients[0].take(cell)
        for coefficient in self._coefficients[1:]:
            result *= offset
            result += coefficient.take(cell)
        for exponent, beyond in zip(self._exponents, (position < 0, position > cells), strict=True):
            if exponent and beyond.any():
                result[beyond] += exponent * self._step * (position - inside)[beyond]
        return result

    def __call__(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.log(points))
