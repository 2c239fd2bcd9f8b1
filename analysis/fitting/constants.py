"""A model's constants: which are searched, which are fixed, and what follows from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from analysis.fitting.model import Parameter, Quantity
from analysis.schema.dataset import Floats
from analysis.schema.expressions import Expression, parse_expression

LN10 = float(np.log(10))


def decadic(name: str, low: float, high: float) -> Parameter:
    """A pK or log beta. It is searched in natural logarithms, so that it is judged as a rate constant is."""
    return Parameter(name, "", low * LN10, high * LN10, logarithmic=False, scale=1 / LN10)


def coordinate(parameter: Parameter, value: float) -> float:
    return float(np.log(max(value, 1e-300))) if parameter.logarithmic else value / parameter.scale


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
        return np.array([coordinate(p, self.fixed.get(p.name, 1.0)) for p in self.every])

    def full(self, x: Floats) -> Floats:
        """The coordinates of all constants. The last axis of x runs over the searched ones."""
        full = np.empty((*x.shape[:-1], len(self.every)))
        full[...] = self._held
        full[..., self.places] = x
        return full

    def starting_at(self, given: Mapping[str, float], otherwise: Floats) -> Floats:
        pairs = zip(self.searched, otherwise, strict=True)
        return np.array([coordinate(p, given[p.name]) if p.name in given else x for p, x in pairs])

    def values(self, x: Floats) -> dict[str, float]:
        return {p.name: p.value(at) for p, at in zip(self.searched, x, strict=True)} | dict(self.fixed)

    def found(self) -> list[Quantity]:
        return [Quantity(p.name, p.unit, partial(self._value, p.name), p.logarithmic) for p in self.searched]

    def _value(self, name: str, x: Floats) -> float:
        return self.values(x)[name]

    def given(self) -> list[Quantity]:
        return [
            Quantity(p.name, p.unit, partial(_always, self.fixed[p.name]), p.logarithmic, fixed=True)
            for p in self.every
            if p.name in self.fixed
        ]


def derived_quantities(
    texts: Mapping[str, str], values: Callable[[Floats], dict[str, float]], *, of_logarithms: bool
) -> list[Quantity]:
    """The user's own. Sums and differences of logarithms have symmetric intervals as they stand."""
    expressions = {name: parse_expression(text) for name, text in texts.items()}
    return [
        Quantity(
            name,
            "",
            partial(_derived, name, expressions, values),
            not of_logarithms or any(sign in text for sign in ("^", "**", "exp")),
        )
        for name, text in texts.items()
    ]


def _always(value: float, x: Floats) -> float:
    return value


def _derived(
    name: str, expressions: dict[str, Expression], values: Callable[[Floats], dict[str, float]], x: Floats
) -> float:
    known = values(x)
    for each, expression in expressions.items():
        known[each] = expression.value(known)
    return known[name]
