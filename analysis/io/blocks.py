"""Finding the separate tables of a text file or a worksheet, each with the lines above it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from analysis.io import clocks, names
from analysis.io.body import is_comment, is_rule
from analysis.io.rows import Row, Sheet
from analysis.schema.notices import Notice

# How far above a table its header and its title are looked for.
_HEADER_ROWS = 3
_TITLE_ROWS = 5
_LONGEST_TITLE = 60
_MOST_NOTE_ROWS, _MOST_NOTE_COLUMNS = 20, 20


@dataclass
class Block:
    """A table's rows, under a caption that ends with its header."""

    caption: list[Row]
    rows: list[Row]
    remarks: list[Row] = field(default_factory=list)  # lines of words that stood among the rows
    named: str = ""  # its title, where the caption does not give it

    @property
    def size(self) -> int:
        return sum(row.count for row in self.rows)

    @property
    def header(self) -> Row | None:
        near = [row for row in self.caption[-_HEADER_ROWS:] if row.filled > 1 and not is_rule(row)]
        return next((row for row in reversed(near) if 2 * row.filled >= self.rows[0].filled), None)

    @property
    def names_axis(self) -> bool:
        return any(_names_axis(row) for row in self.caption[-2:] if row.filled > 1)

    @property
    def title(self) -> str:
        """The nearest cell that has a line to itself."""
        if self.named:
            return self.named
        for row in reversed(self.caption[-_TITLE_ROWS:]):
            if row.label == "Plate:" and row.cell(1):
                return row.cell(1)
            text = row.cell(len(row.numbers) - 1).lstrip("#% ")
            if row.filled == 1 and len(text) <= _LONGEST_TITLE and not is_rule(row):
                return text
        return ""

    def within(self, sheet: Sheet) -> Sheet:
        notices = [notice for notice in sheet.notices if self.rows[-1] is sheet.rows[-1]]
        if self.remarks:
            lines = ", ".join(str(row.line) for row in self.remarks[:10])
            message = f"{sheet.name}: words stand among the rows, and were passed over (line {lines})."
            notices.append(Notice("rows_ignored", message))
        # The settings of a SoftMax plate are numbers enough to pass for a row of a small table.
        caption = [row for row in self.caption if row.label != "Plate:"]
        return replace(sheet, rows=[*caption, *self.rows], notices=notices)


def without_side_notes(sheet: Sheet) -> Sheet:
    """Settings may stand to the left of a table, beyond an empty column, and beside only its first rows."""
    for place, row in enumerate(sheet.rows[:_MOST_NOTE_ROWS]):
        starts = (i for i, text in row.texts.items() if 1 < i < _MOST_NOTE_COLUMNS and not row.cell(i - 1))
        start = next((i for i in starts if row.cell(i + 1) and names.is_axis_name(row.texts[i])), None)
        if start is None:
            continue
        below = sheet.rows[place + 1 :]
        beside_notes = sum(any(map(each.cell, range(start))) for each in below)
        if not 0 < beside_notes < sum(bool(each.cell(start)) for each in below) / 2:
            break
        shifted = (each.shifted(start) for each in sheet.rows[place:])
        return replace(sheet, rows=[each for each in shifted if each.filled])
    return sheet


def split_blocks(sheet: Sheet) -> list[Block]:
    """A new table begins under a new header, or where the first column starts afresh after some words."""
    blocks: list[Block] = []
    between: list[Row] = []
    rows = sheet.rows
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        above = blocks[-1].rows[-1] if blocks and not between else None
        if not _is_data(row, above, below):
            between.append(row)
            continue
        if not blocks or _starts_table(blocks[-1], between, row):
            blocks.append(Block(between, [row]))
        else:
            for other in between:
                is_remark = not other.count and not is_comment(other) and not is_rule(other)
                is_remark = is_remark and other.label[:1].isalpha() and not _names_axis(other)
                (blocks[-1].remarks if is_remark else blocks[-1].rows).append(other)
            blocks[-1].rows.append(row)
        between = []
    if blocks:
        blocks[-1].rows += between
    return blocks


def _is_data(row: Row, above: Row | None, below: Row | None) -> bool:
    """Whether a row holds two values or more, and is no header."""
    if not row.texts:
        return row.count > 1
    if not row.count or is_comment(row):
        return False
    is_like_above = above is not None and above.texts.keys() == row.texts.keys()
    if is_like_above and not row.label[:1].isalpha():
        return True
    words = [column for column, text in row.texts.items() if not _is_time(text)]
    if row.filled - len(words) < 2 or (row.label and names.is_axis_name(row.label)):
        return False
    if below is None or is_like_above:
        return True
    over_numbers = sum(not math.isnan(below.number(column)) for column in words)
    return over_numbers <= below.count / 2 and not (over_numbers and _names_axis(row))


def _is_time(text: str) -> bool:
    return text[:1].isdigit() and (clocks.reading_of(text) is not None or names.label_of(text) is not None)


def _names_axis(row: Row) -> bool:
    first_cells = list(row.texts.values())[:12]
    return any(names.kinds_of(text) & {"time", "wavelength", "wavenumber"} for text in first_cells)


def _starts_table(block: Block, between: Sequence[Row], row: Row) -> bool:
    last = block.rows[-1]
    if not between:
        # A header of numbers has an empty corner.
        is_apart = row.line > last.line + 1 and len(block.rows) > 1
        return is_apart and not row.cell(0) and bool(last.cell(0))
    if not _goes_on(block, row):
        return True
    headers = [other for other in between if other.filled > 1 and _names_axis(other)]
    known = [other.cells() for other in block.caption[-_HEADER_ROWS:]]
    return any(header.cells() not in known for header in headers if not is_comment(header))


def _goes_on(block: Block, row: Row) -> bool:
    """Whether a row could be the next of a table: it begins in the same column, and keeps to its order."""
    first, last = block.rows[0], block.rows[-1]
    if not math.isnan(first.number(0)) or not first.texts:
        first = next((each for each in block.rows[:2] if each.cell(0)), first)
    (_, start), (column, end), (its_column, value) = map(_leading, (first, last, row))
    if column != its_column or 2 * row.filled < last.filled or 2 * last.filled < row.filled:
        return False
    if len(block.rows) == 1:
        return block.names_axis
    if row.label and not _is_time(row.label):
        # Named rows have no order to keep. A name among numbered rows is a fault, to be refused there.
        return not last.label
    return value >= end if end >= start else value <= end


def _leading(row: Row) -> tuple[int, float]:
    """The column and the value of a row's first number or time."""
    for column, number in enumerate(row.numbers):
        if not math.isnan(number):
            return column, number
        text = row.texts.get(column, "")
        if ":" in text and (reading := clocks.reading_of(text)):
            return column, reading.seconds
    return -1, math.nan
