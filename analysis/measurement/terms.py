"""The terms of the measurement model, and which of them a recipe asks for.

    data = scale * exp(-bleaching t) * filter(signal(t - time zero)) + offset + drift t

The signal is computed at concentrations and a temperature that may each be a little off.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.preprocess.experiment import Experiment
from analysis.schema import thresholds
from analysis.schema.recipe.measurement import MeasurementSettings, TermSetting, WithError, known_value

Effect = Literal[
    "time_zero", "offset", "scale", "drift", "bleaching", "filter", "concentration", "temperature"
]
# These are searched as logarithms, and the rest as they are.
FACTORS: tuple[Effect, ...] = ("scale", "filter", "concentration")
# These only add a column to the model, so their free values follow by linear least squares.
ADDED: tuple[Effect, ...] = ("offset", "drift")
IN_TIME: tuple[Effect, ...] = ("time_zero", "drift", "bleaching", "filter")
OF_LOADING: tuple[Effect, ...] = ("concentration", "temperature")
# The errors of a loading that is to be fitted on its own: wide enough to leave it free, but keeping the mean.
_LOOSE_ERROR = {"concentration": 0.3, "temperature": 5.0}


@dataclass(frozen=True)
class Term:
    """One number of the measurement model, which some of the experiments share."""

    effect: Effect
    experiments: tuple[int, ...]
    value: float = 0.0  # what is known, or else where the search starts
    sd: float = (
        np.inf
    )  # of that value, relative for a factor: zero if it is known, and infinite if it is free
    species: str = ""  # whose concentration it is
    found: bool = False  # by the data, as against given by the recipe
    degrees_of_freedom: float = np.inf  # behind `sd`

    @property
    def name(self) -> str:
        runs = ", ".join(str(number + 1) for number in self.experiments)
        return f"{self.effect} {self.species}".strip() + f" ({runs})"

    @property
    def is_free(self) -> bool:
        return bool(np.isinf(self.sd))


def neutral(effect: Effect) -> float:
    """The value at which it does nothing."""
    return 1.0 if effect in ("scale", "concentration") else 0.0


def setting_of(effect: Effect, settings: MeasurementSettings) -> TermSetting:
    """What the recipe says of that effect. Drift and bleaching share their keys, and exclude each other."""
    if effect not in ("drift", "bleaching"):
        setting: TermSetting | None = getattr(settings, RECIPE_KEYS[effect])
        return "auto" if setting is None else setting
    drift = settings.drift
    if drift is None or drift == "auto":
        return "auto"
    if drift == "none" or (drift == "bleaching") != (effect == "bleaching"):
        return 0.0
    if drift != "linear" and drift != "bleaching":
        return drift
    if settings.drift_rate is None or settings.drift_rate == "auto":
        return "fit" if effect == "bleaching" else "per_run"
    return settings.drift_rate


RECIPE_KEYS: dict[Effect, str] = {
    "time_zero": "time_zero_s",
    "offset": "offset",
    "scale": "scale",
    "drift": "drift",
    "bleaching": "drift",
    "filter": "filter_s",
    "concentration": "concentration_error",
    "temperature": "temperature_error_c",
}


def asking_for(effect: Effect, setting: str, experiments: Sequence[Experiment]) -> tuple[int, ...]:
    """The experiments that have that word as their setting. A titration has no time for anything to act in."""
    return tuple(
        number
        for number, experiment in enumerate(experiments)
        if setting_of(effect, experiment.measurement) == setting
        and effect not in experiment.unlooked_for
        and (experiment.axis == "time" or effect not in IN_TIME)
    )


def loadings_of(
    experiments: Sequence[Experiment], among: Iterable[int] | None = None
) -> list[tuple[int, ...]]:
    """Shots under the same conditions are taken to come from one filling of the syringes, and so share its errors."""
    groups: dict[object, list[int]] = {}
    for number in range(len(experiments)) if among is None else among:
        groups.setdefault(experiments[number].conditions.chemistry, []).append(number)
    return [tuple(numbers) for numbers in groups.values()]


def given_terms(
    experiments: Sequence[Experiment], uncertain_in_loading: Sequence[tuple[Effect, str]]
) -> list[Term]:
    """Those that the recipe sets or asks for."""
    terms = []
    for effect in ("time_zero", "offset", "scale", "drift", "bleaching", "filter"):
        terms += _given(effect, experiments)
    for effect, species in uncertain_in_loading:
        terms += _given_for_loadings(effect, experiments, species)
    return terms


def _given(effect: Effect, experiments: Sequence[Experiment]) -> list[Term]:
    # Experiments with the very same setting share one number, and so one error.
    sharing: dict[object, list[int]] = {}
    for number, experiment in enumerate(experiments):
        setting = setting_of(effect, experiment.measurement)
        if setting != "auto" and (experiment.axis == "time" or effect not in IN_TIME):
            sharing.setdefault(number if setting == "per_run" else repr(setting), []).append(number)

    terms = []
    for numbers in sharing.values():
        first = experiments[numbers[0]]
        setting = setting_of(effect, first.measurement)
        value = known_value(setting)
        if value is None:
            start = first.first_step * thresholds.FILTER_START if effect == "filter" else neutral(effect)
            terms.append(Term(effect, tuple(numbers), start))
            continue
        sd = setting.sd if isinstance(setting, WithError) else 0.0
        if effect in FACTORS and sd:
            sd /= value
        if effect == "time_zero":
            value = 0.0  # what is known of it is in the experiment's clock already
        if sd or value != neutral(effect):
            terms.append(Term(effect, tuple(numbers), value, sd))
    return terms


def _given_for_loadings(effect: Effect, experiments: Sequence[Experiment], species: str = "") -> list[Term]:
    terms = []
    for loading in loadings_of(experiments):
        setting = setting_of(effect, experiments[loading[0]].measurement)
        sd = _LOOSE_ERROR[effect] if setting == "per_run" else known_value(setting)
        if sd:
            terms.append(Term(effect, loading, neutral(effect), sd, species))
    return terms
