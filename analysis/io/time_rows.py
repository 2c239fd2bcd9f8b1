"""Tables in which each row is one time, or one step of a titration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from analysis.io import limits, names, shapes
from analysis.io.build import (
    Axis,
    as_parts,
    build_dataset,
    channels,
    check_parts,
    steps,
    wavelengths,
)
from analysis.io.cells import quoted
from analysis.io.options import ReadOptions
from analysis.io.table import Table
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.notices import Notice
from analysis.schema.units import NANOMETRES

_MOST_SIDE_COLUMNS = 50
_TITRANT_UNITS = ("m", "mm", "um", "\u03bcm", "ml", "ul", "\u03bcl")


class _Group(NamedTuple):
    """The columns of one Dataset."""

    title: str
    columns: list[int]
    spectral: Axis


def read_time_rows(table: Table, axis: int | None, options: ReadOptions) -> list[xr.Dataset]:
    """`axis` is the column of times, or None if the rows are only named or counted."""
    columns, side = _sort_columns(table, axis)
    deviations = {i - 1: i for i in side if names.is_deviation(table.header[i])}
    series = _series(table, axis, [i for i in side if i - 1 not in deviations])
    groups = _groups(table, columns)
    check_parts(table.name, len(groups))
    parts = []
    for title, members, spectral in groups:
        has_deviations = all(i in deviations for i in members)
        variance = squared(table.numbers([deviations[i] for i in members])) if has_deviations else None
        dataset = build_dataset(table.name, table.numbers(members), series, spectral, options, variance)
        parts.append((title, [with_notices(dataset, _left_out(table, columns, side))]))
    repeats = all(title.casefold().startswith(("repeat", "shot", "run", "trial")) for title, _ in parts)
    return as_parts(parts, "repeat" if repeats else "column")


def squared(deviations: Floats) -> Floats:
    """Variances from standard deviations. One that would overflow is missing."""
    return np.where(np.abs(deviations) < 1e100, deviations, np.nan) ** 2


def series_axis(header: str, values: Floats, lines: ArrayLike) -> Axis:
    """The first axis of a Dataset from values under a header. With no word to go by, it is time."""
    kinds = names.kinds_of(header)
    where = np.broadcast_to(np.asarray(lines, dtype=np.int64), values.shape)
    if "time" not in kinds:
        for kind in ("ph", "po2"):
            if kind in kinds:
                return Axis(kind, values, header, where)
        if "step" in kinds and "other" not in kinds:
            return Axis("step", values, header, where)
        if "other" in kinds or names.unit_in(header).casefold() in _TITRANT_UNITS:
            return steps(values.size, {header: values})
    return Axis("time", values, names.time_unit_in(header), where)


def _sort_columns(table: Table, axis: int | None) -> tuple[list[int], list[int]]:
    """The columns of data, and the named columns that stand beside them."""
    others = [i for i in range(table.width) if i != axis and not table.is_gap(i)]
    if any(_is_channel(table, i) for i in others):
        columns = _channel_columns(table, others, axis or 0)
    elif any(table.header[i] for i in others):
        columns = _named_signals(table, others, axis or 0)
    else:
        columns = _unnamed_signals(table, others, axis or 0)
    if all(_describes_row(table, i) for i in columns):
        table.refuse_percentages([i for i in others if table.is_text(i)])
    if not columns:
        raise table.error(0, "no column of data stands beside the first.")
    taken = set(columns)
    return columns, [i for i in others if i not in taken]


def _channel_columns(table: Table, others: list[int], axis: int) -> list[int]:
    """Those that a wavelength or a channel's number heads."""
    labelled = [i for i in others if _is_channel(table, i)]
    # Numbers that head a table of notes beyond an empty column are not wavelengths.
    gap = table.next_gap(labelled[0])
    columns = [i for i in labelled if i < gap or table.is_mostly_filled(i)]
    for column in others:
        if columns[0] - 1 <= column < gap and not table.labels[column]:
            _check_unlabelled(table, column, columns, axis)
    return columns


def _named_signals(table: Table, others: list[int], axis: int) -> list[int]:
    end = table.next_gap(axis + 2)
    numeric = [i for i in others if axis < i < end and table.has_numbers(i)]
    numeric += [i for i in table.signals_before(axis) if not _describes_row(table, i)]
    signals = [i for i in numeric if not names.is_deviation(table.header[i])]
    return [i for i in signals if not _describes_row(table, i)] or signals


def _unnamed_signals(table: Table, others: list[int], axis: int) -> list[int]:
    """With no header, an empty column between others is a channel with no values."""
    numeric = [i for i in others if i > axis and not table.is_text(i)]
    numeric = [i for i in numeric if table.is_mostly_filled(i) or not table.is_gap(i - 1)]
    return list(range(numeric[0], numeric[-1] + 1)) if numeric else []


