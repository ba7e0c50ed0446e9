"""Draw particles from a halo, as initial conditions for an N-body code.

FILE.hdf5 or FILE.h5 is Gadget-style HDF5, and FILE.txt or FILE.dat is plain text.
"""

import argparse
import os
from pathlib import Path

from darkexp_hpc.cli import common
from darkexp_hpc.errors import InputError

BYTES_PER_PARTICLE = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    parser.add_argument("--mass", type=float, required=True, metavar="M", help="in solar masses")
    parser.add_argument("--r-minus2", type=float, required=True, metavar="R", help="in kpc")
    parser.add_argument("-n", type=float, required=True, help="how many particles, such as 1e6")
    parser.add_argument("--seed", type=int, metavar="S", help="default: a fresh one, kept in FILE")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.halo.halo import Halo
    from darkexp_hpc.halo.snapshot import check_destination, write_particles

    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    most = min(memory // BYTES_PER_PARTICLE, 2**31 - 1)
    if not (1 <= options.n <= most and options.n.is_integer()):
        raise InputError(f"-n is {options.n:g}; give a whole number from 1 to {most:,}")
    seed = int.from_bytes(os.urandom(4)) if options.seed is None else options.seed
    if not 0 <= seed < 2**63:
        raise InputError(f"--seed is {seed}; give a whole number from 0 to 2**63 - 1")
    check_destination(options.output)
    model = common.model_from(options)
    halo = Halo(model, mass=options.mass, r_minus2=options.r_minus2)
    origin = {"family": model.family, "b": model.b, "branch": model.branch}
    origin |= {"mass": halo.mass, "r_minus2": halo.r_minus2, "seed": seed}
    write_particles(options.output, *halo.sample(int(options.n), seed), halo.mass, origin)
    print(
        f"Wrote {options.n:,.0f} particles of {halo.mass / options.n:.6g} solar masses to "
        f"{options.output}, with seed {seed}"
    )
    return 0
