"""Solve for one equilibrium, and print its scalars."""

import argparse

from darkexp_hpc.cli import common

_FIELDS = ("family", "b", "branch", "K", "log_K", "size", "mass", "eta")
_RADII = ("x_minus2", "x_half", "x_vmax", "vmax2")
_ERRORS = ("residual", "mass_error", "eta_error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_json(parser)


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.solver.families import family_named

    model = common.model_from(options)
    names = _FIELDS + _RADII + family_named(model.family).extra_scalars + _ERRORS
    fields = {name: getattr(model, name) for name in names}
    if options.json:
        common.print_json(fields)
    else:
        common.print_fields({name: _shown(name, value) for name, value in fields.items()})
    return 0


def _shown(name: str, value: object) -> str:
    if isinstance(value, float):
        return format(value, ".1e" if name in _ERRORS else ".13g")
    return str(value)
