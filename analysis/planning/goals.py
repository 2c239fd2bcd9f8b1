"""What an experiment is for: to tighten a constant, or to tell two mechanisms apart."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from analysis.fitting.autocorrelation import WHITE
from analysis.fitting.intervals import DOUBTFUL, Landscape
from analysis.fitting.model import Parameter, Quantity, SpectraRules
from analysis.fitting.optimiser import Optimum, minimise, search
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.kinetics.starting_values import starts_for
from analysis.planning.scenario import Run, Scenario
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError, validated
from analysis.schema.mechanism import parse_mechanism
from analysis.schema.notices import Notice
from analysis.schema.recipe.kinetics import KineticsSettings

# A rival whose chi-square is higher by this much loses by five standard deviations' worth.
TOLD_APART = 25.0


@dataclass
class Tighten:
    """The linearised error after a global fit of the old runs and the new, spectra included."""

    scenario: Scenario
    target: str | None

    def loss(self, run: Run, like: int) -> float:
        errors = self._errors([*self.scenario.made, run], like, self.target)
        if self.target is not None:
            return float(np.log(errors[self.target][2]))
        # A constant that stays hopeless must not steer the choice.
        return float(np.mean([np.log(share / np.hypot(1, share)) for _, _, share in errors.values()]))

    def confirmed(self, run: Run, like: int) -> bool:
        return True

    def forecast(self, run: Run, like: int, notices: list[Notice]) -> dict[str, Any]:
        made = self.scenario.made
        now, after = self._errors(made, like) if made else {}, self._errors([*made, run], like)
        parameters = {}
        for name, (quantity, value, share) in after.items():
            size = (abs(value) if quantity.logarithmic else max(abs(value), 1.0)) * self._widened(name)
            before = now[name][2] if name in now else np.inf
            parameters[name] = {
                "value": value,
                "unit": quantity.unit,
                "standard_error_now": before * size if before < 1 else None,
                "standard_error_after": share * size if share < 1 else None,
            }
        shares = {name: each[2] for name, each in after.items() if self.target in (None, name)}
        if loose := [name for name, share in shares.items() if 2 * share > DOUBTFUL]:
            message = f"Even then {', '.join(loose)} will be loosely determined, or not at all."
            notices.append(Notice("not_determined", f"{message} Wider bounds may help."))
        return {"target": self.target, "parameters": parameters}

    def _widened(self, name: str) -> float:
        return self.scenario.widened.get(name, 1.0)

    def _errors(
        self, runs: Sequence[Run], like: int, only: str | None = None
    ) -> dict[str, tuple[Quantity, float, float]]:
        """Each quantity with its value and its relative standard error."""
        model, problem, x = self.scenario.posed(runs, like)
        landscape = Landscape(problem, x, problem.project(x), 1.0, 10**6, WHITE, np.inf)
        quantities = [
            Quantity(p.name, p.unit, partial(_value_of, p, place), p.logarithmic)
            for place, p in enumerate(model.parameters)
            if p.name in self.scenario.values
        ] + [quantity for quantity in model.constants.quantities() if not quantity.fixed]
        if only not in (None, *(names := [quantity.name for quantity in quantities])):
            raise InputError(
                f"the target {only!r} is not a fitted quantity; the choices are {', '.join(names)}"
            )
        if not quantities:
            raise InputError("every constant is fixed, so there is nothing to tighten")
        found = {}
        for quantity in quantities:
            if only in (None, quantity.name):
                interval = landscape.interval(quantity, "never")
                size = abs(interval.value) if quantity.logarithmic else max(abs(interval.value), 1.0)
                share = interval.standard_error / size if interval.standard_error > 0 < size else 1e3
                found[quantity.name] = (quantity, interval.value, share)
        return found


@dataclass
class Separate:
    """How badly the rival, with its constants and spectra refitted, would miss (Atkinson and Fedorov's T)."""

    scenario: Scenario
    rival: str
    deadline: float
    _best: list[Floats] = field(default_factory=list)  # the rival's best fits, to start from

    def loss(self, run: Run, like: int) -> float:
        model, problem = self._posed([*self.scenario.made, run], like)
        if not self._best:
            self._best.append(self._afresh(model, problem).x)
        return -float(np.log(1e-6 + self._from_best(problem)))

    def confirmed(self, run: Run, like: int) -> bool:
        """Whether a fresh search finds no better fit of the rival. If it does, that fit is remembered."""
        model, problem = self._posed([*self.scenario.made, run], like)
        found, known = self._afresh(model, problem), self._from_best(problem)
        self._best.append(found.x)
        return found.cost > 0.8 * known - 0.1

    def forecast(self, run: Run, like: int, notices: list[Notice]) -> dict[str, Any]:
        made = self.scenario.made
        after = self._from_best(self._posed([*made, run], like)[1])
        now = min(self._afresh(*self._posed(made, like)).cost, after) if made else None
        if after < TOLD_APART:
            message = f"No experiment within these bounds tells the mechanism from {self.rival}."
            notices.append(Notice("indistinguishable", message))
        return {
            "rival": {
                "model": self.rival,
                "chi2_now": now,
                "chi2_after": after,
                "told_apart": after >= TOLD_APART,
            }
        }

    def _posed(self, runs: Sequence[Run], like: int) -> tuple[KineticModel, Problem]:
        ours, truth = self.scenario.settings, self.scenario.posed(runs, like)[1]
        species = parse_mechanism(self.rival).species
        if any(run.initial for run in runs) and not any(run.initial.get(n) for run in runs for n in species):
            raise InputError(
                f"the rival has none of the species that are mixed: {', '.join(runs[-1].initial)}"
            )
        shared = {"mechanism": self.rival, "silent": [name for name in ours.silent if name in species]}
        shared |= ours.model_dump(include={"shared_spectra", "temperature_law", "reference_temperature_c"})
        model = self.scenario.model(runs, validated(KineticsSettings, shared, "the rival"))
        known = {name: spectrum for name, spectrum in truth.rules.known.items() if name in model.species}
        rules = SpectraRules(frozenset(model.copies(model.settings.silent)), known)
        return model, Problem(model, rules, truth.observations)

    def _from_best(self, problem: Problem) -> float:
        # A tolerance of one in a thousand of the cost: the search's own is in residual variances.
        tolerance = 1e-3 * problem.observations.points
        return min(minimise(problem, x, self.deadline + 5, tolerance).cost for x in self._best[-3:])

    def _afresh(self, model: KineticModel, problem: Problem) -> Optimum:
        longest_s = model.constants.scales.longest_s
        starts = [x for pace in (3, 30, 300) for x in starts_for(model, np.array([pace / longest_s]))]
        found = search(problem, starts, 6, max(self.deadline, time.monotonic() + 5), trust_first=False)[0]
        if not np.isfinite(found.cost):
            raise InputError(f"the rival, {self.rival}, could not be computed from any start")
        return found


def _value_of(parameter: Parameter, place: int, x: Floats) -> float:
    return parameter.value(x[place])
