"""The cored family against an independent solver, the paper, and itself on a finer grid."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import darkexp_hpc as dx
from darkexp_hpc.solver import api, continuation
from darkexp_hpc.solver.families import CORED
from darkexp_hpc.solver.grid import Grid
from tests.support import close, reference

FINER = dataclasses.replace(CORED, grid=Grid(-44, 64, 1 / 8, 14))
B1, B2 = (row["b"] for row in reference("landmarks")[:2])


def assert_matches(model, row):
    condition = row.get("condition", 1)
    for name in ("b", "K", "size", "mass", "eta"):
        assert getattr(model, name) == close(row[name], 1e-12 * condition), name
    for name in ("x_minus2", "x_half", "x_vmax", "vmax2"):
        assert getattr(model, name) == close(row[name], 1e-11 * condition), name
    assert model.residual < 1e-12
    assert model.mass_error < 1e-12
    assert model.eta_error < 1e-12


@pytest.mark.parametrize("row", reference("cored_by_b"), ids=lambda r: f"{r['b']}-{r['branch']}")
def test_by_b(row):
    assert_matches(dx.solve(b=row["b"], branch=int(row["branch"])), row)


@pytest.mark.parametrize("row", reference("cored_by_size"), ids=lambda row: row["size"])
def test_by_size(row):
    assert_matches(dx.solve(size=row["size"]), row)


def test_landmarks():
    models = dx.fold(), dx.solve(size=math.inf), dx.solve(b=math.inf)
    for model, row in zip(models, reference("landmarks"), strict=True):
        assert_matches(model, row)


def test_profiles():
    for row in reference("cored_profiles"):
        xi = dx.solve(b=row["b"], branch=int(row["branch"])).xi(row["s"])
        # The table's s is a decimal, and ours the nearest double.
        rounding = 2e-16 / (1 - row["s"])
        for name, value in xi._asdict().items():
            assert value == close(row[f"xi_{name}"], 1e-11 + rounding * (name == "nu")), row


def _hard_and_random_points():
    rng = np.random.default_rng(2)
    yield from [(B1 + 1e-8, 1), (B1 + 1e-8, 2), (B2 - 1e-5, 2), (1e6, 1), (300.0, 1)]
    yield from ((b, 1) for b in B1 + 10 ** rng.uniform(-8, 5.9, 10))
    yield from ((b, 2) for b in rng.uniform(B1, B2, 6))


@pytest.mark.parametrize(("b", "branch"), list(_hard_and_random_points()))
def test_a_finer_grid_changes_nothing(b, branch):
    model, finer = dx.solve(b=b, branch=branch), api.solve_at_b(FINER, b, branch)
    condition = max(1, 1 / math.sqrt(b - B1), 1 / (B2 - b) if branch == 2 else 0)
    assert (model.size > dx.fold().size) == (branch == 2)
    for name in ("size", "mass", "eta", "K"):
        assert getattr(model, name) == close(getattr(finer, name), 1e-12 * condition)
    assert math.isfinite(model.log_K)
    s = np.r_[0, np.geomspace(1e-30, 0.5, 300), 1 - np.geomspace(0.5, 1e-16, 300), 1]
    for name in ("F", "nu", "x", "G"):
        ours, theirs = getattr(model, name)(s), getattr(finer, name)(s)
        np.testing.assert_allclose(ours, theirs, rtol=1e-11 * condition, atol=1e-300)


@pytest.mark.parametrize("size", [1.59, 1.7, 12.7, 12.72, 3e3, 1e12])
def test_size_and_b_name_the_same_model(size):
    model = dx.solve(size=size)
    assert model.size == size
    again = dx.solve(b=model.b, branch=model.branch)
    assert again.size == close(size, 1e-13 * max(size, 1 / math.sqrt(model.b - B1)))


def test_the_largest_size_approaches_the_infinite_model_up_to_its_edge():
    model, infinite = dx.solve(size=1e12), dx.solve(size=math.inf)
    s = 1 - np.geomspace(1e-13, 1e-16, 5)
    np.testing.assert_allclose(1 / model.x(s), 1e-12 + (1 - s) / infinite.mass, rtol=1e-10)
    assert model.x(1) == close(1e12, 1e-14)


def test_landmarks_can_be_asked_for_by_their_own_values():
    fold, infinite, polytrope = dx.fold(), dx.solve(size=math.inf), dx.solve(b=math.inf)
    for branch in (1, 2):
        assert dx.solve(b=fold.b, branch=branch).size == close(fold.size, 1e-12)
    assert dx.solve(b=infinite.b, branch=2).size == math.inf
    assert dx.solve(b=np.nextafter(infinite.b, 0), branch=2).size > 1e12
    assert dx.solve(size=polytrope.size).b == math.inf
    assert dx.solve(size=dx.solve(b=1e6).size).b == close(1e6, 1e-7)


def test_infinite_b_is_the_lane_emden_polytrope():
    def lane_emden(x, y):
        return y[1], 3 * math.sqrt(1 - y[0]) - 2 * y[1] / x

    x = np.linspace(1e-5, 1.5, 20)
    u = solve_ivp(lane_emden, x[[0, -1]], [5e-11, 1e-5], "DOP853", x, rtol=1e-13, atol=1e-25).y[0]
    np.testing.assert_allclose(dx.solve(b=math.inf).x(u), x, rtol=1e-10)


def test_ends():
    model, infinite, polytrope = dx.solve(b=2), dx.solve(size=math.inf), dx.solve(b=math.inf)
    assert (model.F(0), model.x(0), model.G(0), model.nu(1)) == (math.inf, 0, 0, 0)
    assert (model.nu(0), model.x(1)) == close((3, model.size), 1e-12)
    assert (infinite.F(1), infinite.x(1), infinite.G(1)) == (0, math.inf, math.inf)
    assert infinite.xi(1, h=1).x == close(infinite.mass / math.sqrt(2), 1e-12)
    assert polytrope.F([0, 0.5, 1]).tolist() == [0, 0, math.inf]
    for each in (model, infinite, polytrope, dx.solve(b=1e6)):
        for h in (0, 0.5, 1):
            assert each.xi(0, h) == close((1, 1, 1, 1), 1e-12)
            assert not np.isnan(each.xi([1e-300, 0.5, 1], h)).any()


def test_shapes_immutability_and_pickling():
    model = dx.solve(b=2)
    assert isinstance(model.nu(0.5), float)
    assert model.nu(np.full((3, 5000), 0.5)).shape == (3, 5000)
    assert model.xi(np.zeros((2, 0))).G.shape == (2, 0)
    assert pickle.loads(pickle.dumps(model)).F(0.3) == model.F(0.3)
    with pytest.raises(AttributeError):
        model.b = 3


@pytest.mark.parametrize(
    ("arguments", "error", "phrase"),
    [
        ({"b": 1.6}, dx.NoSolutionError, "1.63149319"),
        ({"b": -math.inf}, dx.NoSolutionError, "1.63149319"),
        ({"b": 2.06, "branch": 2}, dx.NoSolutionError, "2.05995126"),
        ({"b": 2e6}, dx.NoSolutionError, "1e\\+06"),
        ({"size": 1.5}, dx.NoSolutionError, "1.58927"),
        ({"size": 1e13}, dx.NoSolutionError, "1e\\+12"),
        ({"size": 100, "branch": 1}, dx.NoSolutionError, "branch 2"),
        ({"b": math.nan}, ValueError, "nan"),
        ({"b": "2"}, ValueError, "'2'"),
        ({"b": [2, 3]}, ValueError, "one real number"),
        ({"b": 2, "branch": 0}, ValueError, "1 or 2"),
        ({"b": 2, "size": 5}, ValueError, "exactly one"),
        ({"b": 2, "family": "nfw"}, ValueError, "'extended'"),
    ],
)
def test_bad_requests(arguments, error, phrase):
    with pytest.raises(error, match=phrase) as caught:
        dx.solve(**arguments)
    assert isinstance(caught.value, dx.DarkexpError)


@pytest.mark.parametrize("s", [-0.1, 1.1, math.nan, "edge"])
def test_bad_s(s):
    with pytest.raises(dx.DarkexpError, match=str(s)):
        dx.solve(b=2).nu(s)


def test_an_unconverged_or_strayed_solve_raises(monkeypatch):
    other_branch = dx.solve(b=2, branch=2)._batch.states
    for correct in (lambda _, guesses, b: guesses, lambda *_: other_branch.copy()):
        monkeypatch.setattr(continuation, "correct", correct)
        with pytest.raises(dx.DarkexpError, match="on branch 1 did not converge"):
            api.solve_at_b(CORED, 2.0, 1)
