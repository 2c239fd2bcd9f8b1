"""The "fit" step for kinetics: the user's mechanism, or the best of the library."""

from itertools import islice
from typing import Any

import numpy as np

from analysis.fitting.fitted import Fitted, polished
from analysis.fitting.optimiser import Optimum, search
from analysis.fitting.summary import MISFIT, summarise
from analysis.kinetics.candidates import Ranking, rank_candidates
from analysis.kinetics.chains import Trial, grow_chains, start_at
from analysis.kinetics.parameter_map import RELATIVE_UNIT
from analysis.kinetics.rate_swapping import Solutions, choose_solution, is_reordering
from analysis.kinetics.series import add_scatter, add_trends, rates_apart
from analysis.kinetics.starting_values import TRIES, given_start, pose, starts_for
from analysis.measurement.sampling import origin_of
from analysis.preprocess.prepared import Study
from analysis.schema.errors import InputError
from analysis.schema.recipe.kinetics import KineticsSettings

MIN_ROWS = 4


def fit_kinetics(study: Study, shots: Study | None = None) -> dict[str, Any] | None:
    """None if there is nothing to fit. `shots` are the repeats of which `study` is the average."""
    settings = study.recipe.kinetics
    if reason := _nothing_to_fit(study):
        if settings.mechanism is not None:
            raise InputError(f"a mechanism cannot be fitted: {reason[1]}")
        study.warn(reason[0], f"No mechanism was fitted: {reason[1]}.")
        return None
    ranking = rank_candidates(study) if settings.mechanism is None else Ranking(_fit_given(study), [], None)
    solutions, candidates = ranking.solutions, ranking.table
    trial = solutions.best
    problem, optimum = polished(study, trial.problem, trial.optimum)
    fit = summarise(Fitted(study, problem, optimum.x), optimum, trial.model.constants.quantities())
    fit["candidates"] = candidates
    fit["alternatives"] = _alternatives(study, solutions, optimum, fit)
    # A longer mechanism can always do what a shorter one does, and saying so would be noise.
    alike = [
        row
        for row in candidates[1:]
        if row["group"] == 1 and row["model"].count("->") <= fit["model"].count("->")
    ]
    if alike:
        fit["indistinguishable"] = [row["model"] for row in alike]
    if ranking.passed_over is not None:
        _allow_for(study, ranking.passed_over, fit)
    _warn(study, trial, fit)
    conditions = [experiment.conditions for experiment in study.experiments]
    if shots is not None:
        model, on_shots = pose(
            shots, trial.model.settings, list(trial.model.initials) * len(shots.experiments)
        )
        start = Optimum(start_at(model, trial.rates, trial), 0.0, "converged", 0)
        add_scatter(study, fit, model.mechanism.constants, rates_apart(shots, Trial(model, on_shots, start)))
    elif len(conditions) > 1 and all(each == conditions[0] for each in conditions):
        add_scatter(study, fit, trial.model.mechanism.constants, rates_apart(study, trial))
    elif len(conditions) > 1 and study.recipe.effort != "quick":
        add_trends(study, fit, trial, trial if trial.model.engine.is_first_order else _observed(study, 1))
    elif len(conditions) > 1:
        add_trends(study, fit, trial, None)
    return fit


def _nothing_to_fit(study: Study) -> tuple[str, str] | None:
    first = study.experiments[0]
    if first.axis != "time":
        return "no_time_axis", f"{first.source} runs over {first.axis}, not over time"
    if (
        len(study.data) < MIN_ROWS
        or max(len(np.unique(e.values[e.values > 0])) for e in study.experiments) < 1
    ):
        return "too_few_times", f"a fit needs at least {MIN_ROWS} times, some of them after zero"
    if study.rank.s == 0 and study.recipe.kinetics.mechanism is None and study.recipe.components is None:
        return (
            "no_change",
            "nothing changes beyond the noise; the reaction may be too fast or too slow for this run",
        )
    return None


def _observed(study: Study, steps: int) -> Trial:
    """A sum of that many exponentials, whose rates say what time scales the data holds."""
    unknown: list[dict[str, float]] = [{} for _ in study.experiments]
    chains = grow_chains(
        lambda text: pose(study, KineticsSettings(mechanism=text), unknown), 1, study.context.deadline
    )
    return list(islice(chains, steps))[-1]


