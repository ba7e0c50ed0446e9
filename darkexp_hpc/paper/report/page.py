"""The report as one self-contained HTML page."""

import base64
from collections import Counter
from html import escape
from pathlib import Path

from darkexp_hpc._version import __version__
from darkexp_hpc.paper.report.checks import Check, Section, Verdict
from darkexp_hpc.paper.report.figures import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #ccc; padding: .25em .7em; text-align: left; white-space: nowrap }
small, .by { color: #555 } td small { display: block } img { max-width: 100%; max-height: 34em }
.MISPRINT { background: #fff0c2 } .DISAGREES { background: #ffc9c9 } figure { margin: 2em 0 }
"""
_MARKS = {
    Verdict.AGREES: "✓",
    Verdict.MISPRINT: "⚠",
    Verdict.DISAGREES: "✗",
    Verdict.NOT_COMPARED: "",
}


def tally(sections: list[Section]) -> str:
    counts = Counter(check.verdict for section in sections for check in section.checks)
    return (
        f"{counts[Verdict.AGREES]} values agree with the paper, {counts[Verdict.MISPRINT]} "
        f"show a slip in print, and {counts[Verdict.DISAGREES]} disagree"
    )


def page(sections: list[Section], figures: list[tuple[Figure, Path]]) -> str:
    title = "Cored DARKexp systems with finite size, reproduced"
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        f"<style>{_STYLE}</style><h1>{title}</h1>",
        "<p>The tables and figures of C. Destri, <cite>Cored DARKexp systems with finite size: "
        f"numerical results</cite>, computed by darkexp_hpc {__version__}.</p>",
        f"<p><b>{tally(sections)}.</b> Each cell has our value, with the printed one below it: "
        "✓ agrees, ⚠ the printed value is off, ✗ disagrees.</p>",
        *map(_section, sections),
        "<h2>Figures</h2><p>Each is drawn from the paper's caption, and has its number.</p>",
        *(_figure(figure, file) for figure, file in figures),
    ]
    return "\n".join(parts) + "\n</html>\n"


def _section(section: Section) -> str:
    cells = {(check.case, check.quantity): check for check in section.checks}
    cases, quantities = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    head = "".join(f"<th>{escape(name)}</th>" for name in ["", *quantities])
    rows = "\n".join(
        f"<tr><th>{escape(case)}</th>" + "".join(_cell(cells.get((case, q))) for q in quantities)
        for case in cases
    )
    reasons = dict.fromkeys(check.reason for check in section.checks if check.reason)
    return (
        f'<h2>{escape(section.title)}</h2><p>{escape(section.text)} <span class="by">Made by '
        f'{section.made_by}; the criteria are in <a href="{section.name}.csv">{section.name}.csv'
        f'</a>.</span></p><div class="wide"><table><tr>{head}</tr>\n{rows}</table></div>'
        + "".join(f'<p class="MISPRINT">⚠ {escape(reason)}</p>' for reason in reasons)
    )


def _cell(check: Check | None) -> str:
    if check is None:
        return "<td></td>"
    return (
        f'<td class="{check.verdict.name}" title="{check.verdict}: {escape(check.criterion)}">'
        f"{check.computed} {_MARKS[check.verdict]}<small>{escape(check.printed)}</small></td>"
    )


def _figure(figure: Figure, file: Path) -> str:
    data = base64.b64encode(file.read_bytes()).decode()
    return (
        f'<figure><img alt="Figure {figure.number}" src="data:image/png;base64,{data}">'
        f"<figcaption><b>Figure {figure.number}.</b> {escape(figure.caption)} "
        f'<span class="by">Made by {figure.made_by}.</span></figcaption></figure>'
    )
