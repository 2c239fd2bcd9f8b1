"""MATLAB files: each matrix, with the vectors or the edge rows that are its axes."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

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


# How much an axis says of which way round a matrix is, by how it was found.
_NOT_FOUND, _BY_VALUES, _BY_NAME = 0, 1, 2

_Vectors = dict[str, Floats]


class _Found(NamedTuple):
    axis: Axis | None
    evidence: int
    variable: str = ""


@dataclass(frozen=True)
class _Reading:
    """One way to take a matrix."""

    data: Floats
    series: _Found
    spectral: _Found

    @property
    def evidence(self) -> int:
        return self.series.evidence + self.spectral.evidence


def read_matlab(file: OpenedFile) -> list[xr.Dataset]:
    raw, name, options = file.raw, file.name, file.options
    arrays = {key: np.squeeze(values) for key, values in read_arrays(raw, name).items()}
    vectors = {key: values for key, values in arrays.items() if values.ndim == 1 and values.size}
    matrices = {key: values for key, values in arrays.items() if values.ndim == 2 and values.size}
    if not matrices:
        # A trace or a spectrum is a vector, and needs an axis to be told from any other.
        axes = {key: values for key, values in vectors.items() if _kinds(key) or _stem(key) == "x"}
        lengths = {len(values) for values in axes.values()}
        signals = {key: values for key, values in vectors.items() if key not in axes}
        matrices = {key: values[:, None] for key, values in signals.items() if len(values) in lengths}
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
    """A variable's name without its structure and its number: `run.time2` gives `time`."""
    if key.lower().endswith("po2"):
        return "po2"
    return re.sub(r"_?[0-9]+$", "", key.rpartition(".")[2])


def _kinds(key: str) -> set[str]:
    return names.kinds_of(_stem(key)) & {*_SERIES, "wavelength"}


def _near(key: str, vectors: _Vectors) -> _Vectors:
    """The vectors that belong with a matrix: those of its structure, or with its number, if any do."""

    def family(name: str) -> tuple[str, str]:
        return name.rpartition(".")[0], "".join(re.findall(r"[0-9]+$", name))

    own = {name: values for name, values in vectors.items() if family(name) == family(key)}
    shared = {
        name: values for name, values in vectors.items() if family(name) in (("", ""), (family(key)[0], ""))
    }
    covered = [_kinds(name) for name in own if _kinds(name)]
    return own | {name: values for name, values in shared.items() if _kinds(name) not in covered}


def _readings(matrix: Floats, vectors: _Vectors) -> dict[str, _Reading]:
    return {TIME_ROWS: _as_time_rows(matrix, vectors), TIME_COLUMNS: _as_time_rows(matrix.T, vectors)}


def _as_time_rows(matrix: Floats, vectors: _Vectors) -> _Reading:
    """The axes that a matrix has if each row is one time: its first row and column, or vectors that fit."""
    named_bands = {key: values for key, values in vectors.items() if _kinds(key) == {"wavelength"}}
    rows, columns = matrix.shape
    all_are_channels = bool(_of_length(columns, named_bands))

    could_have_header = rows > 1 and columns > 2 and not all_are_channels
    has_header = could_have_header and shapes.heads_with_wavelengths(matrix[0, 1:], matrix[1:, 1:])
    if has_header:
        body = matrix[1:]
        has_times = not shapes.like_wavelengths(matrix[0])
    else:
        body = matrix
        has_times = not all_are_channels and _first_column_is_time(matrix, named_bands)

    first_channel = 1 if has_times else 0
    data = body[:, first_channel:]
    if has_times:
        # A vector of the same length may still name the times, and so give their unit.
        variable = _of_length(len(data), _named_series(vectors))
        series = _Found(Axis("time", body[:, 0]), _BY_VALUES, variable)
    else:
        series = _series_among(vectors, len(data))
    if has_header:
        spectral = _Found(wavelengths(matrix[0, first_channel:]), _BY_VALUES)
    else:
        spectral = _spectral_among(vectors, named_bands, data.shape[1])
    return _Reading(data, series, spectral)


def _of_length(length: int, among: _Vectors) -> str:
    """The name of the first such vector, or ""."""
    return next((key for key, values in among.items() if values.size == length), "")


def _named_series(vectors: _Vectors) -> _Vectors:
    return {key: values for key, values in vectors.items() if _kinds(key) & _SERIES}


def _unnamed(vectors: _Vectors, *, optical: bool) -> _Vectors:
    """Those whose names say nothing, but which are in order, and within or outside the range of wavelengths."""
    return {
        key: values
        for key, values in vectors.items()
        if not _kinds(key) and shapes.is_ordered(values) and shapes.in_optical_range(values) == optical
    }


def _first_column_is_time(matrix: Floats, named_bands: _Vectors) -> bool:
    """A channel often rises too. Times also start near zero and outgrow the data, or are one column too many."""
    rows, columns = matrix.shape
    first = matrix[:, 0]
    rises = rows > 3 and columns > 1 and shapes.is_ordered(first) and first[0] < first[-1]
    if not rises:
        return False
    if _of_length(columns - 1, named_bands):
        return True
    largest_signal = np.abs(np.nan_to_num(matrix[:, 1:])).max(initial=0)
    stands_out = columns == 2 or first[-1] > 10 * largest_signal
    return bool(stands_out and first[0] < shapes.SHORTEST_NM)


def _series_among(vectors: _Vectors, length: int) -> _Found:
    if key := _of_length(length, _named_series(vectors)):
        return _Found(replace(series_axis(_stem(key), vectors[key], 0), lines=None), _BY_NAME, key)
    if key := _of_length(length, _unnamed(vectors, optical=False)):
        return _Found(Axis("time", vectors[key]), _BY_VALUES, key)
    return _Found(None, _NOT_FOUND)


def _spectral_among(vectors: _Vectors, named_bands: _Vectors, length: int) -> _Found:
    if key := _of_length(length, named_bands):
        unit = "nm" if shapes.in_optical_range(vectors[key]) else ""
        return _Found(Axis("spectral", vectors[key], unit), _BY_NAME, key)
    if key := _of_length(length, _unnamed(vectors, optical=True)):
        return _Found(wavelengths(vectors[key]), _BY_VALUES, key)
    return _Found(None, _NOT_FOUND)


def _dataset(name: str, readings: dict[str, _Reading], options: ReadOptions) -> xr.Dataset:
    as_rows, as_columns = readings[TIME_ROWS], readings[TIME_COLUMNS]
    if options.orientation:
        reading = readings[options.orientation]
    elif as_rows.evidence and as_rows.evidence == as_columns.evidence:
        raise InputError(f"{name}: its axes fit it either way round. {ASK_ORIENTATION}")
    else:
        reading = as_columns if as_columns.evidence > as_rows.evidence else as_rows

    series = reading.series.axis or steps(len(reading.data))
    spectral = reading.spectral.axis or channels(reading.data.shape[1])
    notices = []
    if _stem(reading.series.variable) == "RelTime" and series.kind == "time" and not options.time_unit:
        series = replace(series, unit="s")
        notices.append(assumed_seconds(name, "as Agilent's RelTime always is"))
    if not reading.evidence and not options.orientation:
        message = f"{name} has no axes, so each row was taken as one step. {ASK_ORIENTATION}"
        notices.append(Notice("orientation", message))
    dataset = build_dataset(name, np.ascontiguousarray(reading.data), series, spectral, options)
    return with_notices(dataset, notices)
