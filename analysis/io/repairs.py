"""Damage that a table shows by its own numbers, and that can be undone."""

from dataclasses import replace

import numpy as np

from analysis.io.table import Table
from analysis.schema.notices import Notice

# Beside a lost decimal mark, the record goes on from 0.99 to 1.01 with no larger step than this.
_LARGEST_STEP = 0.5


def with_decimals_restored(table: Table, columns: list[int]) -> Table:
    """A spreadsheet that takes the point for a thousands mark turns 1.363 into 1363, but leaves 0.963 alone."""
    values = table.values[:, columns]
    is_large = np.abs(values) >= 1000
    if not is_large.any():
        return table
    large, small = values[is_large], values[~is_large & np.isfinite(values)]
    is_parted = np.all(large % 1 == 0) and np.all(np.abs(large) < 1e4) and np.all(np.abs(small) < 1)
    crossings = (is_large[1:] != is_large[:-1]) & np.isfinite(values[1:] + values[:-1])
    if not (is_parted and small.any() and crossings.any()):
        return table
    restored = np.where(is_large, values / 1000, values)
    # An instrument's mark for "over the range", such as 9999, does not join on.
    if np.abs(np.diff(restored, axis=0)[crossings]).max() > _LARGEST_STEP:
        return table
    whole = table.values.copy()
    whole[:, columns] = restored
    line = table.lines[np.argmax(is_large.any(axis=1))]
    message = (
        f"{table.name}, line {line}: the values jump 1000 times where they pass 1, as when a spreadsheet has "
        f"dropped the decimal mark. All {large.size} such values were divided by 1000."
    )
    return replace(table, values=whole, notices=[*table.notices, Notice("lost_decimal", message)])


def without_padding(table: Table, axis: int) -> Table:
    """A plate reader that is stopped early fills its table with rows of no readings, at time zero."""
    times = table.values[:, axis]
    has_readings = np.isfinite(np.delete(table.values, axis, axis=1)).any(axis=1)
    is_padding = ~has_readings & ~(times > 0)
    count = len(times) - int(np.argmin(is_padding[::-1]))
    if count == len(times) or not has_readings.any():
        return table
    return table.cut(np.arange(len(times)) < count, range(table.width))


def in_time_order(table: Table, axis: int) -> Table:
    """Rows that were typed or pasted out of order are sorted, and that is said."""
    times = table.axis(axis, "time")
    change = np.diff(times)
    falls, rises = np.flatnonzero(change < 0), np.flatnonzero(change > 0)
    if not (falls.size and rises.size):
        return table
    row = int(min(falls, rises, key=len)[0]) + 1
    message = (
        f"{table.name}, line {table.lines[row]}: the times are out of order: {times[row]:g} follows "
        f"{times[row - 1]:g}. The rows were sorted by time."
    )
    ordered = table.reordered(np.argsort(times, kind="stable"))
    return replace(ordered, notices=[*table.notices, Notice("unsorted_times", message)])
