"""Options and output that several commands share."""

import argparse
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from darkexp_hpc._messages import say
from darkexp_hpc.parallel.signals import StopRequest, catch_stop_signals

if TYPE_CHECKING:
    from darkexp_hpc.parallel.team import Team
    from darkexp_hpc.solver.solution import Solution


def add_family(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--family",
        choices=("cored", "extended"),
        default="cored",
        help="the paper's cored systems (default), or infinite ones with φ₀ = b",
    )


def add_model(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--b", type=float, help="the shape parameter; inf is allowed")
    which.add_argument(
        "--size", type=float, metavar="X", help="the radius x(1) of the edge, or inf"
    )
    parser.add_argument(
        "--branch", type=int, choices=(1, 2), help="the paper's first (default) or second kind"
    )
    add_family(parser)
    parser.add_argument(
        "--beta-outer",
        type=float,
        default=0.0,
        metavar="BETA",
        help="the anisotropy β∞ of the outskirts, from -0.5 to 0.75 (default 0: isotropic)",
    )
    parser.add_argument(
        "--L0", type=float, help="the angular momentum at which it sets in, from 0.2 to 100"
    )


def model_from(options: argparse.Namespace) -> "Solution":
    """The model that the options name."""
    from darkexp_hpc.solver.api import solve

    names = ("b", "branch", "size", "family", "beta_outer", "L0")
    model = solve(**{name: getattr(options, name) for name in names})
    if options.L0 not in (None, model.L0):
        say("note: --L0 has no effect while --beta-outer is 0, so this model is isotropic")
    return model


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print strict JSON")


@contextmanager
def job() -> Iterator[tuple["Team", StopRequest]]:
    """All launched ranks, and their stop request. Enter it before any slow import."""
    with catch_stop_signals() as stop:
        from darkexp_hpc.parallel.team import team_of

        # Caught a second time, since MPICH takes SIGUSR1 for itself when it starts.
        with team_of() as team, catch_stop_signals(stop):
            yield team, stop


def print_json(value: Any) -> None:
    """Strict JSON has no infinity and no NaN: they become "inf", "-inf" and null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(float(value))
        return value

    print(json.dumps(strict(value), indent=2, allow_nan=False))


def print_fields(fields: dict[str, Any]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        print(f"{name:{width}}  {value}")
