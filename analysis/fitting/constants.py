"""For a model whose constants are simply a list: which are searched, which are fixed, and what follows from them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from analysis.fitting.model import Parameter, Quantity, values_at
from analysis.schema.dataset import Floats
from analysis.schema.expressions import Expression, parse_expression

LN10 = float(np.log(10))


def decadic(name: str, low: float, high: float) -> Parameter:
    """A pK or log beta. It is searched in natural logarithms, so that it is judged as a rate constant is."""
    return Parameter(name, "", low * LN10, high * LN10, logarithmic=False, scale=1 / LN10)


@dataclass(frozen=True)
class Constants:
    every: Sequence[Parameter]
    fixed: Mapping[str, float]

    @cached_property
    def places(self) -> list[int]:
        """Of the searched ones among all."""
        return [i for i, parameter in enumerate(self.every) if parameter.name not in self.fixed]

    @cached_property
    def searched(self) -> list[Parameter]:
        return [self.every[i] for i in self.places]

    @cached_property
    def _held(self) -> Floats:
        return np.array([p.coordinate(self.fixed.get(p.name, 1.0)) for p in self.every])

    def full(self, x: Floats) -> Floats:
        """The coordinates of all constants. The last axis of x runs over the searched ones."""
        full = np.empty((*x.shape[:-1], len(self.every)))
        full[...] = self._held
        full[..., self.places] = x
        return full

    def starting_at(self, given: Mapping[str, float], otherwise: Floats) -> Floats:
        pairs = zip(self.searched, otherwise, strict=True)
        return np.array([p.coordinate(given[p.name]) if p.name in given else x for p, x in pairs])

    def values(self, x: Floats) -> dict[str, float]:
        return values_at(self.searched, x) | dict(self.fixed)

    def given(self) -> list[Quantity]:
        return [
            Quantity.given(p.name, p.unit, self.fixed[p.name]) for p in self.every if p.name in self.fixed
        ]


def derived_quantities(
    formulas: Mapping[str, str], values: Callable[[Floats], dict[str, float]], positive_names: Collection[str]
) -> list[Quantity]:
    """The user's own. A formula may use the names in `values`, and the formulas before it."""
    expressions = {name: parse_expression(text) for name, text in formulas.items()}
    positive = set(positive_names)
    quantities = []
    for name, expression in expressions.items():
        if expression.is_positive(positive):
            positive.add(name)
        quantities.append(
            Quantity(name, "", partial(derived_value, name, expressions, values), name in positive)
        )
    return quantities


def derived_value(
    name: str, expressions: Mapping[str, Expression], values: Callable[[Floats], dict[str, float]], x: Floats
) -> float:
    known = values(x)
    for each, expression in expressions.items():
        known[each] = expression.value(known)
    return known[name]
