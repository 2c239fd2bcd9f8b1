"""Lining up a header with the columns under it, and telling notes from rows of data."""

import re

from analysis.io.rows import Row

_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|summe|mean|average|avg|median|min(?:imum)?|max(?:imum)?|sd"
    r"|std\.? ?(?:dev\.?)?|stdev|count|n|rows|mittelwert|moyenne)\s*:?",
    re.IGNORECASE,
)


def is_comment(row: Row) -> bool:
    # "#1" before numbers is the name of a sample.
    label = row.label
    return label.startswith(("#", "%", "//", "!")) and not (label[1:].isdigit() and row.count)


def is_summary(row: Row) -> bool:
    """A row of means or totals under a table."""
    return bool(_SUMMARY.fullmatch(row.label))


def is_rule(row: Row) -> bool:
    """A line drawn with dashes or the like."""
    return bool(row.texts) and all(re.fullmatch(r"[-=_*+:| ]*", cell) for cell in row.cells())


def header_cells(row: Row, blank_separated: bool) -> list[str]:
    """The names in a header row, with no comment sign before them."""
    cells = row.cells()
    if is_comment(row):
        cells[0] = cells[0].lstrip("#%/! ")
    if not blank_separated:
        return cells
    # Blanks have also parted "Time (s)", "t / ms" and "450 nm".
    names: list[str] = []
    for word in filter(None, cells):
        last = names[-1] if names else ""
        unclosed = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        is_unit = word[0] in "([/" and not last.endswith((")", "]"))
        if 0 < len(last) < 80 and (
            unclosed or is_unit or last.endswith("/") or (word == "nm" and last[-1].isdigit())
        ):
            names[-1] += " " + word
        else:
            names.append(word)
    return names[1:] if names and names[0].casefold() == "data:" else names
