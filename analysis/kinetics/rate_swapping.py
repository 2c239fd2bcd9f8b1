"""Which step is the faster. A chain fits equally well with its rates in any order (the flip-flop ambiguity)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import factorial

import numpy as np

from analysis.fitting.optimiser import Optimum, cost_at
from analysis.kinetics.problem import KineticFit
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

MAX_ORDERS = 120
# In the logarithm: solutions closer than the first are the same, and rates closer than the second are each other's.
_SAME_SOLUTION, _SAME_RATE = 0.02, 0.1
# A species' bands are where its spectrum is above this share of its peak.
_BAND = 0.3


@dataclass(frozen=True)
class Solutions:
    """The preferred solution, and the others that fit as well with spectra that are as physical."""

    best: KineticFit
    others: list[KineticFit]


def choose_solution(fitted: KineticFit, optima: Sequence[Optimum] = ()) -> Solutions:
    """Among `fitted`, its rates in other orders, and the optima that other starts led to."""
    problem, cost = fitted.problem, fitted.optimum.cost
    # A reordering fits exactly as well. Only other optima need allowance for correlated residuals.
    inflation = fitted.structure.inflation if len(optima) > 1 else 1.0
    limit = cost * (1 + thresholds.EQUALLY_GOOD * inflation / problem.observations.points)
    as_good = [optimum.x for optimum in optima if optimum.cost <= limit]
    as_good += [x for x in _reorderings(fitted) if cost_at(problem, x) <= limit + 1e-9 * cost]
    distinct = [fitted]
    for x in as_good:
        if all(np.abs(x - other.x).max(initial=0.0) > _SAME_SOLUTION for other in distinct):
            distinct.append(fitted.at(x))
    if len(distinct) == 1:
        return Solutions(fitted, [])

    physical = distinct
    if not fitted.matrix.is_difference:
        least = min(solution.negativity for solution in distinct)
        physical = [
            each for each in distinct if each.negativity <= 1.5 * least + thresholds.NEGLIGIBLE_NEGATIVITY
        ]
    chosen = _preferred(physical)
    return Solutions(chosen, [other for other in physical if not _is_renaming(other, chosen)])


def is_reordering(x: Floats, other: Floats) -> bool:
    return bool(np.allclose(np.sort(x), np.sort(other), atol=_SAME_RATE))


def _is_renaming(other: KineticFit, chosen: KineticFit) -> bool:
    """Parallel steps can swap their names, and nothing else changes."""
    tolerance = 1e-3 * np.abs(chosen.spectra).max()
    same_spectra = np.allclose(np.sort(other.spectra, axis=0), np.sort(chosen.spectra, axis=0), 0, tolerance)
    return is_reordering(other.x, chosen.x) and same_spectra


def _reorderings(fitted: KineticFit) -> list[Floats]:
    """The parameters with the first-order steps' constants exchanged, in all experiments alike."""
    reactions = fitted.model.mechanism.reactions
    # Each constant's parameters; an activation energy follows the constant that it belongs to.
    owned: dict[int, list[int]] = {}
    owner = 0
    for place, target in enumerate(fitted.model.parameter_map.targets):
        owner = owner if target is None else target
        if owner < len(reactions) and reactions[owner].order == 1:
            owned.setdefault(owner, []).append(place)
    groups = list(owned.values())
    if len({len(group) for group in groups}) != 1 or factorial(len(groups)) > MAX_ORDERS:
        return []
    found = []
    for order in list(permutations(groups))[1:]:
        x = fitted.x.copy()
        x[np.concatenate(groups)] = fitted.x[np.concatenate(order)]
        found.append(x)
    return found


def _preferred(physical: list[KineticFit]) -> KineticFit:
    """The one nearest the user's start; else the faster steps first, unless another has plainer spectra."""
    model, matrix = physical[0].model, physical[0].matrix

    def log_constants(fitted: KineticFit) -> Floats:
        values, _ = model.parameter_map.of_experiment(fitted.x, 0)
        return np.log(np.maximum(values, 1e-300))

    if model.settings.start:
        places = [model.parameter_map.names.index(name) for name in model.settings.start]
        given = np.log(list(model.settings.start.values()))
        return min(physical, key=lambda fitted: float(np.linalg.norm(log_constants(fitted)[places] - given)))

    orders = [fitted for fitted in physical if is_reordering(fitted.x, physical[0].x)]
    fast_first = max(orders, key=lambda fitted: tuple(log_constants(fitted).round(2)))
    has_bands = matrix.channel_count >= thresholds.MIN_CHANNELS and not matrix.is_difference
    if not has_bands or fast_first.misfit > thresholds.NEGLIGIBLE_NEGATIVITY:
        return fast_first  # its spectra are too few or too unsure to argue from
    plainest = min(orders, key=_carry_over)
    is_plainer = _carry_over(plainest) < _carry_over(fast_first) - thresholds.PLAINER_SPECTRA
    return plainest if is_plainer else fast_first


def _carry_over(fitted: KineticFit) -> float:
    """How much of each species' spectrum is found whole in the next one's, summed along the chain.

    Putting a fast step too early mixes its reactant's bands into the intermediate. That an
    intermediate truly holds them, and just enough for the other order to be possible too, is rare.
    """
    total = 0.0
    for before, after, sd in zip(fitted.spectra, fitted.spectra[1:], fitted.spectra_sd[1:], strict=False):
        in_band = before > _BAND * np.abs(before).max()
        shares = (after + 2 * sd)[in_band] / before[in_band]
        total += max(float(shares.min(initial=1.0)), 0.0)
    return total
