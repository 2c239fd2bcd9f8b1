"""Reading a measurement from a file, a folder or an upload, with the first reader that recognises it."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import xarray as xr

from analysis.instruments.runs import RUN_FORMAT, dataset_from_run
from analysis.instruments.scanner.grouping import DEFAULT_GROUPING, Grouping
from analysis.io import agilent, biokine, glotaran, limits, matfile, netcdf, prodata, prodata_store, workbook
from analysis.io.build import as_parts, check_parts
from analysis.io.finder import find_table
from analysis.io.injection_table import injection_table, read_injections
from analysis.io.layout import datasets_from_table
from analysis.io.matlab import read_matlab
from analysis.io.options import DEFAULTS, ReadOptions
from analysis.io.parts import Candidate, choose_part, parts_to_analyse, read_candidates
from analysis.io.registry import OpenedFile, PluginError, Reader, load_plugins
from analysis.io.rows import Sheet
from analysis.io.series import in_numbered_order, is_spectrum, join_spectra
from analysis.io.text import read_raw
from analysis.schema.dataset import add_notice, with_notices
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from runstore.raw import RawRun, StoreError
from runstore.runfile import read_run

_NOT_DATA = re.compile(r"[._~]|(?:readme|licen[cs]e|notes?)(?:\.|$)|thumbs\.db|desktop\.ini", re.IGNORECASE)


def read(path: Path | str, options: ReadOptions = DEFAULTS) -> xr.Dataset:
    """The part that `options.part` names or numbers; else the main one, with a warning if there are more."""
    return choose_part(read_all(path, options), options)


def read_all(
    path: Path | str, options: ReadOptions = DEFAULTS, grouping: Grouping = DEFAULT_GROUPING
) -> list[xr.Dataset]:
    """Every cuvette, repeat, detector channel, worksheet or matrix, the main one first.

    `grouping` says how the scans of a run file are averaged.
    """
    check_format(options.format)
    path = Path(path)
    try:
        files = _files_in(path) if path.is_dir() else None
    except OSError as error:
        raise InputError(f"{path}: it cannot be opened ({error.strerror}).") from error
    if files is None:
        return _read_file(OpenedFile(path.name, read_raw(path), options, grouping, path.parent))
    members = {file.name: partial(read_raw, file) for file in files}
    return _read_together(members, path.resolve().name, options, grouping)


def read_bytes(
    raw: bytes, name: str, options: ReadOptions = DEFAULTS, grouping: Grouping = DEFAULT_GROUPING
) -> list[xr.Dataset]:
    """As `read_all`, for the contents of a file. `name` serves only for messages and as the source."""
    check_format(options.format)
    name = name.replace("\\", "/").rpartition("/")[2] or "data"
    limits.check_count(name, len(raw), limits.MAX_BYTES, "bytes")
    return _read_file(OpenedFile(name, raw, options, grouping))


def read_stored_run(run: RawRun, grouping: Grouping) -> list[xr.Dataset]:
    """An import keeps the file as it came, and is read anew each time with the options that it was given."""
    if run.header["kind"] != "import":
        return [dataset_from_run(run, grouping)]
    if not run.segments or "bytes" not in run.segments[0].arrays:
        raise InputError(f"the file of import {run.header['id']} was not stored whole")
    request = run.header["request"]
    options = ReadOptions(**request["options"])
    raw = run.segments[0].arrays["bytes"].tobytes()
    return parts_to_analyse(partial(read_bytes, raw, request["file"], grouping=grouping), options)


def formats() -> list[str]:
    """The names that the option `format` takes, those of plug-ins included, in the order they are tried.

    Example:
        >>> "prodata-csv" in formats()
        True
    """
    return [reader.name for reader in _readers()]


def check_format(format: str | None) -> None:
    if format is not None:
        _reader_named(format)


def data_files_in(folder: Path) -> list[Path]:
    """Its files in the order of their numbers, without notes, licences and hidden ones."""
    names = [file.name for file in folder.iterdir() if file.is_file() and not _NOT_DATA.match(file.name)]
    return [folder / name for name in in_numbered_order(names)]


# The built-in readers


def _read_run_file(file: OpenedFile) -> list[xr.Dataset]:
    try:
        run = read_run(io.BytesIO(file.raw), file.name)
    except StoreError as error:
        raise InputError(str(error)) from error
    return read_stored_run(run, file.grouping)[:1]


def _is_injection_table(file: OpenedFile) -> bool:
    return file.folder is not None and injection_table(file.raw, file.name, file.options) is not None


def _read_injection_table(file: OpenedFile) -> list[xr.Dataset]:
    if file.folder is None:
        raise InputError(
            f"{file.name}: a table of injections names other files, so it can only be opened by its own path."
        )
    sheet = injection_table(file.raw, file.name, file.options)
    if sheet is None:
        raise InputError(f"{file.name}: no header names a column of files and a column of times.")
    return read_injections(sheet, file.folder, file.options, read_bytes)


class _Layout(NamedTuple):
    """A format of rows and columns, which a text file or a worksheet may hold."""

    sniff: Callable[[Sheet], bool]
    read: Callable[[Sheet, ReadOptions], list[xr.Dataset]]

    def reader(self, name: str) -> Reader:
        def read(file: OpenedFile) -> list[xr.Dataset]:
            if not file.sheet.rows:
                raise InputError(f"{file.name}: every cell of the file is empty.")
            return self.read(file.sheet, file.options)

        return Reader(name, lambda file: self.sniff(file.sheet), read)


_LAYOUTS = {
    "prodata-dsa": _Layout(prodata_store.is_store, prodata_store.read_store),
    "prodata-csv": _Layout(prodata.is_prodata, prodata.read_prodata),
    "bio-kine": _Layout(biokine.is_biokine, biokine.read_biokine),
    "glotaran": _Layout(glotaran.is_glotaran, glotaran.read_glotaran),
}


def _read_workbook(file: OpenedFile) -> list[xr.Dataset]:
    sheets = workbook.read_sheets(file.raw, file.name, file.options.decimal_mark)
    check_parts(file.name, len(sheets))
    candidates = []
    for sheet in sheets:
        numbers = sum(row.count for row in sheet.rows)
        candidates.append(Candidate(sheet.title, numbers, partial(_read_worksheet, sheet, file.options)))
    with_numbers = [candidate for candidate in candidates if candidate.size]
    return read_candidates(with_numbers or candidates, "sheet", file.options)


def _read_worksheet(sheet: Sheet, options: ReadOptions) -> list[xr.Dataset]:
    is_guessed = options.format in (None, _WORKBOOK.name)
    for name, layout in _LAYOUTS.items():
        if name == options.format or (is_guessed and layout.sniff(sheet)):
            return layout.read(sheet, options)
    return datasets_from_table(find_table(sheet), options)


def _is_agilent_csv(file: OpenedFile) -> bool:
    return file.table.header[:2] == ["Wavelength (nm)", "Absorbance (AU)"]


def _is_cary_csv(file: OpenedFile) -> bool:
    """The sample's name stands above each pair of columns."""
    table = file.table
    return table.header[1:2] in (["Abs"], ["%T"]) and bool(table.titles[0]) and not table.titles[1]


