"""A Scenario from a Result, or from a mechanism with guessed constants."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from analysis.kinetics.library import BINDING, ENZYME, initials_for
from analysis.kinetics.parameter_map import starting_species
from analysis.measurement.sampling import origin_of
from analysis.planning.curves import in_order
from analysis.planning.scenario import Run, Scenario
from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.errors import InputError, validated
from analysis.schema.mechanism import parse_mechanism
from analysis.schema.notices import Notice
from analysis.schema.recipe import MAX_EXPERIMENTS, Concentrations
from analysis.schema.recipe.base import Section
from analysis.schema.recipe.kinetics import KineticsSettings

MAX_SPECTRA = 100_000
DEFAULT_POINTS = 100
_Number = Annotated[float, Field(gt=-1e100, lt=1e100)]
_Positive = Annotated[float, Field(gt=1e-100, lt=1e100)]
# Warnings of a Result that also cast doubt on any plan that is built on it.
_DOUBTS = {
    "misfit": "the mechanism misses the data systematically",
    "not_converged": "the fit did not converge",
    "shot_scatter": "the shots scatter more than their noise explains, which is not allowed for",
    "spectra_not_determined": "some spectra are not determined, so signals at other concentrations are guesses",
    "unmodelled_components": "the unmodelled components are left out",
    "rate_order": "the order of the steps is not settled",
}


class _Part(BaseModel):
    """Only as much of a Result as planning reads."""

    model_config = ConfigDict(allow_inf_nan=False)


class _Estimate(_Part):
    value: _Number | None
    widened: _Positive = 1.0


class _Species(_Part):
    name: str
    spectrum: list[_Number]
    elution: list[_Number] = [1.0]


class _Fit(_Part):
    model: str
    reduced_chi2: Annotated[float, Field(ge=0)]
    parameters: dict[str, _Estimate]
    species: list[_Species] = Field(min_length=1)


class _Made(_Part):
    axis: str
    unit: str
    values: list[_Number] = Field(min_length=1)
    initial: Concentrations = {}
    temperature_c: float | None = Field(None, gt=-273.15, le=2000)


class _Noise(_Part):
    spectral_sd: list[_Positive]
    row_factors: list[list[_Positive]]


class _Recipe(_Part):
    kinetics: KineticsSettings = KineticsSettings.model_validate({})
    concentration_unit: str = "uM"


class _Result(_Part):
    experiments: list[_Made] = Field(min_length=1, max_length=MAX_EXPERIMENTS)
    noise: _Noise
    fit: _Fit | None
    recipe: _Recipe
    warnings: list[Notice] = []


class _Described(Section):
    """An experiment that was made, where there is no Result to say so."""

    initial: Concentrations = Field(min_length=1)
    duration_s: _Positive
    points: int = Field(DEFAULT_POINTS, ge=1, le=MAX_SPECTRA)


def from_result(document: Mapping[str, Any]) -> Scenario:
    result = validated(_Result, dict(document), "this is not a Result of an analysis")
    fit, first = result.fit, result.experiments[0]
    if fit is None or first.axis != "time":
        raise InputError("the Result holds no fitted mechanism, so there is nothing to plan from")
    settings, initials = result.recipe.kinetics, [made.initial for made in result.experiments]
    if settings.mechanism is None:
        # The mechanism was found, so its settings were the library's, and its names are not the user's.
        derived = {name: text for name, text in (*ENZYME.derived, *BINDING.derived) if name in fit.parameters}
        silent = [one.name.partition(" ")[0] for one in fit.species if not any(one.spectrum)]
        chosen = {"mechanism": fit.model, "silent": list(dict.fromkeys(silent)), "derived": derived}
        settings = validated(KineticsSettings, settings.model_dump() | chosen, "the Result's mechanism")
        initials = initials_for(initials, tuple(starting_species(parse_mechanism(fit.model))))
    factors, channel_sd = result.noise.row_factors, np.array(result.noise.spectral_sd)
    if [len(rows) for rows in factors] != [len(made.values) for made in result.experiments] or any(
        (len(one.spectrum), len(one.elution)) != (len(channel_sd), len(fit.species[0].elution))
        for one in fit.species
    ):
        raise InputError("the Result is damaged: its lists are not of matching lengths")
    scale = np.sqrt(max(fit.reduced_chi2, 1e-12))
    runs = [
        Run(initial, _since_mixing(made), np.array(rows) * scale, made.temperature_c)
        for made, initial, rows in zip(result.experiments, initials, factors, strict=True)
    ]
    spectra = np.array([one.spectrum for one in fit.species]) / channel_sd
    elution = np.array([one.elution for one in fit.species])
    # The noise of a chromatogram's rows is that of their sum over retention.
    elution *= np.sqrt(elution.shape[1])
    sizes, turn = np.linalg.eigh(spectra @ spectra.T * (elution @ elution.T))
    kept = sizes >= 1e-14 * sizes[-1]
    named = dict(zip((one.name for one in fit.species), turn[:, kept] * sizes[kept] ** 0.5, strict=True))
    shared = settings.shared_spectra
    if shared is None:
        shared = len(channel_sd) * elution.shape[1] > 1 or any(initials)
    if len(runs) == 1:
        named |= {f"{name} (1)": spectrum for name, spectrum in named.items()}
    doubts = [_DOUBTS[notice.code] for notice in result.warnings if notice.code in _DOUBTS]
    scenario = Scenario(
        settings.model_copy(update={"shared_spectra": shared}),
        {name: each.value for name, each in fit.parameters.items() if each.value is not None},
        named,
        runs,
        result.recipe.concentration_unit,
        "time unit" if first.unit == UNKNOWN_UNIT else "s",
        {name: each.widened for name, each in fit.parameters.items()},
        [Notice("doubtful_fit", f"The forecast is rough: {'; '.join(doubts)}.")] if doubts else [],
    )
    model = scenario.model(runs)
    values = scenario.values
    missing = [
        p.name for p in model.parameters if p.name not in values or (p.logarithmic and values[p.name] <= 0)
    ]
    if missing := missing + [name for name in model.species if name not in named]:
        raise InputError(f"the Result is damaged: its fit has nothing usable for {', '.join(missing)}")
    return scenario


def from_mechanism(
    settings: KineticsSettings, constants: Mapping[str, float], made: Sequence[Run], noise: float
) -> Scenario:
    """Each absorber is taken to show in a channel of its own, with `noise` in units of concentration."""
    mechanism = settings.parsed()
    assert mechanism is not None
    rates = in_order(constants, mechanism.constants, "constants", mechanism.constants)
    values = dict(zip(mechanism.constants, rates.tolist(), strict=True))
    absorbing = np.array([name not in settings.silent for name in mechanism.species])
    spectra = dict(zip(mechanism.species, np.eye(len(absorbing))[:, absorbing] / noise, strict=True))
    update = {"shared_spectra": True, "fixed": {name: 0.0 for name, value in values.items() if not value}}
    return Scenario(settings.model_copy(update=update), values, spectra, list(made))


def described_runs(experiments: Sequence[Mapping[str, Any]], settings: KineticsSettings) -> list[Run]:
    if len(experiments) > MAX_EXPERIMENTS:
        raise InputError(f"at most {MAX_EXPERIMENTS} experiments can be given")
    given = [validated(_Described, each, f"experiment {n}") for n, each in enumerate(experiments, 1)]
    mechanism = settings.parsed()
    assert mechanism is not None
    for number, each in enumerate(given, 1):
        in_order(each.initial, mechanism.species, f"experiment {number}")
    return [
        Run(each.initial, np.linspace(0, each.duration_s, each.points + 1)[1:], np.ones(each.points))
        for each in given
    ]


def _since_mixing(made: _Made) -> Floats:
    values, empty = np.sort(made.values), np.empty(0)
    return np.asarray(
        np.maximum(values - origin_of(Experiment("", "time", "s", values, empty, "", empty)), 0)
    )
