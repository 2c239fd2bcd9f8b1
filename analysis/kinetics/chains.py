"""First-order chains of growing length. With free spectra they are sums of exponentials, found unaided."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np

from analysis.fitting.optimiser import Optimum, search
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.schema.dataset import Floats

MAX_STEPS = 6
_TRIALS_PER_DECADE = 1.5


@dataclass(frozen=True)
class Trial:
    """One mechanism at its best fit."""

    model: KineticModel
    problem: Problem
    optimum: Optimum

    @property
    def rates(self) -> Floats:
        """Of the first experiment."""
        values, _ = self.model.constants.of_experiment(self.optimum.x, 0)
        return values[: len(self.model.mechanism.reactions)]


def chain_text(steps: int) -> str:
    return " -> ".join(ascii_uppercase[: steps + 1])


def start_at(model: KineticModel, rates: Floats, earlier: Trial | None = None) -> Floats:
    """Parameters that give these constants. What else there is comes from an earlier fit, or is neutral."""
    constants = model.constants
    before = {}
    if earlier is not None:
        before = {p.name: x for p, x in zip(earlier.model.parameters, earlier.optimum.x, strict=True)}
    x = np.zeros(len(constants.parameters))
    for i, (parameter, target) in enumerate(zip(constants.parameters, constants.targets, strict=True)):
        if target is None:
            x[i] = before.get(parameter.name, 50 / parameter.scale)  # a usual activation energy
        elif target < len(rates):
            x[i] = np.log(max(rates[target], 1e-300))
        else:
            # Not quite on a bound: equal amounts, for one, are a stationary point by symmetry.
            neutral = np.clip(np.log(constants.scales.most), parameter.low + 0.7, parameter.high - 0.7)
            x[i] = before.get(parameter.name, neutral)
    return np.asarray(np.clip(x, *np.array([(p.low, p.high) for p in constants.parameters]).reshape(-1, 2).T))


def grow_chains(
    pose: Callable[[str], tuple[KineticModel, Problem]], tries: int, deadline: float, fastest: float = np.inf
) -> Iterator[Trial]:
    """Chains of one step, two steps and so on, each started from the last with a rate added."""
    last: Trial | None = None
    for steps in range(1, MAX_STEPS + 1):
        model, problem = pose(chain_text(steps))
        scales = model.constants.scales
        low, high = 0.3 / scales.longest_s, min(1.5 / scales.shortest_s, fastest)
        count = max(3, round(_TRIALS_PER_DECADE * np.log10(max(high / low, 1.0))) + 1)
        known = np.empty(0) if last is None else last.rates
        starts = [
            start_at(model, np.sort([*known, rate])[::-1], last) for rate in np.geomspace(low, high, count)
        ]
        optimum = search(problem, starts, tries, deadline, trust_first=False)[0]
        last = Trial(model, problem, optimum)
        yield last
