"""The `fit` of kinetic data: the user's mechanism, or the best of the library."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.fitting.budget import ErrorBudget
from analysis.fitting.description import check_residuals, common_fields, lack_of_fit_percent
from analysis.fitting.error_terms import scatter_of_average, scatter_of_repeats, standard_budget
from analysis.fitting.estimates import Estimates, estimate_all
from analysis.fitting.fitted import Fitted
from analysis.fitting.model import values_at
from analysis.fitting.optimiser import STARTS_FOLLOWED, Optimum, multistart
from analysis.fitting.species import describe_species
from analysis.fitting.surface import ErrorSurface
from analysis.kinetics import series
from analysis.kinetics.chains import sum_of_exponentials
from analysis.kinetics.model import KineticModel
from analysis.kinetics.parameter_map import RELATIVE_UNIT
from analysis.kinetics.problem import KineticFit, kinetic_problem, rates_of
from analysis.kinetics.rate_swapping import Solutions, choose_solution, is_reordering
from analysis.kinetics.selection import Selection, select_mechanism
from analysis.kinetics.starting_values import given_start, start_at, starts_for
from analysis.measurement.time_zero import check_time_zero, time_zero_of
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.result.estimate import Estimate
from analysis.schema.result.fit import Alternative, AlternativeSpectrum, Fit, ObservedRates, RepeatedConstant

MIN_TIMES = 4
# Starting values come from a sum of at most this many exponentials.
_MOST_OBSERVED_RATES = 4


@dataclass(frozen=True)
class AveragedShots:
    """The repeats of which the data is the mean."""

    prepared: Prepared
    deviations: Floats  # (shot, row, channel): each less the mean, on its times


def fit_kinetics(
    prepared: Prepared, context: Context, shots: AveragedShots | None = None
) -> Noted[Fit | None]:
    """None if there is nothing to fit."""
    if obstacle := _obstacle(prepared):
        return without_fit(prepared, *obstacle)
    shots_averaged = 1 if shots is None else len(shots.deviations)
    if prepared.recipe.kinetics.mechanism is None:
        selection = select_mechanism(prepared, context, shots_averaged)
    else:
        selection = Selection(_fit_given(prepared, context), [], [], None)
    searched = selection.solutions.best
    fitted = searched.polished(context.deadline)
    model = fitted.model

    surface = ErrorSurface.of(fitted)
    if shots is None:
        scatters = scatter_of_repeats(surface, series.rows_by_conditions(prepared))
    else:
        scatters = scatter_of_average(surface, shots.deviations)
    budget = standard_budget(fitted, surface, scatters)
    # In a single shot a weak step cannot be told from a drift. Among several it would have shown in each.
    if selection.passed_over is not None and shots_averaged == len(prepared.experiments) == 1:
        budget = _with_longer_chain(budget, fitted, selection.passed_over)
    derived = model.parameter_map.quantities()
    estimates, notices = estimate_all(fitted, surface, budget, derived, prepared.recipe.effort, context)

    species, of_species = describe_species(fitted, estimates.covariance)
    alternatives, of_alternatives = _alternatives(selection.solutions, fitted.x, estimates.parameters)
    notices += [
        *of_species,
        *check_residuals(fitted, estimates, shots_averaged=shots_averaged),
        *of_alternatives,
        *_check_further_step(selection.passed_over, budget),
        *check_concentrations(model),
        *check_time_zero(prepared.experiments),
        *_check_fastest_step(fitted),
        *_check_scatter(estimates),
    ]
    fit = Fit(
        **common_fields(fitted, estimates),
        reactions=model.mechanism.equations,
        lack_of_fit_percent=lack_of_fit_percent(prepared, species),
        species=species,
        candidates=selection.candidates,
        alternatives=alternatives,
        indistinguishable=selection.indistinguishable or None,
        repeats=_repeats(prepared, searched, shots, context.deadline),
        temperature_dependence=series.temperature_dependence(model, fitted.x, estimates.parameters),
        observed_rates=_observed_rates(prepared, searched, context.deadline),
    )
    return Noted(fit, notices)


def without_fit(prepared: Prepared, code: str, reason: str) -> Noted[Fit | None]:
    """A warning if a mechanism was only to be looked for, and an error if one was asked for."""
    if prepared.recipe.kinetics.mechanism is not None:
        raise InputError(f"a mechanism cannot be fitted: {reason}")
    return Noted(None, [Notice(code, f"No mechanism was fitted: {reason}.")])


def _obstacle(prepared: Prepared) -> tuple[str, str] | None:
    """The code and the reason, if no mechanism can be fitted."""
    first, recipe = prepared.experiments[0], prepared.recipe
    if first.axis != "time":
        return "no_time_axis", f"{first.source} runs over {first.axis}, not over time"
    if len(prepared.data) < MIN_TIMES or all(
        experiment.values[-1] <= 0 for experiment in prepared.experiments
    ):
        return "too_few_times", f"a fit needs at least {MIN_TIMES} times, some of them after zero"
    if prepared.rank.s == 0 and recipe.kinetics.mechanism is None and recipe.components is None:
        return (
            "no_change",
            "nothing changes beyond the noise; the reaction may be too fast or too slow for this run",
        )
    return None


def _fit_given(prepared: Prepared, context: Context) -> Solutions:
    settings, deadline = prepared.recipe.kinetics, context.deadline
    problem = kinetic_problem(
        prepared, settings, [each.conditions.concentrations for each in prepared.experiments]
    )
    model, tries = problem.model, STARTS_FOLLOWED[prepared.recipe.effort]
    context.progress(f"Fitting {model.label}")

    optima: list[Optimum] = []
    to_find = set(model.mechanism.constants) - settings.fixed.keys() - settings.tied.keys()
    if tries == 1 and to_find <= settings.start.keys():
        neutral = start_at(model, np.ones(len(model.mechanism.constants)))
        optima = multistart(problem, [given_start(model, neutral)], 1, deadline)
    # A start that leads astray gets a second chance from the data, even when effort is "quick".
    if not optima or not _fits_to_the_noise(Fitted(prepared, problem, optima[0])):
        count = min(model.mechanism.step_count, max(prepared.rank.s, 1) + 1, _MOST_OBSERVED_RATES)
        starts = starts_for(model, rates_of(sum_of_exponentials(prepared, count, deadline)))
        more = multistart(problem, starts, tries + 2 if optima else tries, deadline, trust_first=tries > 1)
        optima = sorted([*optima, *more], key=lambda optimum: optimum.cost)
    if not np.isfinite(optima[0].cost):
        raise InputError(f"{model.label} could not be computed from any start; check its constants and ties")
    return choose_solution(Fitted(prepared, problem, optima[0]), optima)


def _fits_to_the_noise(fitted: KineticFit) -> bool:
    if fitted.optimum.stop != "converged":
        return False
    return fitted.misfit <= thresholds.VISIBLE_MISFIT and fitted.reduced_chi2 < 2


def _with_longer_chain(budget: ErrorBudget, fitted: KineticFit, longer: KineticFit) -> ErrorBudget:
    """The data may hold a further step. Each rate's interval then also holds one about that chain's nearest rate."""
    axes = np.eye(len(fitted.x))
    reaches = []
    for place in fitted.model.parameter_map.rate_places:
        shift = np.abs(np.log(rates_of(longer)) - fitted.x[place]).min()
        reaches.append((axes[place], budget.half_width(axes[place]) + shift))
    return budget.reaching("rival_models", reaches)


def _alternatives(
    solutions: Solutions, final_x: Floats, estimates: Mapping[str, Estimate]
) -> Noted[list[Alternative]]:
    """Other solutions that the data allows, where the intervals do not already cover them."""
    model = solutions.best.model
    found, any_swapped = [], False
    for other in solutions.others:
        swapped = is_reordering(other.x, solutions.best.x)
        # The last steps of the fit moved the constants a little, and the same numbers should show.
        x = np.sort(final_x)[np.argsort(np.argsort(other.x))] if swapped else other.x
        values = values_at(model.parameters, x)
        if any(estimates[name].excludes(value) for name, value in values.items()):
            spectra = zip(model.species, other.spectra, strict=True)
            species = [AlternativeSpectrum(name=name, spectrum=spectrum) for name, spectrum in spectra]
            found.append(Alternative(values=values, species=species))
            any_swapped |= swapped
    if not found:
        return Noted([], [])
    code, opening = "other_solutions", "The solution is not unique"
    if any_swapped:
        code, opening = "rate_order", "The data does not say which step is the faster"
    message = (
        f"{opening}: {' or '.join(each.in_words() for each in found[:3])} fits as well, with spectra that are "
        "also possible. A known spectrum of an intermediate would settle it."
    )
    return Noted(found, [Notice(code, message)])


def _repeats(
    prepared: Prepared, fitted: KineticFit, shots: AveragedShots | None, deadline: float
) -> dict[str, RepeatedConstant] | None:
    if shots is not None:
        return series.describe_repeats(fitted.model, series.rates_of_shots(fitted, shots.prepared, deadline))
    if len(prepared.experiments) > 1 and len(series.rows_by_conditions(prepared)) == 1:
        return series.describe_repeats(fitted.model, series.rates_apart(fitted, deadline))
    return None


def _observed_rates(
    prepared: Prepared, fitted: KineticFit, deadline: float
) -> dict[str, ObservedRates] | None:
    species = series.varied_species(prepared.experiments)
    if species is None or prepared.recipe.effort == "quick":
        return None
    if fitted.model.mechanism.is_first_order:
        return series.observed_rates(fitted, species, deadline, may_fall=True)
    # More substrate takes an enzyme longer. Such a rate falls, and a line through it means nothing.
    return series.observed_rates(
        sum_of_exponentials(prepared, 1, deadline), species, deadline, may_fall=False
    )


def _check_further_step(longer: KineticFit | None, budget: ErrorBudget) -> list[Notice]:
    if longer is None:
        return []
    message = (
        f"{longer.model.label} fits somewhat better, but not by enough, or with a rate that the data does not "
        "fix. There may be a drift or a further weak step."
    )
    if "rival_models" in budget.sources:
        message += " The intervals reach as far as that model's rates."
    return [Notice("further_step", message)]


def check_concentrations(model: KineticModel) -> list[Notice]:
    if model.mechanism.is_first_order or not model.parameter_map.relative:
        return []
    message = (
        f"No initial concentration is known, so concentrations count in {RELATIVE_UNIT}, that of the first "
        "reactant at mixing. One such curve cannot show whether a step is reversible, which would change "
        "the constants. Give `initial` under [[experiments]]."
    )
    return [Notice("no_concentrations", message)]


def _check_fastest_step(fitted: KineticFit) -> list[Notice]:
    model = fitted.model
    first_time = min(experiment.values[0] - time_zero_of(experiment) for experiment in model.experiments)
    time_constants = rates_of(fitted).max() * first_time
    if not model.mechanism.is_first_order or time_constants <= thresholds.FAST_STEP_TIME_CONSTANTS:
        return []
    message = (
        f"The fastest step is {1 - np.exp(-time_constants):.0%} over by the first point, so the spectrum of its "
        "reactant is a long extrapolation, and rests on the dead time. Check that the times count from mixing."
    )
    return [Notice("fast_step", message)]


def _check_scatter(estimates: Estimates) -> list[Notice]:
    if not (names := estimates.limited_by("shot_scatter")):
        return []
    message = (
        f"The repeats differ by more than their noise. The intervals of {', '.join(names)} allow for that."
    )
    return [Notice("shot_scatter", message)]
