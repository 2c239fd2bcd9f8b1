"""The worksheets of an xlsx workbook, as rows."""

import copy
import datetime
import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from analysis.io import limits
from analysis.io.cells import Spelling
from analysis.io.dialect import choose_spelling
from analysis.io.rows import Row, Sheet, make_row, sheet_from_lines
from analysis.schema.errors import InputError

ZIP_MARK = b"PK\x03\x04"
_OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
# Styles and shared text are held whole in memory; worksheets are read a row at a time.
_MAX_HELD_BYTES = 32 * 2**20
_CHUNK_BYTES = 4 * 2**20


def refuse_old_workbook(raw: bytes, name: str) -> None:
    if raw.startswith(_OLD_OFFICE_MARK):
        raise InputError(
            f"{name}: this is an old (.xls) or password-protected Office file. Save it as plain xlsx or CSV."
        )


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def read_sheets(raw: bytes, name: str, decimal: str | None = None) -> list[Sheet]:
    """Every worksheet that is not empty, hidden ones last. Formulas give the values last saved."""
    import openpyxl

    with limits.open_archive(raw, name) as archive, limits.damage_reported(name, "workbook"):
        if not any(member.endswith("workbook.xml") for member in archive.namelist()):
            raise InputError(f"{name}: this is not an xlsx workbook. Save the table as xlsx or CSV.")
        _check_size(archive, name)
    sheets, cells = [], 0
    with limits.damage_reported(name, "workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips; none holds data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
        pages: list[Any] = sorted(book.worksheets, key=lambda page: page.sheet_state != "visible")
        for page in pages:
            # Some programs record too small an extent, which would drop rows.
            page.reset_dimensions()
            where = f"{name}, sheet {page.title!r}"
            rows, cells = _rows(page.iter_rows(values_only=True), where, cells)
            if rows:
                sheets.append(_with_typed_numbers(Sheet(where, rows, page.title), decimal))
        book.close()
    if not sheets:
        raise InputError(f"{name}: the workbook is empty.")
    return sheets


def _check_size(archive: zipfile.ZipFile, name: str) -> None:
    """Count cells in the raw XML, which is a hundred times quicker than parsing it."""
    held = tags = 0
    for member in archive.infolist():
        is_sheet = "worksheets/" in member.filename and member.filename.endswith(".xml")
        if not (is_sheet or "media/" in member.filename or "calcChain" in member.filename):
            held += member.file_size
            limits.check_unpacked(f"{name} (its text and styles)", held, _MAX_HELD_BYTES)
        for chunk in _chunks(archive, member):
            if not is_sheet:
                continue  # it is unpacked only to check its size
            # A cell takes four tags.
            tags += chunk.count(b"<")
            limits.check_count(name, tags // 4, limits.MAX_CELLS, "cells")
            if len(chunk) == _CHUNK_BYTES and b"row" not in chunk:
                raise InputError(f"{name}: too large: one row unpacks to more than 4 MiB.")


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member's bytes. Asking for one more shows up a false size, which openpyxl would unpack past."""
    longer = copy.copy(member)
    longer.file_size += 1
    with archive.open(longer) as stream:
        left = member.file_size
        while chunk := stream.read(_CHUNK_BYTES):
            left -= len(chunk)
            yield chunk
    if left:
        raise ValueError(f"{member.filename} is not of the size that it declares")


def _rows(values: Iterable[tuple[object, ...]], name: str, cells: int) -> tuple[list[Row], int]:
    rows = []
    for line, found in enumerate(values, 1):
        cells += len(found)
        limits.check_count(name, line, 2**20, "rows")
        limits.check_count(name, cells, limits.MAX_CELLS, "cells")
        row = make_row(line, [_cell(value) for value in found], None, None)
        if row.filled:
            rows.append(row)
    return rows, cells


def _cell(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(value)


def _with_typed_numbers(sheet: Sheet, decimal: str | None) -> Sheet:
    """Read the numbers that were stored as text, or whole lines that were pasted into one column."""
    if all(len(row.numbers) == 1 for row in sheet.rows):
        lines = [""] * (sheet.rows[-1].line + 1)
        for row in sheet.rows:
            lines[row.line - 1] = row.cell(0)
        pasted = sheet_from_lines(lines, sheet.name, decimal)
        return Sheet(sheet.name, pasted.rows, sheet.title, pasted.blank_separated)
    sample = sheet.rows[:: len(sheet.rows) // 100 + 1]
    spelling = choose_spelling(((r.line, t) for r in sample for t in r.texts.values()), sheet.name, decimal)
    return Sheet(sheet.name, [_respelled(row, spelling) for row in sheet.rows], sheet.title)


def _respelled(row: Row, spelling: Spelling) -> Row:
    if not row.texts:
        return row
    cells = [row.texts.get(i, "" if math.isnan(value) else value) for i, value in enumerate(row.numbers)]
    return make_row(row.line, cells, spelling, None)
