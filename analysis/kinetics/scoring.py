"""Scoring rival mechanisms. Lower is better."""

from dataclasses import dataclass, field

import numpy as np

from analysis.fitting.fitted import Fitted
from analysis.kinetics.chains import Trial
from analysis.preprocess.prepared import Study

# In data that no candidate fits to the noise, a further step must explain this share of the change.
WORTH_A_STEP = 0.01
# Nor may it be less than this many times the calibration's error, since a bent scale bends the curves.
BENT_SCALE = 20.0
# Slow noise passes for a slight change of shape. So a mechanism that goes beyond the first-order chain
# that the rank suggests has to gain this much more, in noise variances.
DEPARTURE = 40.0
# A rate counts as resolved if its relative standard error is below this.
RESOLVED = 0.25
# A simpler mechanism that misses by more than this share of the change gives way, resolved rates or not.
GROSS = 0.1


@dataclass
class Judge:
    """The Bayesian information criterion, with the cost in units of what chance could gain."""

    study: Study
    suggested_steps: int
    unit: float = 1.0
    price: float = 1.0  # of one more fitted number
    _least_cost: float = np.inf
    _fits: dict[str, Fitted] = field(default_factory=dict)
    _idle: dict[str, int] = field(default_factory=dict)

    def see(self, trial: Trial, idle_constants: int = 0) -> Trial:
        """`idle_constants` is how many of its constants no single curve can fix."""
        label = trial.model.label
        fitted = self._fits[label] = Fitted(self.study, trial.problem, trial.optimum.x)
        self._idle[label] = idle_constants
        if trial.optimum.cost < self._least_cost:
            self._least_cost = trial.optimum.cost
            seen, rank, structure = trial.problem.observations, self.study.rank, fitted.structure
            self.price = max(np.log(seen.points), 4.0)
            self.unit = max(trial.optimum.cost / max(seen.points - self._size(trial), 1), 1e-3)
            self.unit *= structure.memory if structure.significant else 1.0
            messy = structure.significant or rank.detected > rank.m
            worth = WORTH_A_STEP if messy else BENT_SCALE * self.study.nonlinearity
            step_price = self.price * (1 + seen.values.shape[2])
            self.unit = max(self.unit, (worth * rank.change.values[0]) ** 2 / step_price)
        return trial

    def fitted(self, trial: Trial) -> Fitted:
        return self._fits[trial.model.label]

    def fit_score(self, trial: Trial) -> float:
        """By fit and size alone."""
        return trial.optimum.cost / self.unit + self.price * self._size(trial)

    def score(self, trial: Trial) -> float:
        model = trial.model
        score = self.fit_score(trial)
        steps = int(np.linalg.matrix_rank(model.mechanism.changes))
        if steps > self.suggested_steps or not model.engine.is_first_order:
            # Concentrations that the user gave are reason enough to expect a step of higher order.
            expected = not model.engine.is_first_order and not model.constants.relative
            score += 0.0 if expected else DEPARTURE / self.fitted(trial).structure.memory
            score += (
                0.0 if model.engine.is_first_order or expected else self.price * (len(model.parameters) - 1)
            )
        if not self.is_resolved(trial):
            score += (GROSS * self.study.rank.change.values[0]) ** 2 / self.unit
        return float(score)

    def is_resolved(self, trial: Trial) -> bool:
        """Whether the data fixes the rates that this mechanism adds. If not, it is only fitting a drift."""
        model, fitted = trial.model, self.fitted(trial)
        steps = int(np.linalg.matrix_rank(model.mechanism.changes))
        if model.engine.is_first_order and steps <= self.suggested_steps:
            # The rank vouches for these steps, and one of them may be too slow for the run.
            return (
                int(np.sum(trial.rates * model.constants.scales.longest_s < 0.1))
                <= 1 + self._idle[model.label]
            )
        jacobian = trial.problem.jacobian(fitted.projection).reshape(len(trial.optimum.x), -1)
        variance = trial.optimum.cost / trial.problem.observations.points * fitted.structure.memory
        # Repeat shots share their systematic errors, so a rate must show in each of them.
        variance *= len(model.experiments) if not model.settings.shared_spectra else 1
        loose = np.linalg.eigvalsh(jacobian @ jacobian.T) * RESOLVED**2 < variance
        return int(loose.sum()) <= self._idle[model.label]

    def _size(self, trial: Trial) -> int:
        return len(trial.optimum.x) + self.fitted(trial).projection.linear_terms
