"""Stored runs, their data and their results."""

import json
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from analysis.instruments.scanner.grouping import FACTOR, Grouping
from analysis.schema.dataset import notices_of
from analysis.schema.json_values import plain
from analysis.schema.result.verdict import as_warnings
from analysis.service.exporting import exported
from api.errors import ConflictError, refusals
from api.routes.common import GIVES_RESULT, TheStation, download, result_response
from api.schemas import Label, Run, RunData, RunPage

router = APIRouter(tags=["runs"], responses=refusals(404, 409))

_FILE_TYPES = {
    "nc": ("nc", "application/x-netcdf"),
    "csv": ("csv", "text/csv; charset=utf-8"),
    "xlsx": ("xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    "glotaran": ("ascii", "text/plain; charset=utf-8"),
    "kintek": ("txt", "text/plain; charset=utf-8"),
}


@router.get("/runs")
def list_runs(
    station: TheStation,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    before: Annotated[int | None, Query(ge=0, lt=2**62, description="The last page's `next`")] = None,
    kind: Annotated[
        str | None, Query(max_length=30, description="Calibrations show only when asked for")
    ] = None,
    search: Annotated[str, Query(max_length=200, description="Words in the name, notes or id")] = "",
) -> RunPage:
    """Newest first."""
    entries = station.store.runs.page(limit + 1, before, kind, search)
    following = entries[limit - 1].number if len(entries) > limit else None
    return RunPage(items=[station.archive.view(entry) for entry in entries[:limit]], next=following)


@router.get("/runs/{run_id}")
def get_run(station: TheStation, run_id: str) -> Run:
    return station.archive.view(station.archive.entry(run_id))


@router.patch("/runs/{run_id}")
def label_run(station: TheStation, run_id: str, label: Label) -> Run:
    """Change the name or the notes. The run file itself never changes."""
    entry = station.archive.entry(run_id)
    name, notes = (
        new if new is not None else old for new, old in ((label.name, entry.name), (label.notes, entry.notes))
    )
    station.store.relabel(entry.id, name, notes)
    return get_run(station, run_id)


@router.get(
    "/runs/{run_id}/data",
    responses={200: {"model": RunData, "content": {kind: {} for _, kind in _FILE_TYPES.values()}}},
)
def get_data(
    station: TheStation,
    run_id: str,
    format: Literal["json", "nc", "csv", "xlsx", "glotaran", "kintek"] = "json",
    factor: Annotated[int, Query(ge=1, le=100, description="Grouping factor; 1 gives every scan")] = FACTOR,
    per_group: Annotated[int | None, Query(ge=1, le=100_000, description="Spectra in each group")] = None,
) -> Response:
    """Calibrated data, also of a run in progress or cut short.

    `json` and `nc` hold each point as measured, with its own time. The others cannot, and hold
    spectra corrected for the scan's speed.
    """
    dataset = station.archive.dataset(run_id, Grouping(factor, per_group))
    if format != "json":
        return download(
            exported(dataset, format), station.archive.entry(run_id).name or run_id, *_FILE_TYPES[format]
        )
    document: dict[Any, Any] = {name: variable.values for name, variable in dataset.variables.items()}
    document["axis"] = dataset["data"].dims[0]
    document["units"] = {
        name: v.attrs["units"] for name, v in dataset.variables.items() if "units" in v.attrs
    }
    document["attrs"] = {key: value for key, value in dataset.attrs.items() if key != "warnings"}
    document["warnings"] = [warning.to_document() for warning in as_warnings(notices_of(dataset))]
    return Response(json.dumps(plain(document)), media_type="application/json")


@router.get(
    "/runs/{run_id}/file", response_class=Response, responses={200: {"content": {"application/x-netcdf": {}}}}
)
def get_run_file(station: TheStation, run_id: str) -> Response:
    """The sealed run file: every raw scan, the rig and the calibration."""
    entry = station.archive.entry(run_id)
    if not (path := station.store.run_path(entry.id)).exists():
        raise ConflictError(f"Run {entry.id} is {entry.state} and not sealed yet.")
    return download(path.read_bytes(), entry.id, *_FILE_TYPES["nc"])


@router.get("/runs/{run_id}/result", responses=GIVES_RESULT)
def get_result(station: TheStation, run_id: str) -> Response:
    """The latest Result."""
    return result_response(station.archive.result_path(run_id))
