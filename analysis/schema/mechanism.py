"""Mechanisms as chemists write them: `E + S <-> ES; ES -> E + P`.

Each arrow is a step. Step i has the constant k<i>, and its reverse k<i>r.
"""

import re
from dataclasses import dataclass

import numpy as np

from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

MAX_CHARACTERS = 2000
MAX_SPECIES = 30
MAX_STEPS = 40

_REVERSIBLE = ("<->", "<=>", "<-->", "⇌", "⇄", "↔")
_ARROW = re.compile("|".join(map(re.escape, (*_REVERSIBLE, "-->", "->", "=>", "→", "⟶"))))
_TERM = re.compile(r"\s*(\d{1,2}(?:\.\d+)?)?\s*([^\W\d_][\w'*]*)(?:\s*\^\s*(\d(?:\.\d+)?))?\s*")


@dataclass(frozen=True)
class Reaction:
    """One direction of a step. Its rate is the constant times each reactant to its order."""

    constant: str
    orders: dict[str, float]
    changes: dict[str, float]
    equation: str  # such as "2 A + B -> C"

    @property
    def is_reverse(self) -> bool:
        return self.constant.endswith("r")

    @property
    def order(self) -> float:
        return sum(self.orders.values())


@dataclass(frozen=True)
class Mechanism:
    text: str
    species: tuple[str, ...]
    reactions: tuple[Reaction, ...]

    @property
    def constants(self) -> tuple[str, ...]:
        return tuple(reaction.constant for reaction in self.reactions)

    @property
    def step_count(self) -> int:
        """A reversible step counts once."""
        return sum(not reaction.is_reverse for reaction in self.reactions)

    @property
    def equations(self) -> dict[str, str]:
        """The reaction that each rate constant belongs to."""
        return {reaction.constant: reaction.equation for reaction in self.reactions}

    @property
    def is_first_order(self) -> bool:
        return all(list(reaction.orders.values()) == [1.0] for reaction in self.reactions)

    @property
    def orders(self) -> Floats:
        """Reactions by species."""
        return np.array([[r.orders.get(name, 0.0) for name in self.species] for r in self.reactions])

    @property
    def changes(self) -> Floats:
        """The stoichiometry: reactions by species."""
        return np.array([[r.changes.get(name, 0.0) for name in self.species] for r in self.reactions])


def parse_mechanism(text: str) -> Mechanism:
    """Steps are parted by `;`, `,` or new lines. `2 A` is a coefficient, `A^0` an order, `0` nothing."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the mechanism is longer than {MAX_CHARACTERS} characters")
    species: dict[str, None] = {}
    reactions: list[Reaction] = []
    step = 0
    lines = [" ".join(line.split()) for line in re.split(r"[;,\n]", text) if line.strip()]
    for line in lines:
        arrows = _ARROW.findall(line)
        if not arrows:
            raise InputError(f"the step {line!r} has no arrow; write -> or <->")
        sides = [_parse_side(side, line) for side in _ARROW.split(line)]
        for arrow, left, right in zip(arrows, sides, sides[1:], strict=False):
            step += 1
            species |= dict.fromkeys([*left, *right])
            reactions.append(_reaction(f"k{step}", left, right, line))
            if arrow in _REVERSIBLE:
                reactions.append(_reaction(f"k{step}r", right, left, line))
    if not reactions:
        raise InputError("the mechanism is empty; write steps such as 'A -> B'")
    if len(species) > MAX_SPECIES or step > MAX_STEPS:
        raise InputError(f"a mechanism may have at most {MAX_SPECIES} species and {MAX_STEPS} steps")
    return Mechanism("; ".join(lines), tuple(species), tuple(reactions))


_Side = dict[str, tuple[float, float]]  # species: coefficient and order


def _parse_side(side: str, line: str) -> _Side:
    if side.strip() in ("", "0", "∅"):
        return {}
    terms: _Side = {}
    for term in side.split("+"):
        match = _TERM.fullmatch(term)
        if match is None:
            fault = f"{term.strip()!r} is not a species" if term.strip() else "a species is missing at a '+'"
            raise InputError(f"in the step {line!r}, {fault}; write terms such as 'A', '2 B' or 'S^0'")
        coefficient = float(match[1] or 1)
        before = terms.get(match[2], (0.0, 0.0))
        terms[match[2]] = (before[0] + coefficient, before[1] + float(match[3] or coefficient))
    return terms


def _reaction(constant: str, left: _Side, right: _Side, line: str) -> Reaction:
    changes = {name: right.get(name, (0.0, 0.0))[0] - left.get(name, (0.0, 0.0))[0] for name in left | right}
    if not any(changes.values()):
        raise InputError(f"the step {line!r} changes nothing")
    orders = {name: order for name, (_, order) in left.items()}
    return Reaction(constant, orders, changes, f"{_side_text(left)} -> {_side_text(right)}")


def _side_text(side: _Side) -> str:
    terms = [
        name if coefficient == 1 else f"{coefficient:g} {name}" for name, (coefficient, _) in side.items()
    ]
    return " + ".join(terms) or "0"
