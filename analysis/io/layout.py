"""Deciding what the rows and columns of a Table are, and refusing where that cannot be told."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from analysis.io import names, shapes
from analysis.io.build import as_parts, check_parts
from analysis.io.options import ASK_ORIENTATION, TIME_COLUMNS, TIME_ROWS, ReadOptions
from analysis.io.series import is_spectrum, same_wavelengths, stack_spectra
from analysis.io.table import Table
from analysis.io.time_columns import read_time_columns
from analysis.io.time_rows import read_records, read_time_rows
from analysis.schema.dataset import add_notice, with_notices
from analysis.schema.notices import Notice
from analysis.schema.units import parse_time_unit

_SERIES = {"time", "ph", "po2", "step", "other"}
_SPECTRAL = {"wavelength", "wavenumber"}
# Beyond the reach of a silicon detector, bare numbers are as likely to be milliseconds.
_LONGEST_GUESSED_NM = 1200.0


class _Orientation(NamedTuple):
    name: str
    doubt: str = ""  # what to tell the user, if it is a guess


def datasets_from_table(table: Table, options: ReadOptions) -> list[xr.Dataset]:
    starts = _side_by_side(table)
    datasets = _read_blocks(table, starts, options) if len(starts) > 1 else _read_one(table, options)
    if not any(np.isfinite(dataset["data"].values).any() for dataset in datasets):
        raise table.error(0, "every cell of data is empty. If they hold formulas, save the values.")
    notices = list(table.notices)
    if any(map(names.is_transmittance, table.header)):
        message = (
            f"{table.name} holds transmittance, which is not linear in concentration. Export absorbance."
        )
        notices.append(Notice("transmittance", message))
    return [with_notices(dataset, notices) for dataset in datasets]


def _read_one(table: Table, options: ReadOptions) -> list[xr.Dataset]:
    if records := _record_columns(table):
        return [read_records(table, records, options)]
    table, axis = _with_axis(table)
    return [with_notices(dataset, table.notices) for dataset in _read_along(table, axis, options)]


def _read_along(table: Table, axis: int | None, options: ReadOptions) -> list[xr.Dataset]:
    if axis is None:
        if options.orientation == TIME_COLUMNS:
            raise table.error(0, f"with orientation {TIME_COLUMNS}, each row must begin with its wavelength.")
        return read_time_rows(table, None, options)
    orientation, doubt = _orientation(table, axis, options)
    if orientation == TIME_ROWS:
        return read_time_rows(table, axis, options)
    dataset = read_time_columns(table, axis, options)
    if doubt:
        message = f"{table.name}: {doubt} If it is time, set orientation (--orientation) to {TIME_ROWS}."
        add_notice(dataset, "orientation", message)
    return [dataset]


def _kinds(table: Table, column: int) -> set[str]:
    return set() if table.labels[column] else names.kinds_of(table.header[column])


def _record_columns(table: Table) -> tuple[int, int, int] | None:
    """The columns of time, wavelength and value, in a table with one point to a row."""
    if table.width > 4:
        return None
    numeric = [i for i in range(table.width) if table.counts[i] and _kinds(table, i) != {"step"}]
    if len(numeric) == 4 and table.is_index(0):
        numeric = numeric[1:]
    time = [i for i in numeric if _kinds(table, i) == {"time"}]
    wavelength = [i for i in numeric if _kinds(table, i) == {"wavelength"}]
    if len(numeric) != 3 or len(time) != 1 or len(wavelength) != 1:
        return None
    return time[0], wavelength[0], next(i for i in numeric if i not in time + wavelength)


def _with_axis(table: Table) -> tuple[Table, int | None]:
    """The column that says what each row is, made numeric if it was typed as "0.5 s" or "400 nm"."""
    end = table.next_gap(0)
    plain = [i for i in range(end) if not table.labels[i]]
    numeric = [i for i in plain if not table.is_text(i)]
    kinds = {i: _kinds(table, i) for i in plain}
    # A pH or a wavelength that never changes is a condition, and gives way to an axis that does.
    first_is_constant = np.all(table.values[:, 0] == table.values[0, 0])
    if 0 in numeric and "time" not in kinds[0] and first_is_constant:
        others = (i for i in numeric[1:] if table.counts[i] and names.is_axis_name(table.header[i]))
        if any(np.unique(table.values[:, i]).size > 1 for i in others):
            kinds[0] = set()
    if 0 in numeric and table.counts[0] and kinds[0] & {"time", "wavelength", "ph", "po2"}:
        return table, 0
    for kind in ("time", "wavelength", "wavenumber", "ph", "po2"):
        if named := [i for i in numeric if kind in kinds[i] and table.counts[i]]:
            return table, named[0]
    if 0 in numeric and not table.counts[0]:
        raise table.error(0, "the first column is empty. If it holds formulas, save their values.")
    for column in plain:
        if table.is_text(column) and (typed := _typed_axis(table, column, "time" in kinds[column])):
            return typed, column
    if [name.casefold() for name in table.header] == ["y", "x"]:
        return replace(table, values=table.values[:, ::-1], header=["x", "y"]), 0
    axis = 0 if 0 in numeric else None
    return table, axis


def _typed_axis(table: Table, column: int, is_time: bool) -> Table | None:
    """The table with a column of values such as "0.5 s" as numbers, and their unit in its header."""
    labels: list[names.Label] = []
    for row, text in enumerate(table.strings(column)):
        label = names.label_of(text)
        if label is None or label.kind in ("number", "channel") or (labels and label.kind != labels[0].kind):
            if is_time:
                raise table.error(row, f"{text[:40]!r} is not a time. Give times as numbers, or as h:mm:ss.")
            return None
        labels.append(label)
    kind, unit = labels[0].kind, labels[0].unit
    values = table.values.copy()
    values[:, column] = [label.value for label in labels]
    if len({label.unit for label in labels}) > 1:
        if kind != "time" or not all(label.unit for label in labels):
            return None
        values[:, column] *= [parse_time_unit(label.unit) for label in labels]
        unit = "s"
    notices = list(table.notices)
    if ":" in table.texts[column].get(0, "") and values[0, column] > 0:
        message = f"{table.name}: times typed as h:mm:ss count from 0:00:00, not from the first row."
        notices.append(Notice("clock_times", message))
    header = [f"{kind} ({unit})" if i == column else name for i, name in enumerate(table.header)]
    texts = {i: found for i, found in table.texts.items() if i != column}
    return replace(table, values=values, texts=texts, header=header, notices=notices)


def _orientation(table: Table, axis: int, options: ReadOptions) -> _Orientation:
    """From the option, else from the headers, else from which axis looks like wavelengths."""
    if options.orientation:
        return _Orientation(options.orientation)
    corner = _kinds(table, axis)
    corner_says_spectral = bool(corner & _SPECTRAL)
    corner_says_series = bool(corner & _SERIES)

    labels = [label for label in table.labels[axis + 1 :] if label]
    label_kinds = {label.kind for label in labels}
    labels_say_series = bool(label_kinds & {"time", "ph", "po2"})
    across = np.array([label.value for label in labels])
    across_is_optical = shapes.in_optical_range(across)

    down = table.values[:, axis]
    down = down[np.isfinite(down)]
    # Under such a header they need not be in order: rows of deviations go through the same wavelengths again.
    down_is_optical = shapes.like_wavelengths(down) or (
        shapes.in_optical_range(down) and corner_says_spectral
    )

    if corner_says_spectral and not corner_says_series:
        # The corner may name the row of numbers beside it instead of the column below it.
        if "wavelength" in corner and across_is_optical and not down_is_optical and not labels_say_series:
            return _Orientation(TIME_ROWS)
        if down.size and down.min() > 0:
            return _Orientation(TIME_COLUMNS)
    elif label_kinds & {"wavelength", "channel"}:
        return _Orientation(TIME_ROWS)
    elif corner_says_series and not corner_says_spectral:
        values_disagree = down_is_optical and not across_is_optical and down.size > 1 and across.size > 1
        if not values_disagree:
            return _Orientation(TIME_ROWS)
        if not shapes.counts_from_one(across):
            doubt = f"the first column was taken as wavelength, though headed {table.header[axis]!r}."
            return _Orientation(TIME_COLUMNS, doubt)
    elif labels_say_series and down_is_optical:
        return _Orientation(TIME_COLUMNS)
    elif label_kinds == {"number"}:
        if across_is_optical != down_is_optical:
            return _Orientation(TIME_ROWS if across_is_optical else TIME_COLUMNS)
        if shapes.is_counting(across):
            return _Orientation(TIME_ROWS)
    elif not down_is_optical or options.time_unit:
        return _Orientation(TIME_ROWS)
    elif down.max() <= _LONGEST_GUESSED_NM:
        doubt = f"the first column ({down[0]:g} to {down[-1]:g}) was taken as wavelength."
        return _Orientation(TIME_COLUMNS, doubt)
    raise table.header_error(f"it is not clear whether time runs down the rows or across. {ASK_ORIENTATION}")


def _side_by_side(table: Table) -> list[int]:
    """Where each table begins, if several stand side by side with an axis column each."""
    if not any(table.header) and table.width % 2 == 0 and len(table.lines) > 3:
        # With no header, pairs of columns show only in that every other column is the same.
        axes = table.values[:, ::2]
        are_pairs = np.all(axes == axes[:, :1])
        return list(range(0, table.width, 2)) if are_pairs else [0]

    first = next((i for i in range(table.width) if _kinds(table, i) - {"step"} or not table.is_index(i)), 0)
    starts = [first]
    kinds = _kinds(table, first)
    if kinds not in ({"time"}, {"wavelength"}):
        return starts
    for column in range(2, table.width - 1):
        is_axis = _kinds(table, column) == kinds and not table.is_text(column)
        if is_axis and column > starts[-1] + 1 and table.counts[column + 1]:
            starts.append(column)
    return starts


def _read_blocks(table: Table, starts: list[int], options: ReadOptions) -> list[xr.Dataset]:
    check_parts(table.name, len(starts))
    groups = []
    for number, (start, stop) in enumerate(zip(starts, [*starts[1:], table.width], strict=True), 1):
        # The tables may differ in length, so each keeps only the rows in which it has something.
        rows = np.asarray(np.isfinite(table.values[:, start:stop]).any(axis=1))
        for column in range(start, stop):
            rows[list(table.texts.get(column, ()))] = True
        if not rows.any():
            raise table.header_error(f"column {start + 1} is empty.")
        title = table.titles[start] or table.titles[start + 1] or table.header[start + 1]
        is_distinctive = title and (table.titles[start] or table.header.count(title) == 1)
        if not is_distinctive:
            title = str(number)
        groups.append((title, _read_one(table.cut(rows, range(start, stop)), options)))
    if not all(len(found) == 1 and is_spectrum(found[0]) for _, found in groups):
        return as_parts(groups, "sample")
    return _series_of_scans(table.name, [(title, found[0]) for title, found in groups])


def _series_of_scans(name: str, scans: list[tuple[str, xr.Dataset]]) -> list[xr.Dataset]:
    """One series for each range of wavelengths that was scanned, the longest series first."""
    series: list[list[tuple[str, xr.Dataset]]] = []
    for scan in scans:
        home = next((group for group in series if same_wavelengths(group[0][1], scan[1])), None)
        if home is None:
            series.append([scan])
        else:
            home.append(scan)
    groups = []
    for group in sorted(series, key=len, reverse=True):
        titles = [title for title, _ in group]
        dataset = stack_spectra([scan for _, scan in group], titles)
        if baselines := [title for title in titles if title.casefold().startswith("baseline")]:
            message = (
                f"{name}: {baselines[0]!r} is kept as step {titles.index(baselines[0]) + 1} of the series."
            )
            add_notice(dataset, "baseline_scan", message)
        groups.append((titles[0], [dataset]))
    return as_parts(groups, "range")
