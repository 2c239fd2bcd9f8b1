"""Which separator and which decimal mark a text table uses."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from analysis.io.cells import Spelling, is_ambiguous, not_a_number, parse_number, spelling_shown
from analysis.schema.errors import InputError

BLANKS = " "
# In order of trust: tabs and semicolons seldom turn up by accident, blanks do.
_SEPARATORS = ("\t", ";", "|", ",", BLANKS)
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_STARTS_AS_NUMBER = re.compile(r"\W{0,20}\d")
_SAMPLE_LINES = 50
_SAMPLE_LENGTH = 400


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, not yet trimmed."""
    if '"' not in line:
        return line.split() if separator == BLANKS and line.isascii() else _split_plain(line, separator)
    if separator == BLANKS:
        return [inside or bare for inside, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _split_plain(line: str, separator: str) -> list[str]:
    if separator != BLANKS:
        return line.split(separator)
    # A no-break space may group thousands, so it does not end a cell.
    return [word for word in line.replace("\t", " ").split(" ") if word.strip()]


def detect(lines: Sequence[str], name: str, decimal: str | None) -> tuple[str, Spelling]:
    """The separator under which most of the text is numbers, and the spelling of those numbers."""
    sample = _sample(lines)
    scores = {sep: sum(_score(line, sep) for _, line in sample) for sep in _SEPARATORS}
    separator = next(sep for sep in _SEPARATORS if scores[sep] >= 0.8 * max(scores.values()))
    cells = []
    for number, line in sample:
        found = [cell.strip() for cell in split(line, separator)]
        if len(line) == _SAMPLE_LENGTH:
            found = found[:-1]  # the sample may end within that cell
        cells += [(number, cell) for cell in found]
    if separator == ",":
        _refuse_split_decimals(sample, name)
    return separator, choose_spelling(cells, name, decimal, comma_likely=separator == ";")


def choose_spelling(
    cells: Iterable[tuple[int, str]], name: str, decimal: str | None, comma_likely: bool = False
) -> Spelling:
    """The spelling that the cells (each with its line number) prove, unless `decimal` names it."""
    if decimal:
        return Spelling(decimal, grouped=True)
    cells = list(cells)
    shown = [spelling for _, cell in cells if (spelling := spelling_shown(cell))]
    if shown:
        marks = Counter(spelling.decimal for spelling in shown)
        mark, _ = marks.most_common(1)[0]
        groups_thousands = len(marks) == 1 and Spelling(mark, grouped=True) in shown
        return Spelling(mark, groups_thousands)
    # Where commas are decimal, 987 and 1.234 may be neighbours.
    points_may_group = comma_likely and any(len(cell) == 3 and cell.isdigit() for _, cell in cells)
    for line, cell in cells:
        if is_ambiguous(cell) and ("," in cell or points_may_group):
            if comma_likely and "," in cell:
                return Spelling(",")
            raise InputError(f"{name}, line {line}: {not_a_number(cell)}")
    return Spelling()


def _sample(lines: Sequence[str]) -> list[tuple[int, str]]:
    filled = [i for i, line in enumerate(lines) if line]
    # Sampled apart, so that a long log cannot crowd out a short table.
    numeric = [i for i in filled if _STARTS_AS_NUMBER.match(lines[i])]
    chosen = {i for group in (filled, numeric) for i in group[:: len(group) // _SAMPLE_LINES + 1]}
    return [(i + 1, lines[i][:_SAMPLE_LENGTH]) for i in sorted(chosen)]


def _score(line: str, separator: str) -> float:
    """The characters that are numbers under this separator, times their share of the line."""
    cells = [cell.strip() for cell in split(line, separator)]
    if len(cells) < 2:
        return 0.0
    either = Spelling(grouped=True)
    digits = sum(len(cell) + 1 for cell in cells if parse_number(cell, either) is not None)
    if not digits:
        return 0.0
    characters = sum(len(cell) + 1 for cell in cells if cell)
    return digits**2 / characters


def _refuse_split_decimals(sample: list[tuple[int, str]], name: str) -> None:
    """Catch "0,001,0,25": whole numbers only, and some of them with leading zeros."""
    numeric = [(number, line) for number, line in sample if _STARTS_AS_NUMBER.match(line)]
    whole = [(number, line) for number, line in numeric if re.fullmatch(r"[-+0-9,eE ]+", line)]
    if len(whole) <= len(numeric) / 2:
        return
    for number, line in whole:
        if re.search(r",0[0-9]", line):
            raise InputError(
                f"{name}, line {number}: commas seem to mark decimals here, and nothing else separates "
                "the columns. Save at least two columns, with semicolons or tabs between them."
            )
