"""Finding the rows of data among titles, headers and footers, without losing one."""

import math
import re
from collections import Counter

from analysis.io.cells import not_a_number, quoted
from analysis.io.headers import is_comment, is_rule, is_summary
from analysis.io.names import kinds_of
from analysis.io.rows import Row, Sheet
from analysis.schema.errors import InputError


def find_body(sheet: Sheet) -> tuple[list[Row], list[Row]]:
    """The rows above the data, and the rows of data. A header of numbers may still lead the latter."""
    rows = sheet.rows
    starts = [_first_number(row) for row in rows]
    lead, labelled = _leading_column(sheet, starts)
    runs = _runs(rows, starts, lead, labelled)
    main = max(runs, key=lambda run: sum(rows[i].count ** 2 for i in run))
    usual = Counter(rows[i].count for i in main).most_common(1)[0][0]
    for run in runs:
        if run is not main and any(rows[i].count >= max(2, usual / 2) for i in run):
            _refuse_second_run(sheet, run, main, lead, usual)
    while len(main) > 1 and _trails(rows, main, labelled):
        main.pop()
    while labelled and _leads(rows, main, usual):
        main.pop(0)
    _check_footer(sheet, main[-1], lead, usual)
    return rows[: main[0]], [rows[i] for i in main]


def _first_number(row: Row) -> int | None:
    return next((column for column, value in enumerate(row.numbers) if not math.isnan(value)), None)


def _leading_column(sheet: Sheet, starts: list[int | None]) -> tuple[int, bool]:
    """The column in which the numbers of most rows begin, and whether names stand before them."""
    votes: Counter[int] = Counter()
    for row, start in zip(sheet.rows, starts, strict=True):
        if start is None:
            continue
        if row.texts and (
            is_comment(row) or kinds_of(row.label) & {"time", "wavelength", "ph", "po2", "step"}
        ):
            # A header or a comment decides only if nothing else does.
            votes[start] += 1
        elif row.filled > 1:
            votes[start] += row.count**2 * (16 if start == 0 and row.count > 1 else 4)
    if not votes:
        raise InputError(
            f"{sheet.name}, line {sheet.rows[-1].line if sheet.rows else 1}: the file ends with no table "
            "of numbers found. A table needs at least two columns, such as time and absorbance."
        )
    lead = votes.most_common(1)[0][0]
    named = [bool(row.label) for row, start in zip(sheet.rows, starts, strict=True) if start == lead]
    return lead, 2 * sum(named) >= len(named)


def _runs(rows: list[Row], starts: list[int | None], lead: int, labelled: bool) -> list[list[int]]:
    """Unbroken runs of rows like data. Comments and a header that is printed again do not break one."""
    runs: list[list[int]] = []
    broken = True
    for i, row in enumerate(rows):
        if runs and not broken and row.texts and _repeats_header(rows, i, runs[-1][0]):
            continue
        if starts[i] is not None and lead not in row.texts and (labelled or not row.texts or not row.label):
            if broken:
                runs.append([])
            runs[-1].append(i)
            broken = False
        elif not is_comment(row) and not is_rule(row):
            broken = True
    return runs


def _repeats_header(rows: list[Row], i: int, start: int) -> bool:
    above = rows[max(start - 2, 0) : start]
    return any(row.texts == rows[i].texts and row.cells() == rows[i].cells() for row in above)


def _refuse_second_run(sheet: Sheet, run: list[int], main: list[int], lead: int, usual: int) -> None:
    rows = sheet.rows
    if run[0] < main[0]:
        header = rows[main[0] - 1]
        # A few numbers above a header that names its axis are settings.
        if len(run) <= 3 and header.filled >= usual and kinds_of(header.label) & {"time", "wavelength"}:
            return
    last = run[-1] if run[0] < main[0] else main[-1]
    row = next(row for row in rows[last + 1 :] if not is_comment(row) and not is_rule(row))
    text = row.texts.get(lead, row.label)
    cause = not_a_number(text) if text else "this row has no values."
    raise sheet.error(
        row.line,
        f"{cause} It stands between rows of numbers: mend the row, start it with # to make it a comment, "
        "or save each table as a file of its own.",
    )


def _trails(rows: list[Row], main: list[int], labelled: bool) -> bool:
    """Whether the last row of a run belongs to the footer."""
    row, before = rows[main[-1]], rows[main[-2]]
    if labelled:
        return is_summary(row) or (row.count == 1 and before.count > 2 and ":" in row.label)
    # A log that opens with a sample's name, which may be a number.
    lone = [rows[i] for i in main[-3:] if rows[i].filled == 1]
    after_gap = any(rows[i].filled == 1 and rows[i].line > rows[i - 1].line + 1 for i in main[1:][-2:])
    return row in lone and after_gap and main[-1] + 1 < len(rows)


def _leads(rows: list[Row], main: list[int], usual: int) -> bool:
    """Whether the first of a run of named rows is a setting, such as "Temperature, 25"."""
    under_header = main[0] > 0 and rows[main[0] - 1].filled > usual
    return len(main) > 1 and rows[main[0]].count < usual / 2 and not under_header


def _check_footer(sheet: Sheet, last: int, lead: int, usual: int) -> None:
    """Refuse a damaged last row, which would otherwise pass for a footer."""
    row = next((row for row in sheet.rows[last + 1 :] if not is_comment(row) and not is_rule(row)), None)
    if row is None or is_summary(row):
        return
    text = row.texts.get(lead, row.label)
    if re.fullmatch(r"[-+]?[\d.,]+[eE][-+]?", text):
        raise sheet.error(row.line, f"the row is cut short at {quoted(text)}.")
    like_data = row.count >= max(1, (usual - 1) / 2) and all(column <= lead for column in row.texts)
    is_apart = row.line > sheet.rows[last].line + 1 or ":" in text or "=" in text
    if text and like_data and not (text[0].isalpha() and is_apart and (usual < 4 or row.count < usual - 1)):
        raise sheet.error(row.line, f"{not_a_number(text)} If the row is not data, start it with #.")
