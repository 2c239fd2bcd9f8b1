"""Arithmetic that a user writes, such as "(k1r + k2) / k1". It is parsed here and never run as code."""

import operator
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass

import numpy as np

from analysis.schema.errors import InputError

MAX_CHARACTERS = 300
MAX_DEPTH = 20

_TOKEN = re.compile(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+(?:[eE][-+]?\d+)?|[^\W\d]\w*|\*\*|\S)")
_FUNCTIONS = {"exp": np.exp, "ln": np.log, "log10": np.log10, "sqrt": np.sqrt}
_OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}

# A number, a name, or an operator or function with its arguments.
_Node = float | str | tuple[str, "tuple[_Node, ...]"]
# A unit as the power of each base unit; None where it cannot be told.
Powers = dict[str, float] | None


@dataclass(frozen=True)
class Expression:
    text: str
    names: frozenset[str]
    _tree: _Node

    def value(self, known: Mapping[str, float]) -> float:
        """NaN or infinite where the arithmetic has no answer."""
        with np.errstate(all="ignore"):
            return float(_value(self._tree, known))

    def powers(self, units: Mapping[str, Powers]) -> Powers:
        return _powers(self._tree, units)

    def is_positive(self, positive_names: Container[str]) -> bool:
        """Whether its form alone keeps it above zero, as for a ratio of rates but not for their difference.

        Only such a quantity has an interval that is symmetric in its logarithm.
        """
        return _sign(self._tree, positive_names) > 0


def parse_expression(text: str) -> Expression:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"an expression may have at most {MAX_CHARACTERS} characters")
    parser = _Parser(text)
    tree = parser.sum(0)
    if parser.tokens:
        raise parser.error("an operator")
    return Expression(text, frozenset(parser.names), tree)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = ["^" if token == "**" else token for token in _TOKEN.findall(text)]
        self.names: set[str] = set()

    def error(self, wanted: str) -> InputError:
        found = repr(self.tokens[0]) if self.tokens else "nothing"
        return InputError(f"in {self.text!r}, {found} stands where {wanted} should")

    def take(self, *choices: str) -> str | None:
        return self.tokens.pop(0) if self.tokens and self.tokens[0] in choices else None

    def sum(self, depth: int) -> _Node:
        node = self.product(depth)
        while sign := self.take("+", "-"):
            node = (sign, (node, self.product(depth)))
        return node

    def product(self, depth: int) -> _Node:
        node = self.power(depth)
        while sign := self.take("*", "/"):
            node = (sign, (node, self.power(depth)))
        return node

    def power(self, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            raise InputError(f"an expression may be nested at most {MAX_DEPTH} deep")
        if self.take("-"):
            return ("*", (-1.0, self.power(depth + 1)))
        node = self.atom(depth)
        return ("^", (node, self.power(depth + 1))) if self.take("^") else node

    def atom(self, depth: int) -> _Node:
        if self.tokens[:2] == ["log", "("]:
            raise InputError(
                f"in {self.text!r}, log could mean either logarithm; write ln for the natural one, "
                "or log10 for the decadic one"
            )
        function = self.take(*_FUNCTIONS)
        if self.take("("):
            node = self.sum(depth + 1)
            if not self.take(")"):
                raise self.error("')'")
            return (function, (node,)) if function else node
        token = self.tokens[0] if self.tokens and not function else ""
        if re.fullmatch(r"[0-9.]*[0-9]\.?([eE][-+]?[0-9]+)?", token):
            return float(self.tokens.pop(0))
        if not token.isidentifier():
            raise self.error("'('" if function else "a name or a number")
        self.names.add(token)
        return self.tokens.pop(0)


def _value(node: _Node, known: Mapping[str, float]) -> np.float64:
    if not isinstance(node, tuple):
        return np.float64(known[node] if isinstance(node, str) else node)
    apply: Callable[..., float] = _OPERATORS.get(node[0]) or _FUNCTIONS[node[0]]
    return np.float64(apply(*(_value(argument, known) for argument in node[1])))


def _names_in(node: _Node) -> set[str]:
    if isinstance(node, tuple):
        return set().union(*map(_names_in, node[1]))
    return {node} if isinstance(node, str) else set()


def _constant(node: _Node) -> float:
    with np.errstate(all="ignore"):
        return float(_value(node, {}))


def _sign(node: _Node, positive_names: Container[str]) -> int:
    """1 or -1 if the sign is the same whatever the names' values, and 0 if it may be either."""
    if not _names_in(node):
        return int(np.sign(np.nan_to_num(_constant(node))))
    if not isinstance(node, tuple):
        return int(node in positive_names)
    name, arguments = node
    signs = [_sign(argument, positive_names) for argument in arguments]
    if name == "exp":
        return 1
    if name in ("sqrt", "^"):
        # A base that may be zero gives a power that may be, and zero has no logarithm.
        return max(signs[0], 0)
    if name in ("*", "/"):
        return signs[0] * signs[1]
    if name in ("+", "-"):
        added = signs[1] if name == "+" else -signs[1]
        return added if added == signs[0] else 0
    return 0


def _powers(node: _Node, units: Mapping[str, Powers]) -> Powers:
    if not isinstance(node, tuple):
        return units.get(node) if isinstance(node, str) else {}
    name, arguments = node
    if name in ("exp", "ln", "log10"):
        return {}
    first = _powers(arguments[0], units)
    if first is None:
        return None
    if name == "sqrt":
        return {base: power / 2 for base, power in first.items()}
    if name == "^":
        if _names_in(arguments[1]):
            return None
        return {base: power * _constant(arguments[1]) for base, power in first.items()}
    second = _powers(arguments[1], units)
    if second is None or name in ("+", "-"):
        return first if first == second else None
    sign = 1 if name == "*" else -1
    combined = {base: first.get(base, 0.0) + sign * second.get(base, 0.0) for base in first | second}
    return {base: power for base, power in combined.items() if power}


def unit_text(powers: Powers) -> str:
    """Such as "1/(uM s)"."""

    def factors(sign: int) -> str:
        chosen = [(base, sign * power) for base, power in (powers or {}).items() if sign * power > 0]
        return " ".join(base if power == 1 else f"{base}^{power:g}" for base, power in chosen)

    above, below = factors(1), factors(-1)
    if not below:
        return above
    if " " in below:
        below = f"({below})"
    return f"{above or 1}/{below}"
