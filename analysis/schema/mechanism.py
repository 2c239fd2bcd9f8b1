"""Mechanisms as chemists write them: `E + S <-> ES; ES -> E + P`.

Each arrow is a step. Step i has the constant k<i>, and its reverse k<i>r.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.mechanism_text import Term, lines_of, read_steps
from analysis.schema.notices import Notice

MAX_CHARACTERS = 2000
MAX_SPECIES = 30
MAX_STEPS = 40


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

    @property
    def products(self) -> list[str]:
        return [name for name, change in self.changes.items() if change > 0]

    @property
    def rate_law(self) -> str:
        """Such as "k1 [E] [L]" or "k2 [A]^2"."""
        factors = [self.constant]
        for name, order in self.orders.items():
            if order:
                factors.append(f"[{name}]" if order == 1 else f"[{name}]^{order:g}")
        return " ".join(factors)


@dataclass(frozen=True)
class Mechanism:
    text: str
    species: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    notices: tuple[Notice, ...] = ()  # how anything that has two readings was read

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
    def rate_laws(self) -> dict[str, str]:
        """The rate of the reaction that each rate constant belongs to."""
        return {reaction.constant: reaction.rate_law for reaction in self.reactions}

    @cached_property
    def steps_in_sequence(self) -> tuple[Reaction, ...]:
        """The forward reactions in the order in which they can happen, however they were written."""
        return tuple(_in_sequence(self._forward, _needed_at_start(self._forward)))

    @cached_property
    def starting_species(self) -> tuple[str, ...]:
        """Those that must be there at the start for every step to run forward, as they come to react."""
        needed = _needed_at_start(self._forward)
        reactants = dict.fromkeys(name for step in self.steps_in_sequence for name in step.orders)
        return tuple(name for name in reactants if name in needed)

    @property
    def _forward(self) -> list[Reaction]:
        return [reaction for reaction in self.reactions if not reaction.is_reverse]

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


@lru_cache(maxsize=256)
def parse_mechanism(text: str) -> Mechanism:
    """Steps are parted by `;`, `,` or new lines. `2 A` is a coefficient, `A^0` an order, `0` nothing."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the mechanism is longer than {MAX_CHARACTERS} characters")
    lines = lines_of(text)
    steps, notices = read_steps(lines)
    if not steps:
        raise InputError("the mechanism is empty; write steps such as 'A -> B'")
    species: dict[str, None] = {}
    reactions: list[Reaction] = []
    for number, step in enumerate(steps, 1):
        left, right = _summed(step.left), _summed(step.right)
        species |= dict.fromkeys([*left, *right])
        reactions.append(_reaction(f"k{number}", left, right, step.line))
        if step.reversible:
            reactions.append(_reaction(f"k{number}r", right, left, step.line))
    if len(species) > MAX_SPECIES or len(steps) > MAX_STEPS:
        raise InputError(f"a mechanism may have at most {MAX_SPECIES} species and {MAX_STEPS} steps")
    return Mechanism("; ".join(lines), tuple(species), tuple(reactions), tuple(notices))


_Side = dict[str, tuple[float, float]]  # species: coefficient and order


def _summed(terms: Iterable[Term]) -> _Side:
    side: _Side = {}
    for term in terms:
        coefficient, order = side.get(term.name, (0.0, 0.0))
        own_order = term.coefficient if term.order is None else term.order
        side[term.name] = (coefficient + term.coefficient, order + own_order)
    return side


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


def _in_sequence(steps: list[Reaction], at_start: set[str]) -> list[Reaction]:
    """The steps that can run: first those that need only what is there, then those that need their products."""
    present, waiting, sequence = set(at_start), steps, []
    made = {name for step in steps for name in step.products}
    while ready := [step for step in waiting if step.orders.keys() <= present]:
        # A step that only uses up a seed comes after the one that feeds it.
        sequence += sorted(ready, key=lambda step: step.orders.keys() <= made)
        waiting = [step for step in waiting if not step.orders.keys() <= present]
        present.update(name for step in ready for name in step.products)
    return sequence


def _needed_at_start(steps: list[Reaction]) -> set[str]:
    """What no step makes, and one way into each cycle.

    A catalyst enters free, where it meets its substrate. Only a cycle with no such place starts as it was written.
    """
    made = {name for step in steps for name in step.products}
    complexes = {name for step in steps if len(step.orders) > len(step.products) for name in step.products}
    needed = {name for step in steps for name in step.orders} - made
    while len(running := _in_sequence(steps, needed)) < len(steps):
        present = needed.union(*(step.products for step in running))
        ways_in = []
        for place, step in enumerate(steps):
            if missing := step.orders.keys() - present:
                steps_freed = len(_in_sequence(steps, needed | missing))
                meets_substrate = len(missing) < len(step.orders) and not missing & complexes
                ways_in.append((-steps_freed, not meets_substrate, place, missing))
        needed |= min(ways_in)[-1]
    return needed