def _read_table(file: OpenedFile) -> list[xr.Dataset]:
    return datasets_from_table(file.table, file.options)


_RUN_FILE = Reader(RUN_FORMAT, netcdf.is_run_file, _read_run_file)
_WORKBOOK = Reader("xlsx", lambda file: file.raw.startswith(workbook.ZIP_MARK), _read_workbook)
_BINARY = (
    _WORKBOOK,
    Reader("netcdf", netcdf.is_netcdf, netcdf.read_netcdf),
    Reader("agilent-kd", agilent.is_register_file, agilent.read_register_file),
    Reader("matlab", lambda file: matfile.is_matfile(file.raw), read_matlab),
)
# Sniffing for these parses the file as text, and refuses it if it is none. The last takes whatever is left.
_TEXT = (
    *(layout.reader(name) for name, layout in _LAYOUTS.items()),
    Reader("agilent-csv", _is_agilent_csv, _read_table),
    Reader("cary-csv", _is_cary_csv, _read_table),
    Reader("table", lambda file: True, _read_table),
)
_INJECTIONS = Reader("injection-table", _is_injection_table, _read_injection_table)
_FOREIGN = (_INJECTIONS, *_BINARY, *_TEXT)
_BUILT_IN = {reader.name: reader for reader in (_RUN_FILE, *_FOREIGN)}


# Choosing a reader


@cache
def _plugins() -> Noted[list[Reader]]:
    """Loaded on first use in each process, so a worker finds them as the program that started it does."""
    return load_plugins(taken=_BUILT_IN)


def _readers() -> Iterator[Reader]:
    """A plug-in's format may be built on a common one, so it comes before all but Stopflow's own."""
    yield _RUN_FILE
    yield from _plugins().value
    yield from _FOREIGN


def _reader_named(format: str) -> Reader:
    for reader in _readers():
        if reader.name == format:
            return reader
    cause = f"format: {format!r} is not one of the formats that can be read: {', '.join(sorted(formats()))}."
    raise _with_plugin_faults(cause, _plugins().notices)


def _with_plugin_faults(cause: str, faults: list[Notice]) -> InputError:
    """A broken plug-in may be the very reader that was needed."""
    return InputError(" ".join([cause, *(fault.message for fault in faults)]))


# Absurd numbers overflow on their way to the checks that refuse them.
@np.errstate(all="ignore")
def _read_file(file: OpenedFile, *, unpack: bool = True) -> list[xr.Dataset]:
    """With `unpack`, a zip archive that no reader claims is read as a folder."""
    if file.options.format is None:
        return _read_guessing(file, unpack)
    return _read_as(_reader_named(file.options.format), file, unpack)


