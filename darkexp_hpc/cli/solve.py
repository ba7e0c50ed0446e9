"""Solve for one equilibrium, and print its scalars."""

import argparse
from typing import Any

from darkexp_hpc.cli import common
from darkexp_hpc.errors import ConvergenceError, InputError

_FIELDS = ("family", "b", "branch", "K", "log_K", "size", "mass", "eta")
_RADII = ("x_minus2", "x_half", "x_vmax", "vmax2")
_ANISOTROPY = ("beta_outer", "L0", "kappa")
_ERRORS = ("residual", "mass_error", "eta_error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_json(parser)
    parser.add_argument(
        "--method",
        choices=("fast", "paper"),
        default="fast",
        help="ours (default), or the paper's own, which takes --b and seconds",
    )
    paper = parser.add_argument_group("with --method paper")
    paper.add_argument("--N", type=int, help="Chebyshev intervals (default 400)")
    paper.add_argument("--h", type=float, help="default 0 on branch 1, and by the size on branch 2")
    paper.add_argument("--damping", type=float, metavar="ALPHA", help="of the map (default 1)")


def run(options: argparse.Namespace) -> int:
    settings = {name: getattr(options, name) for name in ("N", "h", "damping")}
    settings = {name: value for name, value in settings.items() if value is not None}
    fields = _by_paper(options, settings) if options.method == "paper" else _fast(options, settings)
    if options.json:
        common.print_json(fields)
    else:
        common.print_fields({name: _shown(name, value) for name, value in fields.items()})
    return 0


def _fast(options: argparse.Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    from darkexp_hpc.halo.stability import warn_if_unstable
    from darkexp_hpc.solver.families import family_named

    if settings:
        raise InputError(f"--{next(iter(settings))} is an option of --method paper; add that")
    model = common.model_from(options)
    warn_if_unstable(model)
    extras = family_named(model.family).extra_scalars + (_ANISOTROPY if model.beta_outer else ())
    names = _FIELDS + _RADII + extras + _ERRORS
    return {name: getattr(model, name) for name in names}


def _by_paper(options: argparse.Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    from darkexp_hpc.paper.method import solve_by_paper
    from darkexp_hpc.solver.api import fold

    if options.b is None or options.family != "cored":
        raise InputError("the paper's method solves the cored family by --b; or use --method fast")
    if options.beta_outer:
        raise InputError(
            f"the paper's method is isotropic; for --beta-outer {options.beta_outer} "
            "use --method fast"
        )
    model = common.model_from(options)  # says at once if there is no such solution
    profiles, iterations = solve_by_paper(model.b, model.branch, **settings)
    scalars = profiles.scalars()
    if (scalars["size"] > fold().size) != (model.branch == 2):
        raise ConvergenceError(
            f"at b = {model.b!r} the paper's method fell onto the other branch; use --method fast"
        )
    grid = {"N": profiles.transforms.N, "h": profiles.transforms.h, "iterations": iterations}
    return {"family": model.family, "b": model.b, "branch": model.branch} | scalars | grid


def _shown(name: str, value: object) -> str:
    if isinstance(value, float):
        return format(value, ".1e" if name in _ERRORS else ".13g")
    return str(value)
