"""Other readings of a single shot that its data allows, and to whose rates the intervals must reach."""

import numpy as np

from analysis.fitting.budget import ErrorBudget
from analysis.kinetics.families import recognise
from analysis.kinetics.problem import KineticFit, rates_of
from analysis.schema.notices import Noted, Notice
from analysis.schema.result.observed import Observed


def with_longer_chain(budget: ErrorBudget, fitted: KineticFit, longer: KineticFit) -> ErrorBudget:
    """The data may hold a further step. Each rate's interval then also holds one about that chain's nearest rate."""
    axes = np.eye(len(fitted.x))
    reaches = []
    for place in fitted.model.parameter_map.rate_places:
        shift = np.abs(np.log(rates_of(longer)) - fitted.x[place]).min()
        reaches.append((axes[place], budget.half_width(axes[place]) + shift))
    return budget.reaching("rival_models", reaches)


def check_further_step(longer: KineticFit | None, budget: ErrorBudget) -> list[Notice]:
    if longer is None:
        return []
    message = (
        f"{longer.model.label} fits somewhat better, but not by enough, or with a rate that the data does not "
        "fix. There may be a drift or a further weak step."
    )
    if "rival_models" in budget.sources:
        message += " The intervals reach as far as that model's rates."
    return [Notice("further_step", message)]


def reaching_observed(
    budget: ErrorBudget, fitted: KineticFit, observed: Observed | None
) -> Noted[ErrorBudget]:
    """One trace cannot tell a sloping baseline from slow noise. Where that decides a rate, its interval holds both."""
    model = fitted.model
    places = sorted(model.parameter_map.rate_places, key=lambda place: -fitted.x[place])
    is_plain_chain = recognise(model.label).family == "chain" and len(places) == model.mechanism.step_count
    if (
        observed is None
        or observed.slope is None
        or not is_plain_chain
        or len(places) != len(observed.phases)
    ):
        return Noted(budget, [])
    axes, reaches = np.eye(len(fitted.x)), {}
    for place, phase in zip(places, observed.phases, strict=True):
        rate = phase.rate
        if rate.determined and rate.low and rate.high:
            gap, *to_ends = np.abs(np.log([rate.value, rate.low, rate.high]) - fitted.x[place])
            if gap > budget.half_width(axes[place]):
                reaches[place] = max(to_ends)
    if not reaches:
        return Noted(budget, [])
    message = (
        "The trace is fitted as well with a sloping baseline, which gives the observed rates. The interval of "
        f"{', '.join(model.parameters[place].name for place in reaches)} reaches as far as theirs. A longer record "
        "would settle it."
    )
    widened = budget.reaching("rival_models", [(axes[place], reach) for place, reach in reaches.items()])
    return Noted(widened, [Notice("further_step", message)])
