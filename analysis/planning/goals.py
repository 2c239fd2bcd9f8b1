"""What an experiment is for: to tighten a constant, or to tell two mechanisms apart."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from analysis.fitting.error_terms import noise_budget
from analysis.fitting.intervals import estimate_of
from analysis.fitting.model import Quantity, SpectraRules, as_quantities
from analysis.fitting.optimiser import Optimum, minimise, multistart
from analysis.fitting.projection import Problem
from analysis.fitting.surface import ErrorSurface
from analysis.kinetics.problem import KineticProblem
from analysis.kinetics.starting_values import starts_for
from analysis.planning.scenario import Run, Scenario
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError, validated
from analysis.schema.mechanism import parse_mechanism
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe.kinetics import KineticsSettings

# The relative error of a quantity about which the experiments say nothing.
_UNKNOWN = 1e3
# The rival's fit may run this long past the deadline, as one that is cut short would look told apart.
_GRACE_S = 5.0


class _Expected(NamedTuple):
    quantity: Quantity
    value: float
    size: float  # what its error is relative to
    relative_error: float


@dataclass
class Tighten:
    """The linearised error after a global fit of the old runs and the new, spectra included (c-optimal design)."""

    scenario: Scenario
    target: str | None

    def loss(self, run: Run, like: int) -> float:
        expected = self._expected([*self.scenario.made, run], like, self.target)
        errors = np.array([each.relative_error for each in expected.values()])
        if self.target is None:
            # A constant that stays hopeless must not steer the choice, so no error counts for more than 1.
            errors /= np.hypot(1, errors)
        return float(np.mean(np.log(errors)))

    def confirmed(self, run: Run, like: int) -> bool:
        return True

    def forecast(self, run: Run, like: int) -> Noted[dict[str, Any]]:
        made = self.scenario.made
        now = self._expected(made, like) if made else {}
        after = self._expected([*made, run], like)
        parameters = {
            name: {
                "value": expected.value,
                "unit": expected.quantity.unit,
                "standard_error_now": self._standard_error(now.get(name)),
                "standard_error_after": self._standard_error(expected),
            }
            for name, expected in after.items()
        }
        aimed_at = list(after) if self.target is None else [self.target]
        loose = [name for name in aimed_at if 2 * after[name].relative_error > thresholds.LINEAR_UP_TO]
        message = (
            f"Even then {', '.join(loose)} will be loosely determined, or not at all. Wider bounds may help."
        )
        notices = [Notice("not_determined", message)] if loose else []
        return Noted({"target": self.target, "parameters": parameters}, notices)

    def _standard_error(self, expected: _Expected | None) -> float | None:
        if expected is None or expected.relative_error >= 1:
            return None
        return (
            expected.relative_error * expected.size * self.scenario.widened.get(expected.quantity.name, 1.0)
        )

    def _expected(self, runs: Sequence[Run], like: int, only: str | None = None) -> dict[str, _Expected]:
        problem, x = self.scenario.expected(runs, like)
        searched = [
            each for each in as_quantities(problem.model.parameters) if each.name in self.scenario.values
        ]
        derived = [each for each in problem.model.parameter_map.quantities() if not each.fixed]
        quantities = {quantity.name: quantity for quantity in searched + derived}
        if only is not None and only not in quantities:
            raise InputError(
                f"the target {only!r} is not a fitted quantity; the choices are {', '.join(quantities)}"
            )
        if not quantities:
            raise InputError("every constant is fixed, so there is nothing to tighten")
        surface = ErrorSurface(problem, x, problem.project(x), variance=1.0, degrees_of_freedom=np.inf)
        budget = noise_budget(surface)
        found = {}
        for name in quantities if only is None else [only]:
            quantity = quantities[name]
            estimate, _ = estimate_of(quantity, surface, budget)
            size = abs(estimate.value) if quantity.logarithmic else max(abs(estimate.value), 1.0)
            is_known = estimate.standard_error > 0 and size > 0
            found[name] = _Expected(
                quantity, estimate.value, size, estimate.standard_error / size if is_known else _UNKNOWN
            )
        return found


@dataclass
class Separate:
    """How badly the rival would miss with its constants and spectra refitted (Atkinson and Fedorov 1975)."""

    scenario: Scenario
    rival: str
    deadline: float
    _best: list[Floats] = field(default_factory=list)  # the rival's best fits, to start from

    def loss(self, run: Run, like: int) -> float:
        problem = self._rival_problem([*self.scenario.made, run], like)
        if not self._best:
            self._best.append(self._afresh(problem).x)
        return -float(np.log(1e-6 + self._from_best(problem)))

    def confirmed(self, run: Run, like: int) -> bool:
        """Whether a fresh search finds no clearly better fit of the rival. Its fit is remembered."""
        problem = self._rival_problem([*self.scenario.made, run], like)
        found, known = self._afresh(problem), self._from_best(problem)
        self._best.append(found.x)
        return found.cost > 0.8 * known - 0.1

    def forecast(self, run: Run, like: int) -> Noted[dict[str, Any]]:
        made = self.scenario.made
        after = self._from_best(self._rival_problem([*made, run], like))
        now = min(self._afresh(self._rival_problem(made, like)).cost, after) if made else None
        told_apart = after >= thresholds.TOLD_APART
        rival = {"model": self.rival, "chi2_now": now, "chi2_after": after, "told_apart": told_apart}
        message = f"No experiment within these bounds tells the mechanism from {self.rival}."
        return Noted({"rival": rival}, [] if told_apart else [Notice("indistinguishable", message)])

    def _rival_problem(self, runs: Sequence[Run], like: int) -> KineticProblem:
        """The rival, set against what our mechanism predicts."""
        ours = self.scenario.settings
        predicted, _ = self.scenario.expected(runs, like)
        species = parse_mechanism(self.rival).species
        mixed = {name for run in runs for name, amount in run.initial.items() if amount}
        if mixed and mixed.isdisjoint(species):
            raise InputError(
                f"the rival has none of the species that are mixed: {', '.join(runs[-1].initial)}"
            )
        settings = {"mechanism": self.rival, "silent": [name for name in ours.silent if name in species]}
        settings |= ours.model_dump(include={"shared_spectra", "temperature_law", "reference_temperature_c"})
        model = self.scenario.model(runs, validated(KineticsSettings, settings, "the rival"))
        known = {name: spectrum for name, spectrum in predicted.rules.known.items() if name in model.species}
        rules = SpectraRules(frozenset(model.copies(model.settings.silent)), known)
        return Problem(model, rules, predicted.observations)

    def _from_best(self, problem: KineticProblem) -> float:
        # A tolerance of one in a thousand of the cost: the search's own is in residual variances.
        tolerance = 1e-3 * problem.observations.points
        return min(minimise(problem, x, self.deadline + _GRACE_S, tolerance).cost for x in self._best[-3:])

    def _afresh(self, problem: KineticProblem) -> Optimum:
        model = problem.model
        rates = np.array([3.0, 30.0, 300.0]) / model.parameter_map.scales.longest_s
        starts = [x for rate in rates for x in starts_for(model, np.array([rate]))]
        deadline = max(self.deadline, time.monotonic() + _GRACE_S)
        best, *_ = multistart(problem, starts, 6, deadline, trust_first=False)
        if not np.isfinite(best.cost):
            raise InputError(f"the rival, {self.rival}, could not be computed from any start")
        return best
