"""Glotaran ASCII: two titles, the layout, a count, one axis, then a row for each value of the other."""

import re
from array import array
from dataclasses import replace

import numpy as np
import xarray as xr

from analysis.io.build import Axis, build_dataset, wavelengths
from analysis.io.cells import Spelling, not_a_number
from analysis.io.options import ReadOptions
from analysis.io.rows import Row, Sheet, make_row
from analysis.io.shapes import in_optical_range
from analysis.io.time_rows import series_axis
from analysis.schema.dataset import with_notices
from analysis.schema.errors import InputError

# The format has no place for units, so Stopflow's exports name both axes in the second title line.
AXES_LINE = "Axes: {series} by spectral ({unit})"
_AXES_LINE = re.compile(r"Axes: (?P<series>.{1,40}) by spectral \((?P<unit>.{0,40})\)")
_LAYOUT = re.compile(r"(time|wavelength) explicit", re.IGNORECASE)
_COUNT = re.compile(r"intervalnr ([0-9]{1,9})", re.IGNORECASE)


def _text(row: Row) -> str:
    return " ".join(" ".join(row.cells()).split()) if row.texts else ""


def is_glotaran(sheet: Sheet) -> bool:
    return any(_LAYOUT.fullmatch(_text(row)) for row in sheet.rows[:8])


def read_glotaran(sheet: Sheet, options: ReadOptions) -> list[xr.Dataset]:
    if not is_glotaran(sheet):
        raise InputError(
            f"{sheet.name}: none of its first lines says 'Time explicit' or 'Wavelength explicit'."
        )
    at = max(i for i, row in enumerate(sheet.rows[:8]) if _LAYOUT.fullmatch(_text(row)))
    if len(sheet.rows) < at + 4:
        raise sheet.error(sheet.rows[-1].line, "the file ends before its data begin. It seems cut short.")
    layout, counted, explicit, *rest = sheet.rows[at:]
    declared = _COUNT.fullmatch(_text(counted))
    if not declared:
        raise sheet.error(counted.line, "'Intervalnr' and the number of points should stand here.")
    count = int(declared[1])
    across = np.array(_numbers(sheet, _without_corner(explicit), count))
    # The sums that may follow the data are not a measurement.
    end = next((i for i, row in enumerate(rest) if row.label.casefold().startswith("integrated")), len(rest))
    while end > 1 and not rest[end - 1].count and rest[end - 1].label[:1].isalpha():
        end -= 1
    body = np.array([_numbers(sheet, row, count + 1) for row in rest[: max(end, 1)]])
    one, other = (
        (across, np.full(count, explicit.line)),
        (body[:, 0], np.array([r.line for r in rest[: len(body)]])),
    )
    is_time_explicit = _text(layout).casefold().startswith("time")
    times, bands = (one, other) if is_time_explicit else (other, one)
    said = next((match for row in sheet.rows[:at] if (match := _AXES_LINE.fullmatch(_text(row)))), None)
    if said:
        spectral = Axis("spectral", bands[0], said["unit"].replace("unknown", ""), bands[1])
    else:
        spectral = (
            wavelengths(*bands) if in_optical_range(bands[0]) else Axis("spectral", bands[0], "", bands[1])
        )
    series = series_axis(said["series"] if said else "", *times)
    data = np.ascontiguousarray(body[:, 1:].T if is_time_explicit else body[:, 1:])
    return [with_notices(build_dataset(sheet.name, data, series, spectral, options), sheet.notices)]


def _without_corner(row: Row) -> Row:
    if not row.count:
        # Parted by blanks, where the rows below have tabs.
        words = _text(row).split()
        return make_row(row.line, words, Spelling(), len(words))
    return row if row.cell(0) else replace(row, numbers=row.numbers[1:], width=row.width and row.width - 1)


def _numbers(sheet: Sheet, row: Row, count: int) -> "array[float]":
    if row.texts:
        raise sheet.error(row.line, not_a_number(row.texts[min(row.texts)]))
    found = len(row.numbers)
    if found > count or (found < count and (row.width or 0) < count and (row.width or count > 2**14)):
        raise sheet.error(row.line, f"this row has {found} cells, but 'Intervalnr' calls for {count}.")
    return row.numbers + array("d", [np.nan] * (count - found))
