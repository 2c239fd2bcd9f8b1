"""With no mechanism given: a library of them, ranked by fit, size, predicted rank and physical spectra."""

from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

import numpy as np

from analysis.fitting.fitted import NEGLIGIBLE, Fitted
from analysis.fitting.projection import Problem
from analysis.fitting.search import search
from analysis.kinetics.chains import MAX_STEPS, Trial, grow_chains
from analysis.kinetics.model import KineticModel
from analysis.kinetics.order import EQUALLY_GOOD, Solutions, choose_solution
from analysis.kinetics.posing import TRIES, pose, starts_for
from analysis.study import Study

# In data that no candidate fits to the noise, a further step must explain this share of the change.
WORTH_A_STEP = 0.01
# Steps of higher order are tried once a first-order chain misses by this share of the change.
WORTH_A_LOOK = 0.004


@dataclass(frozen=True)
class Candidate:
    mechanism: str
    reactants: tuple[str, ...] = ("A",)  # the scarcer first
    silent: tuple[str, ...] = ()
    derived: tuple[tuple[str, str], ...] = ()
    # Constants that no single curve can fix, and that therefore cannot improve a fit either.
    idle_constants: int = 0


_ENZYME = Candidate(
    "E + S <-> ES; ES -> E + P", ("E", "S"), ("E", "ES"), (("Km", "(k1r + k2) / k1"),), idle_constants=1
)
_ONE_CHANGE = [Candidate("2 A -> B"), Candidate("A + B -> C", ("A", "B"), ("B",)), _ENZYME]
_BINDING = Candidate("A + B <-> C", ("A", "B"), ("B",), (("Kd", "k1r / k1"),))
_TWO_CHANGES = [Candidate("A + B -> C -> D", ("A", "B"), ("B",)), Candidate("A -> B; 2 B -> C")]


def rank_candidates(study: Study) -> tuple[Solutions, list[dict[str, Any]]]:
    """The preferred mechanism, and the table of all that were tried, best first."""
    judge = _Judge(study)
    forced = None if study.recipe.components is None else min(max(study.recipe.components - 1, 1), MAX_STEPS)
    suggested = forced or min(max(study.rank.s, 1), MAX_STEPS)
    chains = _chains(study, judge, suggested, forced is not None)
    trials = chains[-1:] if forced else list(chains)
    best_chain = min(trials, key=judge.score)
    steps = len(best_chain.rates)
    quick = study.recipe.effort == "quick"
    others = [] if quick else _first_order_rivals(steps)
    given = [len(experiment.conditions.concentrations) for experiment in study.experiments]
    plain = Fitted(study, chains[:suggested][-1].problem, chains[:suggested][-1].optimum.x)
    barely_begun = best_chain.rates.max() * best_chain.model.constants.scales.longest_s < 2
    doubtful = steps > suggested or plain.misfit > WORTH_A_LOOK or barely_begun
    if doubtful or (max(given) > 1 and not quick) or study.recipe.effort == "thorough":
        others += [*_ONE_CHANGE, *([_BINDING] if min(given) > 1 else [])] if suggested == 1 else []
        others += _TWO_CHANGES if suggested == 2 else []
    for candidate in others:
        if study.context.out_of_time:
            break
        study.context.progress(f"Trying {candidate.mechanism}")
        model, problem = _pose(study, candidate)
        source = best_chain if model.engine.is_first_order else chains[:suggested][-1]
        starts = starts_for(model, source.rates, source)
        tries = 1 if model.engine.is_first_order else min(3, TRIES[study.recipe.effort] + 1)
        optimum = search(problem, starts, tries, study.context.deadline, trust_first=tries == 1)[0]
        if np.isfinite(optimum.cost):
            trials.append(judge.see(Trial(model, problem, optimum), candidate.idle_constants))
    return _ranked(study, judge, trials)


def _chains(study: Study, judge: "_Judge", suggested: int, forced: bool) -> list[Trial]:
    chains: list[Trial] = []
    tries = 1 if study.recipe.effort == "quick" else 2
    for trial in grow_chains(lambda text: _pose(study, Candidate(text)), tries, study.context.deadline):
        steps = len(trial.rates)
        study.context.progress(f"Trying {trial.model.label}")
        if chains and Fitted(study, trial.problem, trial.optimum.x).freedom < 2:
            break
        chains.append(judge.see(trial))
        no_gain = steps > 1 and judge.score(trial) > judge.score(chains[-2])
        if steps >= suggested and (forced or no_gain or steps >= suggested + 2 or study.context.out_of_time):
            break
    return chains


def _first_order_rivals(steps: int) -> list[Candidate]:
    """Networks that give the same exponentials as a chain of that length."""
    names = ascii_uppercase[: steps + 1]
    rivals = [Candidate(f"A <-> {' -> '.join(names[1:])}")]
    if steps > 1:
        rivals.append(
            Candidate("; ".join(f"{name} -> {names[-1]}" for name in names[:-1]), tuple(names[:-1]))
        )
    return rivals


