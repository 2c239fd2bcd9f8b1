"""A Result as a report."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from analysis.report.document import report_html, report_parts
from analysis.report.notation import listed
from analysis.schema.result.stored import load_result
from api.errors import NotFoundError, refusals
from api.routes.analyses import AnalysisId
from api.routes.common import TheStation
from api.station import Station

router = APIRouter(tags=["reports"], responses=refusals(404))

Format = Annotated[
    Literal["html", "json"],
    Query(description="`json` gives the parts that the page shows, whose form may change between versions"),
]
_ANSWERS: dict[int | str, dict[str, Any]] = {200: {"content": {"application/json": {}}}}


@router.get("/runs/{run_id}/report", response_class=HTMLResponse, responses=_ANSWERS)
def get_report(station: TheStation, run_id: str, format: Format = "html") -> Response:
    """The latest Result as one HTML file that needs nothing else."""
    return _report(station, station.archive.result_path(run_id), format)


@router.get("/analyses/{analysis_id}/report", response_class=HTMLResponse, responses=_ANSWERS)
def get_analysis_report(station: TheStation, analysis_id: AnalysisId, format: Format = "html") -> Response:
    job = station.archive.job(analysis_id)
    if job.state != "done":
        raise NotFoundError(f"Analysis {job.id} is {job.state} and has no report. {job.reason or ''}".strip())
    return _report(station, station.store.result_path(job.id), format)


def _report(station: Station, path: Path, format: str) -> Response:
    result = load_result(json.loads(path.read_bytes()))
    if format == "json":
        return Response(json.dumps(report_parts(result), allow_nan=False), media_type="application/json")
    runs = result.analysis.runs if result.analysis else []
    entries = [entry for run in runs if (entry := station.store.runs.get(run))]
    # A series stands for its shots.
    entries = entries[:1] if entries and entries[0].kind == "series" else entries
    notes = "\n".join(entry.notes for entry in entries if entry.notes)
    return HTMLResponse(report_html(result, listed([entry.name or entry.id for entry in entries]), notes))
