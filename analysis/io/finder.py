"""The one table reader: from the rows of a file to a Table with its header, checked for raggedness."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from analysis.io import limits, names, shapes
from analysis.io.body import find_body
from analysis.io.cells import Spelling, not_a_number
from analysis.io.headers import header_cells, is_comment, is_rule
from analysis.io.rows import Row, Sheet, make_row
from analysis.io.table import Table
from analysis.schema.dataset import Floats
from analysis.schema.notices import Notice
from analysis.schema.units import seconds_per

_AXES = {"time", "wavelength", "wavenumber", "ph", "po2"}
_UNIT_LINE = re.compile(r"(?:time|t)[ _]*(?:units?|in|is in)?[\s:=/(\[]+(\w+)[)\]]?", re.IGNORECASE)


def find_table(sheet: Sheet) -> Table:
    above, body = find_body(sheet)
    above, body = _without_margin([row for row in above if not is_rule(row)], body)
    values = _matrix(sheet, body)
    width = _width(sheet, values, above, body)
    notices = list(sheet.notices)
    if above and (whole := _over_row_names(sheet, above[-1], body, values[:, :width], notices)):
        above = [*above[:-1], whole]
    elif body[0].label and (whole := _over_row_names(sheet, body[0], body[1:], values[1:, :width], notices)):
        above, body, values = [*above, whole], body[1:], values[1:]
    header_above = _header_rows(sheet, above, body, width, notices)
    if len(body) > 1 and _first_row_is_header(values[:, :width], body, header_above, notices):
        above, header_above = [*above, body[0]], [*header_above[-1:], body[0]]
        body, values = body[1:], values[1:]
    if len(body) == 1 and (not header_above or names.kinds_of(body[0].label) & _AXES):
        raise sheet.error(body[0].line, "no other row of numbers follows this one. The file seems cut short.")
    header, titles = _header(sheet, header_above, body, width)
    total = max(len(header), values.shape[1])
    limits.check_count(sheet.name, total * len(body), limits.MAX_CELLS, "cells")
    if total > values.shape[1]:
        values = np.pad(values, ((0, 0), (0, total - values.shape[1])), constant_values=np.nan)
    header, titles = (cells + [""] * (total - len(cells)) for cells in (header, titles[:total]))
    # The lines above complete the name of the axis. They must not make one of a column of row numbers.
    named = (i for i, name in enumerate(header[:width]) if names.kinds_of(name) & _AXES)
    axis = next((i for i in named if i == 0 or np.isfinite(values[:, i]).any() or body[0].cell(i)), 0)
    if axis == 0 or names.is_axis_name(header[axis]):
        header[axis] = _corner(sheet, header[axis], above)
    texts: dict[int, dict[int, str]] = {}
    for i, row in enumerate(body):
        for column, text in row.texts.items():
            texts.setdefault(column, {})[i] = text
    lines = np.array([row.line for row in body], dtype=np.int64)
    header_line = header_above[-1].line if header_above else body[0].line
    table = Table(sheet.name, values, texts, lines, header, header_line, titles, notices)
    _refuse_ragged(table, body, width)
    return table


def _without_margin(above: list[Row], body: list[Row]) -> tuple[list[Row], list[Row]]:
    """Drop the empty columns to the left of a table."""

    def margin(row: Row) -> int:
        return next((column for column in range(len(row.numbers)) if row.cell(column)), 0)

    def shifted(row: Row) -> Row:
        texts = {column - shift: text for column, text in row.texts.items() if column >= shift}
        return replace(row, numbers=row.numbers[shift:], texts=texts, width=row.width and row.width - shift)

    if any(row.cell(0) for row in body[:3]):
        return above, body
    shift = min(map(margin, [*body, *(row for row in above[-1:] if row.filled > 1)]))
    return [shifted(row) for row in above if len(row.numbers) > shift], [shifted(row) for row in body]


def _matrix(sheet: Sheet, body: list[Row]) -> Floats:
    widest = max(len(row.numbers) for row in body)
    limits.check_count(sheet.name, widest, limits.MAX_COLUMNS, "columns")
    limits.check_count(sheet.name, widest * len(body), limits.MAX_CELLS, "cells")
    values = np.full((len(body), widest), np.nan)
    for i, row in enumerate(body):
        values[i, : len(row.numbers)] = row.numbers
    values[np.isinf(values)] = np.nan
    return values


def _width(sheet: Sheet, values: Floats, above: list[Row], body: list[Row]) -> int:
    """The columns up to the end of the first stretch that most rows fill with numbers."""
    filled = 2 * np.isfinite(values).sum(axis=0) >= len(body)
    # A channel is no gap for having no values, if its cells say "NaN" or a number heads it.
    ends = Counter(row.filled for row in body if row.filled == len(row.numbers))
    end, rows = ends.most_common(1)[0] if ends else (0, 0)
    if 2 * rows > len(body):
        example = next(row for row in body if row.filled == len(row.numbers) == end)
        filled[[column for column in range(end) if column not in example.texts]] = True
    heading = body[0] if not body[0].cell(0) else above[-1] if above and not sheet.blank_separated else None
    if heading and heading.count > 1:
        numbered = np.isfinite(heading.numbers[: filled.size])
        filled[: numbered.size] |= numbered
    start = int(np.argmax(filled))
    return max(2, start + int(np.argmin(np.append(filled[start:], False))))


def _cells(sheet: Sheet, row: Row, width: int) -> list[str]:
    cells = header_cells(row, sheet.blank_separated)
    limits.check_count(sheet.name, len(cells), limits.MAX_COLUMNS, "columns")
    extra = len(cells) - width
    if (
        sheet.blank_separated
        and extra > 0
        and row.count >= width - 1
        and all(map(names.label_of, cells[extra + 1 :]))
    ):
        return [" ".join(cells[: extra + 1]), *cells[extra + 1 :]]
    return cells


def _over_row_names(
    sheet: Sheet, row: Row, body: list[Row], values: Floats, notices: list[Notice]
) -> Row | None:
    """The header made whole, if it has no cell over a first column of row names, as R writes it."""
    cells = header_cells(row, sheet.blank_separated)
    if len(cells) != values.shape[1] - 1 or len(cells) < 2 or not all(cells) or len(body) < 2:
        return None
    axis = next((i for i, cell in enumerate(cells) if names.is_axis_name(cell)), None)
    if axis is None or (not sheet.blank_separated and row.width == values.shape[1] == body[0].width):
        return None
    first = values[:, 0]
    is_named = 0 in body[0].texts and not names.label_of(body[0].texts[0])
    is_numbered = shapes.is_ordered(first) and bool(np.all(first % 1 == 0))
    # Times may count 0, 1, 2 and so on; a pH or a wavelength does not.
    is_no_axis = shapes.is_counting(first) and "time" not in names.kinds_of(cells[axis])
    if not (is_no_axis or ((is_named or is_numbered) and shapes.is_ordered(values[:, axis + 1], 0.9))):
        return None
    message = (
        f"{sheet.name}, line {row.line}: the header is one cell short, so the first column was taken as "
        f"row names and column {axis + 2} as {cells[axis]!r}. If that is wrong, name every column."
    )
    notices.append(Notice("header_guessed", message))
    return make_row(row.line, ["row", *cells], Spelling(), body[0].width)


def _header_rows(
    sheet: Sheet, above: list[Row], body: list[Row], width: int, notices: list[Notice]
) -> list[Row]:
    """The header nearest the data, after the row above it if that could be part of it."""
    for back, row in enumerate(reversed(above[-3:]), 1):
        cells = _cells(sheet, row, width)
        filled = sum(map(bool, cells))
        names_axis = bool(cells and names.kinds_of(cells[0]) & _AXES)
        has_values = row.count >= max(2, width / 2) and len(row.texts) <= max(1, row.count)
        if sheet.blank_separated:
            fits = filled == width or (filled > 1 and has_values)
        else:
            fits = has_values or filled >= width or (filled == width - 1 and not cells[0])
            fits = fits or (filled > 1 and _leaves_only_indexes_unnamed(cells, body, width))
        if not fits or (back > 1 and not (has_values or names_axis)):
            continue
        before = above[-back - 1 : -back]
        if row.count == width - 1 and not names_axis and not body[0].label and _is_stray(sheet, row, before):
            message = f"{sheet.name}, line {row.line} was taken as a title, not as data."
            notices.append(Notice("rows_ignored", message))
            return []
        return [*before, row]
    return []


def _leaves_only_indexes_unnamed(cells: list[str], body: list[Row], width: int) -> bool:
    """Whether a row names an axis beyond the first column, and is blank only over row numbers or names."""
    unnamed = [i for i in range(width) if i >= len(cells) or not cells[i]]
    return any(map(names.is_axis_name, cells[1:width])) and all(
        i in row.texts or (row.number(i) % 1 == 0 and (i < len(cells) or row.number(i) - n in (0, 1)))
        for n, row in enumerate(body[:50])
        for i in unnamed
    )


def _is_stray(sheet: Sheet, row: Row, before: list[Row]) -> bool:
    """Whether a name and one number are a setting, not a header. A damaged first row of data is refused."""
    if not row.label or is_comment(row) or shapes.in_optical_range(np.array(row.numbers[1:])):
        return False
    under_header = any(above.filled > row.count and names.kinds_of(above.label) & _AXES for above in before)
    if under_header or re.fullmatch(r"[-+.]?\d\S*|\D+ [-+]?[\d.,]+", row.label):
        raise sheet.error(row.line, not_a_number(row.label))
    return row.count == 1


def _first_row_is_header(values: Floats, body: list[Row], header: list[Row], notices: list[Notice]) -> bool:
    """Whether the first row, though it is numbers, labels the columns."""
    first, row = values[0], body[0]
    if header and header[-1].count >= max(1, first.size / 2):
        return False
    if not header and any(column and names.is_axis_name(text) for column, text in row.texts.items()):
        # "400, 410, Time (s)", unless the text is a note or a unit beside the first row of data.
        numbered = all(column < first.size and not np.isnan(values[1, column]) for column in row.texts)
        if numbered:
            return True
    if body[1].label:
        start = int(np.argmax(np.isfinite(first)))
        named = not row.label or bool(names.kinds_of(row.label) & _AXES) or shapes.is_counting(first[start:])
        return (named and not header) or shapes.heads_with_wavelengths(first[start:], values[1:, start:])
    if np.isnan(first[0]):
        # One number that is no wavelength is a value whose time is missing.
        is_lone = first.size == 2 and not shapes.in_optical_range(first[1:]) and first[1] % 1 != 0
        return not np.isnan(values[1, 0]) and not is_lone
    if header and header[-1].filled >= first.size:
        return False
    if len(row.numbers) == first.size - 1:
        over_wavelengths = shapes.like_wavelengths(values[1:, 0]) and shapes.is_ordered(first[:-1])
        return shapes.heads_with_wavelengths(first[:-1], values[1:, 1:]) or (
            over_wavelengths and shapes.is_placeholder_corner(values[:, 0])
        )
    found = shapes.heads_with_wavelengths(first[1:], values[1:, 1:]) or (
        shapes.is_placeholder_corner(values[:, 0]) and first.size > 2 and shapes.is_ordered(first[1:])
    )
    if found and first.size < 5:
        notices.append(
            Notice("header_guessed", f"Line {row.line} is all numbers, but was taken as the header.")
        )
    return found


def _header(sheet: Sheet, rows: list[Row], body: list[Row], width: int) -> tuple[list[str], list[str]]:
    """A name for each column, from one row or two, and the titles above those names."""
    if not rows:
        return [], []
    row = rows[-1]
    lower = _cells(sheet, row, width)
    upper = _cells(sheet, rows[0], width) if len(rows) > 1 else []
    if lower[0] and row.count == len(lower) > 0 and not row.texts:
        heads_all = shapes.like_wavelengths(np.array(row.numbers)) and len(lower) == width
        # The corner is left out, or filled with a number that means nothing.
        lower = ["", *lower] if len(lower) == width - 1 else lower if heads_all else ["", *lower[1:]]
    elif sheet.blank_separated and len(lower) == width - 1 and all(map(names.label_of, lower)):
        lower = ["", *lower]
    elif sum(map(bool, lower)) == width == len(body[0].numbers) < len(lower) and (
        lower[0] or row.width != body[0].width
    ):
        # Separators were doubled to line the names up.
        lower = [cell for cell in lower if cell]
    if len(upper) != len(lower) or not all(upper[1:width]):
        return lower, upper
    if names.is_unit(lower[0]) or (not lower[0] and not row.count) or lower[0].startswith(("(", "[")):
        if row.count:
            return [f"{upper[0]} {lower[0]}", *lower[1:]], upper
        return [_with_unit(name, unit) for name, unit in zip(upper, lower, strict=True)], []
    if not row.count and rows[0].count >= max(2, width - 1):
        # "Wavelength, 400, 410" over "Time, Abs, Abs".
        return [lower[0], *upper[1:]], []
    return lower, upper


def _with_unit(name: str, unit: str) -> str:
    label = names.label_of(name)
    if not unit or (label and not names.is_unit(unit)):
        return name
    return f"{name} {unit.strip('()[] ')}" if label else f"{name} ({unit.strip('()[] ')})".strip()


def _corner(sheet: Sheet, corner: str, above: list[Row]) -> str:
    """The name of the first column, completed from the lines above the table."""
    if not corner:
        near = [header_cells(row, sheet.blank_separated) for row in above[-2:] if not row.count]
        # Only the names of the axes count, not a title that mentions one.
        named = [cell for cells in near for cell in cells[:2] if names.kinds_of(cell) & _AXES]
        corner = " / ".join(cell for cell in named if len(names.without_unit(cell).split()) == 1)
    if names.time_unit_in(corner) or names.unit_in(corner) or names.kinds_of(corner) - {"time"}:
        return corner
    if above and not above[-1].count and seconds_per(unit := above[-1].cell(0).strip("()[] ")):
        return f"Time ({unit})"
    for row in above[-50:]:
        said = None if row.count else _UNIT_LINE.fullmatch(" ".join(row.cells()).lstrip("#% ")[:80])
        if said and seconds_per(said[1]):
            return f"Time ({said[1]})"
    return corner


def _refuse_ragged(table: Table, body: list[Row], width: int) -> None:
    """Rows may differ in trailing separators and in notes beside the table, and in nothing else."""
    while width < table.width and table.labels[width]:
        width += 1
    usual = Counter(row.width for row in body).most_common(1)[0][0]
    for i, row in enumerate(body):
        if row.width is None or usual is None:
            return
        short = row.width < width or (row.width < usual and len(row.numbers) < width)
        if short:
            cause = (
                "The file seems cut short." if row is body[-1] else "Leave an empty cell for a missing value."
            )
            raise table.error(i, f"this row has {row.width} of {max(width, usual)} cells. {cause}")
        if row.width != usual and not np.isnan(row.number(width)) and not table.header[width]:
            raise table.error(i, f"this row has {len(row.numbers)} cells, but the table has {width} columns.")
