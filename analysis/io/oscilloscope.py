"""The two layouts of oscilloscope text that are no ordinary table."""

import math

from analysis.io.blocks import Block
from analysis.io.cells import Spelling
from analysis.io.rows import Sheet, make_row

# Tektronix writes its settings in the first three columns, beside the first rows of data.
_TIME_COLUMN, _VALUE_COLUMN = 3, 4


def scope_blocks(sheet: Sheet) -> list[Block]:
    """The trace as a table of seconds and volts, or nothing if the sheet is of neither layout."""
    if len(sheet.rows) < 3:
        return []
    first = sheet.rows[0]
    if first.label == "Record Length" and not math.isnan(first.number(_VALUE_COLUMN)):
        return [_beside_settings(sheet)]
    if first.cells()[-2:] == ["Start", "Increment"] and sheet.rows[1].count == 2:
        return [_counted(sheet)]
    return []


def _beside_settings(sheet: Sheet) -> Block:
    settings = {row.label: row.cell(1) for row in sheet.rows[:30] if row.label}
    names = [
        f"Time ({settings.get('Horizontal Units', 's')})",
        f"Signal ({settings.get('Vertical Units', 'V')})",
    ]
    rows = [
        make_row(row.line, [row.cell(_TIME_COLUMN), row.cell(_VALUE_COLUMN)], Spelling(), None)
        for row in sheet.rows
    ]
    return Block([make_row(1, names, None, None)], rows)


def _counted(sheet: Sheet) -> Block:
    """Rigol numbers the points, and gives the first time and the step under the header."""
    header, units, *points = sheet.rows
    start_s, step_s = units.numbers[-2:]
    channels = range(1, len(header.numbers) - 2)
    names = ["Time (s)", *(f"{header.cell(column)} (V)" for column in channels)]
    rows = [
        make_row(row.line, [start_s + step_s * row.number(0), *map(row.number, channels)], None, None)
        for row in points
    ]
    return Block([make_row(header.line, names, None, None)], rows)
