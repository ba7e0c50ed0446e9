"""What the paper says of its own method: iterations, stability, and the appendix's checks."""

import numpy as np
from scipy.integrate import quad
from scipy.special import xlogy

from darkexp_hpc.paper.method.chebyshev import interpolate, z_nodes
from darkexp_hpc.paper.method.iteration import map_spectrum, minimise, run_map
from darkexp_hpc.paper.method.poisson import poisson_on
from darkexp_hpc.paper.method.problem import flat_start, transforms_on
from darkexp_hpc.paper.method.strategy import (
    NEWTON_LIKE,
    near_fold,
    second_kind_search,
    solve_by_paper,
)
from darkexp_hpc.paper.report import printed, runs
from darkexp_hpc.paper.report.checks import (
    PAPERS,
    Section,
    judged,
    no_worse,
    rounds_to,
    within,
)
from darkexp_hpc.paper.report.results import LABELS, model_at


def iterations() -> Section:
    checks = []
    for row in printed.TABLE_1[:-1]:
        profiles, count = run_map(flat_start(float(row["b"])))
        case, scalars, model = f"b = {row['b']}", profiles.scalars(), model_at(row["b"], 1)
        gap = max(abs(scalars[name] / getattr(model, name) - 1) for name in LABELS)
        checks += [
            within(case, "iterations", row["iterations"], count, 1),
            no_worse(case, "residual", "1e-11", profiles.residual),
            no_worse(case, "difference from the fast solver", "1e-9", gap),
        ]
    text = (
        "The undamped map from ξ_F = 1, with N = 400 and h = 0. Table 2's counts are not "
        "repeated: they add up along a path in b that the paper does not give."
    )
    return Section("iterations", "Table 1: iterations of the map", PAPERS, text, checks)


def stability() -> Section:
    second = second_kind_search()[-1]
    checks = [
        within("b = 1.8, second kind", LABELS[name], value, second.scalars()[name], 1e-6)
        for name, value in (("K", "6.692666"), ("size", "35.119263"))
    ]
    for case, profiles, claim, low, high in (
        ("b = 2, first kind", runs.map_at_2(400)[1], "below 1", 0, 1),
        ("b = 1.6314932, first kind", near_fold(), "tends to 1", 0.999, 1),
        ("b = 1.8, second kind", second, "above 1", 1, np.inf),
    ):
        leading = map_spectrum(profiles)[0]
        passed = leading.imag == 0 and low < leading.real < high
        criterion = f"real, and between {low} and {high}"
        checks.append(
            judged(case, "leading eigenvalue", claim, f"{leading.real:.6f}", passed, criterion)
        )
    text = (
        "Levenberg–Marquardt at b = 1.8, started from the profile near the fold, finds the second "
        "kind. The eigenvalues are those of the undamped map's Jacobian."
    )
    return Section("stability", "The second kind, and the map's spectrum", PAPERS, text, checks)


def poisson_checks() -> Section:
    models = {
        "I": (lambda u: (1 - u) ** 5, lambda u: np.sqrt(1 - u / 2)),
        "II": (lambda u: (1 - np.sqrt(u)) ** 4, lambda u: 1 + np.sqrt(u)),
    }
    checks = []
    for row in printed.TABLE_6:
        a, case = float(row["a"]), f"a = {row['a']}"
        for name, (xi_nu, xi_x) in models.items():
            for N in (400, 1000):
                u = a * z_nodes(N) ** 4
                solved = (1 - u) * np.exp(poisson_on(N).solve(xi_nu(u)).value / 2)
                error = np.abs(solved - xi_x(u)).max()
                checks.append(no_worse(case, f"Δ({name}, {N})", row[f"{name}_{N}"], error))
            reach = np.sqrt(2) * solved[-1] / (1 - a)
            checks.append(rounds_to(case, f"x({name}) / √a", row[f"x_{name}"], reach))
    text = (
        "Poisson's equation on 0 ≤ u ≤ a for Plummer's model (I) and one that falls as r⁻⁴ (II). "
        "Δ is the largest error of ξ_x. The paper's columns headed x(a) hold x(a) / √a."
    )
    return Section("table6", "Table 6: Poisson's equation on analytic models", PAPERS, text, checks)


def transform_checks() -> Section:
    checks = []
    for N in (400, 1000):
        transforms, case = transforms_on(N, 0.0), f"N = {N}"
        s = transforms.s
        test = xlogy(s, s)
        first = 4 / 9 * ((4 * s - 1) / 3 * np.sqrt(1 - s) - s**1.5 * np.arccos(np.sqrt(s)))
        second = np.array([_second_integral(value) for value in s])
        checks += [
            no_worse(case, "I₁", "1e-14", np.abs(transforms.F_to_nu @ test - first).max(), 10),
            no_worse(case, "I₂", "1e-14", np.abs(transforms.x3_to_G @ test**3 - second).max(), 10),
        ]
    text = "Each matrix's largest error on s log s, against a closed form and quadrature."
    return Section("transforms", "Appendix: the two integral transforms", PAPERS, text, checks)


def _second_integral(s: float) -> float:
    """(8 / 3πs²) ∫₀ˢ (u^{3/2} log u)³ (s − u)^−½ du, with u = s w."""
    value, _ = quad(
        lambda w: w**1.5 * xlogy(s * w, s * w) ** 3,
        0,
        1,
        weight="alg",
        wvar=(0, -0.5),
        epsabs=2e-15,
        epsrel=1e-13,
        limit=200,
    )
    return 8 / (3 * np.pi) * value


def independence() -> Section:
    by_map, on_1000 = runs.map_at_2(400)[1], runs.map_at_2(1000)[1]
    base, s = minimise(by_map, NEWTON_LIKE)[-1], by_map.transforms.s
    differences = {
        "N = 400 against N = 1000": interpolate(on_1000.xi_F, by_map.transforms.z) - by_map.xi_F,
        "the map against Levenberg–Marquardt": runs.minimised_at_2()[-1].xi_F - by_map.xi_F,
    }
    checks = [
        no_worse(case, "change of ξ_F", "1e-11", np.abs(difference).max(), 10)
        for case, difference in differences.items()
    ]
    for h in (0.3, 0.7):
        change = (1 - h * s) ** 2.5 * solve_by_paper(2.0, h=h)[0].xi_F - base.xi_F
        checks.append(
            no_worse(f"h = {h} against h = 0", "change of ξ_F", "1e-13", np.abs(change).max(), 10)
        )
    text = (
        "All at b = 2. The paper gives orders of magnitude. What does not depend on h is "
        "(1 − hs)^5/2 ξ_F; the paper's text has a plus sign there."
    )
    return Section("independence", "Independence from N, the method and h", PAPERS, text, checks)
