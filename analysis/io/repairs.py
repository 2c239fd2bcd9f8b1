"""Damage that a table shows by its own numbers, and that can be undone."""

from dataclasses import replace

import numpy as np

from analysis.io.table import Table
from analysis.schema.notices import Notice


def without_padding(table: Table, axis: int) -> Table:
    """A plate reader that is stopped early fills its table with rows of no readings, at time zero."""
    times = table.values[:, axis]
    # Beyond another clock stand the readings of another sensor, which may go on for longer.
    end = next((i for i in range(axis + 2, table.width) if table.kinds(i) == {"time"}), table.width)
    has_readings = np.isfinite(np.delete(table.values[:, :end], axis, axis=1)).any(axis=1)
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
