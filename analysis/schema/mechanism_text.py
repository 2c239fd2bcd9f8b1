"""The text of a mechanism, cut into steps and terms. Here it is decided what is a name, a charge or a coefficient."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice

_REVERSIBLE = ("<->", "<=>", "<-->", "<==>", "⇌", "⇄", "⇋", "↔")
_IRREVERSIBLE = ("-->", "->", "=>", "→", "⟶")
_ARROW = re.compile("|".join(map(re.escape, (*_REVERSIBLE, *_IRREVERSIBLE, "="))))
# A comma between locants, as in 2,3-BPG, parts no steps.
_STEP_END = re.compile(r"[;\n]|(?<!\b\d),|,(?!\d(?:,\d)*-\w)")
# Of several plus signs in a row the last parts the terms, and those before it are a charge. So is that of Fe+3.
_PLUS = re.compile(r"\+(?!\s*\+|\s*$|\d\s*(?:\+|$))")

_GROUP = r"(?:\(_+\)|\[_+\])"
_LOCANTS = r"\d+(?:,\d+)*-"
_MARKS = "'*\N{PRIME}•·‡†⁺⁻"
_BODY = rf"(?:[^\W\d_]|{_GROUP})(?:[\w{_MARKS}]|{_GROUP}|[.:-](?=[\w(\[]))*\.?"
_CHARGE = r"(?:\^?[+-]\d|(?:\^\d?)?(?:\++|-+|\N{MINUS SIGN}))[*•·.]?"
_TERM = re.compile(
    r"(?:(?P<coefficient>\d{1,2}(?:\.\d+)?)\s+|(?P<digits>\d{1,2}(?:\.\d+)?))??"
    rf"(?P<name>(?:{_LOCANTS}|(?<=\s)\d{{1,2}})?{_BODY}(?:{_CHARGE})?)"
    r"(?:\s*\^\s*(?P<order>\d(?:\.\d+)?))?"
)

_PLACEHOLDER = re.compile(r"[^\W\d_][\d'*]*")
_FORMULA = re.compile(r"(?:[HCNOFPSKI]|[A-Z]?[a-z]+|[\W\d_])+")
# Abbreviations that are hardly ever seen without a locant: phosphoglycerate, oxoglutarate, nitrophenol and so on.
_TAKES_A_LOCANT = re.compile(r"PG[AL]?|[OK]G|NP[ABP]?|MU[GP]?|HTP?|FU|DG|HB|AP")
# No elementary step has more molecules of one reactant than this.
_HIGHEST_MOLECULARITY = 3


@dataclass(frozen=True)
class Term:
    name: str
    coefficient: float = 1.0
    order: float | None = None  # if it is not the coefficient
    digits: str = ""  # those that touch the name, which may be a coefficient or a part of it


@dataclass(frozen=True)
class Step:
    line: str  # in which it was written
    left: tuple[Term, ...]
    right: tuple[Term, ...]
    reversible: bool


def lines_of(text: str) -> list[str]:
    return [" ".join(line.split()) for line in _split(text, _STEP_END)[::2] if line.strip()]


def read_steps(lines: list[str]) -> Noted[list[Step]]:
    """The warnings say how anything that has two readings was read."""
    written = [step for line in lines for step in _steps_in(line)]
    with_digits = dict.fromkeys(term for term in _terms(written) if term.digits)
    settled, notices = {}, []
    for term in with_digits:
        if is_name := _digits_are_of_the_name(term, written):
            settled[term] = Term(term.digits + term.name, 1.0, term.order)
        if is_name or _may_be_a_name(term, written):
            notices.append(_reading_of(term, is_name=is_name))

    def side(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(settled.get(term, term) for term in terms)

    steps = [replace(step, left=side(step.left), right=side(step.right)) for step in written]
    return Noted(steps, [*notices, *_double_bonds(lines)])


def _masked(text: str) -> str:
    """With underscores for all that stands in brackets, where a sign is only a part of a name."""
    characters = list(text)
    opened: list[int] = []
    for place, character in enumerate(text):
        if character.isspace():
            opened.clear()
        elif character in "([":
            opened.append(place)
        elif character in ")]" and opened:
            first = opened.pop() + 1
            characters[first:place] = "_" * (place - first)
    return "".join(characters)


def _split(text: str, separator: re.Pattern[str]) -> list[str]:
    """The pieces, with the separators between them."""
    cuts = [0, *(end for match in separator.finditer(_masked(text)) for end in match.span()), len(text)]
    return [text[start:stop] for start, stop in pairwise(cuts)]


def _steps_in(line: str) -> Iterator[Step]:
    pieces = _split(line, _ARROW)
    if len(pieces) == 1:
        raise InputError(f"the step {line!r} has no arrow; write -> or <->")
    sides = [_side(piece.strip(), line) for piece in pieces[::2]]
    for arrow, left, right in zip(pieces[1::2], sides, sides[1:], strict=False):
        yield Step(line, left, right, arrow not in _IRREVERSIBLE)


def _side(text: str, line: str) -> tuple[Term, ...]:
    if text in ("", "0", "∅"):
        return ()
    return tuple(_term(piece.strip(), line) for piece in _split(text, _PLUS)[::2])


def _term(text: str, line: str) -> Term:
    match = _TERM.fullmatch(_masked(text))
    if match is None:
        is_missing = not text or text.endswith(" +")
        fault = "a species is missing at a '+'" if is_missing else f"{text!r} is not a species"
        raise InputError(
            f"in the step {line!r}, {fault}; write terms such as 'A', '2 B', 'Fe3+', 'E.S' or 'S^0'"
        )
    name = text[slice(*match.span("name"))]
    if re.fullmatch(r"\[_+\]", match["name"]):
        name = name[1:-1]
    digits = match["digits"] or ""
    coefficient = float(match["coefficient"] or digits or 1)
    order = None if match["order"] is None else float(match["order"])
    return Term(name, coefficient, order, digits if digits.isdigit() and name[0].isalpha() else "")


def _terms(steps: list[Step]) -> list[Term]:
    return [term for step in steps for term in (*step.left, *step.right)]


def _digits_are_of_the_name(term: Term, steps: list[Step]) -> bool:
    """As in 2PG or 3MLCT. They are a coefficient unless that makes no sense or the name is a well-known one."""
    terms = _terms(steps)
    if any(other.name == term.digits + term.name for other in terms):
        return True
    written_with = {other.digits for other in terms if other.name == term.name}
    # The digits on the two sides of each step that has nothing else in it, such as 1MLCT -> 3MLCT.
    alone = [
        {step.left[0].digits, step.right[0].digits}
        for step in steps
        if [[each.name for each in side] for side in (step.left, step.right)] == [[term.name]] * 2
    ]
    if _PLACEHOLDER.fullmatch(term.name) and term.name != "O2":
        return any("1" in pair and "" not in pair for pair in alone)
    # Nobody writes a coefficient of 1, so that is a singlet. 2 X -> X is an annihilation, but 3 X -> X is nothing.
    if "1" in written_with or any(term.digits in pair and pair != {"", "2"} for pair in alone):
        return True
    if "" in written_with:
        return False
    if _TAKES_A_LOCANT.fullmatch(term.name):
        return True
    reacts = any(term in step.left for step in steps) and term.order is None
    return reacts and term.coefficient > _HIGHEST_MOLECULARITY and not _FORMULA.fullmatch(term.name)


def _may_be_a_name(term: Term, steps: list[Step]) -> bool:
    """Whether a coefficient is in doubt: nothing else shows the species without it, and it is no plain formula."""
    if any(other.name == term.name and not other.digits for other in _terms(steps)):
        return False
    is_plain = _PLACEHOLDER.fullmatch(term.name) or _FORMULA.fullmatch(term.name)
    is_a_compound_number = len(term.name) == 1 and term.name.islower()
    return not is_plain or is_a_compound_number


def _reading_of(term: Term, *, is_name: bool) -> Notice:
    written, apart = term.digits + term.name, f"{term.digits} {term.name}"
    if is_name:
        message = f"{written} was read as the name of one species. If {term.digits} is a coefficient, write `{apart}`."
    else:
        message = (
            f"{written} was read as {term.digits} molecules of {term.name}, which changes the rate law and its "
            f"constant. If it is the name of one species, write `[{written}]`; if not, `{apart}`."
        )
    return Notice("mechanism_reading", message)


def _double_bonds(lines: list[str]) -> Iterator[Notice]:
    for line in lines:
        if re.search(r"\S=O\b", _masked(line)) and len(_split(line, _ARROW)) > 3:
            message = (
                f"In {line}, = was read as an equilibrium. If it is a double bond, put the whole name in "
                "square brackets."
            )
            yield Notice("mechanism_reading", message)
