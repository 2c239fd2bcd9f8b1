"""Where single constants are not determined: the simple combinations of them that are."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, permutations

import numpy as np

from analysis.fitting.budget import ErrorBudget
from analysis.fitting.intervals import estimate_of
from analysis.fitting.model import Parameter, Quantity, values_at
from analysis.fitting.surface import ErrorSurface, Scaled, coverage_factor
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.expressions import Expression, parse_expression
from analysis.schema.result.estimate import Estimate

MAX_CONSTANTS = 8
# A combination says something new if its gradient is this far from the span of the earlier ones'.
_INDEPENDENT = 0.05


def determined_combinations(
    surface: ErrorSurface, budget: ErrorBudget, loose: Sequence[str], also_fitting: Sequence[Floats]
) -> dict[str, Estimate]:
    """As many independent ones as the data fixes, the simplest first. `also_fitting` are points along the valley."""
    parameters = list(surface.problem.model.parameters)
    units = {p.name: p.unit for p in parameters if p.logarithmic}
    loose = [name for name in loose if name in units][:MAX_CONSTANTS]
    if len(loose) < 2:
        return {}
    places = [place for place, parameter in enumerate(parameters) if parameter.name in loose]
    variances = np.linalg.eigvalsh(surface.noise_covariance[np.ix_(places, places)])
    half_widths = coverage_factor(surface.degrees_of_freedom) * np.sqrt(np.abs(variances))
    fixed_directions = int(np.sum(half_widths < 2 * thresholds.LINEAR_UP_TO))

    found: dict[str, Estimate] = {}
    gradients: list[Floats] = []
    for text in _forms(loose, units):
        if len(found) == fixed_directions:
            break
        quantity = Quantity(text, "", partial(_value, parse_expression(text), parameters))
        estimate, _ = estimate_of(quantity, surface, budget, also_fitting=also_fitting)
        low, high = estimate.low, estimate.high
        if low is None or high is None or high > thresholds.COMBINATION_RATIO * low:
            continue
        # It must hold along the whole valley, not only at this point of it.
        drifts = [abs(np.log(quantity.value(x) / estimate.value)) for x in also_fitting]
        gradient = Scaled.of(quantity, surface.x).gradient(surface.x)[places]
        is_new = np.linalg.matrix_rank(np.array([*gradients, gradient]), tol=_INDEPENDENT) > len(gradients)
        if is_new and max(drifts, default=0.0) <= np.log(high / low):
            found[text] = estimate
            gradients.append(gradient)
    return found


def _forms(loose: Sequence[str], units: dict[str, str]) -> Iterator[str]:
    """Those that kinetics meets: a relaxation rate, Km, an equilibrium constant, kcat/Km and the like."""
    sums = [(a, b) for a, b in combinations(list(units)[:MAX_CONSTANTS], 2) if units[a] == units[b]]
    sums_and_others = [(a, b, c) for a, b in sums for c in loose if c not in (a, b)]
    yield from (f"{a} + {b}" for a, b in sums if a in loose and b in loose)
    yield from (f"({a} + {b}) / {c}" for a, b, c in sums_and_others if units[c] != units[a])
    yield from (f"{b} / {a}" for a, b in combinations(loose, 2))
    yield from (f"{a} * {b}" for a, b in combinations(loose, 2))
    yield from (f"{a} * {b} / {c}" for a, b, c in permutations(loose, 3) if a < b)
    yield from (f"{c} * {d} / ({a} + {b})" for a, b, c in sums_and_others for d in (a, b))
    yield from (f"{a} + {b} + {c}" for a, b, c in combinations(loose, 3) if units[a] == units[b] == units[c])


def _value(expression: Expression, parameters: list[Parameter], x: Floats) -> float:
    return expression.value(values_at(parameters, x))
