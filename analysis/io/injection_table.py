"""A table that lists one file for each injection, with its reaction time and conditions.

Only a table that is opened by its path may be read here. An upload must never name a file.
"""

import json
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from analysis.io import limits, names, workbook
from analysis.io.build import to_seconds
from analysis.io.cells import quoted
from analysis.io.options import ReadOptions
from analysis.io.retention_grid import MIN_POINTS, check_channels, common_grid, on_grid
from analysis.io.rows import Row, Sheet, sheet_from_lines
from analysis.io.text import decode, lines_of, read_raw
from analysis.schema.dataset import UNKNOWN_UNIT, notices_of, with_notices
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.units import ZERO_CELSIUS_K, micromolar_per, seconds_per

ReadBytes = Callable[[bytes, str, ReadOptions], list[xr.Dataset]]

MAX_TABLE_BYTES = 2 * 2**20
_MAX_WORKBOOK_BYTES = 2**17
_TITLE_LINES = 20
_FILE = r"(?:(dad|uv|mass|ms)[ _])?(?:file|file[ _]?name|path)"
_HEADER = re.compile(rf'(?:^|[,;\t]) *"?{_FILE}"? *(?:[,;\t]|$)', re.IGNORECASE)
_SPECIES = re.compile(r"(?:initial[ _])?\[?([^\W\d_][\w'*]*?)\]?(?:_0)?", re.IGNORECASE)
_TRAILING_UNIT = re.compile(r"(?<=.)[(\[][^()\[\]]*[)\]]$")
_EXTENSION = re.compile(r"\.\w+$")
_GROUPS = ("experiment", "series")
_BOOKKEEPING = ("vial", "injection", "run", "id", "date", "note", "notes", "comment", "ph")


class _Concentration(NamedTuple):
    column: int
    micromolar: float | None  # for each unit, if the header names one


@dataclass(frozen=True)
class _Columns:
    files: dict[str, int]  # by detector
    time: int
    time_unit: str
    group: int | None
    temperature: int | None
    kelvin: bool
    species: dict[str, _Concentration]
    ignored: list[str]


class _Injection(NamedTuple):
    """What one detector saw of one injection."""

    label: str
    data: xr.DataArray

    @property
    def retention(self) -> xr.DataArray:
        return self.data[self.data.dims[0]]


def injection_table(raw: bytes, name: str, options: ReadOptions) -> Sheet | None:
    """The table, if this is one: its header names a column of files and a column of times."""
    try:
        sheet = _small_sheet(raw, name, options)
    except InputError:
        # Whichever reader the file belongs to will say what is wrong with it.
        return None
    if sheet is None:
        return None
    rows = [row for row in sheet.rows if not row.cell(0).startswith("#")]
    for place, header in enumerate(rows[:_TITLE_LINES]):
        if _heads_injections(header, rows[place + 1 :]):
            return replace(sheet, rows=rows[place:])
    return None


def read_injections(sheet: Sheet, folder: Path, options: ReadOptions, read: ReadBytes) -> list[xr.Dataset]:
    """One Dataset for each experiment: the injections that have the same conditions."""
    header, *rows = sheet.rows
    limits.check_count(sheet.name, len(rows), limits.MAX_FILES, "injections")
    columns = _columns(sheet, header, rows)
    times = np.array([_number(sheet, row, columns.time, "the time") for row in rows])
    experiments: dict[tuple[str, str], list[int]] = defaultdict(list)
    for place, row in enumerate(rows):
        label = "" if columns.group is None else row.cell(columns.group)
        experiments[label, _conditions_json(sheet, row, columns)].append(place)

    # The options about time, parts and format speak of the table, not of the files that it lists.
    file_options = replace(options, time_unit=None, part=None, format=None)
    by_detector, file_notices = _read_files(sheet, rows, columns, folder, file_options, read)
    stacked, grid_notices = _stacked(by_detector)
    notices = [*sheet.notices, *file_notices, *grid_notices]

    time_unit = UNKNOWN_UNIT
    if seconds := seconds_per(columns.time_unit) or seconds_per(options.time_unit or ""):
        time_unit = "s"
    else:
        message = (
            f"{sheet.name} names no unit of time, so rates are per the unit typed. Write 'time (min)', say."
        )
        notices.append(Notice("time_unit", message))
    if columns.ignored:
        notices.append(Notice("columns_ignored", f"{sheet.name}: not used: {', '.join(columns.ignored)}."))

    datasets = []
    for number, ((label, conditions), places) in enumerate(experiments.items(), 1):
        places.sort(key=lambda place: times[place])
        attrs = {"source": sheet.name, "conditions": conditions}
        if any(concentration.micromolar for concentration in columns.species.values()):
            attrs["concentration_unit"] = "uM"
        if len(experiments) > 1:
            # Parts of this kind are all analysed, where of other kinds the first is chosen.
            attrs |= {"part": label or f"experiment {number}", "part_kind": "experiment"}
        time = ("time", to_seconds(times[places], seconds or 1.0), {"units": time_unit})
        dataset = stacked.isel(time=places).assign_coords(time=time).assign_attrs(attrs)
        datasets.append(with_notices(dataset, notices))
    return datasets


