"""What one cell holds: a number in some country's spelling, a missing value, or text."""

import math
import re
from dataclasses import dataclass

_COMMONEST = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_SURELY_POINT = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{4,}|[0-9]{1,2}))(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[.,' \u00a0\u202f\u2009\u2019])[0-9]{3}(?P<more>(?:(?P=group)[0-9]{3})*)"
    r"(?:(?!(?P=group))(?P<decimal>[.,])[0-9]+)?"
)
# As spreadsheets, R, MATLAB and the Windows C library write "no value".
_MISSING = re.compile(
    r"[+-]?(?:nan(?:\(ind\))?|inf(?:inity)?|\u221e|1[.,]#(?:inf|ind|qnan|io|j)0*)"
    r"|n/?a|n\.[ad]\.|null|none|missing|[-\u2013\u2014]{1,3}|#(?:n/a|nv|div/0!|num!|value!|ref!|zahl!|wert!)"
    # As plate readers write "beyond the range".
    r"|ovrflw|over|overflow|overload|#sat|#low|range\?|\?{3,}|invalid|masked",
    re.IGNORECASE,
)
_LONGEST_NUMBER = 64
# The typographic minus, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {ord(char) + 0xFEE0: char for char in "0123456789+-."}


@dataclass(frozen=True)
class Spelling:
    """How a file spells numbers. `grouped`: the other of point and comma separates thousands."""

    decimal: str = "."
    grouped: bool = False


_POINT = Spelling()


def parse_number(cell: str, spelling: Spelling) -> float | None:
    """The value of a trimmed cell: NaN for a mark of "no value", None for text.

    "1,234" among decimal points counts as text unless the file is known to group thousands.
    """
    if len(cell) > _LONGEST_NUMBER:
        return None
    if spelling.decimal == "." and _COMMONEST.fullmatch(cell):
        return float(cell)
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if grouped := _GROUPED.fullmatch(cell):
        mark = grouped["group"]
        if not is_ambiguous(cell) or (mark != spelling.decimal and spelling.grouped):
            return float(cell.replace(mark, "").replace(",", "."))
        if mark != spelling.decimal:
            return None
    if _PLAIN.fullmatch(cell):
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    return math.nan if _MISSING.fullmatch(cell) else None


def is_ambiguous(cell: str) -> bool:
    """Whether the one mark in a cell, as in 1,234, could be decimal or separate thousands."""
    grouped = _GROUPED.fullmatch(cell)
    return bool(grouped and grouped["group"] in ".," and not grouped["more"] and not grouped["decimal"])


def spelling_shown(cell: str) -> Spelling | None:
    """The spelling that a cell proves, if it proves one."""
    if _SURELY_POINT.fullmatch(cell):
        return _POINT
    if is_ambiguous(cell):
        return None
    if grouped := _GROUPED.fullmatch(cell):
        decimal = grouped["decimal"] or {".": ",", ",": "."}.get(grouped["group"])
        return Spelling(decimal, grouped["group"] in ".,") if decimal else None
    if _PLAIN.fullmatch(cell.translate(_TO_ASCII)):
        return next((Spelling(mark) for mark in ".," if mark in cell), None)
    return None


def is_percentage(cell: str) -> bool:
    return cell.endswith("%") and bool(_PLAIN.fullmatch(cell[:-1].rstrip().translate(_TO_ASCII)))


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def not_a_number(cell: str) -> str:
    """The cause to give for text where a number belongs."""
    if is_ambiguous(cell):
        return (
            f"the mark in {quoted(cell)} could be decimal or separate thousands. "
            "Name the decimal mark with decimal (--decimal): point or comma."
        )
    if is_percentage(cell):
        return (
            f"{quoted(cell)} is a percentage. Save the cells as plain numbers, with no % sign; "
            "if they are transmittance, convert them to absorbance."
        )
    return f"{quoted(cell)} is not a number."
