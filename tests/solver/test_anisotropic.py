import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit, hyp2f1

import darkexp_hpc as dx
from darkexp_hpc.solver.anisotropic.kernel import kernel
from darkexp_hpc.solver.api import solve_at_b
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.families import family_named
from darkexp_hpc.solver.grid import Grid
from darkexp_hpc.solver.solution import batch_of
from tests.support import assert_refused, close, darkexp, reference

SCALARS = ("b", "size", "mass", "eta", "x_minus2", "x_half", "x_vmax", "vmax2", "kappa")
MILD = {"beta_outer": 0.34, "L0": 0.4}
RADIAL = {"beta_outer": 0.75, "L0": 0.2}
TANGENTIAL = {"beta_outer": -0.5, "L0": 0.2}


def scatter(count, seed):
    rng = np.random.default_rng(seed)
    pairs = zip(rng.uniform(-0.5, 0.75, count), 0.2 * 500 ** rng.random(count) ** 2, strict=True)
    return [{"beta_outer": round(float(beta), 3), "L0": round(float(L0), 3)} for beta, L0 in pairs]


@pytest.mark.parametrize(
    "row", reference("anisotropic"), ids=lambda row: f"{row['beta_outer']}-{row['size']}"
)
def test_reference(row):
    anisotropy = {name: row[name] for name in ("beta_outer", "L0")}
    given = "b" if row["given"] == "b" else "size"
    model = dx.solve(**{given: row[given]}, **anisotropy)
    tolerance = 1e-9 + row["grids_differ_by"]
    for name in SCALARS:
        assert getattr(model, name) == close(row[name], tolerance), name
    s = brentq(lambda s: model.x(s) - model.x_half, 0, 0.999, xtol=1e-15)
    assert model.beta(s) == close(row["beta_half"], tolerance)
    radial = batch_of(model).radial_sigma2(np.log([s / (1 - s)]))
    assert radial.item() == close(row["sigma_r2_half"], tolerance)
    if row["given"] == "fold":
        assert dx.fold(**anisotropy).b == close(row["b"], 1e-11)
        assert dx.fold(**anisotropy).size == close(row["size"], 1e-4)


@pytest.mark.parametrize("beta", [-0.45, 0.34, 0.75])
def test_the_kernel_is_the_hypergeometric_function(beta):
    log_z = np.random.default_rng(0).uniform(-45, 60, 500)
    assert kernel(beta, log_z) == close(hyp2f1(beta, 1, 1.5, -np.exp(log_z)), 2e-14)


CORNERS = [{"beta_outer": beta, "L0": L0} for beta in (-0.5, 0.75) for L0 in (0.2, 100)]


