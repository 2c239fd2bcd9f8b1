"""A table that lists one file for each injection, with its reaction time and conditions.

Only a table that is opened by its path may be read here. An upload must never name a file.
"""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from analysis.chromatography.grid import MIN_POINTS, check_channels, common_grid, on_grid
from analysis.io import limits, names, workbook
from analysis.io.build import to_seconds, with_notices
from analysis.io.cells import quoted
from analysis.io.options import ReadOptions
from analysis.io.rows import Row, Sheet, sheet_from_lines
from analysis.io.text import decode, lines_of, read_raw
from analysis.schema.dataset import UNKNOWN_UNIT, Floats, notices_of
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.units import seconds_per

Reader = Callable[[bytes, str, ReadOptions], list[xr.Dataset]]

MAX_TABLE_BYTES = 2 * 2**20
_TITLE_LINES = 20
_MICROMOLAR = {"m": 1e6, "mm": 1e3, "um": 1.0, "\u03bcm": 1.0, "nm": 1e-3, "pm": 1e-6}
_FILE = r"(?:(dad|uv|mass|ms)[ _])?(?:file|file[ _]?name|path)"
_HEADER = re.compile(rf'(?:^|[,;\t]) *"?{_FILE}"? *(?:[,;\t]|$)', re.IGNORECASE)
_SPECIES = re.compile(r"(?:initial[ _])?\[?([^\W\d_][\w'*]*?)\]?(?:_0)?", re.IGNORECASE)
_GROUPS = ("experiment", "series")
_BOOKKEEPING = ("vial", "injection", "run", "id", "date", "note", "notes", "comment", "ph")


@dataclass(frozen=True)
class _Columns:
    files: dict[str, int]  # by detector
    time: int
    time_unit: str
    group: int | None
    temperature: int | None
    kelvin: bool
    species: dict[str, tuple[int, float | None]]  # with micromolar per unit, if the header names one
    ignored: list[str]


def micromolar_per(unit: str) -> float | None:
    return _MICROMOLAR.get(unit.casefold().replace(" ", "").replace("mol/l", "m"))


def injection_table(raw: bytes, name: str, options: ReadOptions) -> Sheet | None:
    """The table, if this is one: its header names a column of files and a column of times."""
    if len(raw) > MAX_TABLE_BYTES:
        return None
    try:
        if raw.startswith(workbook.ZIP_MARK):
            sheet = workbook.read_sheets(raw, name, options.decimal_mark)[0] if len(raw) < 2**17 else None
        else:
            lines = lines_of(decode(raw, name), name)
            first = next(n for n, line in enumerate(lines[:_TITLE_LINES]) if _HEADER.search(line))
            # Titles are blanked, so that they neither mislead nor shift the line numbers.
            sheet = sheet_from_lines([""] * first + lines[first:], name, options.decimal_mark)
    except (InputError, IndexError, StopIteration):
        # Whichever reader the file belongs to will say what is wrong with it.
        return None
    rows = [row for row in (sheet.rows if sheet else ()) if not row.cell(0).startswith("#")]
    for place, header in enumerate(rows[:_TITLE_LINES]):
        files = [column for column, cell in header.texts.items() if re.fullmatch(_FILE, cell, re.IGNORECASE)]
        timed = any("time" in names.kinds_of(cell) for cell in header.texts.values())
        # An instrument's notes may speak of a file and a time too, but list no files below.
        listed = sum(
            bool(re.search(r"\.\w+$", row.texts.get(c, ""))) for c in files for row in rows[place + 1 :]
        )
        if sheet and timed and not header.count and listed > (len(rows) - place - 1) / 4:
            return replace(sheet, rows=rows[place:])
    return None


