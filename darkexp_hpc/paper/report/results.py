"""The paper's results, from the fast solver: Tables 1 to 5, b₁, b₂ and the central density."""

import math
from functools import cache, partial

import numpy as np
from numpy.polynomial import Polynomial

from darkexp_hpc._types import Array
from darkexp_hpc.paper.method.chebyshev import z_nodes
from darkexp_hpc.paper.method.strategy import solve_by_paper
from darkexp_hpc.paper.report import printed
from darkexp_hpc.paper.report.checks import (
    FAST,
    Check,
    Section,
    excused,
    no_worse,
    rounds_to,
    shown,
    within,
)
from darkexp_hpc.solver.api import fold, solve
from darkexp_hpc.solver.solution import Solution

TABLES = {
    1: (printed.TABLE_1, 1, "first kind, b ≥ 2"),
    2: (printed.TABLE_2, 1, "first kind, b < 2"),
    3: (printed.TABLE_3, 2, "second kind, b ≤ 1.8"),
    4: (printed.TABLE_4, 2, "second kind, b > 1.8"),
}
LABELS = {"K": "K", "size": "x(1)", "mass": "m", "eta": "η"}
_ERRORS = {"residual": "residual", "mass_error": "Δm", "eta_error": "Δη"}


@cache
def model_at(b: str, branch: int) -> Solution:
    return solve(b=float(b), branch=branch)


def table(number: int) -> Section:
    rows, branch, subject = TABLES[number]
    checks = []
    for row in rows:
        model, case = model_at(row["b"], branch), f"b = {row['b']}"
        for name, label in LABELS.items():
            check = rounds_to(case, label, row[name], getattr(model, name))
            checks.append(_excuse_size(check, row, model) if name == "size" else check)
        for name, label in _ERRORS.items():
            theirs, ours = row.get(name, "-"), getattr(model, name)
            if theirs == "-":
                checks.append(shown(case, label, theirs, f"{ours:.2e}"))
            else:
                checks.append(no_worse(case, label, theirs, ours))
    text = "Δm and Δη are the differences between two routes to m, and to η."
    return Section(f"table{number}", f"Table {number}: {subject}", FAST, text, checks)


def _excuse_size(check: Check, row: printed.Row, model: Solution) -> Check:
    """The two printed sizes that are off."""
    if (row["b"], model.branch) == ("1.6314937", 2):
        size = solve_by_paper(model.b, 2)[0].scalars()["size"]
        reason = (
            f"The paper's own method gives {size:.7f} too. That rounds to {size:.5f}; the printed "
            "value follows only from rounding twice."
        )
        return excused(check, abs(size / model.size - 1) < 1e-9, reason)
    if (row["b"], model.branch) == ("2.055", 2):
        # The virial relation ties x(1) to η, so an error Δη in it is this error in x(1).
        slack = 1.5 * float(row["eta_error"]) * (model.size / model.mass) ** 2
        reason = (
            "The last two printed digits are beyond the paper's accuracy here: its own Δη of "
            f"{row['eta_error']} leaves x(1) uncertain by {slack:.2g}. Table 5 repeats the value."
        )
        return excused(check, abs(model.size - float(row["size"])) < slack, reason)
    return check


def fold_by_fits() -> Section:
    models = [
        model_at(row["b"], branch)
        for rows, branch in ((printed.TABLE_2, 1), (printed.TABLE_3, 2))
        for row in rows
        if float(row["b"]) <= 1.6315
    ]
    checks = []
    for row in printed.B1_FITS:
        name = row["variable"]
        values = [getattr(model, name) for model in models]
        cubic = Polynomial.fit(values, [model.b for model in models], 3)
        at = _root_near(cubic.deriv(), values[0])
        case = f"cubic in {LABELS[name]}"
        checks += [
            within(case, "b₁, fitted", row["b1"], cubic(at), 1e-10),
            within(case, "b₁, solved", row["b1"], fold().b, 1e-10),
            within(case, "value at b₁, fitted", row["value"], at, 1e-8 * at),
            within(case, "value at b₁, solved", row["value"], getattr(fold(), name), 1e-8 * at),
        ]
    text = (
        "b is fitted by a cubic in each quantity, over the rows of Tables 2 and 3 with b ≤ 1.6315. "
        "The paper's fits leave up to 1e-10 in b, which moves their minimum by about 1e-8 of its "
        "value. The solved values come from the fold itself."
    )
    return Section("b1", "The fold b₁", FAST, text, checks)


