"""A mechanism set against prepared data, ready to be fitted."""

import numpy as np

from analysis.fitting.fitted import Fitted, compressed_problem
from analysis.fitting.model import SpectraRules
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.kinetics.parameter_map import SearchLimits
from analysis.preprocess.matrix import DataMatrix
from analysis.preprocess.prepared import Prepared
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.kinetics import KineticsSettings

KineticProblem = Problem[KineticModel]
KineticFit = Fitted[KineticModel]


def integration_tolerance(matrix: DataMatrix) -> float:
    """The integrator's error has to stay well below the noise of the whole data set, and need do no better."""
    signal_to_noise = max(matrix.rank.parts.values[0], 1.0)
    return float(np.clip(0.1 / signal_to_noise, 1e-9, 1e-5))


def kinetic_problem(
    prepared: Prepared,
    settings: KineticsSettings,
    initials: list[dict[str, float]],
    columns: int | None = None,
    limits: SearchLimits | None = None,
) -> KineticProblem:
    """`columns` is how many singular vectors to fit. By default that follows from the mechanism."""
    unit = prepared.recipe.concentration_unit
    model = KineticModel(
        settings, prepared.experiments, initials, unit, integration_tolerance(prepared), limits
    )
    known: dict[str, Floats] = {}
    for name, given in settings.spectra.items():
        spectrum = prepared.on_channels(name, given)
        if np.isnan(spectrum).any():
            raise InputError(
                f"the known spectrum of {name} does not cover {prepared.spectral[np.isnan(spectrum)][0]:.5g}; "
                "complete it, or narrow spectral_range"
            )
        known |= dict.fromkeys(model.copies([name]), spectrum)
    if settings.unmodelled >= prepared.channel_count:
        raise InputError(f"{settings.unmodelled} unmodelled components need more channels than that")
    silent = frozenset(model.copies(settings.silent))
    rules = SpectraRules(silent, known, settings.nonnegative, settings.unmodelled)
    return compressed_problem(prepared, model, rules, columns)


def rates_of(fitted: KineticFit) -> Floats:
    """The rate constants of its first experiment."""
    return fitted.model.rates(fitted.x)
