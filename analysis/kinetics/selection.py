"""Model selection with no mechanism given: the library, ranked by fit, size, resolved rates and physical spectra."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.fitting.fitted import Fitted
from analysis.fitting.optimiser import STARTS_FOLLOWED, multistart
from analysis.fitting.selection import Criterion, bic_penalty, closest_of
from analysis.kinetics import library
from analysis.kinetics.chains import LONGEST_CHAIN, grow_chains
from analysis.kinetics.library import Candidate
from analysis.kinetics.model import KineticModel
from analysis.kinetics.parameter_map import SearchLimits
from analysis.kinetics.problem import KineticFit, KineticProblem, kinetic_problem, rates_of
from analysis.kinetics.rate_swapping import Solutions, choose_solution
from analysis.kinetics.starting_values import starts_for
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.result.fit import CandidateModel

# Chains are tried up to this many steps beyond what the rank suggests.
_EXTRA_STEPS = 3
# Putting the rates in order is worth its time only within this many penalties of the best score.
_CONTENDS_WITHIN = 4


@dataclass(frozen=True)
class Selection:
    solutions: Solutions
    candidates: list[CandidateModel]  # best first
    indistinguishable: list[str]
    # A longer chain that fits clearly better, but was passed over as its added rate is not resolved.
    passed_over: KineticFit | None


@dataclass(frozen=True)
class _Tried:
    fitted: KineticFit
    idle_constants: int = 0  # how many of its constants no single curve can fix


@dataclass(frozen=True)
class _Ranked:
    solutions: Solutions
    score: float
    physical: bool | None
    resolved: bool


def select_mechanism(prepared: Prepared, context: Context, shots_averaged: int = 1) -> Selection:
    forced = prepared.forced_components
    suggested_steps = int(np.clip(prepared.rank.s if forced is None else forced - 1, 1, LONGEST_CHAIN))
    chains = _fit_chains(prepared, suggested_steps, context)
    tried = [_Tried(chain) for chain in (chains if forced is None else chains[-1:])]
    scoring = _Scoring(_criterion(chains), suggested_steps, shots_averaged)
    best_chain = min(tried, key=scoring.score).fitted
    plain_chain = chains[:suggested_steps][-1]

    for candidate in _rivals(prepared, best_chain, plain_chain, suggested_steps):
        if context.out_of_time:
            break
        context.progress(f"Trying {candidate.mechanism}")
        fitted = _fit_rival(prepared, candidate, best_chain, plain_chain, context.deadline)
        if np.isfinite(fitted.optimum.cost):
            tried.append(_Tried(fitted, candidate.idle_constants))

    criterion = _criterion([*chains, *(each.fitted for each in tried)])
    ranked = _ranked(tried, replace(scoring, criterion=criterion))
    groups = criterion.groups([each.solutions.best for each in ranked])
    best = ranked[0].solutions.best
    longer = min(chains, key=criterion.score)
    fits_better = criterion.score(longer) < criterion.score(best) - criterion.penalty
    return Selection(
        ranked[0].solutions,
        [_described(each, group) for each, group in zip(ranked, groups, strict=True)],
        _indistinguishable([each.solutions.best.model for each in ranked], groups),
        longer if fits_better and best.model.mechanism.is_first_order else None,
    )


def _criterion(fits: list[KineticFit]) -> Criterion:
    closest = closest_of(fits)
    matrix = closest.matrix
    has_artefacts = closest.structure.significant or matrix.rank.detected > matrix.rank.m
    least_gain = thresholds.WORTH_A_SPECIES if has_artefacts else thresholds.BENT_SCALE * matrix.nonlinearity
    return Criterion.among(fits, bic_penalty, least_gain)


def _problem_for(prepared: Prepared, candidate: Candidate) -> KineticProblem:
    settings = prepared.recipe.kinetics.model_copy(
        update={
            "mechanism": candidate.mechanism,
            "silent": list(candidate.silent),
            "derived": dict(candidate.derived),
        }
    )
    given = [experiment.conditions.concentrations for experiment in prepared.experiments]
    initials = library.initials_for(given, candidate.reactants)
    limits = SearchLimits(initial_ranges=dict.fromkeys(candidate.silent, candidate.partner_range))
    # All candidates see the same columns, or their costs could not be compared.
    return kinetic_problem(prepared, settings, initials, max(prepared.components, 1), limits)


def _fit_chains(prepared: Prepared, suggested_steps: int, context: Context) -> list[KineticFit]:
    """As long as the rank suggests, and then longer for as long as that pays."""
    quick = prepared.recipe.effort == "quick"
    tries = 1 if quick else 2
    chains: list[KineticFit] = []
    for chain in grow_chains(
        prepared, lambda text: _problem_for(prepared, Candidate(text)), tries, context.deadline
    ):
        context.progress(f"Trying {chain.model.label}")
        if chains and chain.degrees_of_freedom < 2:
            break
        chains.append(chain)
        if context.out_of_time:
            break
        extra_steps = len(chains) - suggested_steps
        if extra_steps < 0:
            continue
        criterion = _criterion(chains)
        gained_nothing = len(chains) > 1 and criterion.score(chain) > criterion.score(chains[-2])
        good_enough = quick and not chain.structure.significant
        if prepared.forced_components or gained_nothing or good_enough or extra_steps >= _EXTRA_STEPS:
            break
    return chains


def _rivals(
    prepared: Prepared, best_chain: KineticFit, plain_chain: KineticFit, steps: int
) -> list[Candidate]:
    """Mechanisms of higher order are costly, and are tried only where something speaks for them."""
    effort, rates = prepared.recipe.effort, rates_of(best_chain)
    rivals = [] if effort == "quick" else library.first_order_rivals(len(rates))
    time_constants_seen = rates.max() * best_chain.model.parameter_map.scales.longest_s
    several_reactants = any(
        len(experiment.conditions.concentrations) > 1 for experiment in prepared.experiments
    )
    reasons = (
        len(rates) > steps,
        plain_chain.misfit > thresholds.TRY_HIGHER_ORDER,
        time_constants_seen < thresholds.BARELY_BEGUN,
        several_reactants and effort != "quick",
        effort == "thorough",
    )
    return rivals + library.HIGHER_ORDER.get(steps, []) if any(reasons) else rivals


def _fit_rival(
    prepared: Prepared, candidate: Candidate, best_chain: KineticFit, plain_chain: KineticFit, deadline: float
) -> KineticFit:
    problem = _problem_for(prepared, candidate)
    # A first-order rival has the best chain's own exponentials, so one start is enough.
    first_order = problem.model.mechanism.is_first_order
    source = best_chain if first_order else plain_chain
    tries = 1 if first_order else min(3, STARTS_FOLLOWED[prepared.recipe.effort] + 1)
    starts = starts_for(problem.model, rates_of(source), source)
    best, *_ = multistart(problem, starts, tries, deadline, trust_first=first_order)
    return Fitted(prepared, problem, best)


@dataclass(frozen=True)
class _Scoring:
    """The Bayesian information criterion, and what it takes to go beyond the chain that the rank suggests."""

    criterion: Criterion
    suggested_steps: int
    shots_averaged: int

    def score(self, tried: _Tried) -> float:
        fitted = tried.fitted
        model = fitted.model
        score = self.criterion.score(fitted)
        higher_order = not model.mechanism.is_first_order
        # Concentrations that the user gave are reason enough to expect a step of higher order.
        expected = higher_order and not model.parameter_map.relative
        if not self._is_vouched_for(model) and not expected:
            score += thresholds.DEPARTURE / fitted.structure.autocorrelation_time
            if higher_order:
                score += self.criterion.penalty * (len(model.parameters) - 1)
        if not self.is_resolved(tried):
            score += (thresholds.GROSS_MISFIT * fitted.matrix.change) ** 2 / self.criterion.variance
        return float(score)

    def is_resolved(self, tried: _Tried) -> bool:
        """Whether the data fixes the rates that this mechanism adds. If not, it is only fitting a drift."""
        fitted = tried.fitted
        model = fitted.model
        if self._is_vouched_for(model):
            # One of these steps may be too slow for the run.
            too_slow = rates_of(fitted) * model.parameter_map.scales.longest_s < thresholds.TOO_SLOW_TO_SEE
            return int(too_slow.sum()) <= 1 + tried.idle_constants
        jacobian = fitted.problem.jacobian(fitted.projection).reshape(len(fitted.x), -1)
        variance = (
            fitted.optimum.cost / fitted.problem.observations.points * fitted.structure.autocorrelation_time
        )
        # Repeat shots share their systematic errors, so a rate must show in each of them.
        variance *= self.shots_averaged if model.settings.shared_spectra else len(model.experiments)
        loose = np.linalg.eigvalsh(jacobian @ jacobian.T) * thresholds.RESOLVED_RATE**2 < variance
        return int(loose.sum()) <= tried.idle_constants

    def _is_vouched_for(self, model: KineticModel) -> bool:
        """Whether it is of first order, with no more independent steps than the rank shows."""
        independent_steps = np.linalg.matrix_rank(model.mechanism.changes)
        return bool(model.mechanism.is_first_order and independent_steps <= self.suggested_steps)


def _ranked(tried: list[_Tried], scoring: _Scoring) -> list[_Ranked]:
    scores = [scoring.score(each) for each in tried]
    penalty = scoring.criterion.penalty
    ranked = []
    for each, score in zip(tried, scores, strict=True):
        solutions, physical = Solutions(each.fitted, []), None
        if score < min(scores) + _CONTENDS_WITHIN * penalty:
            solutions = choose_solution(each.fitted)
            physical = solutions.best.has_physical_spectra
        assumptions = 0.0
        if _has_second_source(each.fitted):
            assumptions += thresholds.SECOND_SOURCE_PENALTY
        if physical is False:
            assumptions += thresholds.NEGATIVE_SPECTRA_PENALTY
        ranked.append(_Ranked(solutions, score + penalty * assumptions, physical, scoring.is_resolved(each)))
    return sorted(ranked, key=lambda each: each.score)


def _has_second_source(fitted: KineticFit) -> bool:
    mechanism = fitted.model.mechanism
    values, _ = fitted.model.parameter_map.of_experiment(fitted.x, 0)
    initial = values[len(mechanism.reactions) :]
    return bool(mechanism.is_first_order and np.count_nonzero(initial) > 1)


def _indistinguishable(models: list[KineticModel], groups: list[int]) -> list[str]:
    """A longer mechanism can always do what a shorter one does, so only those with no more steps are named."""
    most_steps = models[0].mechanism.step_count
    rivals = [model for model, group in zip(models[1:], groups[1:], strict=True) if group == 1]
    return [model.label for model in rivals if model.mechanism.step_count <= most_steps]


def _described(ranked: _Ranked, group: int) -> CandidateModel:
    fitted = ranked.solutions.best
    m, s = _predicted_rank(fitted.model, fitted.matrix.channel_count)
    return CandidateModel(
        model=fitted.model.label,
        score=ranked.score,
        values=fitted.values,
        physical=ranked.physical,
        group=group,
        resolved=ranked.resolved,
        m=m,
        s=s,
    )


def _predicted_rank(model: KineticModel, channels: int) -> tuple[int, int]:
    """The (m, s) that a mechanism gives if its absorbers' spectra all differ."""
    absorbing = [i for i, name in enumerate(model.mechanism.species) if name not in model.settings.silent]
    s = int(np.linalg.matrix_rank(model.mechanism.changes[:, absorbing]))
    if model.label == library.ENZYME.mechanism:
        s = 1  # the complex is too scarce to part substrate from product
    return min(s + 1, len(absorbing), channels), min(s, channels)
