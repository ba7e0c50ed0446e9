"""Fit the DARKexp energy distribution to simulated halos, one halo a file.

A FILE is a snapshot that pynbody reads, or a file of `darkexp sample`. Lengths are in physical
kpc, or in the file's own units if it has none. A file that cannot be used is reported, and the
others are still fitted.
"""

import argparse
import math
from typing import TYPE_CHECKING, Any

from darkexp_hpc.cli import common
from darkexp_hpc.errors import DarkexpError, InputError

if TYPE_CHECKING:
    from darkexp_hpc.energies.result import EnergyFit

SETTINGS = ("centre", "r_max", "r_min", "softening", "isolated", "box", "hubble", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    common.add_json(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="for the bootstrap")

    add = parser.add_argument_group("the halo").add_argument
    add("--centre", type=float, nargs=3, metavar=("X", "Y", "Z"), help="default: the densest part")
    add("--r-max", type=float, metavar="R", help="fit the orbits inside it; default: about R200")
    add("--r-min", type=float, metavar="R", help="leave out the orbits that stay inside it")
    add("--softening", type=float, metavar="S", help="leave out those inside three times this")
    add(
        "--isolated",
        action=argparse.BooleanOptionalAction,
        help="the particles are the whole system; default: only in an uncut sample of ours",
    )
    add = parser.add_argument_group("what a file may not state").add_argument
    add("--G", type=float, metavar="G", help="Newton's constant in the file's units")
    add("--box", type=float, metavar="L", help="the side of the periodic box")
    add("--hubble", type=float, metavar="H", help="H(z), in km/s/Mpc or the file's own units")


def run(options: argparse.Namespace) -> int:
    with common.job() as (team, _):
        team.lead(lambda: _fit_all(options))
    return 0


def _fit_all(options: argparse.Namespace) -> None:
    from darkexp_hpc.energies.api import fit_energies

    settings = _checked_settings(options)
    fits, failures = {}, {}
    for file in options.files:
        try:
            fits[file] = fit_energies(file, **settings)
        except DarkexpError as error:
            failures[file] = str(error).removeprefix(f"{file}: ")
    _print(options.files, fits, failures, options.json)
    if failures:
        lines = ["the rest were fitted, but:"] * bool(fits)
        lines += [f"{file}: {why}" for file, why in failures.items()]
        raise (DarkexpError if fits else InputError)("\n  ".join(lines))


def _checked_settings(options: argparse.Namespace) -> dict[str, Any]:
    """A bad option is refused once, before any file is read."""
    from darkexp_hpc.energies.particles import Options, checked_G

    settings = {name: getattr(options, name) for name in SETTINGS}
    Options(**settings).checked(checked_G(options.G) or 1.0)
    return settings | {"G": options.G}


def _print(
    files: list[str], fits: dict[str, "EnergyFit"], failures: dict[str, str], as_json: bool
) -> None:
    if as_json:
        rows = {file: _row(fit) for file, fit in fits.items()}
        rows |= {file: {"error": why} for file, why in failures.items()}
        return common.print_json([{"file": file} | rows[file] for file in files if file in rows])
    for place, (file, fit) in enumerate(fits.items()):
        print(end="\n" * (place > 0))
        common.print_fields({"file": file} | _summary(fit))
        for note in fit.notes:
            print(f"note: {note}")


def _row(fit: "EnergyFit") -> dict[str, Any]:
    """The attributes of a fit, under their own names."""
    row = {k: v for k, v in vars(fit).items() if k != "arrays" and not k.startswith("halo_")}
    row["halo"] = None
    if halo := fit.halo:
        row["halo"] = {
            name: getattr(halo.model, name) for name in ("family", "b", "branch", "size")
        }
        row["halo"] |= {name: getattr(halo, name) for name in ("mass", "r_minus2", "v_max")}
    for name in ("histogram", "by_radius", "density"):
        variables = getattr(fit, name).variables
        row[name] = {key: variable.values.tolist() for key, variable in variables.items()}
    return row


def _summary(fit: "EnergyFit") -> dict[str, str]:
    from darkexp_hpc.energies.particles import is_physical

    kpc, msun, energy = (" kpc", " Msun", " (km/s)^-2") if is_physical(fit.G) else ("", "", "")
    radii, predicted = fit.by_radius, "none"
    inner = [
        f"{phi0:.2f} +- {error:.2f} inside {radius:.4g}{kpc}"
        for radius, phi0, error in zip(radii.radius, radii.phi0, radii.phi0_error, strict=True)
        if radius < fit.r_max and math.isfinite(phi0)
    ]
    if halo := fit.halo:
        model = halo.model
        shape = f"b = {model.b:.4g}" + f", size = {model.size:.4g}" * (model.family == "cored")
        scales = f"mass = {halo.mass:.4g}{msun}, r_minus2 = {halo.r_minus2:.4g}{kpc}"
        predicted = f"{model.family}, {shape}, {scales}"
    beta = f"{fit.inverse_temperature:.4g} +- {fit.inverse_temperature_error:.2g}{energy}"
    return {
        "phi0": f"{fit.phi0:.3f} +- {fit.phi0_error:.3f}",
        "by_radius": "; ".join(inner) or "too few particles further in",
        "inverse_temperature": beta,
        "p_value": f"{fit.p_value:.2g}",
        "virial_ratio": f"{fit.virial_ratio:.3f}",
        "particles": f"{fit.particles:,}",
        "centre": " ".join(f"{value:.8g}" for value in fit.centre) + kpc,
        "r_max": f"{fit.r_max:.5g}{kpc}",
        "halo": predicted,
    }
