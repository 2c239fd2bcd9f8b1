"""A mechanism set against prepared data, ready to be fitted."""

from collections.abc import Sequence

import numpy as np

from analysis.fitting.fitted import Fitted, compressed_problem
from analysis.fitting.model import SpectraRules, bounds_of
from analysis.fitting.projection import Problem
from analysis.kinetics.model import SIGNAL, KineticModel
from analysis.kinetics.scales import SearchLimits
from analysis.measurement.redundancy import independent_terms
from analysis.measurement.search import measured
from analysis.measurement.terms import Term, given_terms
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
    found: Sequence[Term] = (),
) -> KineticProblem:
    """`columns` is how many singular vectors to fit. By default that follows from the mechanism.

    The measurement has the terms that the recipe gives, and those that were `found` in the data already.
    """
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
    if settings.unmodelled and prepared.has_blind_gaps:
        raise InputError("unmodelled components need every wavelength to be measured at nearly every time")
    silent = frozenset(model.copies(settings.silent))
    if settings.signal is not None:
        if prepared.channel_count > 1:
            raise InputError("signal is a formula for one channel; choose it with spectral_range")
        silent = frozenset(model.copies(model.mechanism.species))
        # The formula is for the traces. A titration follows it too, but may be on another scale.
        groups = zip(model.spectra_of_experiment, prepared.experiments, strict=True)
        known = {model.copies([SIGNAL])[group]: np.ones(1) for group, each in groups if each.axis == "time"}
    rules = SpectraRules(silent, known, settings.nonnegative, settings.unmodelled)
    return _with_given_terms(compressed_problem(prepared, model, rules, columns), found)


def _with_given_terms(problem: KineticProblem, found: Sequence[Term]) -> KineticProblem:
    model = problem.model
    terms = [*given_terms(model.experiments, model.uncertain_in_loading), *found]
    if any(term.is_free and term.effect in ("offset", "scale") for term in terms):
        # Which of them the spectra would take up follows from the mechanism, as long as its steps run within the record.
        anywhere = np.mean(bounds_of(model.parameters), axis=0)
        reactions, parameter_map = model.mechanism.reactions, model.parameter_map
        for place in parameter_map.rate_places:
            per_amount = parameter_map.scales.most ** (1 - reactions[parameter_map.targets[place] or 0].order)
            anywhere[place] = np.log((2 + place) * per_amount / parameter_map.scales.longest_s)
        terms = independent_terms(problem, anywhere, terms)
    return measured(problem, terms) if terms else problem


def rates_of(fitted: KineticFit) -> Floats:
    """The rate constants of its first experiment."""
    return fitted.model.rates(fitted.x)
