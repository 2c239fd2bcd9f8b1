"""What is believed so far, as noise-free data that the ordinary fit can be set against."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.fitting.model import SpectraRules
from analysis.fitting.observations import Observations
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.kinetics.problem import KineticProblem
from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import Floats
from analysis.schema.notices import Notice
from analysis.schema.recipe import Conditions
from analysis.schema.recipe.kinetics import KineticsSettings

# Neighbouring spectra count as one as long as they span no more than this share of the rows before them.
_POOLED = 0.04


@dataclass(frozen=True)
class Run:
    """An experiment, made or proposed. Its noise is in units of that of the scenario's spectra."""

    initial: dict[str, float]
    times_s: Floats
    row_sd: Floats
    temperature_c: float | None = None

    @cached_property
    def pooled(self) -> tuple[Experiment, Floats]:
        """A few rows, and their weights, that hold the same information as all of them."""
        count = len(self.times_s)
        groups = np.log(count) / np.log(1 + _POOLED) + 1
        first_numbers = np.unique(((1 + _POOLED) ** np.arange(groups)).astype(int))
        firsts = first_numbers[first_numbers <= count] - 1
        precision = np.add.reduceat(self.row_sd**-2, firsts)
        times_s = np.add.reduceat(self.times_s * self.row_sd**-2, firsts) / precision
        conditions = Conditions.model_validate({"temperature_c": self.temperature_c})
        return Experiment.at_times(times_s, conditions), np.sqrt(precision)


@dataclass(frozen=True)
class Scenario:
    settings: KineticsSettings
    values: dict[str, float]  # of the searched parameters, by name
    spectra: dict[str, Floats]  # over the noise, in any orthonormal coordinates
    made: list[Run]
    concentration_unit: str = "uM"
    time_unit: str = "s"
    widened: dict[str, float] = field(
        default_factory=dict
    )  # for residuals that are not independent noise, by quantity
    notices: list[Notice] = field(default_factory=list)

    def model(self, runs: Sequence[Run], settings: KineticsSettings | None = None) -> KineticModel:
        settings = settings or self.settings
        experiments = [run.pooled[0] for run in runs]
        return KineticModel(settings, experiments, [run.initial for run in runs], self.concentration_unit)

    def expected(self, runs: Sequence[Run], like: int = -1) -> tuple[KineticProblem, Floats]:
        """The fit of what these runs would show, and its parameters.

        Constants and spectra that a new run has to itself are taken from the made run numbered `like`.
        """
        model = self.model(runs)
        own = f" ({like % max(len(self.made), 1) + 1})"
        spectra = np.array(
            [
                self.spectra[name if name in self.spectra else name.partition(" ")[0] + own]
                for name in model.species
            ]
        )
        x = self._parameters(model, like)
        weights = np.concatenate([run.pooled[1] for run in runs])
        values = model.profiles(x, False)[0] @ spectra * weights[:, None]
        seen = Observations(values, weights[None], np.ones(spectra.shape[1]))
        known = {
            name: spectra[model.species.index(name)] for name in model.copies(list(self.settings.spectra))
        }
        rules = SpectraRules(frozenset(model.copies(self.settings.silent)), known)
        return Problem(model, rules, seen), x

    def _parameters(self, model: KineticModel, like: int) -> Floats:
        x = []
        for parameter in model.parameters:
            stem = parameter.name.rpartition("_")[0]
            # A run's own share of the first species is 1 unless another was found.
            value = self.values.get(parameter.name, self.values.get(f"{stem}_{like + 1}", 1.0))
            x.append(parameter.coordinate(value))
        return np.array(x)
