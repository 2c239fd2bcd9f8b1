"""Glotaran ASCII: two titles, the layout, a count, one axis, then a row for each value of the other."""

import re
from array import array
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from analysis.io.build import Axis, build_dataset
from analysis.io.cells import Spelling, not_a_number
from analysis.io.options import ReadOptions
from analysis.io.rows import Row, Sheet, make_row
from analysis.io.shapes import in_optical_range
from analysis.io.time_rows import series_axis
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.errors import InputError

# The format has no place for units, so Stopflow's exports name both axes in the second title line.
AXES_LINE = "Axes: {series} by spectral ({unit})"
_AXES_LINE = re.compile(r"Axes: (?P<series>.{1,40}) by spectral \((?P<unit>.{0,40})\)")
_LAYOUT = re.compile(r"(time|wavelength) explicit", re.IGNORECASE)
_SHEET_COLUMNS = 2**14
_COUNT = re.compile(r"intervalnr ([0-9]{1,9})", re.IGNORECASE)


class _Values(NamedTuple):
    values: Floats
    lines: NDArray[np.int64]  # where each stands in the file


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
    across = _Values(
        np.array(_numbers(sheet, _without_corner(explicit), count)), np.full(count, explicit.line)
    )
    rows = _without_footer(rest)
    body = np.array([_numbers(sheet, row, count + 1) for row in rows])
    down = _Values(body[:, 0], np.array([row.line for row in rows]))
    if _text(layout).casefold().startswith("time"):
        times, bands, data = across, down, body[:, 1:].T
    else:
        times, bands, data = down, across, body[:, 1:]

    series_name = ""
    unit = "nm" if in_optical_range(bands.values) else ""
    if axes := next((match for row in sheet.rows[:at] if (match := _AXES_LINE.fullmatch(_text(row)))), None):
        series_name = axes["series"]
        unit = axes["unit"].replace("unknown", "")
    series = series_axis(series_name, times.values, times.lines)
    spectral = Axis("spectral", bands.values, unit, bands.lines)
    dataset = build_dataset(sheet.name, np.ascontiguousarray(data), series, spectral, options)
    return [with_notices(dataset, sheet.notices)]


def _without_footer(rows: list[Row]) -> list[Row]:
    """The sums and notes that may follow the data are not a measurement."""
    end = next((i for i, row in enumerate(rows) if row.label.casefold().startswith("integrated")), len(rows))
    while end > 1 and not rows[end - 1].count and rows[end - 1].label[:1].isalpha():
        end -= 1
    return rows[: max(end, 1)]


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
    # A worksheet does not show a row's last empty cells, so there a row may be as wide as a sheet.
    room = row.width or _SHEET_COLUMNS
    if found > count or max(found, room) < count:
        raise sheet.error(row.line, f"this row has {found} cells, but 'Intervalnr' calls for {count}.")
    return row.numbers + array("d", [np.nan] * (count - found))
