"""Tables in which each row is one time, or one step of a titration."""

from dataclasses import replace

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
from analysis.io.cells import is_percentage, quoted
from analysis.io.options import ReadOptions
from analysis.io.table import Table
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.notices import Notice
from analysis.schema.units import NANOMETRES

_MOST_SIDE_COLUMNS = 50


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
    return np.where(np.abs(deviations) < 1e100, deviations, np.nan) ** 2


def series_axis(header: str, values: Floats, lines: ArrayLike) -> Axis:
    """The first axis of a Dataset from values under a header. With no word to go by, it is time."""
    kinds = names.kinds_of(header) - {"wavelength", "wavenumber"}
    where = np.broadcast_to(np.asarray(lines, dtype=np.int64), values.shape)
    for kind in ("ph", "po2", "step") if "time" not in kinds else ():
        if kind in kinds and not (kind == "step" and "other" in kinds):
            return Axis(kind, values, header, where)
    unit = names.unit_in(header).casefold()
    if "time" not in kinds and (
        "other" in kinds or unit in ("m", "mm", "um", "\u03bcm", "ml", "ul", "\u03bcl")
    ):
        return steps(values.size, {header: values})
    return Axis("time", values, names.time_unit_in(header), where)


def _sort_columns(table: Table, axis: int | None) -> tuple[list[int], list[int]]:
    """The columns of data, and the named columns that stand beside them."""
    others = [i for i in range(table.width) if i != axis and not table.is_gap(i)]
    labelled = [i for i in others if _is_channel(table, i)]
    if labelled:
        # Numbers that head a table of notes beyond an empty column are not wavelengths.
        gap = next((i for i in range(labelled[0], table.width) if table.is_gap(i)), table.width)
        columns = [i for i in labelled if i < gap or table.counts[i] > len(table.lines) / 2]
        for i in (i for i in others if columns[0] - 1 <= i < gap and not table.labels[i]):
            _check_unlabelled(table, i, columns, axis)
    elif not any(table.header[i] for i in others):
        # With no header, an empty column between others is a channel with no values.
        numeric = [i for i in others if not table.is_text(i) and i > (axis or 0)]
        numeric = [i for i in numeric if table.counts[i] > len(table.lines) / 2 or not table.is_gap(i - 1)]
        columns = list(range(numeric[0], numeric[-1] + 1)) if numeric else []
    else:
        end = next((i for i in range((axis or 0) + 2, table.width) if table.is_gap(i)), table.width)
        numeric = [i for i in others if (axis or 0) < i < end and table.counts[i] and not table.is_text(i)]
        numeric += [i for i in table.signals_before(axis or 0) if not _describes_row(table, i)]
        signals = [i for i in numeric if not names.is_deviation(table.header[i])]
        columns = [i for i in signals if not _describes_row(table, i)] or signals
    if not columns or all(_describes_row(table, i) for i in columns):
        # Data typed as percentages must not pass for notes.
        table.numbers([i for i in others if table.is_text(i) and is_percentage(table.strings(i)[0])])
    if not columns:
        raise table.error(0, "no column of data stands beside the first.")
    taken = set(columns)
    return columns, [i for i in others if i not in taken]


def _describes_row(table: Table, column: int) -> bool:
    """A volume or a temperature is no signal. "Sample" may be one, unless it only counts the rows."""
    kinds = names.kinds_of(table.header[column]) if table.header[column] else {"step"}
    return bool(kinds - {"step"}) or (bool(kinds) and shapes.is_counting(table.values[:, column]))


def _is_channel(table: Table, column: int) -> bool:
    label = table.labels[column]
    return label is not None and label.kind in ("number", "wavelength", "channel")


def _check_unlabelled(table: Table, column: int, channels: list[int], axis: int | None) -> None:
    """A column of numbers among the channels must not be left out for want of a wavelength."""
    name = table.header[column]
    if not table.counts[column] or table.is_text(column) or names.is_deviation(name):
        return
    if not name and column > (axis or 0):
        row = int(np.argmax(np.isfinite(table.values[:, column])))
        raise table.error(row, f"column {column + 1} holds a number, but the header gives it no wavelength.")
    if name[:1].isdigit() or (channels[0] < column < channels[-1] and not names.kinds_of(name)):
        raise table.header_error(f"in column {column + 1}, {quoted(name)} is not a wavelength.")


def _left_out(table: Table, columns: list[int], side: list[int]) -> list[Notice]:
    """A column that adjoins the channels under an unknown name may have been meant as one."""
    near = [
        i for i in (columns[0] - 1, columns[-1] + 1) if i in side and table.counts[i] and not table.is_text(i)
    ]
    return [
        Notice("columns_ignored", f"{table.name}: the column {name!r} is no wavelength, and is not analysed.")
        for name in (table.header[i] for i in near)
        if name and not names.kinds_of(name) and not names.is_deviation(name)
    ]


def _series(table: Table, axis: int | None, side: list[int]) -> Axis:
    found: dict[str, ArrayLike] = {}
    for i in side[:_MOST_SIDE_COLUMNS]:
        name = table.header[i]
        if table.is_text(i) and len(table.texts[i]) + table.counts[i] == len(table.lines):
            found["label" if "label" not in found else name] = table.strings(i)
        elif name and i not in table.texts and table.counts[i] > len(table.lines) / 2:
            found[name] = table.values[:, i]
    if axis is None:
        return steps(len(table.lines), found)
    series = series_axis(table.header[axis], table.axis(axis, "time"), table.lines)
    return replace(series, side={**series.side, **found})


def _groups(table: Table, columns: list[int]) -> list[tuple[str, list[int], Axis]]:
    """The columns of each Dataset, with its name and its wavelengths."""
    labels = [label for i in columns if _is_channel(table, i) and (label := table.labels[i])]
    if not labels:
        if not any(table.header[i] for i in columns):
            return [("", columns, channels(len(columns)))]
        return [(table.header[i] or f"column {i + 1}", [i], channels(1)) for i in columns]
    values = np.array([label.value for label in labels])
    lines = np.full(values.size, table.header_line)
    if labels[0].kind == "channel":
        return [("", columns, Axis("spectral", values, labels[0].unit, lines))]
    optical = (values >= shapes.SHORTEST_NM) & (values <= shapes.LONGEST_NM)
    if not (optical.mean() > 0.5 or any(label.unit for label in labels)):
        if values.size > 1 and not shapes.is_ordered(values):
            raise table.header_error(
                "the numbers that head the columns are neither wavelengths nor in order."
            )
        return [("", columns, Axis("spectral", values, "", lines))]
    if np.all(values == values[0]):
        return [(f"repeat {n}", [i], wavelengths(values[:1])) for n, i in enumerate(columns, 1)]
    return [("", columns, wavelengths(values, lines))]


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
    first = np.unique(cells, return_index=True)[1]
    if first.size < cells.size:
        again = int(np.setdiff1d(np.arange(cells.size), first)[0])
        raise table.error(again, "this time and wavelength were given before.")
    data = np.full((times.size, bands.size), np.nan)
    data[rows, places] = table.numbers([value])[:, 0]
    series = Axis("time", times, names.time_unit_in(table.header[time]))
    return build_dataset(table.name, data, series, wavelengths(bands), options)
