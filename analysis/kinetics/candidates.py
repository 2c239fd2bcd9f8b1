"""With no mechanism given: a library of them, ranked by fit, size, predicted rank and physical spectra."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.fitting.fitted import NEGLIGIBLE, Fitted
from analysis.fitting.optimiser import search
from analysis.fitting.projection import Problem
from analysis.kinetics.chains import MAX_STEPS, Trial, grow_chains
from analysis.kinetics.library import (
    ENZYME,
    ONE_CHANGE,
    TWO_CHANGES,
    Candidate,
    first_order_rivals,
    initials_for,
)
from analysis.kinetics.model import KineticModel
from analysis.kinetics.rate_swapping import EQUALLY_GOOD, Solutions, choose_solution
from analysis.kinetics.scoring import Judge
from analysis.kinetics.starting_values import TRIES, pose, starts_for
from analysis.preprocess.prepared import Study

# Steps of higher order are tried once a first-order chain misses by this share of the change.
WORTH_A_LOOK = 0.005


@dataclass(frozen=True)
class Ranking:
    solutions: Solutions
    table: list[dict[str, Any]]  # best first
    # A longer chain that fits clearly better, but was passed over as its added rate is not resolved.
    passed_over: Trial | None


def rank_candidates(study: Study) -> Ranking:
    components, effort = study.recipe.components, study.recipe.effort
    suggested = min(max(study.rank.s if components is None else components - 1, 1), MAX_STEPS)
    judge = Judge(study, suggested)
    chains = _chains(study, judge, forced=components is not None)
    trials = list(chains) if components is None else chains[-1:]
    best_chain, plain = min(trials, key=judge.score), chains[:suggested][-1]
    others = [] if effort == "quick" else first_order_rivals(len(best_chain.rates))
    given = [len(experiment.conditions.concentrations) for experiment in study.experiments]
    barely_begun = best_chain.rates.max() * best_chain.model.constants.scales.longest_s < 2
    doubtful = len(best_chain.rates) > suggested or judge.fitted(plain).misfit > WORTH_A_LOOK or barely_begun
    if doubtful or (max(given) > 1 and effort != "quick") or effort == "thorough":
        others += ONE_CHANGE if suggested == 1 else []
        others += TWO_CHANGES if suggested == 2 else []
    for candidate in others:
        if study.context.out_of_time:
            break
        study.context.progress(f"Trying {candidate.mechanism}")
        model, problem = _pose(study, candidate)
        linear = model.engine.is_first_order
        source = best_chain if linear else plain
        starts = starts_for(model, source.rates, source)
        tries = 1 if linear else min(3, TRIES[effort] + 1)
        optimum = search(problem, starts, tries, study.context.deadline, trust_first=linear)[0]
        if np.isfinite(optimum.cost):
            trials.append(judge.see(Trial(model, problem, optimum), candidate.idle_constants))
    solutions, table = _ranked(study, judge, trials)
    longer = min(chains, key=judge.fit_score)
    better = judge.fit_score(longer) < judge.fit_score(solutions.best) - judge.price
    return Ranking(
        solutions, table, longer if better and solutions.best.model.engine.is_first_order else None
    )


def _chains(study: Study, judge: Judge, *, forced: bool) -> list[Trial]:
    chains: list[Trial] = []
    quick = study.recipe.effort == "quick"
    for trial in grow_chains(
        lambda text: _pose(study, Candidate(text)), 1 if quick else 2, study.context.deadline
    ):
        study.context.progress(f"Trying {trial.model.label}")
        if chains and Fitted(study, trial.problem, trial.optimum.x).freedom < 2:
            break
        chains.append(judge.see(trial))
        beyond = len(chains) - judge.suggested_steps
        no_gain = len(chains) > 1 and judge.fit_score(trial) > judge.fit_score(chains[-2])
        enough = forced or no_gain or beyond >= 3 or (quick and not judge.fitted(trial).structure.significant)
        if (beyond >= 0 and enough) or study.context.out_of_time:
            break
    return chains


def _pose(study: Study, candidate: Candidate) -> tuple[KineticModel, Problem]:
    update = {
        "mechanism": candidate.mechanism,
        "silent": list(candidate.silent),
        "derived": dict(candidate.derived),
    }
    settings = study.recipe.kinetics.model_copy(update=update)
    given = [experiment.conditions.concentrations for experiment in study.experiments]
    # All candidates see the same columns, or their costs could not be compared.
    model, problem = pose(study, settings, initials_for(given, candidate.reactants), max(study.components, 1))
    low, high = np.log(candidate.partner_range)
    partners = [f"{name}_0" for name in candidate.silent]
    model.constants.parameters = [
        replace(p, low=low, high=high) if p.name in partners else p for p in model.parameters
    ]
    return model, problem


def _predicted_rank(model: KineticModel, channels: int) -> tuple[int, int]:
    """The (m, s) that a mechanism gives if its absorbers' spectra all differ."""
    absorbing = [i for i, name in enumerate(model.mechanism.species) if name not in model.settings.silent]
    s = int(np.linalg.matrix_rank(model.mechanism.changes[:, absorbing]))
    if model.label == ENZYME.mechanism:
        s = 1  # the complex is too scarce to part substrate from product
    return min(s + 1, len(absorbing), channels), min(s, channels)


def _ranked(study: Study, judge: Judge, trials: list[Trial]) -> tuple[Solutions, list[dict[str, Any]]]:
    lowest = min(map(judge.score, trials))
    rows: list[tuple[float, Solutions, dict[str, Any]]] = []
    for trial in trials:
        score = judge.score(trial)
        # Putting the rates in order is worth its time only for those that could win.
        contends = score < lowest + 4 * judge.price
        solutions = choose_solution(study, trial, []) if contends else Solutions(trial, [])
        fitted = Fitted(study, trial.problem, solutions.best.optimum.x)
        physical = study.is_difference or fitted.negativity <= 3 * NEGLIGIBLE if contends else None
        m, s = _predicted_rank(trial.model, len(study.spectral))
        parameters = zip(trial.model.parameters, solutions.best.optimum.x, strict=True)
        row = {
            "model": trial.model.label,
            "m": m,
            "s": s,
            "physical": physical,
            "resolved": judge.is_resolved(trial),
        }
        row["values"] = {parameter.name: parameter.value(x) for parameter, x in parameters}
        # A second starting species is one more thing to assume. Negative spectra outweigh that, but
        # never a step that the data needs.
        sources = np.count_nonzero(
            trial.model.constants.of_experiment(trial.optimum.x, 0)[0][len(trial.rates) :]
        )
        extras = 0.25 * (sources > 1 and trial.model.engine.is_first_order) + 0.5 * (physical is False)
        rows.append((score + judge.price * extras, solutions, row))
    rows.sort(key=lambda entry: entry[0])
    leaders: list[float] = []
    for score, solutions, row in rows:
        cost = solutions.best.optimum.cost / judge.unit
        alike = [number for number, leader in enumerate(leaders) if abs(cost - leader) < EQUALLY_GOOD]
        leaders += [] if alike else [cost]
        row |= {"score": score, "group": 1 + (alike[0] if alike else len(leaders) - 1)}
    return rows[0][1], [row for _, _, row in rows]
