"""A mechanism over several experiments, as a model that can be fitted."""

from collections.abc import Sequence

import numpy as np

from analysis.fitting.model import Parameter
from analysis.kinetics.engine import TOLERANCE, Engine
from analysis.kinetics.parameter_map import ParameterMap, SearchLimits
from analysis.measurement.sampling import Sampling, sampling_of
from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import Floats
from analysis.schema.mechanism import parse_mechanism
from analysis.schema.recipe.kinetics import KineticsSettings


class KineticModel:
    """Experiments that do not share spectra each have their own copy of every species, such as "A (2)"."""

    def __init__(
        self,
        settings: KineticsSettings,
        experiments: Sequence[Experiment],
        initials: Sequence[dict[str, float]],
        concentration_unit: str,
        tolerance: float = TOLERANCE,
        limits: SearchLimits | None = None,
    ) -> None:
        if settings.shared_spectra is None:
            # Single traces seldom share an offset, and without concentrations nothing else ties them.
            shared = len(experiments[0].spectral) > 1 or any(initials) or len(experiments) == 1
            settings = settings.model_copy(update={"shared_spectra": shared})
        self.settings, self.experiments, self.initials = settings, experiments, initials
        self.concentration_unit, self.tolerance = concentration_unit, tolerance
        self.mechanism = parse_mechanism(settings.mechanism or "")
        self.engine = Engine(self.mechanism, tolerance)
        self.parameter_map = ParameterMap(
            self.mechanism, settings, experiments, initials, concentration_unit, limits or SearchLimits()
        )
        self._samplings: dict[bool, list[Sampling]] = {}

    @property
    def label(self) -> str:
        return self.mechanism.text

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.parameter_map.parameters

    @property
    def species(self) -> Sequence[str]:
        return self.copies(self.mechanism.species)

    def rates(self, x: Floats, experiment: int = 0) -> Floats:
        """The rate constants of that experiment, in the order of the mechanism's reactions."""
        values, _ = self.parameter_map.of_experiment(x, experiment)
        return values[: len(self.mechanism.reactions)]

    def copies(self, names: Sequence[str]) -> list[str]:
        if self.settings.shared_spectra:
            return list(names)
        return [f"{name} ({number + 1})" for number in range(len(self.experiments)) for name in names]

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        if own_times not in self._samplings:
            self._samplings[own_times] = [sampling_of(e, own_times) for e in self.experiments]
        samplings = self._samplings[own_times]
        steps, size = len(self.mechanism.reactions), len(self.mechanism.species)
        batches = max(len(sampling.times) for sampling in samplings)
        rows = sum(len(experiment.values) for experiment in self.experiments)
        layers = np.zeros((1 + len(x), batches, rows, len(self.species)))
        row = 0
        for number, (experiment, sampling) in enumerate(zip(self.experiments, samplings, strict=True)):
            values, directions = self.parameter_map.of_experiment(x, number)
            active = np.flatnonzero(directions.any(axis=1))
            solved = self.engine.solve(values[:steps], values[steps:], directions[active], sampling)
            column = 0 if self.settings.shared_spectra else number * size
            block = layers[:, :, row : row + len(experiment.values), column : column + size]
            block[0] = solved[:, :, 0]
            block[1 + active] = solved[:, :, 1:].transpose(2, 0, 1, 3)
            row += len(experiment.values)
        return layers[0], layers[1:]
