"""A chain of nearby shapes comes from arcs, and is as good as one solved shape by shape."""

import math

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.solver import api, recall
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import CORED
from tests.support import close, reference

NAMES = ("b", "mass", "eta", "x_minus2", "x_half", "vmax2")


@pytest.fixture(autouse=True)
def forgetful():
    recall._by_b.cache_clear()
    recall._by_size.cache_clear()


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
    ],
    ids=str,
)
def test_a_link_of_a_chain_costs_one_residual_and_loses_nothing(model, monkeypatch):
    alone = dx.solve(**model)
    recall._by_b.cache_clear()
    recall._by_size.cache_clear()
    nearby(model, 1 + 2e-9), nearby(model, 1 + 1e-9)
    rows, chain = [], Equations.chain
    monkeypatch.setattr(
        Equations, "chain", lambda e, states: rows.append(states) or chain(e, states)
    )
    linked = dx.solve(**model)
    assert [len(states) for states in rows] == [1]
    assert 0 < linked.residual < recall.GOOD_RESIDUAL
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
    assert not recall.recall_by_b(CORED)._arcs
    assert not recall.recall_by_size(CORED)._arcs


def test_a_spoilt_arc_is_not_believed():
    expected = api.solve_at_b(CORED, 2.002, 1).size
    dx.solve(b=2.0), dx.solve(b=2.001)
    for arc in recall.recall_by_b(CORED)._arcs.values():
        arc.states[:, 100] += 1e-12
    model = dx.solve(b=2.002)
    assert model.residual < recall.GOOD_RESIDUAL
    assert model.size == close(expected, 1e-13)


@pytest.mark.slow
def test_a_scatter_over_the_whole_curve_takes_bounded_memory():
    rng, b1, b2 = np.random.default_rng(0), dx.fold().b, dx.solve(size=math.inf).b
    for share in 10 ** rng.uniform(-14, 0, 500):
        for b, branch in [(b1 + 9e5 * share, 1), (b2 - 0.42 * share, 2), (b1 + 0.4 * share, 2)]:
            model = dx.solve(b=b, branch=branch)
            assert (model.size > dx.fold().size) == (branch == 2) or b - b1 < 1e-13
    assert len(recall.recall_by_b(CORED)._arcs) < 120
