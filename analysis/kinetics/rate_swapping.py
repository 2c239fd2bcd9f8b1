"""Which step is the faster. A chain fits equally well with its rates in any order (the flip-flop ambiguity)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations
from math import factorial
from typing import NamedTuple

import numpy as np

from analysis.fitting.optimiser import Optimum, cost_at
from analysis.kinetics.problem import KineticFit
from analysis.kinetics.starting_values import given_start
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.mechanism import Mechanism

# Up to this many orders are all tried. Beyond it, the search keeps this many ways to begin the chain.
MAX_ORDERS = 120
# In the logarithm: solutions closer than the first are the same, and rates closer than the second are each other's.
_SAME_SOLUTION, _SAME_RATE = 0.02, 0.1
# A species' bands are where its spectrum is above this share of its peak.
_BAND = 0.3

# For each step in turn, the step whose constant it takes.
_Order = tuple[int, ...]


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
    groups = _exchangeable(fitted)
    if len({len(group) for group in groups.values()}) != 1:
        return []
    places = np.array(list(groups.values()))
    found = []
    for order in _orders_to_try(fitted, list(groups)):
        x = fitted.x.copy()
        x[places] = fitted.x[places[list(order)]]
        found.append(x)
    return found


def _exchangeable(fitted: KineticFit) -> dict[int, list[int]]:
    """For each first-order reaction, in the order in which they happen, the places of its parameters."""
    mechanism = fitted.model.mechanism
    owned: dict[int, list[int]] = {}
    owner = 0
    for place, target in enumerate(fitted.model.parameter_map.targets):
        # An activation energy follows the constant that it belongs to.
        owner = owner if target is None else target
        if owner < len(mechanism.reactions) and mechanism.reactions[owner].order == 1:
            owned.setdefault(owner, []).append(place)
    return {reaction: owned[reaction] for reaction in _reactions_in_sequence(mechanism) if reaction in owned}


def _reactions_in_sequence(mechanism: Mechanism) -> list[int]:
    """Each reverse follows its forward step."""
    constants = [step.constant + suffix for step in mechanism.steps_in_sequence for suffix in ("", "r")]
    return [mechanism.constants.index(name) for name in constants if name in mechanism.constants]


def _species_in_sequence(mechanism: Mechanism) -> list[int]:
    names = dict.fromkeys(name for step in mechanism.steps_in_sequence for name in step.changes)
    return [mechanism.species.index(name) for name in names]


def _orders_to_try(fitted: KineticFit, reactions: list[int]) -> list[_Order]:
    """All of them if they are few. Else the likeliest, and their neighbours, which show if the order is in doubt."""
    count = len(reactions)
    if factorial(count) <= MAX_ORDERS:
        return list(permutations(range(count)))[1:]
    rates = fitted.model.rates(fitted.x)[reactions]
    likeliest = [tuple(np.argsort(-rates).tolist())]
    mechanism = fitted.model.mechanism
    has_one_spectrum_each = tuple(fitted.model.species[: count + 1]) == mechanism.species
    if _is_plain_chain(mechanism) and has_one_spectrum_each:
        likeliest.append(_plainest_order(fitted, rates))
    neighbours = [
        (*order[:place], order[place + 1], order[place], *order[place + 2 :])
        for order in likeliest
        for place in range(count - 1)
    ]
    return list(dict.fromkeys([*likeliest, *neighbours]))


def _is_plain_chain(mechanism: Mechanism) -> bool:
    """A -> B -> C and so on, in whatever order it was written."""
    count = len(mechanism.reactions)
    changes = mechanism.changes[np.ix_(_reactions_in_sequence(mechanism), _species_in_sequence(mechanism))]
    of_a_chain = np.eye(count, count + 1, 1) - np.eye(count, count + 1)
    return mechanism.is_first_order and np.array_equal(changes, of_a_chain)


class _Beginning(NamedTuple):
    """The first steps of a chain, with the rates in some order."""

    negativity: float  # of the spectra so far, squared
    carry_over: float
    order: _Order
    mixture: Floats  # the last species' spectrum is this mixture of the fitted ones


def _plainest_order(fitted: KineticFit, rates: Floats) -> _Order:
    """The order of a plain chain whose spectra are least negative, and then least carried over, by beam search.

    The spectrum that follows the rates k1...kn is (1 + d/dt / k1)...(1 + d/dt / kn) of the signal at time zero.
    It depends on which rates came before and not on their order, so only the best way to each set is kept.
    """
    count, matrix = len(rates), fitted.matrix
    species = _species_in_sequence(fitted.model.mechanism)
    spectra = fitted.spectra[species]
    errors = np.linalg.pinv(fitted.profiles[:, species] / matrix.row_sd[:, None])
    # The fitted chain's concentrations change as c' = c K.
    rate_matrix = np.diag(rates, 1) - np.diag([*rates, 0.0])

    def extended(beginning: _Beginning, step: int) -> _Beginning:
        mixture = beginning.mixture + beginning.mixture @ rate_matrix / rates[step]
        spectrum = mixture @ spectra
        sd = np.linalg.norm(mixture @ errors) * np.sqrt(fitted.reduced_chi2) * matrix.channel_sd
        below_zero = np.linalg.norm(np.minimum(spectrum + 3 * sd, 0.0) / matrix.channel_sd)
        negativity = max(below_zero / matrix.largest_spectrum - thresholds.NEGLIGIBLE_NEGATIVITY, 0.0)
        return _Beginning(
            beginning.negativity + float(negativity**2),
            beginning.carry_over + _share_held(beginning.mixture @ spectra, spectrum, sd),
            (*beginning.order, step),
            mixture,
        )

    kept = [_Beginning(0.0, 0.0, (), np.eye(count + 1)[0])]
    for _ in range(count):
        longer = [extended(each, step) for each in kept for step in range(count) if step not in each.order]
        best_by_set: dict[frozenset[int], _Beginning] = {}
        for beginning in sorted(longer, key=lambda each: (each.negativity, each.carry_over)):
            best_by_set.setdefault(frozenset(beginning.order), beginning)
        kept = list(best_by_set.values())[:MAX_ORDERS]
    return kept[0].order


def _preferred(physical: list[KineticFit]) -> KineticFit:
    """The one nearest the user's start; else the faster steps first, unless another has plainer spectra."""
    model, matrix = physical[0].model, physical[0].matrix

    def log_constants(fitted: KineticFit) -> Floats:
        values, _ = model.parameter_map.of_experiment(fitted.x, 0)
        return np.log(np.maximum(values, 1e-300))

    if model.settings.start:
        return min(
            physical, key=lambda fitted: float(np.linalg.norm(fitted.x - given_start(model, fitted.x)))
        )

    orders = [fitted for fitted in physical if is_reordering(fitted.x, physical[0].x)]
    sequence = _reactions_in_sequence(model.mechanism)
    fast_first = max(orders, key=lambda fitted: tuple(log_constants(fitted)[sequence].round(2)))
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
    mechanism = fitted.model.mechanism
    # Experiments that do not share their spectra each have a copy of every species.
    copies = np.arange(len(fitted.model.copies(mechanism.species))).reshape(-1, len(mechanism.species))
    sequence = copies[:, _species_in_sequence(mechanism)].ravel()
    spectra, sd = fitted.spectra, fitted.spectra_sd
    return sum(
        _share_held(spectra[before], spectra[after], sd[after]) for before, after in pairwise(sequence)
    )


def _share_held(before: Floats, after: Floats, after_sd: Floats) -> float:
    in_band = before > _BAND * np.abs(before).max()
    shares = (after + 2 * after_sd)[in_band] / before[in_band]
    return max(float(shares.min(initial=1.0)), 0.0)