def _fit_given(study: Study) -> Solutions:
    settings, deadline = study.recipe.kinetics, study.context.deadline
    model, problem = pose(study, settings, [e.conditions.concentrations for e in study.experiments])
    tries = TRIES[study.recipe.effort]
    study.context.progress(f"Fitting {model.label}")
    optima: list[Optimum] = []
    to_find = set(model.mechanism.constants) - settings.fixed.keys() - settings.tied.keys()
    if tries == 1 and to_find <= settings.start.keys():
        neutral = start_at(model, np.ones(len(model.mechanism.constants)))
        optima = search(problem, [given_start(model, neutral)], 1, deadline)
    # A start that leads astray gets a second chance from the data, even when effort is "quick".
    if not optima or not _is_sound(Fitted(study, problem, optima[0].x), optima[0]):
        steps = sum(not name.endswith("r") for name in model.mechanism.constants)
        starts = starts_for(model, _observed(study, min(steps, max(study.rank.s, 1) + 1, 4)).rates)
        more = search(problem, starts, tries + 2 * bool(optima), deadline, trust_first=tries > 1)
        optima = sorted([*optima, *more], key=lambda optimum: optimum.cost)
    if not np.isfinite(optima[0].cost):
        raise InputError(f"{model.label} could not be computed from any start; check its constants and ties")
    return choose_solution(study, Trial(model, problem, optima[0]), optima)


def _is_sound(fitted: Fitted, optimum: Optimum) -> bool:
    return optimum.stop == "converged" and fitted.misfit <= MISFIT and fitted.reduced_chi2 < 2


def _alternatives(
    study: Study, solutions: Solutions, optimum: Optimum, fit: dict[str, Any]
) -> list[dict[str, Any]]:
    """Other solutions that the data allows, where the intervals do not already cover them."""
    model = solutions.best.model
    found: list[dict[str, Any]] = []
    reordered = False
    for other in solutions.others:
        swapped = is_reordering(other.x, solutions.best.optimum.x)
        x = other.x
        if swapped:
            # The last steps of the fit moved the constants a little, and the same numbers should show.
            x = np.sort(optimum.x)[np.argsort(np.argsort(other.x))]
        values = {
            parameter.name: parameter.value(at) for parameter, at in zip(model.parameters, x, strict=True)
        }
        intervals = [(fit["parameters"][name], value) for name, value in values.items()]
        if any(p["determined"] and not p["low"] <= value <= p["high"] for p, value in intervals):
            species = [{"name": n, "spectrum": s} for n, s in zip(model.species, other.spectra, strict=True)]
            found.append({"values": values, "species": species})
            reordered |= swapped
    if found:
        shown = [
            ", ".join(f"{k} = {v:.4g}" for k, v in list(each["values"].items())[:6]) for each in found[:3]
        ]
        opening = (
            "The data does not say which step is the faster" if reordered else "The solution is not unique"
        )
        study.warn(
            "rate_order" if reordered else "other_solutions",
            f"{opening}: {' or '.join(shown)} fits as well, with spectra that are also possible. "
            "A known spectrum of an intermediate would settle it.",
        )
    return found


def _allow_for(study: Study, longer: Trial, fit: dict[str, Any]) -> None:
    """Stretch each interval to the nearest rate of a longer chain, as the data may hold such a step."""
    for parameter in fit["parameters"].values():
        if parameter["determined"] and parameter["unit"].startswith("1/") and len(study.experiments) == 1:
            nearest = longer.rates[np.argmin(np.abs(np.log(longer.rates / parameter["value"])))]
            shift = nearest / parameter["value"]
            parameter["low"] *= min(shift, 1.0)
            parameter["high"] *= max(shift, 1.0)
            parameter["method"] += ", stretched to a rival model"
    study.warn(
        "further_step",
        f"{longer.model.label} fits somewhat better, but not by enough, or with a rate that the data does not "
        "fix. There may be a drift or a further weak step. The intervals reach as far as that model's rates.",
    )


def _warn(study: Study, trial: Trial, fit: dict[str, Any]) -> None:
    model = trial.model
    if (
        any(RELATIVE_UNIT in parameter["unit"] for parameter in fit["parameters"].values())
        and not model.engine.is_first_order
    ):
        study.warn(
            "no_concentrations",
            f"No initial concentration is known, so concentrations count in {RELATIVE_UNIT}, that of the first "
            "reactant at mixing. One such curve cannot show whether a step is reversible, which would change "
            "the constants. Give `initial` under [[experiments]].",
        )
    if shifted := [experiment.source for experiment in study.experiments if origin_of(experiment)]:
        study.warn(
            "time_origin", f"The times of {shifted[0]} start far from zero, so its first is taken for mixing."
        )
    lost = trial.rates.max() * min(e.values[0] - origin_of(e) for e in study.experiments)
    if model.engine.is_first_order and lost > 3:
        study.warn(
            "fast_step",
            f"The fastest step is {1 - np.exp(-lost):.0%} over by the first point, so the spectrum of its "
            "reactant is a long extrapolation, and rests on the dead time. Check that the times count from mixing.",
        )
