"""Reading a measurement from a file, a folder or an upload. The format is chosen by content."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import xarray as xr

from analysis.io import (
    agilent,
    biokine,
    glotaran,
    limits,
    matfile,
    netcdf,
    prodata,
    prodata_store,
    workbook,
)
from analysis.io.build import as_parts, check_parts
from analysis.io.finder import find_table
from analysis.io.injection_table import injection_table, read_injections
from analysis.io.layout import datasets_from_table
from analysis.io.matlab import read_matlab
from analysis.io.options import DEFAULTS, ReadOptions
from analysis.io.parts import Candidate, choose_part, read_candidates
from analysis.io.rows import Sheet, sheet_from_text
from analysis.io.series import in_numbered_order, is_spectrum, join_spectra
from analysis.io.text import read_raw
from analysis.schema.dataset import add_notice
from analysis.schema.errors import InputError

__all__ = [
    "ReadOptions",
    "data_files_in",
    "is_spectrum",
    "join_spectra",
    "read",
    "read_all",
    "read_bytes",
]

_NOT_DATA = re.compile(r"[._~]|(?:readme|licen[cs]e|notes?)(?:\.|$)|thumbs\.db|desktop\.ini", re.IGNORECASE)


def read(path: Path | str, options: ReadOptions = DEFAULTS) -> xr.Dataset:
    """The part that `options.part` names or numbers; else the main one, with a warning if there are more."""
    return choose_part(read_all(path, options), options)


def read_all(path: Path | str, options: ReadOptions = DEFAULTS) -> list[xr.Dataset]:
    """Every cuvette, repeat, detector channel, worksheet or matrix, the main one first."""
    path = Path(path)
    try:
        files = _files_in(path) if path.is_dir() else None
    except OSError as error:
        raise InputError(f"{path}: it cannot be opened ({error.strerror}).") from error
    if files is None:
        raw = read_raw(path)
        # Only here, and never in read_bytes: an upload must not be able to name a file.
        if (table := injection_table(raw, path.name, options)) is not None:
            return read_injections(table, path.parent, options, read_bytes)
        return read_bytes(raw, path.name, options)
    return _read_together(
        {file.name: partial(read_raw, file) for file in files}, path.resolve().name, options
    )


def read_bytes(raw: bytes, name: str, options: ReadOptions = DEFAULTS) -> list[xr.Dataset]:
    """As `read_all`, for the contents of a file. `name` serves only for messages and as the source."""
    name = name.replace("\\", "/").rpartition("/")[2] or "data"
    limits.check_count(name, len(raw), limits.MAX_BYTES, "bytes")
    if raw.startswith(workbook.ZIP_MARK):
        with limits.open_archive(raw, name) as archive:
            if not workbook.is_workbook(archive):
                files = [member.filename for member in archive.infolist() if not member.is_dir()]
                members = {file: partial(limits.read_member, archive, file, name) for file in files}
                return _read_together(members, name, options)
    return _read_file(raw, name, options)


# Absurd numbers overflow on their way to the checks that refuse them.
@np.errstate(all="ignore")
def _read_file(raw: bytes, name: str, options: ReadOptions) -> list[xr.Dataset]:
    workbook.refuse_old_workbook(raw, name)
    if raw.startswith(workbook.ZIP_MARK):
        datasets = _read_workbook(raw, name, options)
    elif netcdf.is_netcdf(raw):
        datasets = netcdf.read_netcdf(raw, name, options)
    elif agilent.is_register_file(raw):
        datasets = _in_format("agilent-kd", agilent.read_register_file(raw, name, options))
    elif matfile.is_matfile(raw):
        datasets = _in_format("matlab", read_matlab(raw, name, options))
    else:
        datasets = _read_sheet(sheet_from_text(raw, name, options.decimal_mark), options)
    for dataset in datasets:
        dataset.attrs["source"] = name
    return datasets


def _in_format(format: str, datasets: list[xr.Dataset]) -> list[xr.Dataset]:
    for dataset in datasets:
        dataset.attrs["format"] = format
    return datasets


def _read_sheet(sheet: Sheet, options: ReadOptions) -> list[xr.Dataset]:
    if prodata_store.is_store(sheet):
        return _in_format("prodata-dsa", prodata_store.read_store(sheet, options))
    if prodata.is_prodata(sheet):
        return _in_format("prodata-csv", prodata.read_prodata(sheet, options))
    if biokine.is_biokine(sheet):
        return _in_format("bio-kine", biokine.read_biokine(sheet, options))
    if glotaran.is_glotaran(sheet):
        return _in_format("glotaran", glotaran.read_glotaran(sheet, options))
    table = find_table(sheet)
    # These two are plain tables, which only their headers tell apart.
    if table.header[:2] == ["Wavelength (nm)", "Absorbance (AU)"]:
        format = "agilent-csv"
    elif table.header[1:2] in (["Abs"], ["%T"]) and table.titles[0] and not table.titles[1]:
        format = "cary-csv"
    else:
        format = "table"
    return _in_format(format, datasets_from_table(table, options))


def _read_workbook(raw: bytes, name: str, options: ReadOptions) -> list[xr.Dataset]:
    sheets = workbook.read_sheets(raw, name, options.decimal_mark)
    check_parts(name, len(sheets))
    candidates = [
        Candidate(sheet.title, sum(row.count for row in sheet.rows), partial(_read_sheet, sheet, options))
        for sheet in sheets
    ]
    with_numbers = [candidate for candidate in candidates if candidate.size]
    return _in_format("xlsx", read_candidates(with_numbers or candidates, "sheet", options))


def data_files_in(folder: Path) -> list[Path]:
    """Its files in the order of their numbers, without notes, licences and hidden ones."""
    names = [file.name for file in folder.iterdir() if file.is_file() and not _NOT_DATA.match(file.name)]
    return [folder / name for name in in_numbered_order(names)]


def _files_in(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if file.is_file()]
    limits.check_count(str(folder), len(files), limits.MAX_FILES, "files")
    limits.check_count(
        str(folder), sum(file.stat().st_size for file in files), limits.MAX_UNPACKED_BYTES, "bytes"
    )
    return files


def _read_together(
    files: Mapping[str, Callable[[], bytes]], name: str, options: ReadOptions
) -> list[xr.Dataset]:
    """The files of a folder or an archive: one series if each is a spectrum, else a part each."""
    groups, faults, cells = [], {}, 0
    for file in in_numbered_order([file for file in files if not _NOT_DATA.match(PurePosixPath(file).name)]):
        try:
            datasets = _read_file(files[file](), PurePosixPath(file).name, replace(options, part=None))
        except InputError as error:
            faults[file] = error
            continue
        groups.append((file, datasets))
        cells += sum(dataset["data"].size for dataset in datasets)
        limits.check_count(name, cells, limits.MAX_CELLS, "cells")
    # A picture or a document may lie among the data, but a bad file of the same kind is a gap in them.
    kinds = {PurePosixPath(file).suffix.casefold() for file, _ in groups}
    for file, fault in faults.items():
        if not groups or PurePosixPath(file).suffix.casefold() in kinds:
            raise InputError(f"{name}: {fault}")
    if not groups:
        raise InputError(f"{name}: there are no files of data in it.")
    datasets = as_parts(groups, "file")
    if len(datasets) == len(groups) > 1 and all(map(is_spectrum, datasets)):
        datasets = [join_spectra(datasets)]
    for dataset in datasets:
        dataset.attrs["source"] = name
        if faults:
            add_notice(dataset, "files_skipped", f"{name}: not read as data: {', '.join(list(faults)[:10])}.")
    return datasets
