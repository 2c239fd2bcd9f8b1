"""Searching a titration's constants, with care where the model has more spectra than the data shows."""

from dataclasses import replace

import numpy as np

from analysis.equilibria.acid import AcidModel
from analysis.equilibria.complexes import ComplexesModel
from analysis.fitting import observations
from analysis.fitting.fitted import NEGLIGIBLE, Fitted, polished, search_problem
from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import Optimum, minimise, search
from analysis.fitting.projection import Problem
from analysis.fitting.selection import PRICE, Trial, scores
from analysis.kinetics.starting_values import TRIES
from analysis.preprocess.noise import MIN_CHANNELS
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import EquilibriumSettings

TOLERANCE = 1e-6  # of the last steps, in residual variances

TitrationModel = AcidModel | ComplexesModel


def rules_of(study: Study, settings: EquilibriumSettings) -> SpectraRules:
    known = {name: study.on_channels(name, given) for name, given in settings.spectra.items()}
    return SpectraRules(frozenset(settings.silent), known, settings.nonnegative)


def solutions(
    study: Study,
    settings: EquilibriumSettings,
    model: TitrationModel,
    starts: list[Floats],
    *,
    trust_first: bool,
) -> tuple[Trial, list[Trial]]:
    """The best fit, and any others that are as good and as physical."""
    deadline = study.context.deadline
    tries = TRIES[study.recipe.effort] + 2 * max(len(model.parameters) - 1, 0) + trust_first

    def descend(problem: Problem) -> list[Optimum]:
        return search(problem, starts, tries, deadline, trust_first=trust_first)

    problem = search_problem(study, model, rules_of(study, settings))
    optima = descend(problem)
    if not np.isfinite(optima[0].cost):
        raise InputError(f"{model.label} could not be computed from any start; check its fixed constants")
    # A titration is small enough to finish on all channels. But spare spectra would fit the noise of all
    # those channels and make false minima, so a model that has some stays on the signal.
    lean = settings.weighted and not settings.nonnegative and _has_spare_spectra(study, problem, optima[0])
    if lean:
        problem = search_problem(study, model, problem.rules, max(study.components, 1))
        rivals = [replace(problem, rules=SpectraRules(silent)) for silent in _colourless(settings, model)]
        searched = [(each, descend(each)) for each in (problem, *rivals)]
        searched = [pair for pair in searched if np.isfinite(pair[1][0].cost)]
        trials = [Trial(Fitted(study, each, found[0].x), found[0]) for each, found in searched]
        problem, optima = searched[int(np.argmin(scores(trials)))]
        lean = _has_spare_spectra(study, problem, optima[0])
        _warn(study, settings, problem, lean)
    final = problem if lean else problem.on(observations.whole(study))
    chance = 10 * PRICE * optima[0].cost / max(problem.observations.points / 2, 1)
    trials = []
    for number, rough in enumerate(optima):
        repeated = any(np.abs(rough.x - other.x).max(initial=0.0) < 0.1 for other in optima[:number])
        if rough.cost <= optima[0].cost + chance and not repeated and len(trials) < 4:
            optimum = minimise(final, rough.x, deadline, TOLERANCE)
            exact, optimum = (final, optimum) if lean else polished(study, final, optimum)
            trials.append(Trial(Fitted(study, exact, optimum.x), optimum))
    trials.sort(key=lambda trial: trial.optimum.cost)
    closest = trials[0].fitted
    limit = trials[0].optimum.cost + PRICE * closest.reduced_chi2 * closest.structure.inflation
    good = [trial for trial in trials if trial.optimum.cost <= limit]
    good = [t for t in good if study.is_difference or t.fitted.negativity <= 3 * NEGLIGIBLE] or good
    return good[0], good[1:]


def _has_spare_spectra(study: Study, problem: Problem, optimum: Optimum) -> bool:
    independent = np.count_nonzero(problem.project(optimum.x).span[0].any(axis=0))
    shown = max(study.rank.detected, study.components, 1)
    return bool(independent > shown) and len(study.spectral) >= 2 * MIN_CHANNELS


def _colourless(settings: EquilibriumSettings, model: TitrationModel) -> list[frozenset[str]]:
    """For each building block, the species that are silent if it alone brings colour."""
    if settings.silent or settings.spectra or len(settings.components) < 2:
        return []
    holders = [
        {block, *(name for name, formula in settings.species.items() if formula.get(block, 0) > 0)}
        for block in settings.components
    ]
    return [frozenset(model.species) - coloured for coloured in holders]


def _warn(study: Study, settings: EquilibriumSettings, problem: Problem, spare: bool) -> None:
    if assumed := [
        name for name in problem.model.species if name in problem.rules.silent - set(settings.silent)
    ]:
        study.warn(
            "assumed_silent",
            f"The model has more spectra than the data shows, and fits as well if {', '.join(assumed)} do not "
            "absorb, so that was assumed. Give silent or spectra to say otherwise.",
        )
    if spare:
        study.warn(
            "spare_species",
            f"The model has more spectra than the {study.rank.detected} that the data shows, so its constants "
            "may be less sure than their intervals say. Remove a species, name the colourless ones as "
            "silent, or fix the constants that are known.",
        )
