"""The user's formulas: their slopes, and how the free parameters in them are searched."""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.fitting.model import Parameter
from analysis.schema.dataset import Floats
from analysis.schema.expressions import Expression

_STEP = 1e-6
# In steps of 1 from its starting value: how far a free parameter may go.
_REACH, _REACH_IN_SIGNAL = 60.0, 1e6


def with_slopes(expression: Expression, layers: Mapping[str, Floats]) -> Floats:
    """Each name's last axis holds its value and then its slopes, and so does that of the answer."""
    values = {name: layers[name][..., :1] for name in expression.names}
    steps = {name: _STEP * layers[name][..., 1:] for name in expression.names}
    above = expression.values({name: values[name] + steps[name] for name in values})
    below = expression.values({name: values[name] - steps[name] for name in values})
    shape = next(iter(layers.values())).shape
    found = np.empty(np.broadcast_shapes(shape, *(layers[name].shape for name in expression.names)))
    found[..., :1] = expression.values(values)
    with np.errstate(invalid="ignore"):
        found[..., 1:] = np.nan_to_num((above - below) / (2 * _STEP))
    return found


def free_parameter(
    name: str,
    guesses: Mapping[str, Floats],
    ties: Sequence[Expression],
    signal: Expression | None,
    signal_size: float,
) -> Parameter:
    """`guesses` are rough values of every name, in each experiment. That of this one is the user's start.

    A positive factor in a rate law is searched as a logarithm, as a rate constant is. Anything else may change sign,
    and its step of 1 is what changes a rate by a factor of e, or the signal by its own size.
    """
    start = float(guesses[name][0])
    in_signal = signal is not None and name in signal.names
    if start > 0 and not in_signal and not any(name in tie.exponents for tie in ties):
        return Parameter(name, "", np.log(start) - _REACH / 2, np.log(start) + _REACH / 2)

    size = abs(start) or 1.0
    layers = {
        each: np.column_stack([values, np.full(len(values), size * (each == name))])
        for each, values in guesses.items()
    }
    effects = []
    in_exponent = signal is not None and name in signal.exponents
    for formula in [*ties, signal] if signal is not None and in_exponent else ties:
        value, slope = with_slopes(formula, layers).T
        effects += list(np.abs(slope[value != 0] / value[value != 0]))
    if signal is not None and not in_exponent:
        effects += list(np.abs(with_slopes(signal, layers)[:, 1]) / signal_size)
    largest = max((effect for effect in effects if np.isfinite(effect)), default=0.0)
    step = size / largest if largest > 0 else size
    if in_signal and not in_exponent:
        # However far off its start is, it must be able to get to zero before the rates run away.
        step = max(step, abs(start))
    reach = _REACH_IN_SIGNAL if in_signal else _REACH
    return Parameter(name, "", start / step - reach, start / step + reach, logarithmic=False, scale=step)
