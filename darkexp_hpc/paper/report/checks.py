"""A computed value beside the printed one, and the verdict."""

from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum

FAST = "the fast solver"
PAPERS = "the paper's method"


class Verdict(StrEnum):
    AGREES = "agrees"
    MISPRINT = "printed value is off"
    DISAGREES = "DISAGREES"
    NOT_COMPARED = "not compared"


@dataclass(frozen=True)
class Check:
    case: str
    quantity: str
    printed: str
    computed: str
    verdict: Verdict
    criterion: str
    reason: str = ""


@dataclass(frozen=True)
class Section:
    """One table of the report. `name` is the stem of its CSV file."""

    name: str
    title: str
    made_by: str
    text: str
    checks: list[Check]


def rounds_to(case: str, quantity: str, printed: str, value: float) -> Check:
    """The value, rounded to the printed digits, is the printed one."""
    last_digit = 0 if printed == "0" else 10.0 ** int(Decimal(printed).as_tuple().exponent)
    passed = abs(value - float(printed)) <= last_digit / 2
    return judged(case, quantity, printed, f"{value:.10g}", passed, "to the printed digits")


def within(case: str, quantity: str, printed: str, value: float, tolerance: float) -> Check:
    passed = abs(value - float(printed)) <= tolerance
    return judged(case, quantity, printed, f"{value:.13g}", passed, f"within {tolerance:.2g}")


def no_worse(case: str, quantity: str, printed: str, error: float, factor: float = 1) -> Check:
    """An error is at most `factor` times the printed one."""
    criterion = "at most the printed error" + (f" × {factor:g}" if factor != 1 else "")
    return judged(
        case, quantity, printed, f"{error:.2e}", error <= factor * float(printed), criterion
    )


def judged(
    case: str, quantity: str, printed: str, computed: str, passed: bool, criterion: str
) -> Check:
    verdict = Verdict.AGREES if passed else Verdict.DISAGREES
    return Check(case, quantity, printed, computed, verdict, criterion)


def shown(case: str, quantity: str, printed: str, computed: str) -> Check:
    return Check(case, quantity, printed, computed, Verdict.NOT_COMPARED, "")


def excused(check: Check, confirmed: bool, reason: str) -> Check:
    """A disagreement is the paper's slip only if independent evidence has `confirmed` our value."""
    if check.verdict is not Verdict.DISAGREES or not confirmed:
        return check
    return replace(check, verdict=Verdict.MISPRINT, reason=reason)