def _pose(study: Study, candidate: Candidate) -> tuple[KineticModel, Problem]:
    update = {
        "mechanism": candidate.mechanism,
        "silent": list(candidate.silent),
        "derived": dict(candidate.derived),
    }
    settings = study.recipe.kinetics.model_copy(update=update)
    given = [experiment.conditions.concentrations for experiment in study.experiments]
    # All candidates see the same columns, or their costs could not be compared.
    return pose(study, settings, _initials(given, candidate.reactants), max(study.components, 1))


def _initials(given: list[dict[str, float]], reactants: tuple[str, ...]) -> list[dict[str, float]]:
    """The user's concentrations under a candidate's names: by name where they match, else by size."""
    names = sorted({name for initial in given for name, amount in initial.items() if amount > 0})
    if not set(reactants) <= set(names):
        names.sort(key=lambda name: sum(initial.get(name, 0.0) for initial in given))
    else:
        names = list(reactants)
    if len(names) < len(reactants):
        return [{} for _ in given]
    pairs = list(zip(reactants, names, strict=False))
    return [{reactant: initial[name] for reactant, name in pairs if name in initial} for initial in given]


class _Judge:
    """Scores are the Bayesian information criterion, with the cost in units of what chance could gain."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._sizes: dict[str, int] = {}
        self._least_cost = np.inf
        self.unit = 1.0
        self.price = 1.0  # of one more fitted number

    def see(self, trial: Trial, idle_constants: int = 0) -> Trial:
        fitted = Fitted(self._study, trial.problem, trial.optimum.x)
        size = len(trial.optimum.x) - idle_constants + fitted.projection.linear_terms
        self._sizes[trial.model.label] = size
        if trial.optimum.cost < self._least_cost:
            self._least_cost = trial.optimum.cost
            points, rank = trial.problem.observations.points, self._study.rank
            self.price = max(np.log(points), 4.0)
            structure = fitted.structure
            self.unit = max(trial.optimum.cost / max(points - size, 1), 1e-3)
            self.unit *= structure.memory if structure.significant else 1.0
            if structure.significant or rank.detected > rank.m:
                step_price = self.price * (1 + trial.problem.observations.values.shape[2])
                self.unit = max(self.unit, (WORTH_A_STEP * rank.change.values[0]) ** 2 / step_price)
        return trial

    def score(self, trial: Trial) -> float:
        unseen = max(0, self.predicted(trial)[1] - max(self._study.rank.s, self._study.components - 1))
        return trial.optimum.cost / self.unit + self.price * (self._sizes[trial.model.label] + unseen)

    def predicted(self, trial: Trial) -> tuple[int, int]:
        """The (m, s) that the mechanism gives if its absorbers' spectra all differ."""
        model, channels = trial.model, len(self._study.spectral)
        absorbing = [i for i, name in enumerate(model.mechanism.species) if name not in model.settings.silent]
        changes = model.mechanism.changes[:, absorbing]
        s = int(np.linalg.matrix_rank(changes))
        if model.mechanism.text == _ENZYME.mechanism:
            s = 1  # the complex is too scarce to part substrate from product
        return min(s + 1, len(absorbing), channels), min(s, channels)


def _ranked(study: Study, judge: _Judge, trials: list[Trial]) -> tuple[Solutions, list[dict[str, Any]]]:
    lowest = min(map(judge.score, trials))
    rows: list[tuple[float, Solutions, dict[str, Any]]] = []
    for trial in trials:
        score = judge.score(trial)
        # Putting the rates in order is worth its time only for those that could win.
        contends = score < lowest + 4 * judge.price
        solutions = choose_solution(study, trial, []) if contends else Solutions(trial, [])
        fitted = Fitted(study, trial.problem, solutions.best.optimum.x)
        physical = study.is_difference or fitted.negativity <= 3 * NEGLIGIBLE if contends else None
        m, s = judge.predicted(trial)
        parameters = zip(trial.model.parameters, solutions.best.optimum.x, strict=True)
        row = {"model": trial.model.label, "m": m, "s": s, "physical": physical}
        row["values"] = {parameter.name: parameter.value(x) for parameter, x in parameters}
        # Negative spectra settle a tie, and never outweigh a step that the data needs.
        rows.append((score + judge.price / 2 * (physical is False), solutions, row))
    # Rounded, so that of equal fits the one that was tried first, which is the simplest, stays first.
    rows.sort(key=lambda entry: round(entry[0] - lowest + 0.25))
    leaders: list[float] = []
    for score, solutions, row in rows:
        cost = solutions.best.optimum.cost / judge.unit
        alike = [number for number, leader in enumerate(leaders) if abs(cost - leader) < EQUALLY_GOOD]
        leaders += [] if alike else [cost]
        row |= {"score": score, "group": 1 + (alike[0] if alike else len(leaders) - 1)}
    return rows[0][1], [row for _, _, row in rows]
