"""The paper's method against the paper's numbers, and against the fast solver."""

import json

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from darkexp_hpc.paper.method.iteration import run_map
from darkexp_hpc.paper.method.problem import flat_start
from darkexp_hpc.paper.method.strategy import solve_by_paper
from darkexp_hpc.paper.report import printed
from tests.support import close, reference


@pytest.mark.parametrize(
    ("b", "branch"),
    [(2, 1), (10, 1), *(pytest.param(b, 2, marks=pytest.mark.slow) for b in (1.8, 2))],
)
def test_it_agrees_with_the_fast_solver(b, branch):
    (profiles, _), model = solve_by_paper(b, branch), dx.solve(b=b, branch=branch)
    assert profiles.residual < 1e-11
    for name in ("K", "size", "mass", "eta"):
        assert profiles.scalars()[name] == close(getattr(model, name), 1e-9)
    xi = model.xi(profiles.transforms.s, profiles.transforms.h)
    for name in ("F", "nu", "x", "G"):
        np.testing.assert_allclose(getattr(profiles, f"xi_{name}"), getattr(xi, name), rtol=1e-9)


def test_damping_slows_the_map_but_keeps_its_fixed_point():
    (plain, few), (damped, many) = (run_map(flat_start(4.0, 64), alpha) for alpha in (1, 0.5))
    assert many > 2 * few
    assert close(plain.K, 1e-10) == damped.K


def test_the_jacobian_is_that_of_finite_differences():
    here = flat_start(2.0, 40, h=0.3)
    y = np.r_[0, np.random.default_rng(0).normal(size=40)]
    up, down = (np.log(here.moved(here.xi_F * np.exp(step * y)).xi_G) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(here.sensitivity() @ y[1:], (up - down)[1:] / 2e-5, atol=1e-8)


def test_command(capsys):
    words = "solve --b 3 --method paper --N 200 --h 0.2 --damping 0.9 --json"
    assert main(words.split()) == 0
    fields = json.loads(capsys.readouterr().out)
    assert (fields["N"], fields["h"]) == (200, 0.2)
    assert fields["size"] == close(dx.solve(b=3).size, 1e-9)


def test_the_shipped_tables_are_the_papers():
    shipped = printed.TABLE_1 + printed.TABLE_2 + printed.TABLE_3 + printed.TABLE_4
    for ours, theirs in zip(shipped, reference("paper_tables"), strict=True):
        assert all(float(ours[name]) == theirs[name] for name in ("b", "K", "size", "mass", "eta"))
