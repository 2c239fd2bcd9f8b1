"""Tables in which each row is one wavelength, and each column a spectrum."""

import numpy as np
import xarray as xr

from analysis.io import names, shapes
from analysis.io.build import Axis, build_dataset, steps, wavelengths
from analysis.io.cells import is_percentage, quoted
from analysis.io.options import ReadOptions
from analysis.io.table import Table
from analysis.io.time_rows import series_axis, squared
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.notices import Notice
from analysis.schema.units import NANOMETRES, seconds_per

_NM_TIMES_WAVENUMBER = 1e7


def read_time_columns(table: Table, axis: int, options: ReadOptions) -> xr.Dataset:
    """`axis` is the column of wavelengths."""
    table, deviation_rows = _without_deviation_rows(table, axis)
    spectral = _spectral(table, axis)
    columns = _spectra(table, axis, spectral.values)
    deviations = {i - 1: i for i in columns if names.is_deviation(table.header[i])}
    columns = [i for i in columns if not names.is_deviation(table.header[i])]
    if not columns:
        table.numbers([i for i in table.texts if is_percentage(table.strings(i)[0])])
        raise table.error(0, "no column of data stands beside the wavelengths.")
    notices: list[Notice] = []
    columns, series = _series(table, axis, columns, options, notices)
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
        return wavelengths(_NM_TIMES_WAVENUMBER / values, table.lines)
    scale = names.scale_in(header, NANOMETRES)
    if scale or shapes.in_optical_range(np.median(values, keepdims=True)):
        return wavelengths(values * (scale or 1.0), table.lines)
    return Axis("spectral", values, "", table.lines)


def _spectra(table: Table, axis: int, nanometres: Floats) -> list[int]:
    """The columns that hold spectra, as against notes or the same axis in another unit."""
    columns, beyond_gap = [], False
    for i in range(axis + 1, table.width):
        beyond_gap |= table.is_gap(i)
        label, is_full = table.labels[i], table.counts[i] > len(table.lines) / 2
        if (beyond_gap and not is_full) or (not label and (table.is_text(i) or not table.counts[i])):
            continue
        if not label and names.kinds_of(table.header[i]) in ({"wavenumber"}, {"wavelength"}):
            continue
        if not label and names.unit_in(table.header[i]) == "eV":
            continue
        product = table.values[:, i] / _NM_TIMES_WAVENUMBER * nanometres
        if nanometres.size < 3 or not np.all(np.abs(product - 1) < 1e-3):
            columns.append(i)
    return columns or [i for i in table.signals_before(axis) if not names.kinds_of(table.header[i])]


def _series(
    table: Table, axis: int, columns: list[int], options: ReadOptions, notices: list[Notice]
) -> tuple[list[int], Axis]:
    """The columns that form the series, and its axis."""
    found = {i: label for i in columns if (label := table.labels[i])}
    kinds = {label.kind for label in found.values()}
    if (
        len(found) <= len(columns) / 2
        or kinds - {"number", "time", "ph", "po2"}
        or len(kinds - {"number"}) > 1
    ):
        titles = [table.header[i] for i in columns]
        return columns, steps(len(columns), {"label": titles} if any(titles) else {})
    for i in (i for i in columns if i not in found):
        name = table.header[i]
        if not name or name[0].isdigit() or min(found) < i < max(found):
            raise table.header_error(f"in column {i + 1}, {quoted(name)} is not a time.")
        notices.append(
            Notice("columns_ignored", f"{table.name}: the column {name!r} has no time and is left out.")
        )
    columns, values = list(found), np.array([label.value for label in found.values()])
    corner = table.header[axis]
    if kind := next(iter(kinds - {"number"}), None):
        units = [label.unit or names.time_unit_in(corner) for label in found.values()]
        # Zero needs no unit.
        named = {unit for unit, value in zip(units, values, strict=True) if unit or value}
        if len(named) > 1:
            if kind != "time" or "" in named:
                raise table.header_error("the columns are not all headed in the same unit.")
            values, named = values * [seconds_per(unit) or 1.0 for unit in units], {"s"}
        return columns, Axis(kind, values, min(named, default=""), np.full(values.size, table.header_line))
    title = next((title for title in table.titles[: axis + 2] if "time" in names.kinds_of(title)), "")
    says_series = names.kinds_of(corner) - {"wavelength", "wavenumber"}
    if not says_series and names.time_unit_in(title) and len(title.split()) <= 3:
        corner = title
    elif not says_series and not options.time_unit and shapes.is_counting(values) and values[0] == 1:
        message = (
            f"{table.name}: the columns headed 1, 2, 3 and so on were taken as steps. "
            "If they are times, set time_unit (--time-unit)."
        )
        notices.append(Notice("no_time_axis", message))
        return columns, steps(len(columns))
    elif not says_series:
        corner = ""
    return columns, series_axis(corner, values, table.header_line)