def _read_guessing(file: OpenedFile, unpack: bool) -> list[xr.Dataset]:
    if _RUN_FILE.sniff(file):
        return _read_with(_RUN_FILE, file)
    plugins, faults = _plugins().value, list(_plugins().notices)
    for plugin in plugins:
        try:
            is_recognised = plugin.sniff(file)
        except PluginError as error:
            faults.append(Notice("reader_failed", str(error)))
            continue
        if is_recognised:
            return _read_with(plugin, file)
    try:
        datasets = _read_foreign(file, unpack)
    except InputError as error:
        unsaid = [fault for fault in faults if fault.message not in str(error)]
        if not unsaid:
            raise
        raise _with_plugin_faults(str(error), unsaid) from error
    return [with_notices(dataset, faults) for dataset in datasets]


def _read_foreign(file: OpenedFile, unpack: bool) -> list[xr.Dataset]:
    workbook.refuse_old_workbook(file.raw, file.name)
    if unpack and _is_archive(file):
        return _read_archive(file)
    return _read_with(next(reader for reader in _FOREIGN if reader.sniff(file)), file)


def _read_as(reader: Reader, file: OpenedFile, unpack: bool) -> list[xr.Dataset]:
    """The format of a zip archive is that of its files, and a workbook's may be that of its sheets."""
    is_zip = file.raw.startswith(workbook.ZIP_MARK)
    if is_zip and unpack:
        is_plugins_own = reader.name not in _BUILT_IN and _recognises(reader, file)
        if not is_plugins_own and _is_archive(file):
            return _read_archive(file)
    if is_zip and reader in _TEXT:
        return _read_with(_WORKBOOK, file)
    if _recognises(reader, file):
        return _read_with(reader, file)

    mismatch = (
        f"{file.name}: it does not look like a file of the format {reader.name}. "
        "Choose another, or leave that option out."
    )
    if reader is _RUN_FILE or reader in _BINARY:
        raise InputError(mismatch)
    try:
        return _read_with(reader, file)
    except InputError as error:
        if reader is _INJECTIONS:
            raise
        raise InputError(f"{mismatch} Reading it as one failed with: {error}") from error


def _recognises(reader: Reader, file: OpenedFile) -> bool:
    try:
        return reader.sniff(file)
    except PluginError:
        return False


def _read_with(reader: Reader, file: OpenedFile) -> list[xr.Dataset]:
    found = reader.read(file)
    datasets = [found] if isinstance(found, xr.Dataset) else list(found)
    for dataset in datasets:
        # The run file of an import keeps the format of the file within it.
        if reader is not _RUN_FILE:
            dataset.attrs["format"] = reader.name
        # A table of injections names its worksheet as well.
        if reader is not _INJECTIONS:
            dataset.attrs["source"] = file.name
    return datasets


# Folders and zip archives


def _is_archive(file: OpenedFile) -> bool:
    if not file.raw.startswith(workbook.ZIP_MARK):
        return False
    with limits.open_archive(file.raw, file.name) as archive:
        return not workbook.is_workbook(archive)


def _read_archive(file: OpenedFile) -> list[xr.Dataset]:
    with limits.open_archive(file.raw, file.name) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        members = {name: partial(limits.read_member, archive, name, file.name) for name in names}
        return _read_together(members, file.name, file.options, file.grouping)


def _files_in(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if file.is_file()]
    limits.check_count(str(folder), len(files), limits.MAX_FILES, "files")
    size = sum(file.stat().st_size for file in files)
    limits.check_count(str(folder), size, limits.MAX_UNPACKED_BYTES, "bytes")
    return files


def _read_together(
    members: Mapping[str, Callable[[], bytes]], name: str, options: ReadOptions, grouping: Grouping
) -> list[xr.Dataset]:
    """The files of a folder or an archive: one series if each is a spectrum, else a part each."""
    data_files = [member for member in members if not _NOT_DATA.match(PurePosixPath(member).name)]
    groups: list[tuple[str, list[xr.Dataset]]] = []
    faults: dict[str, InputError] = {}
    cells = 0
    for member in in_numbered_order(data_files):
        try:
            file = OpenedFile(
                PurePosixPath(member).name, members[member](), replace(options, part=None), grouping
            )
            datasets = _read_file(file, unpack=False)
        except InputError as error:
            faults[member] = error
            continue
        groups.append((member, datasets))
        cells += sum(dataset["data"].size for dataset in datasets)
        limits.check_count(name, cells, limits.MAX_CELLS, "cells")

    # A picture or a document may lie among the data, but a bad file with the data's extension is a gap in it.
    extensions = {PurePosixPath(member).suffix.casefold() for member, _ in groups}
    for member, fault in faults.items():
        if not groups or PurePosixPath(member).suffix.casefold() in extensions:
            raise InputError(f"{name}: {fault}")
    if not groups:
        raise InputError(f"{name}: there are no files of data in it.")

    datasets = as_parts(groups, "file")
    is_one_each = len(datasets) == len(groups)
    if is_one_each and len(datasets) > 1 and all(map(is_spectrum, datasets)):
        datasets = [join_spectra(datasets)]
    for dataset in datasets:
        dataset.attrs["source"] = name
        if faults:
            add_notice(dataset, "files_skipped", f"{name}: not read as data: {', '.join(list(faults)[:10])}.")
    return datasets
