"""What only chromatograms have: elution shapes, and more than one detector."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from analysis.report.drawing import Figure, Series, axis, curve, figure
from analysis.schema.dataset import UNKNOWN_UNIT, Indices
from analysis.schema.result import AnalysisResult
from analysis.schema.result.base import Record
from analysis.schema.result.data import ExperimentSummary, Preview

_DETECTOR_NAMES = {"dad": "diode array", "mass": "masses"}
_DETECTOR_UNITS = {"dad": "nm", "mass": "m/z"}
_Part = TypeVar("_Part", bound=Record)


def elution_shapes(result: AnalysisResult) -> Iterator[Figure]:
    if result.retention is None:
        return
    series: list[Series] = []
    any_drifts = False
    for colour, absorber in enumerate(result.absorbers):
        if absorber.elution is None or not absorber.elution.any():
            continue
        series.append(curve("line", result.retention, absorber.elution, name=absorber.name, colour=colour))
        any_drifts |= absorber.trilinear is False
    if not series:
        return
    caption = "Each peak has unit sum."
    if any_drifts:
        caption += " One that drifts is shown as its mean over the injections."
    x, y = axis("Retention time", result.retention_unit or ""), axis("Share of the peak")
    yield figure("elution", "Elution shapes", caption, x, y, series)


def by_detector(result: AnalysisResult) -> dict[str, AnalysisResult]:
    """The Result as each detector alone sees it, since wavelengths and masses cannot share an axis."""
    detectors = result.detector or []
    if len(set(detectors)) < 2:
        return {"": result}
    views = {}
    for detector in dict.fromkeys(detectors):
        channels = np.flatnonzero(np.array(detectors) == detector)
        name = _DETECTOR_NAMES.get(detector, detector)
        views[name] = _on_channels(result, channels, _DETECTOR_UNITS.get(detector, UNKNOWN_UNIT))
    return views


def _on_channels(result: AnalysisResult, channels: Indices, unit: str) -> AnalysisResult:
    changes: dict[str, object] = {
        "spectral": result.spectral[channels],
        "spectral_unit": unit,
        "noise": _cut(result.noise, channels, "spectral_sd"),
        "experiments": [_with_preview_on(channels, experiment) for experiment in result.experiments],
    }
    if (fit := result.fit) is not None:
        species = [_cut(each, channels, "spectrum", "spectrum_sd") for each in fit.species]
        changes["fit"] = fit.model_copy(update={"species": species})
    if (resolution := result.resolution) is not None:
        fields = ("spectrum", "spectrum_low", "spectrum_high")
        components = [_cut(each, channels, *fields) for each in resolution.components]
        changes["resolution"] = resolution.model_copy(update={"components": components})
    return result.model_copy(update=changes)


def _cut(part: _Part, channels: Indices, *fields: str) -> _Part:
    """With only those channels in each of those fields."""
    vectors = {field: getattr(part, field) for field in fields}
    kept = {field: vector[channels] for field, vector in vectors.items() if vector is not None}
    return part.model_copy(update=kept)


def _with_preview_on(channels: Indices, experiment: ExperimentSummary) -> ExperimentSummary:
    preview = experiment.preview
    columns = np.isin(preview.channels, channels)
    renumbered = np.searchsorted(channels, preview.channels[columns])
    own = Preview(rows=preview.rows, channels=renumbered, data=preview.data[:, columns])
    return experiment.model_copy(update={"preview": own})