def _small_sheet(raw: bytes, name: str, options: ReadOptions) -> Sheet | None:
    """None for a file that is too large to be a list of files, or whose first lines name no column of them."""
    if raw.startswith(workbook.ZIP_MARK):
        if len(raw) >= _MAX_WORKBOOK_BYTES:
            return None
        return workbook.read_sheets(raw, name, options.decimal_mark)[0]
    if len(raw) > MAX_TABLE_BYTES:
        return None
    lines = lines_of(decode(raw, name), name)
    for first, line in enumerate(lines[:_TITLE_LINES]):
        if _HEADER.search(line):
            # Titles are blanked, so that they neither mislead nor shift the line numbers.
            return sheet_from_lines([""] * first + lines[first:], name, options.decimal_mark)
    return None


def _heads_injections(header: Row, below: list[Row]) -> bool:
    if header.count or not any("time" in names.kinds_of(cell) for cell in header.texts.values()):
        return False
    columns = [column for column, cell in header.texts.items() if re.fullmatch(_FILE, cell, re.IGNORECASE)]
    cells = [row.texts.get(column, "") for column in columns for row in below]
    # An instrument's notes may speak of a file and a time too, but list no files below.
    file_names = [cell for cell in cells if _EXTENSION.search(cell)]
    return len(file_names) > len(below) / 4


def _columns(sheet: Sheet, header: Row, rows: list[Row]) -> _Columns:
    by_role: dict[str, int] = {}
    species, ignored = {}, []
    titles = [unicodedata.normalize("NFKC", title) for title in header.cells()]
    for column, title in enumerate(titles):
        bare = _TRAILING_UNIT.sub("", title).strip()
        unit = names.unit_in(title[1:])
        role = _role(title, bare, unit)
        name = None if role else _species_in(bare)
        if name and (micromolar_per(unit) or any(np.isfinite(row.number(column)) for row in rows)):
            if unit and micromolar_per(unit) is None:
                cause = "is not in M, mM, uM, nM or pM. Leave the unit out, and name it in the recipe"
                raise sheet.error(header.line, f"{quoted(title)} {cause}.")
            role = f"initial {name}"
            species[name] = _Concentration(column, micromolar_per(unit))
        if role in by_role:
            raise sheet.error(header.line, f"{quoted(title)} repeats {quoted(header.cell(by_role[role]))}.")
        if role:
            by_role[role] = column
        elif title:
            ignored.append(quoted(title))

    if "time" not in by_role:
        raise sheet.error(header.line, "no column gives the reaction time; name one 'time (min)', say.")
    has_unit = [concentration.micromolar is not None for concentration in species.values()]
    if any(has_unit) and not all(has_unit):
        raise sheet.error(header.line, "name a unit, such as 'S (uM)', for every concentration or for none.")
    temperature_title = titles[by_role["temperature"]] if "temperature" in by_role else ""
    temperature_scale = temperature_title.rstrip(")] ")[-1:].upper()
    if temperature_scale == "F":
        raise sheet.error(header.line, "give the temperature in C or K.")
    return _Columns(
        files={detector: by_role[detector] for detector in ("dad", "mass") if detector in by_role},
        time=by_role["time"],
        time_unit=names.time_unit_in(titles[by_role["time"]]),
        group=by_role.get("group"),
        temperature=by_role.get("temperature"),
        kelvin=temperature_scale == "K",
        species=species,
        ignored=ignored,
    )


def _role(title: str, bare: str, unit: str) -> str:
    """What a column holds, or "" if it can only be a concentration or a note. `bare` is its title less its unit."""
    if match := re.fullmatch(_FILE, title, re.IGNORECASE):
        detector = (match[1] or "").casefold()
        return "mass" if detector in ("mass", "ms") else "dad"
    # "Temps" is French for time.
    if re.match(r"temp(?!s\b)", bare, re.IGNORECASE) or (bare == "T" and unit.endswith(("C", "K", "F"))):
        return "temperature"
    if "time" in names.kinds_of(bare) and (len(bare) > 3 or bare == "t"):
        return "time"
    return "group" if bare.casefold() in _GROUPS else ""


