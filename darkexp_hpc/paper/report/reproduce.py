"""Compute every table and figure of the paper, and write the report."""

import csv
from collections.abc import Callable
from dataclasses import astuple, fields
from functools import partial
from pathlib import Path

from darkexp_hpc._figures import figure, output_folder
from darkexp_hpc.errors import DarkexpError
from darkexp_hpc.paper.report import accuracy, results
from darkexp_hpc.paper.report.checks import Check, Section
from darkexp_hpc.paper.report.family_figures import FAMILY_FIGURES
from darkexp_hpc.paper.report.figures import METHOD_FIGURES, Figure
from darkexp_hpc.paper.report.page import page
from darkexp_hpc.parallel.progress import Progress

SECTIONS: list[Callable[[], Section]] = [
    *(partial(results.table, number) for number in results.TABLES),
    results.fold_by_fits,
    results.b2_by_extrapolation,
    results.asymptotic_fit,
    results.central_density,
    accuracy.iterations,
    accuracy.stability,
    accuracy.poisson_checks,
    accuracy.transform_checks,
    accuracy.independence,
]
FIGURES = sorted(METHOD_FIGURES + FAMILY_FIGURES, key=lambda each: each.number)


def reproduce(folder: Path) -> list[Section]:
    """Write index.html into the folder, with a CSV file a table and a PNG file a figure."""
    output_folder(folder)
    sections: list[Section] = []
    drawn: list[tuple[Figure, Path]] = []
    with Progress(len(SECTIONS) + len(FIGURES), "items") as progress:
        for make in SECTIONS:
            progress.show(len(sections), "tables")
            sections.append(make())
        for each in FIGURES:
            progress.show(len(sections) + len(drawn), f"figure {each.number}")
            file = folder / f"figure{each.number:02}.png"
            with figure(file, **each.layout) as axes:
                each.draw(axes)
            drawn.append((each, file))
    try:
        for section in sections:
            _write_csv(folder / f"{section.name}.csv", section)
        (folder / "index.html").write_text(page(sections, drawn), encoding="utf-8")
    except OSError as error:
        raise DarkexpError(f"cannot write to {folder}: {error.strerror}") from None
    return sections


def _write_csv(path: Path, section: Section) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*(field.name for field in fields(Check)), "made_by"])
        writer.writerows([*astuple(check), section.made_by] for check in section.checks)
