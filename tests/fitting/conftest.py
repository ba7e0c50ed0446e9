import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc._messages import on_command_line


@pytest.fixture
def in_a_shell():
    """Messages name flags, as they do for the command."""
    token = on_command_line.set(True)
    yield
    on_command_line.reset(token)


@pytest.fixture(scope="session")
def spiral():
    """Gives a made-up galaxy's arrays, as they are to one who assumes 10 Mpc and 60°."""
    radius = np.linspace(0.5, 20, 25)
    gas, disk = 30 * np.tanh(radius / 8), 110 * radius / 3 * np.exp(1 - radius / 3) + 10

    def observe(halo=None, distance=10, inclination=60, upsilon=0.5):
        halo = halo or dx.Halo(dx.solve(b=2), r_minus2=4, v_max=100).circular_velocity
        stretch = distance / 10
        true = np.sqrt(halo(radius * stretch) ** 2 + stretch * (gas**2 + upsilon * disk**2))
        seen = true * np.sin(np.radians(inclination)) / np.sin(np.radians(60))
        return {"source": radius, "velocity": seen, "gas": gas, "disk": disk}

    return observe