def _species_in(bare: str) -> str | None:
    match = _SPECIES.fullmatch(bare)
    # A short name such as S is a species, even though it could be a unit.
    names_an_axis = len(bare) >= 3 and names.kinds_of(bare)
    if match is None or names_an_axis or bare.casefold() in _BOOKKEEPING:
        return None
    return match[1]


def _number(sheet: Sheet, row: Row, column: int, what: str) -> float:
    if not abs(row.number(column)) < 1e100:
        cause = f"{quoted(row.cell(column))} is not a number" if row.cell(column) else "it is missing"
        raise sheet.error(row.line, f"{what} cannot be read: {cause}.")
    return row.number(column)


def _conditions_json(sheet: Sheet, row: Row, columns: _Columns) -> str:
    initial = {
        name: _number(sheet, row, column, f"the initial {name}") * (micromolar or 1.0)
        for name, (column, micromolar) in columns.species.items()
    }
    if columns.temperature is None:
        return json.dumps({"initial": initial})
    temperature = _number(sheet, row, columns.temperature, "the temperature")
    if columns.kelvin:
        temperature = round(temperature - ZERO_CELSIUS_K, 9)
    return json.dumps({"initial": initial, "temperature_c": temperature})


def _read_files(
    sheet: Sheet, rows: list[Row], columns: _Columns, folder: Path, options: ReadOptions, read: ReadBytes
) -> Noted[dict[str, list[_Injection]]]:
    """For each detector, the chromatogram of each row."""
    by_detector: dict[str, list[_Injection]] = defaultdict(list)
    line_of: dict[Path, int] = {}
    notices = []
    cells = 0
    for detector, column in columns.files.items():
        for row in rows:
            typed = row.cell(column).replace("\\", "/")
            if not typed or typed.startswith("//"):
                raise sheet.error(row.line, "a file must be named, by a path from the table's own folder.")
            path = folder / typed
            if line_of.setdefault(path, row.line) != row.line:
                raise sheet.error(row.line, f"{typed} is already listed on line {line_of[path]}.")
            try:
                dataset = read(read_raw(path), typed, options)[0]
            except InputError as error:
                raise sheet.error(row.line, str(error)) from None

            injection = _Injection(f"{sheet.name}, line {row.line}: {typed}", dataset["data"])
            data = injection.data
            if data.ndim != 2 or len(data) < MIN_POINTS or np.any(np.diff(injection.retention) <= 0):
                raise sheet.error(
                    row.line, f"{typed} is not one chromatogram: spectra at rising retention times."
                )
            cells += data.size
            limits.check_count(sheet.name, cells, 2 * limits.MAX_CELLS, "cells in its files")
            notices += [
                each for each in notices_of(dataset) if each.code not in ("time_unit", "no_wavelengths")
            ]
            by_detector[detector].append(injection)
    return Noted(by_detector, notices)


def _stacked(by_detector: dict[str, list[_Injection]]) -> Noted[xr.Dataset]:
    """All injections on one retention grid, with their detectors side by side. `time` has no values yet."""
    everything = [injection for injections in by_detector.values() for injection in injections]
    units = [str(injection.retention.attrs.get("units", "")) for injection in everything]
    usual_unit, _ = Counter(units).most_common(1)[0]
    for injection, unit in zip(everything, units, strict=True):
        if unit != usual_unit:
            raise InputError(
                f"{injection.label}: its retention times are not in the unit of the other files."
            )
    grid, notices = common_grid(
        [injection.retention.values for injection in everything],
        [injection.label for injection in everything],
    )

    channels = {detector: _usual_channels(injections) for detector, injections in by_detector.items()}
    spectral_unit = str(channels["dad"].attrs.get("units", "")) if "dad" in channels else "m/z"
    blocks = [
        np.array([on_grid(each.data.values, each.retention.values, grid) for each in injections])
        for injections in by_detector.values()
    ]
    dataset = xr.Dataset(
        {"data": (("time", "retention", "spectral"), np.concatenate(blocks, axis=2))},
        {
            "retention": ("retention", grid, {"units": usual_unit}),
            "spectral": ("spectral", np.concatenate(list(channels.values())), {"units": spectral_unit}),
            "detector": ("spectral", np.repeat(list(channels), [len(axis) for axis in channels.values()])),
        },
    )
    return Noted(dataset, notices)


def _usual_channels(injections: list[_Injection]) -> xr.DataArray:
    """Those that most files have, so that the odd one is named even if it comes first."""
    axes = [injection.data["spectral"] for injection in injections]
    outlines = [(axis.size, round(float(axis[0]))) for axis in axes]
    commonest, _ = Counter(outlines).most_common(1)[0]
    usual = axes[outlines.index(commonest)]
    for injection, axis in zip(injections, axes, strict=True):
        check_channels(injection.label, axis.values, "the other files", usual.values)
    return usual