@pytest.mark.parametrize(
    "anisotropy",
    [RADIAL, *(pytest.param(a, marks=pytest.mark.slow) for a in CORNERS + scatter(10, seed=1))],
    ids=str,
)
def test_every_part_of_a_curve_is_solved_on_its_own_branch(anisotropy):
    rng = np.random.default_rng(2)
    fold, b2 = dx.fold(**anisotropy), dx.solve(size=np.inf, **anisotropy).b
    beside_fold, between = fold.b * (1 + 10 ** rng.uniform(-12, -3)), rng.uniform(fold.b, b2)
    first = [beside_fold, between, rng.uniform(b2, 20), 1e6, np.inf]
    second = [beside_fold, between, b2 * (1 - 10 ** rng.uniform(-12, -3)), b2]
    for branch, values in ((1, first), (2, second)):
        for b in values:
            model = dx.solve(b, branch, **anisotropy)
            assert (model.b, model.branch, model.size > fold.size) == (b, branch, branch == 2)
            assert max(model.residual, model.mass_error, model.eta_error) < 1e-12
    for size in (dx.solve(first[2], **anisotropy).size, 10 ** rng.uniform(1, 12), 1e12):
        model = dx.solve(size=size, **anisotropy)
        again = dx.solve(model.b, model.branch, **anisotropy)
        assert (again.mass, 1 + 1 / again.size) == close((model.mass, 1 + 1 / size), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("anisotropy", CORNERS + scatter(3, seed=3), ids=str)
def test_a_finer_grid_gives_the_same(anisotropy):
    family = family_named("cored", **anisotropy)
    finer = replace(family, grid=Grid(first=-42, last=56, step=1 / 8, reach=16))
    s = np.r_[1e-12, 1e-4, np.linspace(0.05, 0.95, 7), 1 - 1e-4, 1 - 1e-9]
    b1, b2 = dx.fold(**anisotropy).b, dx.solve(size=np.inf, **anisotropy).b
    for b, branch in ((0.1 * b1 + 0.9 * b2, 2), (b2, 1), (30, 1), (1e6, 1)):
        ours, theirs = solve_at_b(family, b, branch), solve_at_b(finer, b, branch)
        for name in SCALARS:
            assert getattr(ours, name) == close(getattr(theirs, name), 1e-9), (b, name)
        for name in ("F", "nu", "x", "G"):
            assert getattr(ours, name)(s) == close(getattr(theirs, name)(s), 1e-9), (b, name)
        assert ours.beta(s) == pytest.approx(theirs.beta(s), abs=1e-9)


@pytest.mark.parametrize("anisotropy", [RADIAL, TANGENTIAL], ids=str)
def test_orbits_give_the_darkexp_energy_distribution(anisotropy):
    """n(E) ∝ ∫ L T_r f dL, by Gauss's rule over orbits in the model's own potential."""
    model = dx.solve(size=30, **anisotropy)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes, weights = (nodes + 1) / 2, weights / 2
    batch = batch_of(model)

    def n(s):
        def largest_L2(u):
            return 2 * model.x(u) ** 2 * (s - u)

        def root(low, high, f):
            for _ in range(52):
                middle = (low + high) / 2
                low, high = np.where(f(middle) > 0, [middle, high], [low, middle])
            return low

        circular = root(0.0, s, lambda u: 2 * (s - u) - batch.M(t_of([u]))[0, 0] / model.x(u))
        L = np.sqrt(largest_L2(circular)) * nodes**2
        ends = [np.full(len(L), u) for u in (0, circular, s)]
        inner = root(*ends[:2], lambda u: L**2 - largest_L2(u))
        outer = root(*ends[1:], lambda u: largest_L2(u) - L**2)
        # Between the turning points, evenly in the angle whose cosine is linear in log u.
        angles = np.pi * (np.arange(150)[:, None] + 0.5) / 150
        span = np.log(outer / inner) / 2
        u = inner * np.exp(span * (1 - np.cos(angles)))
        x, M = model.x(u), batch.M(t_of(u.ravel())).reshape(u.shape)
        radial_speed = np.sqrt(2 * (s - u) - (L / x) ** 2)
        period = (x**2 / M * u * span * np.sin(angles) / radial_speed).mean(axis=0)
        f = model.F(s) * (1 + L**2 / (2 * model.L0**2)) ** -model.beta_outer
        return np.sum(weights * 2 * L**2 / nodes * period * f)

    s = np.array([0.1, 0.5, 0.9])
    ratios = [n(each) for each in s] / np.expm1(model.b * s)
    assert ratios == close(np.full(3, ratios[0]), 1e-8)


def t_of(s):
    return np.log(s) - np.log1p(-np.asarray(s))


@pytest.mark.parametrize(
    "choice",
    [{"size": 30, **RADIAL}, {"b": np.inf, **RADIAL}, {"size": np.inf, **TANGENTIAL}],
    ids=str,
)
def test_the_jeans_equation_holds(choice):
    """The radial pressure bears the weight above it: dP/ds = −ν − 2βP d ln x / ds."""
    batch = batch_of(dx.solve(**choice))

    def pressure(t):
        return batch.nu(t) * batch.radial_sigma2(t)

    def load(t):
        t = np.array([t])
        slope = batch.nu(t) + 2 * batch.beta(t) * pressure(t) * batch.x(t) / batch.M(t)
        return (slope * expit(t) * expit(-t)).item()

    for t in (-6.0, 0.0, 3.0):
        weight = quad(load, t, 30, epsabs=0, epsrel=1e-12, limit=200)[0]
        assert pressure(np.array([t])).item() == close(weight, 1e-10)


def test_the_slope_is_that_of_the_density_even_where_it_rises():
    batch = batch_of(dx.solve(size=10, **TANGENTIAL))
    t, h = np.linspace(-8, 8, 17), 1e-4
    slope = np.log(batch.nu(t + h) / batch.nu(t - h)) / np.log(batch.x(t + h) / batch.x(t - h))
    assert -batch.steepness(t) == pytest.approx(slope, rel=1e-6, abs=1e-8)
    assert slope.max() > 0 or batch_of(dx.solve(b=50, **TANGENTIAL)).steepness(t).min() < 0


def test_small_anisotropy_tends_to_the_isotropic_model():
    isotropic = dx.solve(b=2, branch=2)
    nearly = dx.solve(b=2, branch=2, beta_outer=1e-14, L0=0.2)
    for name in SCALARS:
        assert getattr(nearly, name) == close(getattr(isotropic, name), 1e-11), name
    shifts = [dx.solve(b=2, beta_outer=0.75, L0=L0).mass - dx.solve(b=2).mass for L0 in (20, 100)]
    assert shifts[0] / shifts[1] == close(25, 0.01)  # as 1 / L0²


def test_an_isotropic_model_says_so_whatever_L0_is():
    model = dx.solve(b=2, beta_outer=0, L0=1e-3)
    assert (model.beta_outer, model.L0, model.kappa) == (0, np.inf, 1)
    assert model.mass == dx.solve(b=2).mass
    assert not model.beta([0, 0.5, 1]).any()


def test_the_ends_of_the_profiles():
    finite, infinite = dx.solve(size=20, **MILD), dx.solve(size=np.inf, **MILD)
    assert finite.beta([0, 1]).tolist() == [0, 0]
    assert infinite.beta([0, 1]).tolist() == [0, 0.34]
    assert finite.nu(0) == close(3, 1e-13)
    assert np.array(finite.xi(0)) == close(np.ones(4), 1e-11)
    c = np.array([1e-11, 1e-12])
    assert np.log10(np.divide(*infinite.F(1 - c))) == pytest.approx(2.5 - 0.34, abs=1e-3)
    assert np.log10(np.divide(*infinite.nu(1 - c))) == pytest.approx(4, abs=1e-3)
    s = np.array([0.3, 0.999])
    xi_G = infinite.G(s) * (1 - s) ** 2.5 / (2**-2.5 * np.pi * s**2)
    assert close(xi_G, 1e-12) == infinite.xi(s, h=1).G


def test_of_two_models_with_one_size_it_gives_the_smaller_b():
    for b in (11.5, 15, 1e4, np.inf):
        size = dx.solve(b=b, **RADIAL).size
        model = dx.solve(size=size, **RADIAL)
        assert model.b < 10.82
        assert dx.solve(b=model.b, **RADIAL).size == close(size, 1e-12)
    with pytest.raises(dx.NoSolutionError, match=r"beta_outer = 0\.75") as error:
        dx.solve(size=4.4, **RADIAL)
    smallest = float(re.search(r"have (\S+) ≤", str(error.value))[1])
    turn = dx.solve(size=smallest, **RADIAL)
    assert all(dx.solve(b=turn.b * k, **RADIAL).size > smallest for k in (0.9999, 1.0001))


def test_a_batch_gives_each_row_what_it_gives_alone():
    rows = [batch_of(dx.solve(size=size, **MILD)) for size in (3, 3.1, 20, 1e4, np.inf)]
    states = np.vstack([row.states for row in rows] + [np.full_like(rows[0].states, np.nan)])
    together = Batch(rows[0].family, 1 / states[:, -2], states)
    assert together.converged.tolist() == [True] * 5 + [False]
    assert together.kappa[:5] == close([row.kappa[0] for row in rows], 1e-13)


def test_a_solution_is_repeatable_and_small():
    first = dx.solve(b=2.2, branch=2, **MILD)
    dx.solve(b=2.2001, branch=2, **MILD)
    assert dx.solve(b=2.2, branch=2, **MILD).size == first.size
    data = pickle.dumps(first)
    assert len(data) < 200_000
    assert repr(pickle.loads(data)).endswith("beta_outer=0.34, L0=0.4)")


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({"b": 2, "beta_outer": 0.3}, "needs L0"),
        ({"b": 2, "beta_outer": 0.8, "L0": 1}, "-0.5 ≤ beta_outer ≤ 0.75"),
        ({"b": 2, "beta_outer": 0.3, "L0": 0.1}, "0.2 ≤ L0 ≤ 100"),
        ({"b": 2, "beta_outer": 0.3, "L0": np.inf}, "0.2 ≤ L0 ≤ 100"),
        ({"b": 2, "beta_outer": np.nan, "L0": 1}, "beta_outer must be"),
        ({"b": 4, "family": "extended", **MILD}, "use the cored family"),
        ({"b": 1.9, **MILD}, r"b ≥ 1\.95635938.* ≤ b ≤ 2\.25886220"),
        ({"b": 2.3, "branch": 2, **MILD}, "beta_outer = 0.34 and L0 = 0.4"),
    ],
)
def test_refusals(arguments, phrase):
    with pytest.raises(ValueError, match=phrase) as error:
        dx.solve(**arguments)
    assert isinstance(error.value, dx.DarkexpError)


def test_the_command_warns_of_instability_and_refuses_the_papers_method():
    words = ["solve", "--beta-outer", 0.75, "--L0", 0.2]
    result = darkexp(*words, "--size", 12, "--json")
    assert json.loads(result.stdout)["kappa"] == close(2.310294732893, 1e-9)
    assert "radial-orbit instability" in result.stderr
    assert_refused(darkexp(*words, "--b", 4, "--method", "paper"), "isotropic", "--method fast")
