"""Which of several fits to the same columns the data supports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from analysis.fitting.fitted import Fitted
from analysis.fitting.optimiser import Optimum

# What one more fitted number must gain, in variances: about the 95% limit of chance. The dearer price of
# the Bayesian criterion would often keep a model too simple for its own intervals to hold.
PRICE = 4.0
# Where no model fits to the noise, a further absorber must explain this share of the change.
WORTH_A_SPECIES = 0.01


@dataclass(frozen=True)
class Trial:
    fitted: Fitted
    optimum: Optimum

    @property
    def size(self) -> int:
        return len(self.optimum.x) + self.fitted.projection.linear_terms


def price_of(closest: Trial) -> float:
    """With few points the variance is itself unsure, and the closest fit has flattered it."""
    freedom = max(closest.fitted.problem.observations.points - closest.size, 1)
    return float(PRICE * (stdtrit(freedom, 0.975) / 1.96) ** 2)


def scores(trials: Sequence[Trial], *, wary: bool = False) -> list[float]:
    """Lower is better. `wary` is for data with artefacts, which a spurious absorber could take up."""
    closest = min(trials, key=lambda trial: trial.optimum.cost)
    fitted, seen = closest.fitted, closest.fitted.problem.observations
    unit = max(closest.optimum.cost / max(seen.points - closest.size, 1), 1e-6)
    price = price_of(closest)
    if fitted.structure.significant:
        unit *= fitted.structure.memory
    if wary:
        gain = (WORTH_A_SPECIES * fitted.study.rank.change.values[0]) ** 2
        unit = max(unit, gain / (price * (1 + seen.values.shape[2])))
    return [trial.optimum.cost / unit + price * trial.size for trial in trials]


def ranked(trials: Sequence[Trial], found: Sequence[float]) -> tuple[Trial, list[dict[str, Any]]]:
    """The best by those scores, and the table of all for a Result."""
    order = np.argsort(found, kind="stable")
    table = []
    for place in order:
        model, x = trials[place].fitted.problem.model, trials[place].optimum.x
        values = {
            parameter.name: parameter.value(at) for parameter, at in zip(model.parameters, x, strict=True)
        }
        table.append({"model": model.label, "score": found[place], "values": values})
    return trials[order[0]], table
