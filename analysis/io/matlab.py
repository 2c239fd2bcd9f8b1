"""MATLAB files: each matrix, with the vectors or the edge rows that are its axes."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from analysis.io import names, shapes
from analysis.io.build import (
    Axis,
    assumed_seconds,
    build_dataset,
    channels,
    steps,
    wavelengths,
)
from analysis.io.matfile import read_arrays
from analysis.io.options import ASK_ORIENTATION, TIME_COLUMNS, TIME_ROWS, ReadOptions
from analysis.io.parts import Candidate, read_candidates
from analysis.io.registry import OpenedFile
from analysis.io.time_rows import series_axis
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice

_SERIES = {"time", "ph", "po2"}


@dataclass(frozen=True)
class _Reading:
    """One way to take a matrix. `evidence` counts 2 for an axis found by name, 1 by its look."""

    data: Floats
    series: Axis | None
    spectral: Axis | None
    series_name: str
    evidence: int


def read_matlab(file: OpenedFile) -> list[xr.Dataset]:
    raw, name, options = file.raw, file.name, file.options
    arrays = {key: np.squeeze(values) for key, values in read_arrays(raw, name).items()}
    vectors = {key: values for key, values in arrays.items() if values.ndim == 1 and values.size}
    matrices = {key: values for key, values in arrays.items() if values.ndim == 2 and values.size}
    signals = {key: values[:, None] for key, values in vectors.items() if not _kinds(key)}
    if not matrices:
        # A trace or a spectrum is a vector, and needs an axis to be told from any other.
        axes = {key: values for key, values in vectors.items() if _kinds(key) or _stem(key) == "x"}
        matrices = {
            key: v for key, v in signals.items() if key not in axes and len(v) in map(len, axes.values())
        }
        vectors = axes
    if not matrices:
        raise InputError(
            f"{name}: no variable in it is a matrix, or a vector with a vector of times to match."
        )

    def candidate(key: str, matrix: Floats) -> Candidate:
        readings = _readings(matrix, _near(key, vectors))
        # A matrix with axes comes before a larger one that has none.
        rank = max(reading.evidence for reading in readings.values())
        return Candidate(
            key, matrix.size, lambda: [_dataset(f"{name}, variable {key}", readings, options)], rank
        )

    datasets = read_candidates([candidate(*item) for item in matrices.items()], "matrix", options)
    cubes = ", ".join(key for key, values in arrays.items() if values.ndim > 2)
    left_out = [Notice("part_skipped", f"{name}: arrays of three or more dimensions are not read: {cubes}.")]
    return [with_notices(dataset, left_out if cubes else []) for dataset in datasets]


def _stem(key: str) -> str:
    return re.sub(r"_?[0-9]+$", "", key.rpartition(".")[2]) if not key.lower().endswith("po2") else "po2"


def _kinds(key: str) -> set[str]:
    return names.kinds_of(_stem(key)) & {*_SERIES, "wavelength"}


def _near(key: str, vectors: dict[str, Floats]) -> dict[str, Floats]:
    """The vectors that belong with a matrix: those of its structure, or with its number, if any do."""

    def family(name: str) -> tuple[str, str]:
        return name.rpartition(".")[0], "".join(re.findall(r"[0-9]+$", name))

    own = {name: values for name, values in vectors.items() if family(name) == family(key)}
    shared = {
        name: values for name, values in vectors.items() if family(name) in (("", ""), (family(key)[0], ""))
    }
    covered = [_kinds(name) for name in own if _kinds(name)]
    return own | {name: values for name, values in shared.items() if _kinds(name) not in covered}


def _readings(matrix: Floats, vectors: dict[str, Floats]) -> dict[str, _Reading]:
    return {TIME_ROWS: _as_time_rows(matrix, vectors), TIME_COLUMNS: _as_time_rows(matrix.T, vectors)}


def _as_time_rows(matrix: Floats, vectors: dict[str, Floats]) -> _Reading:
    times = {key: values for key, values in vectors.items() if _kinds(key) & _SERIES}
    bands = {key: values for key, values in vectors.items() if _kinds(key) == {"wavelength"}}
    unnamed = {
        key: values for key, values in vectors.items() if not _kinds(key) and shapes.is_ordered(values)
    }

    def of_length(length: int, among: dict[str, Floats]) -> str:
        return next((key for key, values in among.items() if values.size == length), "")

    rows, columns = matrix.shape
    named_bands = of_length(columns, bands)
    has_header = (
        rows > 1
        and columns > 2
        and not named_bands
        and shapes.heads_with_wavelengths(matrix[0, 1:], matrix[1:, 1:])
    )
    body = matrix[1:] if has_header else matrix
    if has_header:
        has_times = not shapes.like_wavelengths(matrix[0])
    else:
        # The first column of a bare matrix often rises too, being a channel; times start at or near zero.
        first = body[:, 0]
        rises = len(first) > 3 and columns > 1 and shapes.is_ordered(first) and first[0] < first[-1]
        stands_out = columns == 2 or (
            rises and first[-1] > 10 * np.abs(np.nan_to_num(body[:, 1:])).max(initial=0)
        )
        is_spare = bool(of_length(columns - 1, bands)) or (stands_out and first[0] < shapes.SHORTEST_NM)
        has_times = rises and is_spare and not named_bands
    data = body[:, 1:] if has_times else body
    evidence, series, spectral = 0, None, None
    key = of_length(len(data), times)
    if key and not has_times:
        series, evidence = replace(series_axis(_stem(key), times[key], 0), lines=None), 2
    elif has_times:
        series, evidence = Axis("time", body[:, 0]), 1
    elif key := of_length(len(data), {k: v for k, v in unnamed.items() if not shapes.in_optical_range(v)}):
        series, evidence = Axis("time", unnamed[key]), 1
    if has_header:
        spectral, evidence = wavelengths(matrix[0, 1:] if has_times else matrix[0]), evidence + 1
    elif found := of_length(data.shape[1], bands):
        is_nm = shapes.in_optical_range(bands[found])
        spectral, evidence = Axis("spectral", bands[found], "nm" if is_nm else ""), evidence + 2
    elif found := of_length(data.shape[1], {k: v for k, v in unnamed.items() if shapes.in_optical_range(v)}):
        spectral, evidence = wavelengths(unnamed[found]), evidence + 1
    return _Reading(data, series, spectral, key, evidence)


def _dataset(name: str, readings: dict[str, _Reading], options: ReadOptions) -> xr.Dataset:
    rows, columns = readings[TIME_ROWS], readings[TIME_COLUMNS]
    if not options.orientation and rows.evidence == columns.evidence > 0:
        raise InputError(f"{name}: its axes fit it either way round. {ASK_ORIENTATION}")
    reading = readings[
        options.orientation or (TIME_COLUMNS if columns.evidence > rows.evidence else TIME_ROWS)
    ]
    series, notices = reading.series or steps(len(reading.data)), []
    if _stem(reading.series_name) == "RelTime" and series.kind == "time" and not options.time_unit:
        series = replace(series, unit="s")
        notices.append(assumed_seconds(name, "as Agilent's RelTime always is"))
    if not reading.evidence and not options.orientation:
        message = f"{name} has no axes, so each row was taken as one step. {ASK_ORIENTATION}"
        notices.append(Notice("orientation", message))
    spectral = reading.spectral or channels(reading.data.shape[1])
    return with_notices(
        build_dataset(name, np.ascontiguousarray(reading.data), series, spectral, options), notices
    )
