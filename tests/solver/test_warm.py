"""A chain that changes the anisotropy at every step, against solves that know nothing of it."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.solver import api, skeleton, warm
from darkexp_hpc.solver.families import EPSILON, family_named
from darkexp_hpc.solver.product import product
from tests.support import close

NAMES = ("b", "mass", "eta", "kappa", "x_minus2", "x_half", "x_vmax", "vmax2")
CORNERS = [(beta, L0) for beta in (0.75, -0.5) for L0 in (0.2, 100)]


@pytest.fixture(autouse=True)
def traced(monkeypatch, forget):
    """The anisotropies whose curves are traced, in a process that starts with none."""
    found, trace = [], skeleton.traced
    monkeypatch.setattr(skeleton, "_kept", [])
    monkeypatch.setattr(skeleton, "traced", lambda f: found.append(f.velocities) or trace(f))
    return found


def cold(family, request):
    if "size" in request:
        return api.solve_at_size(family, request["size"])
    return api.solve_at_b(family, request["b"], request["branch"])


def assert_same(model, expected, condition):
    assert (model.branch, model.residual < 1e-13) == (expected.branch, True)
    assert 1 + 1 / model.size == close(1 + 1 / expected.size, 1e-11 * condition)
    for name in NAMES:
        assert getattr(model, name) == close(getattr(expected, name), 1e-11 * condition), name


def hard_requests(curve, rng):
    """On both sides of the fold and of b₂, at any distance; and sizes of every kind."""

    def beside(value):
        return [value * (1 + sign * 10 ** rng.uniform(-12, -1.5)) for sign in (-1, 1)]

    for branch in (1, 2):
        for b in (*beside(curve.b1), curve.b1, curve.b1 * 1.0002, *beside(curve.b2), curve.b2):
            yield {"b": b, "branch": branch}
    yield {"b": 10 ** rng.uniform(0.6, 6), "branch": 1}
    compact = cold(curve.family, {"b": 10 ** rng.uniform(0.7, 2), "branch": 1}).size
    for size in (
        *beside(1 / curve.fold[EPSILON]),
        10 ** rng.uniform(1, 12),
        compact,
        0.9 * compact,
    ):
        yield {"size": size}


@pytest.mark.parametrize(
    ("start", "steps"),
    [
        (CORNERS[0], 1),
        *(pytest.param(start, 3, marks=pytest.mark.slow) for start in [*CORNERS, (0.02, 0.5)]),
    ],
    ids=str,
)
def test_a_walk_that_hugs_the_fold_b2_and_the_corners(start, steps, traced, forget):
    rng, (beta, L0) = np.random.default_rng(steps), start
    previous, untraced = skeleton.skeleton_of(family_named("cored", beta, L0)), 0
    for _ in range(steps):
        beta = start[0] - math.copysign(rng.uniform(0, 0.15), start[0])
        L0 = start[1] * 1.4 ** math.copysign(rng.random(), 1 - start[1])
        family = family_named("cored", beta, L0)
        curve = skeleton.skeleton_of(family)
        fold = warm.RoughFold.beside(previous, family)
        assert fold.epsilon == close(curve.fold[EPSILON], warm.FOLD_DOUBT / 10)
        for request in hard_requests(curve, rng):
            # Only the last step's curve is known, until this one is "traced".
            forget()
            skeleton._kept[:] = [previous]
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(skeleton, "traced", lambda _, curve=curve: curve)
                try:
                    model = dx.solve(**request, beta_outer=beta, L0=L0)
                except dx.NoSolutionError as error:
                    with pytest.raises(dx.NoSolutionError) as same:
                        cold(family, request)
                    assert str(same.value) == str(error)
                    continue
                untraced += curve not in skeleton._kept
                condition = curve.condition(model.b) if "b" in request else 1
                assert_same(model, cold(family, request), condition)
        previous = curve
    assert untraced >= 6 * steps


def test_a_chain_traces_one_curve_until_it_stays_at_a_pair(traced):
    for step in range(4):
        pair = {"beta_outer": 0.3 + step / 100, "L0": 0.5 - step / 100}
        first = dx.solve(b=2.1, branch=2, **pair)
        dx.solve(size=5, **pair)
    assert len(traced) == 1
    for step in range(warm.MOST_REQUESTS):
        dx.solve(b=3 + step / 100, **pair)
    assert len(traced) == 2
    assert dx.solve(b=2.1, branch=2, **pair).size == first.size


def test_a_guess_that_leads_to_the_other_branch_is_not_believed(monkeypatch):
    neighbour = skeleton.skeleton_of(family_named("cored", 0.3, 0.5))
    fold, guess = (
        warm.RoughFold.beside(neighbour, family_named("cored", 0.31, 0.5)),
        neighbour.guess,
    )
    assert fold.at_b(2, 1)
    monkeypatch.setattr(neighbour, "guess", lambda places: guess(-places))
    assert fold.at_b(2, 1) is fold.at_b(2, 2) is None


def test_of_two_models_with_one_size_the_one_of_larger_b_is_not_believed(monkeypatch):
    family = family_named("cored", 0.75, 0.2)
    fold = warm.RoughFold.beside(skeleton.skeleton_of(family_named("cored", 0.74, 0.2)), family)
    beyond = api.solve_at_b(family, 20, 1)
    assert fold.at_size(beyond.size)[0].b < 10.8
    monkeypatch.setattr(fold, "_exactly", lambda guess, free: beyond._batch.states)
    assert fold.at_size(beyond.size) is None


def test_threads_give_what_one_thread_gives(forget):
    rng = np.random.default_rng(0)
    requests = [
        {"b": 3 + rng.random(), "beta_outer": float(beta), "L0": 0.5}
        for beta in rng.choice([0.3, 0.3, 0.31, 0.32], 16)
    ]
    expected = [dx.solve(**request) for request in requests]
    forget()
    del skeleton._kept[:-1]
    with ThreadPoolExecutor(4) as pool:
        for model, same in zip(pool.map(lambda r: dx.solve(**r), requests), expected, strict=True):
            assert_same(model, same, condition=1)


def test_a_product_in_pieces_is_the_product():
    a, b = np.random.default_rng(0).random((2, 2, 201, 201))
    assert product(a, b) == close(a @ b, 1e-14)
    assert product(a[0], b) == close(a[0] @ b, 1e-14)


BUSY_THREADS = """
import time
import numpy
import darkexp_hpc as dx
from threadpoolctl import threadpool_limits

def others():
    time.sleep(0.5)  # until BLAS's idle threads stop spinning
    return time.process_time() - time.thread_time()

with threadpool_limits(2):
    before = others()
    for b, beta_outer in [(3, 0.3), (3.1, 0.3), (3, 0.31)]:
        dx.solve(b=b, beta_outer=beta_outer, L0=0.5)
    print(others() - before)
"""


@pytest.mark.slow
def test_no_solve_wakes_the_threads_of_blas():
    result = subprocess.run([sys.executable, "-c", BUSY_THREADS], capture_output=True, check=True)
    assert float(result.stdout) < 0.002
