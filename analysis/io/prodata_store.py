"""Applied Photophysics Pro-Data store (.dsa): counted lists, then the values, first dimension fastest."""

import itertools
import math

import numpy as np
import xarray as xr

from analysis.io import limits
from analysis.io.build import Axis, as_parts, build_dataset, channels, check_parts, steps, wavelengths
from analysis.io.cells import not_a_number, quoted
from analysis.io.options import ReadOptions
from analysis.io.prodata import is_housekeeping
from analysis.io.rows import Row, Sheet
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice


class _Cursor:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.rows, self.last = sheet, iter(sheet.rows), sheet.rows[0]

    def error(self, cause: str) -> InputError:
        return self.sheet.error(self.last.line, cause)

    def row(self, what: str) -> Row:
        row = next(self.rows, None)
        if row is None:
            raise self.error(f"the file ends before {what}. It seems cut short.")
        self.last = row
        return row

    def line(self, what: str) -> str:
        return self.row(what).cell(0)

    def skip_to(self, heading: str) -> None:
        while self.line(repr(heading)) != heading:
            pass

    def count(self, what: str) -> int:
        text = self.line(f"the number of {what}")
        if not (text.isascii() and text.isdigit() and int(text[:9]) and self.last.filled == 1):
            raise self.error(f"{quoted(text)} is not a number of {what}.")
        return int(text[:20])

    def numbers(self, count: int, what: str) -> Floats:
        """One row of exactly `count` numbers."""
        row = self.row(what)
        if row.texts:
            raise self.error(f"in {what}, {not_a_number(row.texts[min(row.texts)])}")
        if len(row.numbers) != count:
            raise self.error(f"this line has {len(row.numbers)} values, but the file declares {count}.")
        return np.array(row.numbers)


def is_store(sheet: Sheet) -> bool:
    return any(row.label == "ProDataStore" for row in sheet.rows[:5])


def read_store(sheet: Sheet, options: ReadOptions) -> list[xr.Dataset]:
    cursor, name = _Cursor(sheet), sheet.name
    cursor.skip_to("Properties:")
    signals = [cursor.line("its properties").split(" -")[0] for _ in range(cursor.count("properties"))]
    cursor.skip_to("Dimensions:")
    axes: dict[str, Floats] = {}
    for _ in range(cursor.count("dimensions")):
        axis = cursor.line("its dimensions").split(" -")[0].strip()
        if axis in axes or len(axes) == 8:
            raise cursor.error(f"the dimension {quoted(axis)} is one too many.")
        axes[axis] = cursor.numbers(cursor.count("points"), f"the values of {axis}")
    shape = [len(signals), *(values.size for values in reversed(axes.values()))]
    limits.check_count(name, math.prod(shape), limits.MAX_CELLS, "cells")
    traces = np.array(
        [cursor.numbers(shape[-1], "the rest of its data") for _ in range(math.prod(shape[:-1]))]
    )
    if not cursor.line("'History:'").startswith("History"):
        raise cursor.error("there are more data than the file declares.")
    unrecorded = _blank_unrecorded(traces)
    cube = xr.DataArray(traces.reshape(shape), dims=["", *reversed(axes)])
    datasets = _parts(name, cube, signals, axes, options)
    if not unrecorded:
        return datasets
    message = (
        f"{name}: the acquisition was stopped early. The zeros that fill out a trace are read as missing."
    )
    return [with_notices(dataset, [Notice("stopped_early", message)]) for dataset in datasets]


def _blank_unrecorded(traces: Floats) -> bool:
    """The store starts as zeros, so a trace that was stopped ends in a false step to zero."""
    found = False
    for trace in traces:
        recorded = np.flatnonzero(trace)
        if not recorded.size:
            continue
        last = recorded[-1]
        # Where zeros are common before the end, they are real values.
        has_few_zeros = recorded.size > 0.9 * last
        if has_few_zeros and last < trace.size - 3:
            trace[last + 1 :] = np.nan
            found = True
    return found


def _parts(
    name: str, cube: xr.DataArray, signals: list[str], axes: dict[str, Floats], options: ReadOptions
) -> list[xr.Dataset]:
    if "Wavelength" not in axes:
        cube = cube.expand_dims("Wavelength")
    spectral = wavelengths(axes["Wavelength"]) if "Wavelength" in axes else channels(1)
    along = "Time"
    if along not in axes:
        along = next((axis for axis in axes if axis not in ("Wavelength", "Channel")), along)
    if along not in axes:
        cube, series = cube.expand_dims(along), steps(1)
    elif along == "Time":
        series = Axis("time", axes[along], "s")
    else:
        series = steps(axes[along].size, {along: axes[along]})
    others = [axis for axis in axes if axis not in (along, "Wavelength")]
    varied = [axis for axis in others if axes[axis].size > 1]
    check_parts(name, len(signals) * math.prod(axes[axis].size for axis in others))
    groups = []
    for number, signal in sorted(enumerate(signals), key=lambda pair: is_housekeeping(pair[1])):
        parts = []
        for places in itertools.product(*(range(axes[axis].size) for axis in others)):
            at = dict(zip(others, places, strict=True))
            data = cube.isel({"": number, **at}).transpose(along, "Wavelength").values
            dataset = build_dataset(name, data, series, spectral, options)
            dataset.attrs["signal"] = signal
            title = ", ".join(f"{axis.lower()} {axes[axis][at[axis]]:g}" for axis in varied)
            parts.append((title, [dataset]))
        groups.append((signal, as_parts(parts, "repeat" if varied == ["Repeat"] else "channel")))
    return as_parts(groups, "channel")
