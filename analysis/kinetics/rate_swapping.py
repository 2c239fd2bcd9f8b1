"""Which step is the faster. A chain fits equally well with its rates in any order."""

from dataclasses import dataclass, replace
from itertools import permutations
from math import factorial

import numpy as np

from analysis.fitting.fitted import NEGLIGIBLE, Fitted
from analysis.fitting.optimiser import Optimum, cost_at
from analysis.kinetics.chains import Trial
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats

MAX_ORDERS = 120
# Fits whose costs differ by less than this many residual variances are equally good.
EQUALLY_GOOD = 4.0


@dataclass(frozen=True)
class Solutions:
    """The preferred solution, and the others that fit as well with spectra that are as physical."""

    best: Trial
    others: list[Fitted]


def choose_solution(study: Study, trial: Trial, optima: list[Optimum]) -> Solutions:
    problem, best = trial.problem, trial.optimum
    plain = Fitted(study, problem, best.x)
    # A reordering fits exactly as well. Only other optima need allowance for correlated residuals.
    inflation = plain.structure.inflation if len(optima) > 1 else 1.0
    limit = best.cost * (1 + EQUALLY_GOOD * inflation / problem.observations.points)
    equals = [optimum.x for optimum in optima if optimum.cost <= limit]
    equals += [x for x in _reorderings(trial) if cost_at(problem, x) <= limit + 1e-9 * best.cost]
    distinct = [plain]
    for x in equals:
        if all(np.abs(x - other.x).max(initial=0.0) > 0.02 for other in distinct):
            distinct.append(Fitted(study, problem, x))
    if len(distinct) == 1:
        return Solutions(trial, [])
    # Difference spectra may be negative, so there the sign tells nothing.
    least = np.inf if study.is_difference else min(fitted.negativity for fitted in distinct)
    physical = [fitted for fitted in distinct if fitted.negativity <= 1.5 * least + NEGLIGIBLE]
    chosen = _preferred(trial, physical)
    optimum = replace(best, x=chosen.x, cost=chosen.projection.cost)
    return Solutions(
        replace(trial, optimum=optimum), [other for other in physical if not _is_renaming(other, chosen)]
    )


def _is_renaming(other: Fitted, chosen: Fitted) -> bool:
    """Parallel steps can swap their names, and nothing else changes."""
    first, second = (np.sort(fitted.spectra, axis=0) for fitted in (other, chosen))
    return is_reordering(other.x, chosen.x) and np.allclose(
        first, second, rtol=0, atol=1e-3 * np.abs(chosen.spectra).max()
    )


def is_reordering(x: Floats, other: Floats) -> bool:
    return bool(np.allclose(np.sort(x), np.sort(other), atol=0.1))


def _reorderings(trial: Trial) -> list[Floats]:
    """The parameters with the steps' constants exchanged, in all experiments alike."""
    constants, x = trial.model.constants, trial.optimum.x
    reactions = trial.model.mechanism.reactions
    # Each constant's parameters; an activation energy follows the constant that it belongs to.
    owned: dict[int, list[int]] = {}
    owner = 0
    for i, target in enumerate(constants.targets):
        owner = owner if target is None else target
        if owner < len(reactions) and reactions[owner].order == 1:
            owned.setdefault(owner, []).append(i)
    groups = list(owned.values())
    if len({len(group) for group in groups}) != 1 or factorial(len(groups)) > MAX_ORDERS:
        return []
    found = []
    for order in list(permutations(groups))[1:]:
        found.append(x.copy())
        found[-1][np.concatenate(groups)] = x[np.concatenate(order)]
    return found


def _preferred(trial: Trial, physical: list[Fitted]) -> Fitted:
    """The one nearest the user's start; else the faster steps first, unless another has plainer spectra."""
    model = trial.model

    def log_rates(fitted: Fitted) -> Floats:
        return np.log(np.maximum(model.constants.of_experiment(fitted.x, 0)[0], 1e-300))

    if model.settings.start:
        places = [model.constants.names.index(name) for name in model.settings.start]
        given = np.log(list(model.settings.start.values()))
        return min(physical, key=lambda fitted: float(np.linalg.norm(log_rates(fitted)[places] - given)))
    orders = [fitted for fitted in physical if is_reordering(fitted.x, physical[0].x)]
    fast_first = max(orders, key=lambda fitted: tuple(log_rates(fitted).round(2)))
    if len(fast_first.study.spectral) < 8 or fast_first.study.is_difference:
        return fast_first
    if fast_first.misfit > NEGLIGIBLE:
        return fast_first  # its spectra are too unsure to argue from
    plainest = min(orders, key=_carry_over)
    return plainest if _carry_over(plainest) < _carry_over(fast_first) - 0.25 else fast_first


def _carry_over(fitted: Fitted) -> float:
    """How much of each species' spectrum is found whole in the next one's, summed along the chain.

    Putting a fast step too early mixes its reactant's bands into the intermediate. That an
    intermediate truly holds them, and just enough for the other order to be possible too, is rare.
    """
    total = 0.0
    for before, after, sd in zip(fitted.spectra, fitted.spectra[1:], fitted.spectra_sd[1:], strict=False):
        strong = before > 0.3 * np.abs(before).max()
        total += float(np.clip(np.min((after + 2 * sd)[strong] / before[strong], initial=1.0), 0.0, 1.0))
    return total
