"""Searching a titration's constants, with care where the model has more spectra than the data shows."""

from dataclasses import dataclass

import numpy as np

from analysis.equilibria.acid import AcidModel
from analysis.equilibria.complexes import ComplexesModel
from analysis.fitting import observations
from analysis.fitting.fitted import Fitted, compressed_problem
from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import STARTS_FOLLOWED, Optimum, minimise, multistart
from analysis.fitting.projection import Problem
from analysis.fitting.selection import Criterion, chance_penalty
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import EquilibriumSettings

TitrationModel = AcidModel | ComplexesModel
TitrationFit = Fitted[TitrationModel]

_TOLERANCE = 1e-6  # of the last steps, in residual variances
# Optima are finished if they are within this many residual variances of the best, up to this number.
_WORTH_FINISHING, _MOST_FINISHED = 80, 4
# Optima are the same one if no coordinate differs by this much.
_SAME_OPTIMUM = 0.1


@dataclass(frozen=True)
class Solutions:
    best: TitrationFit
    others: list[TitrationFit]  # as good, and as physical
    has_spare_spectra: bool  # the model has more spectra than the data shows


@dataclass(frozen=True)
class _Searched:
    problem: Problem[TitrationModel]
    optima: list[Optimum]  # best first


def spectra_rules(prepared: Prepared, settings: EquilibriumSettings) -> SpectraRules:
    known = {name: prepared.on_channels(name, given) for name, given in settings.spectra.items()}
    return SpectraRules(frozenset(settings.silent), known, settings.nonnegative)


def find_solutions(
    prepared: Prepared,
    settings: EquilibriumSettings,
    model: TitrationModel,
    starts: list[Floats],
    deadline: float,
    *,
    trust_first: bool,
) -> Solutions:
    """The search is on the leading singular vectors, and the last steps are on all channels.

    Spare spectra would fit the noise of all those channels and make false minima, so a model that has some stays
    on the singular vectors.
    """
    tries = STARTS_FOLLOWED[prepared.recipe.effort] + 2 * max(len(model.parameters) - 1, 0)
    if trust_first:
        tries += 1

    def search(rules: SpectraRules, columns: int | None = None) -> _Searched:
        problem = compressed_problem(prepared, model, rules, columns)
        return _Searched(problem, multistart(problem, starts, tries, deadline, trust_first=trust_first))

    rules = spectra_rules(prepared, settings)
    searched = search(rules)
    if not np.isfinite(searched.optima[0].cost):
        raise InputError(f"{model.label} could not be computed from any start; check its fixed constants")
    may_stay_compressed = settings.weighted and not settings.nonnegative
    has_spare_spectra = may_stay_compressed and _has_spare_spectra(prepared, searched)
    if has_spare_spectra:
        choices = [rules, *_with_one_coloured_block(settings, model)]
        searched = _best_of(prepared, [search(each, max(prepared.components, 1)) for each in choices])
        has_spare_spectra = _has_spare_spectra(prepared, searched)

    problem = searched.problem
    if not has_spare_spectra:
        problem = problem.on(observations.whole(prepared))
    fits = []
    for rough in _worth_finishing(searched):
        fitted = Fitted(prepared, problem, minimise(problem, rough.x, deadline, _TOLERANCE))
        fits.append(fitted if has_spare_spectra else fitted.polished(deadline))
    best, *others = _equally_good(fits)
    return Solutions(best, others, has_spare_spectra)


def _has_spare_spectra(prepared: Prepared, searched: _Searched) -> bool:
    span = searched.problem.project(searched.optima[0].x).span[0]
    independent_profiles = np.count_nonzero(span.any(axis=0))
    shown = max(prepared.rank.detected, prepared.components, 1)
    can_count_absorbers = prepared.channel_count >= 2 * thresholds.MIN_CHANNELS
    return bool(can_count_absorbers and independent_profiles > shown)


def _with_one_coloured_block(settings: EquilibriumSettings, model: TitrationModel) -> list[SpectraRules]:
    """For each building block, the rules if it alone brings colour. None if the user has said what absorbs."""
    if settings.silent or settings.spectra or len(settings.components) < 2:
        return []
    rules = []
    for block in settings.components:
        holders = {name for name, formula in settings.species.items() if formula.get(block, 0) > 0}
        rules.append(SpectraRules(silent=frozenset(model.species) - holders - {block}))
    return rules


def _best_of(prepared: Prepared, searches: list[_Searched]) -> _Searched:
    computed = [each for each in searches if np.isfinite(each.optima[0].cost)]
    fits = [Fitted(prepared, each.problem, each.optima[0]) for each in computed]
    criterion = Criterion.among(fits, chance_penalty)
    return computed[int(np.argmin([criterion.score(fitted) for fitted in fits]))]


def _worth_finishing(searched: _Searched) -> list[Optimum]:
    optima = searched.optima
    variance = optima[0].cost / max(searched.problem.observations.points, 2)
    limit = optima[0].cost + _WORTH_FINISHING * variance
    chosen = []
    for place, optimum in enumerate(optima):
        distances = [np.abs(optimum.x - better.x).max(initial=0.0) for better in optima[:place]]
        if optimum.cost <= limit and min(distances, default=np.inf) >= _SAME_OPTIMUM:
            chosen.append(optimum)
    return chosen[:_MOST_FINISHED]


def _equally_good(fits: list[TitrationFit]) -> list[TitrationFit]:
    """The closest first. Those with negative spectra are dropped, unless all have them."""
    fits = sorted(fits, key=lambda fitted: fitted.optimum.cost)
    closest = fits[0]
    variance = closest.reduced_chi2 * closest.structure.inflation
    limit = closest.optimum.cost + thresholds.EQUALLY_GOOD * variance
    good = [fitted for fitted in fits if fitted.optimum.cost <= limit]
    return [fitted for fitted in good if fitted.has_physical_spectra] or good
