"""What a sweep tells its user."""

from pathlib import Path

import numpy as np

from darkexp_hpc._messages import counted
from darkexp_hpc.errors import ConvergenceError, StoppedError, StoreError
from darkexp_hpc.store.folder import format_bytes
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.survey import count_points
from darkexp_hpc.sweep.plan import Plan
from darkexp_hpc.sweep.seams import Seam
from darkexp_hpc.sweep.worker import Report

CURVES_NAMED = 3


def announcement(plan: Plan) -> str:
    layout, size = plan.layout, format_bytes(plan.new_bytes)
    if plan.resumed:
        left = f"{plan.unfinished.sum():,} of {counted(layout.block_count, 'block')} left"
        return f"Resuming {plan.path}: {left}, about {size} more"
    curves = f" on each of {counted(layout.curve_count, 'curve')}" if layout.axes else ""
    besides = " besides the measure's results" if layout.measure else ""
    values = counted(len(layout.b), "value")
    return f"Sweeping {values} of b{curves} into {plan.path}, about {size}{besides}"


def stopped_early(path: Path, more: str = "") -> StoppedError:
    return StoppedError(
        f"stopped by a signal. The finished blocks are safe in {path}; "
        f"run the same command again to resume{more}"
    )


def lost_curves(layout: Layout, untraced: list[int], doubts: dict[int, Seam]) -> list[str]:
    """Why whole curves are marked as failed."""
    causes = [f"{_curve_name(layout, curve)} could not be traced" for curve in untraced]
    for curve, seam in doubts.items():
        pair = " and ".join(_curve_name(layout, each) for each in seam[:2])
        causes.append(
            f"{_curve_name(layout, curve)} is not trusted, since {pair} do not continue into "
            f"each other (they differ by {seam.mismatch:.1e})"
        )
    more = len(causes) - CURVES_NAMED
    return causes[:CURVES_NAMED] + ([f"so did {counted(more, 'more curve')}"] if more > 0 else [])


def broken_seam(layout: Layout, seam: Seam) -> str:
    return (
        f"the two sides of the seam at {layout.point_name(seam.curve, seam.b, seam.branch)} "
        f"differ by {seam.mismatch:.1e}, so the blocks beside it are not trusted"
    )


def summary(
    path: Path,
    layout: Layout,
    status: np.ndarray,
    seams: list[Seam],
    causes: list[str],
    reports: list[Report],
    stopped: bool,
) -> str:
    """Describe a complete store, and raise for any other."""
    counts = count_points(status)
    raised = next((f"\n\n{report.raised}" for report in reports if report.raised), "")
    if stopped:
        raise stopped_early(path, raised)
    if counts["failed"]:
        if not causes:
            curve, row, point = np.unravel_index((status == Status.FAILED).argmax(), status.shape)
            first = layout.point_name(int(curve), float(layout.b[point]), int(row) + 1)
            causes = [f"the first is {first}"]
        raise ConvergenceError(
            f"{counted(counts['failed'], 'point')} failed: {'; '.join(causes)}. The other "
            f"{counts['solved']:,} are kept in {path}; run the same command again to retry{raised}"
        )
    if counts["pending"]:
        raise StoreError(
            f"no rank reported on {counted(counts['pending'], 'point')} of {path}; "
            "run the same command again to solve them"
        )
    largest = f", largest mismatch {max(seam.mismatch for seam in seams):.1e}" if seams else ""
    return (
        f"{path} is complete: {counts['solved']:,} solved, {counts['no_solution']:,} where "
        f"no solution exists, {counted(len(seams), 'seam')}{largest}."
    )


def _curve_name(layout: Layout, curve: int) -> str:
    parameters = ", ".join(f"{k} = {v!r}" for k, v in layout.parameters_of(curve).items())
    return f"the curve ({parameters})" if parameters else "the curve"