def _describes_row(table: Table, column: int) -> bool:
    """A volume or a temperature is no signal. "Sample" may be one, unless it only counts the rows."""
    kinds = names.kinds_of(table.header[column]) if table.header[column] else {"step"}
    return bool(kinds - {"step"}) or (bool(kinds) and shapes.is_counting(table.values[:, column]))


def _is_channel(table: Table, column: int) -> bool:
    label = table.labels[column]
    return label is not None and label.kind in ("number", "wavelength", "channel")


def _check_unlabelled(table: Table, column: int, channels: list[int], axis: int) -> None:
    """A column of numbers among the channels must not be left out for want of a wavelength."""
    name = table.header[column]
    if not table.has_numbers(column) or names.is_deviation(name):
        return
    if not name and column > axis:
        row = int(np.argmax(np.isfinite(table.values[:, column])))
        raise table.error(row, f"column {column + 1} holds a number, but the header gives it no wavelength.")
    if name[:1].isdigit() or (channels[0] < column < channels[-1] and not names.kinds_of(name)):
        raise table.header_error(f"in column {column + 1}, {quoted(name)} is not a wavelength.")


def _left_out(table: Table, columns: list[int], side: list[int]) -> list[Notice]:
    """A column that adjoins the channels under an unknown name may have been meant as one."""
    near = [i for i in (columns[0] - 1, columns[-1] + 1) if i in side and table.has_numbers(i)]
    return [
        Notice("columns_ignored", f"{table.name}: the column {name!r} is no wavelength, and is not analysed.")
        for name in (table.header[i] for i in near)
        if name and not names.kinds_of(name) and not names.is_deviation(name)
    ]


def _series(table: Table, axis: int | None, side: list[int]) -> Axis:
    """The first axis, with the names and numbers that stand beside the data as its coordinates."""
    found: dict[str, ArrayLike] = {}
    for i in side[:_MOST_SIDE_COLUMNS]:
        name = table.header[i]
        if table.is_text(i) and len(table.texts[i]) + table.counts[i] == len(table.lines):
            found["label" if "label" not in found else name] = table.strings(i)
        elif name and i not in table.texts and table.is_mostly_filled(i):
            found[name] = table.values[:, i]
    if axis is None:
        return steps(len(table.lines), found)
    series = series_axis(table.header[axis], table.axis(axis, "time"), table.lines)
    return replace(series, side={**series.side, **found})


def _groups(table: Table, columns: list[int]) -> list[_Group]:
    """Channels make one Dataset. Named traces, and repeats at one wavelength, make one each."""
    labels = [label for i in columns if _is_channel(table, i) and (label := table.labels[i])]
    if not labels:
        if not any(table.header[i] for i in columns):
            return [_Group("", columns, channels(len(columns)))]
        return [_Group(table.header[i] or f"column {i + 1}", [i], channels(1)) for i in columns]
    values = np.array([label.value for label in labels])
    lines = np.full(values.size, table.header_line)
    if labels[0].kind == "channel":
        return [_Group("", columns, Axis("spectral", values, labels[0].unit, lines))]
    optical = (values >= shapes.SHORTEST_NM) & (values <= shapes.LONGEST_NM)
    if not (optical.mean() > 0.5 or any(label.unit for label in labels)):
        if values.size > 1 and not shapes.is_ordered(values):
            raise table.header_error(
                "the numbers that head the columns are neither wavelengths nor in order."
            )
        return [_Group("", columns, Axis("spectral", values, "", lines))]
    if np.all(values == values[0]):
        return [_Group(f"repeat {n}", [i], wavelengths(values[:1])) for n, i in enumerate(columns, 1)]
    return [_Group("", columns, wavelengths(values, lines))]


def read_records(table: Table, columns: tuple[int, int, int], options: ReadOptions) -> xr.Dataset:
    """A table with one point to a row. `columns` are those of time, wavelength and value."""
    time, wavelength, value = columns
    times, rows = np.unique(table.axis(time, "time"), return_inverse=True)
    scale = names.scale_in(table.header[wavelength], NANOMETRES) or 1.0
    bands, places = np.unique(table.axis(wavelength, "wavelength") * scale, return_inverse=True)
    if times.size * bands.size > min(4 * rows.size, limits.MAX_CELLS):
        raise table.header_error(
            "the points do not share their times and wavelengths, so they form no table."
        )
    cells = rows * bands.size + places
    _, first = np.unique(cells, return_index=True)
    if first.size < cells.size:
        again = int(np.setdiff1d(np.arange(cells.size), first)[0])
        raise table.error(again, "this time and wavelength were given before.")
    data = np.full((times.size, bands.size), np.nan)
    data[rows, places] = table.numbers([value])[:, 0]
    series = Axis("time", times, names.time_unit_in(table.header[time]))
    return build_dataset(table.name, data, series, wavelengths(bands), options)