def read_injections(sheet: Sheet, folder: Path, options: ReadOptions, read: Reader) -> list[xr.Dataset]:
    """One Dataset for each experiment: the injections that have the same conditions."""
    header, *rows = sheet.rows
    if not rows:
        raise InputError(f"{sheet.name}: it lists no injections.")
    limits.check_count(sheet.name, len(rows), limits.MAX_FILES, "injections")
    columns, notices = _columns(sheet, header, rows), list(sheet.notices)
    times = np.array([_number(sheet, row, columns.time, "the time") for row in rows])
    groups: dict[tuple[str, str], list[int]] = {}
    for place, row in enumerate(rows):
        label = "" if columns.group is None else row.cell(columns.group)
        groups.setdefault((label, json.dumps(_conditions(sheet, row, columns))), []).append(place)
    coordinates, data = _chromatograms(
        sheet, rows, columns, folder, replace(options, time_unit=None), read, notices
    )
    seconds = seconds_per(columns.time_unit) or seconds_per(options.time_unit or "")
    if seconds is None:
        message = (
            f"{sheet.name} names no unit of time, so rates are per the unit typed. Write 'time (min)', say."
        )
        notices.append(Notice("time_unit", message))
    if columns.ignored:
        notices.append(Notice("columns_ignored", f"{sheet.name}: not used: {', '.join(columns.ignored)}."))
    datasets = []
    for number, ((label, conditions), places) in enumerate(groups.items(), 1):
        places.sort(key=lambda place: times[place])
        time = (
            "time",
            to_seconds(times[places], seconds or 1.0),
            {"units": "s" if seconds else UNKNOWN_UNIT},
        )
        attrs = {"source": sheet.name, "format": "injection-table", "conditions": conditions}
        if any(factor for _, factor in columns.species.values()):
            attrs["concentration_unit"] = "uM"
        if len(groups) > 1:
            # Parts of this kind are all analysed, where of other kinds the first is chosen.
            attrs |= {"part": label or f"experiment {number}", "part_kind": "experiment"}
        variable = (("time", "retention", "spectral"), data[places])
        datasets.append(
            with_notices(xr.Dataset({"data": variable}, {"time": time, **coordinates}, attrs), notices)
        )
    return datasets


def _columns(sheet: Sheet, header: Row, rows: list[Row]) -> _Columns:
    found: dict[str, int] = {}
    species, ignored = {}, []
    titles = [unicodedata.normalize("NFKC", title) for title in header.cells()]
    for place, title in enumerate(titles):
        bare, unit = re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]$", "", title).strip(), names.unit_in(title[1:])
        role = None
        if match := re.fullmatch(_FILE, title, re.IGNORECASE):
            role = "mass" if (match[1] or "").casefold() in ("mass", "ms") else "dad"
        elif re.match(r"temp(?!s\b)", bare, re.IGNORECASE) or (bare == "T" and unit[-1:] in ("C", "K", "F")):
            role = "temperature"
        elif "time" in names.kinds_of(bare) and (len(bare) > 3 or bare == "t"):
            role = "time"
        elif bare.casefold() in _GROUPS:
            role = "group"
        elif (
            (match := _SPECIES.fullmatch(bare))
            and bare.casefold() not in _BOOKKEEPING
            and (len(bare) < 3 or not names.kinds_of(bare))
            and (micromolar_per(unit) or any(np.isfinite(row.number(place)) for row in rows))
        ):
            if unit and micromolar_per(unit) is None:
                cause = "is not in M, mM, uM, nM or pM. Leave the unit out, and name it in the recipe"
                raise sheet.error(header.line, f"{quoted(title)} {cause}.")
            role, species[match[1]] = f"initial {match[1]}", (place, micromolar_per(unit))
        if role is None:
            ignored += [quoted(title)] if title else []
        elif found.setdefault(role, place) != place:
            raise sheet.error(header.line, f"{quoted(title)} repeats {quoted(header.cell(found[role]))}.")
    if "time" not in found:
        raise sheet.error(header.line, "no column gives the reaction time; name one 'time (min)', say.")
    if len({factor is None for _, factor in species.values()}) > 1:
        raise sheet.error(header.line, "name a unit, such as 'S (uM)', for every concentration or for none.")
    scale = titles[found["temperature"]].rstrip(")] ")[-1:].upper() if "temperature" in found else ""
    if scale == "F":
        raise sheet.error(header.line, "give the temperature in C or K.")
    return _Columns(
        {detector: found[detector] for detector in ("dad", "mass") if detector in found},
        found["time"],
        names.time_unit_in(titles[found["time"]]),
        found.get("group"),
        found.get("temperature"),
        scale == "K",
        species,
        ignored,
    )


