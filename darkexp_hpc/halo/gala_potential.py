"""gala's spline potential, with the Hessian that it lacks. Importing this needs gala."""

import numpy as np
from gala.potential import SphericalSplinePotential as GalaSpline
from scipy.interpolate import CubicSpline

from darkexp_hpc._types import Array


# It keeps gala's name, by which gala finds the class of a potential that was saved to a file.
class SphericalSplinePotential(GalaSpline, parameters=dict(GalaSpline._parameters)):  # type: ignore[call-arg]
    """A natural cubic spline of the potential, whose knots are mirrored about the centre."""

    def _hessian(self, q: Array, t: Array) -> Array:
        """Shape (n, 3, 3), at positions of shape (n, 3)."""
        knots, values = (self.parameters[name].value for name in ("r_knots", "spline_values"))
        spline = CubicSpline(knots, values, bc_type="natural", extrapolate=False)
        q = (q - self.origin).T
        r = np.linalg.norm(q, axis=0)
        outward = np.divide(q, r, np.zeros_like(q), where=r > 0)
        along = spline(r, 2)
        # At the centre Φ′ / r would be all rounding, and its limit is Φ″.
        across = np.divide(spline(r, 1), r, along.copy(), where=r > 0.01 * knots[knots > 0][0])
        return (across * np.eye(3)[..., None] + (along - across) * outward * outward[:, None]).T
