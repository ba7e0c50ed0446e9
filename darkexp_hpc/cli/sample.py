"""Draw particles from a halo, as initial conditions for an N-body code.

FILE.hdf5 or FILE.h5 is Gadget-style HDF5, and FILE.txt or FILE.dat is plain text. Under mpirun or
srun each process draws a halo of its own, but a file that several of them name is written once.
"""

import argparse
import math
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from darkexp_hpc._messages import say
from darkexp_hpc.cli import common
from darkexp_hpc.errors import InputError
from darkexp_hpc.parallel.once import first_to_write

if TYPE_CHECKING:
    from darkexp_hpc.halo.halo import Halo

SCALES = {
    "mass": ("M", "the total, in solar masses"),
    "central_density": ("RHO", "in solar masses per cubic kpc"),
    "v_max": ("KM/S", "the peak of the rotation curve"),
    "r_minus2": ("KPC", "where the density's slope is -2"),
    "r_half": ("KPC", "the half-mass radius"),
    "r_vmax": ("KPC", "where the rotation curve peaks"),
    "r_edge": ("KPC", "the edge of a finite model"),
}
VIRIAL = ("virial_mass", "concentration", "overdensity", "redshift", "cosmology")
FAR = 1000
"""A halo that reaches beyond this many half-mass radii deserves a word about --r-max."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    scales = parser.add_argument_group("any two scales, with at most one radius")
    for name, (metavar, text) in SCALES.items():
        scales.add_argument(_flag(name), type=float, metavar=metavar, help=text)
    add = parser.add_argument_group("or else a virial mass and a concentration").add_argument
    add("--virial-mass", type=float, metavar="M", help="in solar masses, with no h")
    add("--concentration", type=float, metavar="C", help="the virial radius over r_minus2")
    add("--overdensity", metavar="DELTA", help="such as 200c (default), 200m or vir")
    add("--redshift", type=float, metavar="Z", help="of the overdensity; default: 0")
    add("--cosmology", metavar="NAME", help="one of astropy's; default: Planck18")
    add = parser.add_argument_group("the particles").add_argument
    add("-n", type=float, required=True, help="how many, such as 1e6")
    add("--r-max", type=float, metavar="KPC", help="draw only inside this radius")
    add("--box", type=float, metavar="KPC", help="centre the halo in a cube of this side")
    add("--seed", type=int, metavar="S", help="default: a fresh one, kept in FILE")
    add("-o", "--output", type=Path, required=True, metavar="FILE")


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.halo.particles import fresh_seed
    from darkexp_hpc.halo.snapshot import destination

    seed = fresh_seed() if options.seed is None else options.seed
    if not 0 <= seed < 2**63:
        raise InputError(f"--seed is {seed}; give a whole number from 0 to 2**63 - 1")
    path = destination(options.output)
    request = repr(_given(options, *sorted(vars(options).keys() - {"command", "output"})))
    with first_to_write(path, request) as first:
        if first:
            _write(options, seed)
        else:
            say(f"darkexp: another process of this launch wrote {options.output}; that file stands")
    return 0


def _write(options: argparse.Namespace, seed: int) -> None:
    halo = _halo(options)
    # An orderly exit removes the unfinished file, which may be many gigabytes.
    former = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        mass = halo.write_particles(options.output, options.n, seed, options.r_max, options.box)
    finally:
        signal.signal(signal.SIGTERM, former)
    print(
        f"Wrote {options.n:,.0f} particles of {mass:.6g} solar masses to {options.output}, "
        f"with seed {seed}"
    )
    if min(halo.r_edge, options.r_max or math.inf) > FAR * halo.r_half:
        say(
            "darkexp: a few particles of this halo lie very far out, which shifts the centre of "
            "mass and coarsens 32-bit positions; --r-max leaves them out"
        )


def _halo(options: argparse.Namespace) -> "Halo":
    from darkexp_hpc.halo.halo import Halo

    scales, virial = _given(options, *SCALES), _given(options, *VIRIAL)
    if len(scales) == 2 and not virial:
        return Halo(common.model_from(options), **scales)
    if {"virial_mass", "concentration"} <= set(virial) and not scales:
        return Halo.from_virial(common.model_from(options), virial.pop("virial_mass"), **virial)
    raise InputError(
        f"give exactly two of {', '.join(map(_flag, SCALES))}, or else --virial-mass with "
        f"--concentration; got {', '.join(map(_flag, scales | virial)) or 'none'}"
    )


def _given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
