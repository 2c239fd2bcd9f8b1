"""The report: in parts for the page, as one file, and for a notebook."""

import hashlib
import json
from base64 import b64encode
from functools import cache
from html import escape
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from analysis.report import chromatograms, evidence, species, trends
from analysis.report.answer import answer, supporting_tables
from analysis.report.drawing import Figure
from analysis.report.markup import joined, tag
from analysis.report.notation import Section, listed
from analysis.report.record import record

STATIC = Path(__file__).parent / "static"
# Found without importing plotly, of which only this file is used.
PLOTLY_SCRIPT = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))

_DRAW = (
    'drawFigures(document.querySelector(".sf-figures"), JSON.parse(document.getElementById("figures").text));'
)
_FIGURES = (
    trends.binding,
    trends.arrhenius,
    trends.observed_rates,
    chromatograms.elution_shapes,
    species.fitted_species,
    evidence.data_and_residuals,
    evidence.singular_values,
    species.resolved_components,
)
# These are drawn once for each detector.
_ON_CHANNELS = ("spectra", "fit", "residuals", "data", "resolved-spectra")


def figures_of(result: Section) -> list[Figure]:
    if calibration := result.get("calibration"):
        return list(trends.calibration_figures(calibration))
    if "experiments" not in result:
        return []
    times = (result.get("oxygen") or {}).get("time")
    if times:
        # pO2 goes up and down while the sample ages, so curves against it would zigzag.
        timed = zip(result["experiments"], times, strict=True)
        result = {
            **result,
            "experiments": [each | {"axis": "time", "unit": "s", "values": t} for each, t in timed],
        }
    found: dict[str, Figure] = {}
    for draw in _FIGURES:
        for detector, seen in chromatograms.by_detector(result):
            for figure in draw(seen):
                if detector and figure["name"] in _ON_CHANNELS:
                    figure["name"] += f" {detector}"
                    figure["title"] += f": {detector}"
                found.setdefault(figure["name"], figure)
    return list(found.values())


def report_parts(result: Section) -> dict[str, Any]:
    """`answer` and `details` are HTML in which every name is escaped."""
    return {
        "answer": answer(result),
        "figures": figures_of(result),
        "details": joined(supporting_tables(result), record(result)),
        "recipe": result.get("recipe", {}),
    }


def report_html(result: Section, title: str = "", notes: str = "") -> str:
    """One file that needs nothing else. The words can be read with scripts switched off."""
    parts = report_parts(result)
    title = title or listed([each["source"] for each in result.get("experiments", [])]) or "Calibration"
    heading = tag("header", tag("p", "Stopflow report"), tag("h1", title), tag("p", notes, kind="sf-notes"))
    body = joined(heading, parts["answer"], tag("div", kind="sf-figures"), parts["details"])
    return _page(title, body, parts["figures"])


def notebook_html(result: Section) -> str:
    """The figures are in a frame, where their script cannot meet the notebook's own."""
    parts = report_parts(result)
    frame = _page("Figures", tag("div", kind="sf-figures"), parts["figures"])
    height = 420 * min(2, -(-len(parts["figures"]) // 2))
    return (
        f'<style>{_text(STATIC / "report.css")}</style><div class="sf">{parts["answer"]}'
        f'<iframe title="Figures" sandbox="allow-scripts allow-downloads" srcdoc="{escape(frame)}" '
        f'style="width:100%;height:{height}px;border:0"></iframe>'
        f"<details><summary>Tables, methods and recipe</summary>{parts['details']}</details></div>"
    )


def _page(title: str, body: str, figures: list[Figure]) -> str:
    plotly, drawing = _text(PLOTLY_SCRIPT), _text(STATIC / "figure.js") + _DRAW
    policy = (
        f"default-src 'none'; script-src {_hash(plotly)} {_hash(drawing)}; style-src 'unsafe-inline'; "
        "img-src data: blob:"
    )
    # With no "<" in it, no name can end the script element.
    data = json.dumps(figures, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    page = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>'
        f"<style>{_text(STATIC / 'report.css')}</style></head>\n"
        f'<body class="sf sf-report">{body}<noscript>The figures need scripts.</noscript>\n'
        f'<script type="application/json" id="figures">{data}</script>\n'
        f'<script>{plotly}</script>\n<script type="module">{drawing}</script></body></html>\n'
    )
    # A file's name may hold bytes that are not text.
    return page.encode(errors="replace").decode()


@cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@cache
def _hash(script: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
