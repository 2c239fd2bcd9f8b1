"""Where the search for a mechanism's constants begins."""

from itertools import islice, permutations

import numpy as np

from analysis.fitting.model import bounds_of
from analysis.kinetics.model import KineticModel
from analysis.kinetics.problem import KineticFit
from analysis.schema.dataset import Floats

USUAL_ENERGY_KJ = 50.0
_ORDERS_TRIED = _RANDOM_STARTS = 24


def start_at(model: KineticModel, rates: Floats, earlier: KineticFit | None = None) -> Floats:
    """Parameters that give these rate constants. What else there is comes from an earlier fit, or is neutral."""
    parameter_map = model.parameter_map
    before = {} if earlier is None else dict(zip(earlier.values, earlier.x, strict=True))
    x = []
    for parameter, target in zip(model.parameters, parameter_map.targets, strict=True):
        if target is None:
            x.append(before.get(parameter.name, parameter.coordinate(USUAL_ENERGY_KJ)))
        elif target < len(rates):
            x.append(parameter.coordinate(rates[target]))
        else:
            # Not quite on a bound: equal amounts, for one, are a stationary point by symmetry.
            neutral = np.clip(np.log(parameter_map.scales.most), parameter.low + 0.7, parameter.high - 0.7)
            x.append(before.get(parameter.name, neutral))
    return np.asarray(np.clip(np.array(x, dtype=float), *bounds_of(model.parameters)))


def starts_for(
    model: KineticModel, observed_rates: Floats, earlier: KineticFit | None = None
) -> list[Floats]:
    """The user's start if there is one; the observed rates given to the steps in each order; then wider guesses."""
    mechanism, scales = model.mechanism, model.parameter_map.scales
    # Steps beyond the observed ones are each three times slower than the last.
    slower = observed_rates[-1] / 3.0 ** np.arange(1, mechanism.step_count + 1)
    step_rates = np.concatenate([observed_rates, slower])[: mechanism.step_count]
    # A reverse step takes the rate of its forward one, and a step of higher order takes it at the highest amount.
    step_of = np.cumsum([not reaction.is_reverse for reaction in mechanism.reactions]) - 1
    per_amount = scales.most ** (1 - np.array([reaction.order for reaction in mechanism.reactions]))
    orders = islice(permutations(step_rates), _ORDERS_TRIED)
    starts = [start_at(model, np.array(order)[step_of] * per_amount, earlier) for order in orders]

    # A catalyst must turn over many times in the time that is seen, so its constants may be far higher.
    plainest = starts[0]
    most_faster = np.log(100 * scales.most / scales.least)
    is_rate = np.isin(np.arange(len(plainest)), model.parameter_map.rate_places)
    starts += [np.where(is_rate, plainest + faster, plainest) for faster in np.arange(2.0, most_faster, 2.0)]
    random = np.random.default_rng(0)
    of_rates = random.uniform(-3, most_faster, (_RANDOM_STARTS, len(plainest)))
    of_others = random.normal(0, 1.5, of_rates.shape)
    starts += list(plainest + np.where(is_rate, of_rates, of_others))
    return [given_start(model, plainest), *starts] if model.settings.start else starts


def given_start(model: KineticModel, otherwise: Floats) -> Floats:
    parameter_map, x = model.parameter_map, otherwise.copy()
    for place, target in enumerate(parameter_map.targets):
        if target is not None and parameter_map.names[target] in model.settings.start:
            x[place] = np.log(model.settings.start[parameter_map.names[target]])
    return x
