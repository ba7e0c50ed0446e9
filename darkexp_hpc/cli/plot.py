"""Draw a sweep's branches, profiles and residuals, as PNG and PDF.

A grid has its curves drawn together, maps of b₁ and b₂, and the profiles of up to seven curves at
the size nearest to 100. Measured scalars are drawn too. STORE may also be a zip of a store, or
a selection that xarray saved as Zarr or netCDF.
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.analysis.accessor import open_sweep
    from darkexp_hpc.analysis.overview import write_overview

    for file in write_overview(open_sweep(options.store), options.output):
        print(f"Wrote {file} and its PDF")
    return 0