def _number(sheet: Sheet, row: Row, column: int, what: str) -> float:
    if not abs(row.number(column)) < 1e100:
        cause = f"{quoted(row.cell(column))} is not a number" if row.cell(column) else "it is missing"
        raise sheet.error(row.line, f"{what} cannot be read: {cause}.")
    return row.number(column)


def _conditions(sheet: Sheet, row: Row, columns: _Columns) -> dict[str, object]:
    conditions: dict[str, object] = {
        "initial": {
            name: _number(sheet, row, place, f"the initial {name}") * (factor or 1.0)
            for name, (place, factor) in columns.species.items()
        }
    }
    if columns.temperature is not None:
        given = _number(sheet, row, columns.temperature, "the temperature")
        conditions["temperature_c"] = round(given - 273.15, 9) if columns.kelvin else given
    return conditions


def _chromatograms(
    sheet: Sheet,
    rows: list[Row],
    columns: _Columns,
    folder: Path,
    options: ReadOptions,
    read: Reader,
    notices: list[Notice],
) -> tuple[dict[str, tuple[str, object, dict[str, str]]], Floats]:
    """The coordinates, and all injections on one grid with their detectors side by side."""
    labels, arrays, cells = [], [], 0
    seen: dict[Path, int] = {}
    for place in columns.files.values():
        for row in rows:
            typed = row.cell(place).replace("\\", "/")
            if not typed or typed.startswith("//"):
                raise sheet.error(row.line, "a file must be named, by a path from the table's own folder.")
            if seen.setdefault(folder / typed, row.line) != row.line:
                raise sheet.error(row.line, f"{typed} is already listed on line {seen[folder / typed]}.")
            try:
                dataset = read(read_raw(folder / typed), typed, replace(options, part=None))[0]
            except InputError as error:
                raise sheet.error(row.line, str(error)) from None
            array = dataset["data"]
            if array.ndim != 2 or len(array) < MIN_POINTS or np.any(np.diff(array[array.dims[0]]) <= 0):
                raise sheet.error(
                    row.line, f"{typed} is not one chromatogram: spectra at rising retention times."
                )
            cells += array.size
            limits.check_count(sheet.name, cells, 2 * limits.MAX_CELLS, "cells in its files")
            notices += [n for n in notices_of(dataset) if n.code not in ("time_unit", "no_wavelengths")]
            labels.append(f"{sheet.name}, line {row.line}: {typed}")
            arrays.append(array)
    axes = [array[array.dims[0]] for array in arrays]
    units = [str(axis.attrs.get("units", "")) for axis in axes]
    usual = Counter(units).most_common(1)[0][0]
    if odd := [label for label, unit in zip(labels, units, strict=True) if unit != usual]:
        raise InputError(f"{odd[0]}: its retention times are not in the unit of the other files.")
    grid = common_grid([axis.values for axis in axes], labels, notices)
    starts = range(0, len(arrays), len(rows))
    spectral = [_usual_channels(arrays[n : n + len(rows)], labels[n : n + len(rows)]) for n in starts]
    moved = [on_grid(array.values, axis.values, grid) for array, axis in zip(arrays, axes, strict=True)]
    blocks = [np.array(moved[n : n + len(rows)]) for n in starts]
    unit = "m/z" if "dad" not in columns.files else str(spectral[0].attrs.get("units", ""))
    return {
        "retention": ("retention", grid, {"units": usual}),
        "spectral": ("spectral", np.concatenate(spectral), {"units": unit}),
        "detector": ("spectral", np.repeat(list(columns.files), [len(axis) for axis in spectral]), {}),
    }, np.concatenate(blocks, axis=2)


def _usual_channels(arrays: list[xr.DataArray], labels: list[str]) -> xr.DataArray:
    """Those that most files have, so that the odd one is named even if it comes first."""
    kinds = [(array.sizes["spectral"], round(float(array["spectral"][0]))) for array in arrays]
    usual = arrays[kinds.index(Counter(kinds).most_common(1)[0][0])]["spectral"]
    for label, array in zip(labels, arrays, strict=True):
        check_channels(label, array["spectral"].values, "the other files", usual.values)
    return usual