def b2_by_extrapolation() -> Section:
    rows = [row for row in printed.TABLE_4 if float(row["b"]) > 2]
    b = [float(row["b"]) for row in rows]
    ours = np.array([model_at(row["b"], 2).size for row in rows])
    theirs = np.array([float(row["size"]) for row in rows])
    solved = solve(size=math.inf).b
    checks = []
    for row in printed.B2_FITS:
        degree, case = int(row["degree"]), f"degree {row['degree']}"
        root, moved = (_root_near(Polynomial.fit(b, 1 / x, degree), b[-1]) for x in (ours, theirs))
        check = within(case, "b₂, extrapolated", row["b2"], root, 5e-8 + 1.5 * abs(moved - root))
        reason = f"At degree {degree} the paper's own printed sizes give {moved:.7f} too."
        checks += [
            excused(check, degree == 1 and f"{moved:.7f}" == f"{root:.7f}", reason),
            shown(case, "b₂, solved", "-", f"{solved:.13g}"),
        ]
    text = (
        "The root of a polynomial in b through 1/x(1), over the rows of Table 4 with b > 2. The "
        "tolerance is the printed rounding plus 1.5 times what the error of the printed x(1) "
        "moves the root. The solved value is that of infinite size, beyond the paper's reach."
    )
    return Section("b2", "The end of the second kind, b₂", FAST, text, checks)


def asymptotic_fit() -> Section:
    checks = []
    for row in printed.TABLE_5:
        model = model_at(row["b"], 1 if float(row["size"]) < fold().size else 2)
        N = 1000 if model.branch == 2 and model.b > 2 else 400
        s = z_nodes(N)[1 : int(row["nodes"])] ** 4
        root, log = _expansion(s, model.xi(s).F - 1)
        case = f"b = {row['b']}, branch {model.branch}"
        checks += [
            no_worse(case, "|1 − b_F|", row["b_F"], abs(1 + 45 / 32 * root / model.K), 10),
            no_worse(case, "|1 − a_F|", row["a_F"], abs(1 + 45 / 2 * log / model.K**2), 10),
        ]
    text = (
        "ξ_F is fitted by eight terms of its expansion at s → 0, on the paper's own nodes. Theory "
        "says that b_F = a_F = 1. What is left is rounding error, much amplified by the fit, so "
        "only its order of magnitude can agree."
    )
    return Section("table5", "Table 5: the asymptotic fit", FAST, text, checks)


def central_density() -> Section:
    checks = []
    for b, branch in (("2", 1), ("2", 2)):
        model, case = model_at(b, branch), f"b = {b}, branch {branch}"
        s = np.geomspace(1e-11, 1e-6, 200)
        gamma0, log = _expansion(model.x(s) ** 2, model.nu(s) / 3 - 1)
        ratio, implied = 2 * log / gamma0**2, -32 / (15 * math.pi**2)
        reason = (
            "The introduction prints −32/5π². The paper's own expansion of ξ_ν implies "
            f"−32/15π² = {implied:.6f}, and that is what the solution shows."
        )
        of_log = partial(within, case, value=ratio, tolerance=1e-4)
        by_xi = of_log("r² log r / γ₀², by ξ_ν", f"{implied:.6f}")
        checks += [
            within(case, "γ₀ r* / K, by ξ_ν", f"{-math.pi / 18**0.5:.9f}", gamma0 / model.K, 1e-8),
            by_xi,
            excused(
                of_log("r² log r / γ₀², as printed", f"{3 * implied:.6f}"),
                by_xi.verdict == "agrees",
                reason,
            ),
        ]
    text = "The coefficients of ρ/ρ₀ = 1 + γ₀ r + C γ₀² r² log r + O(r²), fitted near the centre."
    return Section("central_density", "The density near the centre", FAST, text, checks)


def _expansion(s: Array, values: Array) -> tuple[float, float]:
    """The coefficients of √s and s log s, in a fit by the first eight terms of the expansion."""
    u = s / s[-1]
    powers = ((0.5, 0), (1, 1), (1, 0), (1.5, 1), (1.5, 0), (2, 2), (2, 1), (2, 0))
    terms = np.column_stack([u**power * np.log(u) ** logs for power, logs in powers])
    root, log, *_ = np.linalg.lstsq(terms, values)[0]
    return root / math.sqrt(s[-1]), log / s[-1]


def _root_near(polynomial: Polynomial, guess: float) -> float:
    return float(min(map(complex, polynomial.roots()), key=lambda root: abs(root - guess)).real)
