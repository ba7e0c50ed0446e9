"""Compute the paper's tables and figures, beside its printed values, as an HTML page."""

import argparse
from pathlib import Path

from darkexp_hpc.errors import DarkexpError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")


def run(options: argparse.Namespace) -> int:
    from darkexp_hpc.paper.report.checks import Verdict
    from darkexp_hpc.paper.report.page import tally
    from darkexp_hpc.paper.report.reproduce import reproduce

    sections = reproduce(options.output)
    print(f"{tally(sections)}.\nWrote {options.output / 'index.html'}")
    disagreements = [
        f"\n  {section.title}; {check.case}: {check.quantity} is {check.computed}, "
        f"printed {check.printed}"
        for section in sections
        for check in section.checks
        if check.verdict is Verdict.DISAGREES
    ]
    if disagreements:
        raise DarkexpError("these disagree with the paper:" + "".join(disagreements))
    return 0
