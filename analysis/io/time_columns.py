"""Tables in which each row is one wavelength, and each column a spectrum."""

import numpy as np
import xarray as xr

from analysis.io import names, shapes
from analysis.io.build import Axis, build_dataset, steps, wavelengths
from analysis.io.cells import quoted
from analysis.io.options import ReadOptions
from analysis.io.table import Table
from analysis.io.time_rows import series_axis, squared
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.notices import Noted, Notice
from analysis.schema.units import NANOMETRES, NM_PER_CM, seconds_per


def read_time_columns(table: Table, axis: int, options: ReadOptions) -> xr.Dataset:
    """`axis` is the column of wavelengths."""
    table, deviation_rows = _without_deviation_rows(table, axis)
    spectral = _spectral(table, axis)
    columns = _spectra(table, axis, spectral.values)
    deviations = {i - 1: i for i in columns if names.is_deviation(table.header[i])}
    columns = [i for i in columns if not names.is_deviation(table.header[i])]
    if not columns:
        table.refuse_percentages(table.texts)
        raise table.error(0, "no column of data stands beside the wavelengths.")
    if _headers_give_values(table, columns):
        columns, notices = _columns_with_values(table, columns)
        series, doubts = _series(table, axis, columns, options)
        notices += doubts
    else:
        titles = [table.header[i] for i in columns]
        series = steps(len(columns), {"label": titles} if any(titles) else {})
        notices = []
    variance = None
    if deviation_rows is not None:
        variance = squared(deviation_rows.numbers(columns).T)
    elif all(i in deviations for i in columns):
        variance = squared(table.numbers([deviations[i] for i in columns]).T)
    data = np.ascontiguousarray(table.numbers(columns).T)
    return with_notices(build_dataset(table.name, data, series, spectral, options, variance), notices)


def _without_deviation_rows(table: Table, axis: int) -> tuple[Table, Table | None]:
    """Part the rows that a first column marks as deviations from those that are measurements."""
    if axis == 0 or not table.is_text(0):
        return table, None
    marked = np.array([names.is_deviation(text) for text in table.strings(0)])
    if not marked.any() or marked.all():
        return table, None
    measured, deviations = (table.cut(rows, range(table.width)) for rows in (~marked, marked))
    if not np.array_equal(measured.axis(axis, "wavelength"), deviations.axis(axis, "wavelength")):
        raise deviations.error(-1, "the deviations do not have the wavelengths of the measurements.")
    return measured, deviations


def _spectral(table: Table, axis: int) -> Axis:
    header, values = table.header[axis], table.axis(axis, "wavelength")
    kinds = names.kinds_of(header)
    if "wavenumber" in kinds and "wavelength" not in kinds:
        if values.min() < 1e-6:
            raise table.error(int(values.argmin()), "a wavenumber must be positive.")
        return wavelengths(NM_PER_CM / values, table.lines)
    scale = names.scale_in(header, NANOMETRES)
    if scale or shapes.in_optical_range(np.median(values, keepdims=True)):
        return wavelengths(values * (scale or 1.0), table.lines)
    return Axis("spectral", values, "", table.lines)


def _spectra(table: Table, axis: int, nanometres: Floats) -> list[int]:
    """The columns that hold spectra, as against notes or the same axis in another unit."""
    gap = table.next_gap(axis + 1)
    columns = []
    for column in range(axis + 1, table.width):
        is_note = column >= gap and not table.is_mostly_filled(column)
        is_empty_or_text = not table.labels[column] and not table.has_numbers(column)
        if not (is_note or is_empty_or_text or _repeats_axis(table, column, nanometres)):
            columns.append(column)
    return columns or [i for i in table.signals_before(axis) if not names.kinds_of(table.header[i])]


def _repeats_axis(table: Table, column: int, nanometres: Floats) -> bool:
    """Whether a column gives the wavelengths again, or gives them as wavenumbers or energies."""
    name = table.header[column]
    if not table.labels[column] and (
        names.kinds_of(name) in ({"wavenumber"}, {"wavelength"}) or names.unit_in(name) == "eV"
    ):
        return True
    ratio_to_wavenumber = table.values[:, column] / NM_PER_CM * nanometres
    return nanometres.size >= 3 and bool(np.all(np.abs(ratio_to_wavenumber - 1) < 1e-3))


def _labels(table: Table, columns: list[int]) -> list[names.Label]:
    return [label for column in columns if (label := table.labels[column])]


def _headers_give_values(table: Table, columns: list[int]) -> bool:
    """Whether most of the columns are headed by a time, a pH or a pressure, and all by the same kind."""
    labels = _labels(table, columns)
    kinds = {label.kind for label in labels} - {"number"}
    return len(labels) > len(columns) / 2 and kinds in (set(), {"time"}, {"ph"}, {"po2"})


def _columns_with_values(table: Table, columns: list[int]) -> Noted[list[int]]:
    """A named column at either end is left out. Any other whose header gives no value is an error."""
    kept = [column for column in columns if table.labels[column]]
    notices = []
    for column in columns:
        if table.labels[column]:
            continue
        name = table.header[column]
        if not name or name[0].isdigit() or min(kept) < column < max(kept):
            raise table.header_error(f"in column {column + 1}, {quoted(name)} is not a time.")
        message = f"{table.name}: the column {name!r} has no time and is left out."
        notices.append(Notice("columns_ignored", message))
    return Noted(kept, notices)


def _series(table: Table, axis: int, columns: list[int], options: ReadOptions) -> Noted[Axis]:
    """The axis that the headers of these columns give."""
    labels = _labels(table, columns)
    corner = table.header[axis]
    if kinds := {label.kind for label in labels} - {"number"}:
        return Noted(_axis_in_one_unit(table, kinds.pop(), labels, corner), [])

    # The headers are bare numbers, so the corner or a title above it has to say what they are.
    values = np.array([label.value for label in labels])
    if names.kinds_of(corner) - {"wavelength", "wavenumber"}:
        return Noted(series_axis(corner, values, table.header_line), [])
    title = next((title for title in table.titles[: axis + 2] if "time" in names.kinds_of(title)), "")
    if names.time_unit_in(title) and len(title.split()) <= 3:
        return Noted(series_axis(title, values, table.header_line), [])
    if not options.time_unit and shapes.counts_from_one(values):
        message = (
            f"{table.name}: the columns headed 1, 2, 3 and so on were taken as steps. "
            "If they are times, set time_unit (--time-unit)."
        )
        return Noted(steps(len(columns)), [Notice("no_time_axis", message)])
    return Noted(series_axis("", values, table.header_line), [])


def _axis_in_one_unit(table: Table, kind: str, labels: list[names.Label], corner: str) -> Axis:
    """From headers such as "0", "500 ms" and "2 s"."""
    values = np.array([label.value for label in labels])
    lines = np.full(values.size, table.header_line)
    units = [label.unit or names.time_unit_in(corner) for label in labels]
    # Zero needs no unit.
    distinct = {unit for unit, value in zip(units, values, strict=True) if unit or value}
    if len(distinct) <= 1:
        return Axis(kind, values, min(distinct, default=""), lines)
    if kind != "time" or "" in distinct:
        raise table.header_error("the columns are not all headed in the same unit.")
    return Axis(kind, values * [seconds_per(unit) or 1.0 for unit in units], "s", lines)
