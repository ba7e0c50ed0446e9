"""A chain of nearby shapes comes from arcs, and is as good as one solved shape by shape."""

import math

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.solver import api
from darkexp_hpc.solver.continuation import GOOD_PREDICTION, Follower, follower_of
from darkexp_hpc.solver.families import CORED, family_named
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.solver.stretches import Stretches
from tests.support import close, reference

NAMES = ("b", "mass", "eta", "x_minus2", "x_half", "vmax2")
MILD = {"beta_outer": 0.34, "L0": 0.4}

pytestmark = pytest.mark.usefixtures("forget")


def nearby(model, factor):
    key = "b" if "b" in model else "size"
    return dx.solve(**model | {key: model[key] * factor})


@pytest.mark.parametrize(
    "model",
    [
        {"b": 2.0},
        {"b": 1.64, "branch": 2},
        {"b": 2.05, "branch": 2},
        {"b": 3e4},
        {"size": 1.6},
        {"size": 12.7},
        {"size": 1e9},
        {"b": 4.5, "family": "extended"},
        {"b": 2.35, "family": "extended"},
        {"b": 3.0, **MILD},
        {"size": 50.0, **MILD},
    ],
    ids=str,
)
def test_a_link_of_a_chain_costs_one_residual_and_loses_nothing(model, forget, evaluated):
    skeleton_of(family_named("cored", **MILD))
    alone = dx.solve(**model)
    forget()
    for step in range(1, 6):
        nearby(model, 1 + step * 1e-9)
    evaluated.clear()
    linked = dx.solve(**model)
    assert evaluated == [1]
    assert 0 < linked.residual < GOOD_PREDICTION
    assert linked.branch == alone.branch
    for name in NAMES:
        assert getattr(linked, name) == close(getattr(alone, name), 1e-12)


def test_recalled_solutions_match_the_reference():
    for row in reference("cored_by_size"):
        if row["size"] < math.inf:
            dx.solve(size=row["size"] * (1 - 1e-9))
            model = dx.solve(size=row["size"])
            for name in NAMES:
                assert getattr(model, name) == close(row[name], 1e-12)


def test_one_process_gives_the_same_bits_for_the_same_request():
    values = [2.0, 2.001, 2.002, 7.0]
    first = [dx.solve(b=b).size for b in values]
    assert [dx.solve(b=b).size for b in values[::-1]] == first[::-1]


def test_a_lone_solve_builds_no_arc():
    dx.solve(b=2), dx.solve(b=30), dx.solve(size=50)
    assert not follower_of(CORED)._by_b.arcs
    assert not follower_of(CORED)._by_size.arcs


def test_a_spoilt_arc_is_not_believed():
    expected = api.solve_at_b(CORED, 2.002, 1).size
    dx.solve(b=2.0), dx.solve(b=2.001)
    for arc in follower_of(CORED)._by_b.arcs.values():
        arc.states[:, 100] += 1e-12
    model = dx.solve(b=2.002)
    assert model.residual < GOOD_PREDICTION
    assert model.size == close(expected, 1e-13)


@pytest.mark.parametrize("error", [0, 1e-9], ids=["as predicted", "once corrected"])
@pytest.mark.parametrize("branch", [1, 2])
def test_a_true_solution_of_the_other_branch_is_not_passed_off(branch, error, monkeypatch):
    b, follower = np.array([1.7, 1.8, 1.9]), Follower(skeleton_of(CORED))
    right, wrong = follower.solve(b, branch), follower.solve(b, 3 - branch)
    planted = np.vstack([right.states[0], wrong.states[1] + error, right.states[2]])
    monkeypatch.setattr(Stretches, "predict", lambda self, places: planted)
    assert wrong.converged.all()
    assert follower.solve(b, branch).converged.tolist() == [True, False, True]


def test_values_in_any_order_and_number_give_what_each_gives_alone():
    rng, skeleton = np.random.default_rng(0), skeleton_of(CORED)
    ends = [skeleton.b1, skeleton.b2, *(skeleton.b2 - 10 ** rng.uniform(-15, -1, 10))]
    for branch, extra in ((1, [math.inf, 1e6, 30]), (2, [])):
        b = rng.permutation([*rng.uniform(skeleton.b1, skeleton.b2, 40), *ends, *extra])
        together = Follower(skeleton).solve(b, branch)
        assert together.converged.all()
        assert together.mass == close([api.solve_at_b(CORED, x, branch).mass for x in b], 1e-12)


def test_a_sparse_curve_takes_few_passes_through_the_equations(evaluated):
    skeleton = skeleton_of(family_named("cored", **MILD))
    b, follower = np.linspace(0.8, 4, 500), Follower(skeleton)
    evaluated.clear()
    for branch in (1, 2):
        assert follower.solve(b[skeleton.exists(b, branch)], branch).converged.all()
    assert len(evaluated) < 70


@pytest.mark.slow
def test_a_scatter_over_the_whole_curve_takes_bounded_memory():
    rng, b1, b2 = np.random.default_rng(0), dx.fold().b, dx.solve(size=math.inf).b
    for share in 10 ** rng.uniform(-14, 0, 500):
        for b, branch in [(b1 + 9e5 * share, 1), (b2 - 0.42 * share, 2), (b1 + 0.4 * share, 2)]:
            model = dx.solve(b=b, branch=branch)
            assert (model.size > dx.fold().size) == (branch == 2) or b - b1 < 1e-13
    assert len(follower_of(CORED)._by_b.arcs) < 40


def test_a_value_that_another_machine_found_to_exist_is_still_solved():
    skeleton = skeleton_of(CORED)
    b = np.array([skeleton.b1 * (1 - 1e-14), skeleton.b2 * (1 + 1e-14)])
    assert not skeleton.exists(b, 2).any()
    assert skeleton.exists(b, 2, slack=2e-14).all()
    assert Follower(skeleton).solve(b, 2).converged.all()
