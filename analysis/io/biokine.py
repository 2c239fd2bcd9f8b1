"""BioLogic Bio-Kine text: keys such as "_UNITX", then "_DATA" and the numbers."""

from dataclasses import replace

import xarray as xr

from analysis.io.build import as_parts, check_parts
from analysis.io.finder import find_table
from analysis.io.layout import datasets_from_table
from analysis.io.options import ReadOptions
from analysis.io.rows import Sheet
from analysis.schema.units import seconds_per

_RECORD_FIELDS = {"W": "Wavelength (nm)", "T": "Time", "V": "Value"}


def is_biokine(sheet: Sheet) -> bool:
    has_banner = any("BIO-KINE" in " ".join(row.texts.values()).upper() for row in sheet.rows[:1])
    return has_banner or any(row.label == "_DATA" for row in sheet.rows[:200])


def read_biokine(sheet: Sheet, options: ReadOptions) -> list[xr.Dataset]:
    start = next((i + 1 for i, row in enumerate(sheet.rows) if row.label == "_DATA"), len(sheet.rows))
    if start == len(sheet.rows):
        raise sheet.error(sheet.rows[-1].line, 'no data follow a line "_DATA". The file seems cut short.')
    keys = {cells[0]: " ".join(cells[1:]) for row in sheet.rows[:start] if (cells := _words(row.cells()))}
    table = find_table(replace(sheet, rows=sheet.rows[start:]))
    units = [unit for key, unit in keys.items() if key.startswith("_UNIT") and seconds_per(unit)]
    time = f"Time ({units[0]})" if units else "Time"
    order = keys.get("_FORMAT", "").upper()
    signals = keys.get("_NBY", "1")
    # The data is a matrix under its own header, or one point to a row, or an axis with a column for each signal.
    if any(table.header):
        return datasets_from_table(
            replace(table, header=[f"Wavelength / {time}", *table.header[1:]]), options
        )
    if table.width == 3 and "_NBY" not in keys:
        fields = order if sorted(order) == sorted(_RECORD_FIELDS) else "WTV"
        header = [time if field == "T" else _RECORD_FIELDS[field] for field in fields]
        return datasets_from_table(replace(table, header=header), options)
    if signals != str(table.width - 1):
        raise table.error(
            0, f"the file declares {signals} signals, but has {table.width - 1} columns of them."
        )
    check_parts(sheet.name, table.width)
    axis = _axis_header(keys.get("_UNITX", ""))
    parts = []
    for column in range(1, table.width):
        signal = keys.get(f"_UNITY{column}", keys.get("_UNITY", ""))
        pair = table.numbers([0, column])
        alone = replace(table, values=pair, texts={}, header=[axis, "signal"], titles=["", ""])
        datasets = datasets_from_table(alone, options)
        if signal:
            datasets[0].attrs["signal"] = signal
        parts.append((signal or str(column), datasets))
    return as_parts(parts, "channel")


def _axis_header(unit: str) -> str:
    if unit == "nm":
        return "Wavelength (nm)"
    return f"Time ({unit})" if seconds_per(unit) else unit


def _words(cells: list[str]) -> list[str]:
    # The keys may be parted from their values by another separator than the numbers are.
    return " ".join(cells).replace('"', " ").split()
