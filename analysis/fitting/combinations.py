"""Where single constants are not determined: the simple combinations of them that are."""

from dataclasses import replace
from functools import partial
from itertools import combinations, permutations

import numpy as np

from analysis.fitting.intervals import DOUBTFUL, Interval, Landscape
from analysis.fitting.model import Parameter, Quantity
from analysis.schema.dataset import Floats
from analysis.schema.expressions import Expression, parse_expression

MAX_CONSTANTS = 8


def determined_combinations(landscape: Landscape, loose: list[str]) -> dict[str, Interval]:
    """As many independent ones as the data fixes, the simplest first."""
    parameters = list(landscape.problem.model.parameters)
    units = {p.name: p.unit for p in parameters if p.logarithmic}
    loose = [name for name in loose if name in units][:MAX_CONSTANTS]
    places = [i for i, parameter in enumerate(parameters) if parameter.name in loose]
    if len(loose) < 2:
        return {}
    spread = np.linalg.eigvalsh(landscape.covariance[np.ix_(places, places)])
    wanted = int(np.sum(landscape.quantile * np.sqrt(np.abs(spread)) < 2 * DOUBTFUL))
    found: dict[str, Interval] = {}
    gradients: list[Floats] = []
    for text in _forms(loose, units) if wanted else ():
        quantity = Quantity(text, "", partial(_value, parse_expression(text), parameters))
        interval = landscape.interval(quantity, "never")
        if interval.low is None or interval.high is None or interval.high > 3 * interval.low:
            continue
        # It must also hold along the whole valley, not only at this point of it.
        width = np.log(interval.high / interval.low)
        drift = [abs(np.log(quantity.value(x) / interval.value)) for x in landscape.also_fitting]
        steps = 1e-5 * np.eye(len(parameters))[places]
        gradient = (
            np.array([quantity.value(landscape.x + step) / interval.value - 1 for step in steps]) / 1e-5
        )
        new = np.linalg.matrix_rank(np.array([*gradients, gradient]), tol=0.05) > len(gradients)
        if new and max(drift, default=0.0) <= width:
            found[text] = replace(interval, determined=True)
            gradients.append(gradient)
            if len(found) == wanted:
                break
    return found


def _forms(loose: list[str], units: dict[str, str]) -> list[str]:
    sums = [(a, b) for a, b in combinations(list(units)[:MAX_CONSTANTS], 2) if units[a] == units[b]]
    return [
        *(f"{a} + {b}" for a, b in sums if a in loose and b in loose),
        *(f"({a} + {b}) / {c}" for a, b in sums for c in loose if c not in (a, b) and units[c] != units[a]),
        *(f"{b} / {a}" for a, b in combinations(loose, 2)),
        *(f"{a} * {b}" for a, b in combinations(loose, 2)),
        *(f"{a} * {b} / {c}" for a, b, c in permutations(loose, 3) if a < b),
        *(f"{c} * {d} / ({a} + {b})" for a, b in sums for c in loose for d in (a, b) if c not in (a, b)),
        *(f"{a} + {b} + {c}" for a, b, c in combinations(loose, 3) if units[a] == units[b] == units[c]),
    ]


def _value(expression: Expression, parameters: list[Parameter], x: Floats) -> float:
    return expression.value({p.name: p.value(at) for p, at in zip(parameters, x, strict=True)})
