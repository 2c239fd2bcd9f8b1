"""Small tables with named columns, such as a list of calibration peaks."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from analysis.io.body import header_cells, is_comment, is_rule, is_summary
from analysis.io.cells import not_a_number
from analysis.io.options import ReadOptions
from analysis.io.rows import Row, Sheet, sheet_from_text
from analysis.io.text import read_raw
from analysis.io.workbook import ZIP_MARK, read_sheets, refuse_old_workbook
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

_MAX_BYTES = 16 * 2**20
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(r"[(\[].*[)\]]|nm|1/cm|cm\^?-1|[mu\u00b5]?s|min")


class MissingColumnsError(InputError):
    """The table has no header that names the wanted columns."""


def read_columns(
    path: Path, wanted: Mapping[str, Sequence[str]], decimal: str | None = None
) -> dict[str, Floats]:
    """The wanted columns of a text or xlsx table. `wanted` maps each key to the headers that it accepts.

    Case, blanks, underscores and a unit in brackets do not count in a header. A table with no header
    is taken in order if it has exactly the number of columns wanted.
    """
    raw, decimal = read_raw(path, _MAX_BYTES), ReadOptions(decimal=decimal).decimal_mark
    refuse_old_workbook(raw, path.name)
    if raw.startswith(ZIP_MARK):
        sheets = read_sheets(raw, path.name, decimal)
    else:
        sheets = [sheet_from_text(raw, path.name, decimal)]
    for sheet in sheets:
        for i, row in enumerate(sheet.rows):
            names = header_cells(row, sheet.blank_separated) if row.texts else []
            if columns := _match(sheet, row.line, names, wanted):
                return _values(sheet, sheet.rows[i + 1 :], columns, len(names))
    return _without_header(sheets[0], wanted)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _match(sheet: Sheet, line: int, names: list[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, int]:
    spellings = [{_plain(name), _plain(_BRACKETS.sub("", name))} for name in names]
    found = {}
    for key, accepted in wanted.items():
        # The caller's first name wins where a table has several of them.
        matches = ([i for i, ways in enumerate(spellings) if _plain(name) in ways] for name in accepted)
        found[key] = next(filter(None, matches), [])
        if not found[key]:
            return {}
    for columns in found.values():
        if len(columns) > 1:
            raise sheet.error(line, f"more than one column is named {names[columns[0]]!r}. Keep one.")
    return {key: columns[0] for key, columns in found.items()}


def _without_header(sheet: Sheet, wanted: Mapping[str, Sequence[str]]) -> dict[str, Floats]:
    start = next((i for i, row in enumerate(sheet.rows) if row.count and not row.label), len(sheet.rows))
    rows = sheet.rows[start:]
    above = [row for row in sheet.rows[:start] if not is_comment(row)]
    # Columns under other names may be other things, or stand in another order.
    has_header = bool(above) and above[-1].filled == len(wanted) > 1
    if not rows or has_header or max(len(row.numbers) for row in rows if not row.label) != len(wanted):
        names = ", ".join(" or ".join(map(repr, accepted)) for accepted in wanted.values())
        raise MissingColumnsError(
            f"{sheet.name}: no header names all the columns needed: {names}. "
            f"A table with no header must have exactly these {len(wanted)} columns, in this order."
        )
    return _values(sheet, rows, {key: i for i, key in enumerate(wanted)}, len(wanted))


def _values(sheet: Sheet, rows: list[Row], columns: dict[str, int], width: int) -> dict[str, Floats]:
    rows = [row for row in rows if not is_comment(row) and not is_rule(row)]
    # A row of units; a dash for "none" reads as an empty cell.
    if rows and all(_UNIT.fullmatch(cell) for cell in rows[0].cells() if cell):
        rows = rows[1:]
    labels = {row.label for row in rows if all(math.isfinite(row.number(i)) for i in columns.values())}
    while rows and _is_footer(rows[-1], columns, labels):
        rows.pop()
    if not rows:
        raise InputError(f"{sheet.name}: the table has no rows of numbers.")
    for row in rows:
        # A cell too many, or one too few between blanks, moves values into the wrong columns.
        extra = any(not math.isnan(value) for value in row.numbers[width:])
        if row.width is not None and (extra or (sheet.blank_separated and row.width < width)):
            raise sheet.error(row.line, f"this row has {row.width} cells, but the table has {width} columns.")
        for key, column in columns.items():
            if column in row.texts:
                raise sheet.error(row.line, f"in the column for {key}, {not_a_number(row.texts[column])}")
            if not math.isfinite(row.number(column)):
                raise sheet.error(row.line, f"the value of {key} is missing.")
    return {key: np.array([row.number(column) for row in rows]) for key, column in columns.items()}


def _is_footer(row: Row, columns: dict[str, int], labels: set[str]) -> bool:
    if is_summary(row):
        return True
    if not row.label or row.label in labels or row.label[0].isdigit():
        return False
    if ":" in row.label:
        return True
    has_values = any(math.isfinite(row.number(column)) for column in columns.values())
    return not has_values and (row.filled == 1 or " " in row.label)
