"""Fit the DARKexp energy distribution to simulated halos, one halo a file.

A FILE is a snapshot that pynbody reads, or a file of `darkexp sample`. Lengths are in physical
kpc, or in the file's own units if it has none. A file that cannot be used is reported, and the
others are still fitted. Under mpirun the ranks share the files. With -o, each fit is saved as it
comes, and the same command resumes after a kill or a signal.
"""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from darkexp_hpc._messages import say
from darkexp_hpc.cli import common
from darkexp_hpc.errors import DarkexpError, InputError, StoppedError

if TYPE_CHECKING:
    from darkexp_hpc.energies.job import FittedHalos
    from darkexp_hpc.energies.result import EnergyFit

SETTINGS = ("centre", "r_max", "r_min", "softening", "isolated", "box", "hubble", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("-o", "--output", metavar="STORE", help="a Zarr store, with a row a file")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier fits at STORE")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="draw each halo")
    common.add_json(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="for the bootstrap")

    add = parser.add_argument_group("the halo").add_argument
    add("--centre", type=float, nargs=3, metavar=("X", "Y", "Z"), help="default: the densest part")
    add("--r-max", type=float, metavar="R", help="fit the orbits inside it; default: see the notes")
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
    with common.job() as (team, stop):
        from darkexp_hpc.energies.job import fit_files
        from darkexp_hpc.store.folder import store_path

        files = list(dict.fromkeys(options.files))
        path = None if options.output is None else store_path(options.output)
        settings = team.lead(lambda: _prepare(options, path))
        outcome = fit_files(team, stop, files, settings, path, options.overwrite, options.plots)
        team.lead(lambda: _print(outcome, options.json))
        team.lead(lambda: _raise_problems(outcome, path))
    return 0


def _prepare(options: argparse.Namespace, path: Path | None) -> dict[str, Any]:
    """The arguments of `fit_energies`. A bad one is refused once, before any file is read."""
    from darkexp_hpc._figures import output_folder
    from darkexp_hpc.energies.particles import Options, checked_G
    from darkexp_hpc.store.records import require_folder_name

    settings = {name: getattr(options, name) for name in SETTINGS}
    Options(**settings).checked(checked_G(options.G) or 1.0)
    if path is not None:
        require_folder_name(path)
    elif options.overwrite:
        say("darkexp: note: --overwrite has no effect without -o")
    if options.plots is not None:
        output_folder(options.plots)
    return settings | {"G": options.G}


def _raise_problems(outcome: "FittedHalos", path: Path | None) -> None:
    if outcome.stopped and path is not None:
        raise StoppedError(
            f"stopped by a signal. {len(outcome.fits)} of {len(outcome.names)} halos are safe in "
            f"{path}; run the same command again to resume"
        )
    problems = outcome.problems
    if outcome.stopped:
        problems.append("a signal stopped the job early; with -o STORE it could resume")
    if problems:
        lines = ["the rest were fitted, but:"] * bool(outcome.fits) + problems
        raise (DarkexpError if outcome.fits or outcome.stopped else InputError)("\n  ".join(lines))


def _print(outcome: "FittedHalos", as_json: bool) -> None:
    if as_json:
        rows = {k: _row(fit) for k, fit in outcome.fits.items()}
        rows |= {k: {"error": why} for k, why in outcome.failures.items()}
        return common.print_json([{"file": outcome.names[k]} | rows[k] for k in sorted(rows)])
    for place, (k, fit) in enumerate(outcome.fits.items()):
        print(end="\n" * (place > 0))
        common.print_fields({"file": outcome.names[k]} | _summary(fit))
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
