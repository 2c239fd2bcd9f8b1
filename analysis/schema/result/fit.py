"""The `fit` of a Result: a model, its constants and its species."""

from typing import Literal

from pydantic import Field

from analysis.schema.result.base import Matrix, Number, Record, Vector, is_none
from analysis.schema.result.estimate import Estimate

Stop = Literal["converged", "step limit", "time limit", "model failed"]


class Species(Record):
    """The sum over species of profile times spectrum gives back the data."""

    name: str = Field(description="As in the model. Experiments with their own spectra number it: `A (2)`.")
    spectrum: Vector = Field(description="Its signal for each unit of concentration, at each channel.")
    spectrum_sd: Vector | None = Field(description="The standard error of that; null if it is not known.")
    profiles: list[Vector] = Field(description="For each experiment, its concentration in each row.")
    determined: bool = Field(description="Whether the data fixes its spectrum.")
    elution: Vector | None = Field(
        None, exclude_if=is_none, description="For chromatograms: its peak's shape; zeros if it has no peak."
    )
    retention: float | None = Field(
        None, exclude_if=is_none, description="For chromatograms: the retention time of its peak."
    )
    trilinear: bool | None = Field(
        None, exclude_if=is_none, description="For chromatograms: whether its peak keeps one shape."
    )


class CandidateModel(Record):
    """One of the models that were tried."""

    model: str = Field(description="Its mechanism or name.")
    score: Number = Field(description="Its misfit plus a penalty for each fitted number. Lower is better.")
    values: dict[str, Number] = Field(description="Its best constants.")
    physical: bool | None = Field(None, description="Whether its spectra are possible; null if not checked.")
    group: int | None = Field(
        None,
        exclude_if=is_none,
        description="Mechanisms of one group fit equally well. The best is in group 1.",
    )
    resolved: bool | None = Field(
        None,
        exclude_if=is_none,
        description="For a mechanism: whether the data fixes the rates that it adds.",
    )
    m: int | None = Field(None, exclude_if=is_none, description="The number of absorbers that it predicts.")
    s: int | None = Field(None, exclude_if=is_none, description="The independent changes that it predicts.")


class AlternativeSpectrum(Record):
    """A species as another solution has it."""

    name: str = Field(description="As in the model.")
    spectrum: Vector = Field(description="Its signal for each unit of concentration, at each channel.")
    retention: float | None = Field(
        None, exclude_if=is_none, description="For chromatograms: the retention time of its peak."
    )


class Alternative(Record):
    """Other constants for the same model that fit as well."""

    values: dict[str, Number] = Field(description="The constants.")
    species: list[AlternativeSpectrum] | None = Field(
        None, exclude_if=is_none, description="For a mechanism: the spectra that go with them."
    )

    def in_words(self) -> str:
        """Its first few constants, for a message."""
        return ", ".join(f"{name} = {value:.4g}" for name, value in list(self.values.items())[:6])


class Covariance(Record):
    """Of the searched parameters, with every source of error in it."""

    of: list[str] = Field(description="The parameters, in the order of the rows.")
    matrix: Matrix = Field(
        description="On the scale of the search: the natural logarithm of a rate constant or a concentration, "
        "and ln(10) times a pK or log beta."
    )
    scales: Vector | None = Field(
        None,
        exclude_if=is_none,
        description="Each parameter's change for a step of 1 on that scale. Its `standard_error` is this times "
        "the root of its diagonal entry.",
    )


class RepeatedConstant(Record):
    """A rate constant as each repeat shot gives it alone."""

    values: Vector = Field(description="One for each shot; null where its fit did not converge.")
    mean: Number = Field(description="Their mean.")
    sd: Number = Field(description="Their standard deviation.")


class ActivationParameters(Record):
    """From straight lines through rate constants against 1/T."""

    Ea: Estimate = Field(description="Arrhenius's activation energy.")
    log10_A: Estimate = Field(description="The decadic logarithm of Arrhenius's pre-exponential factor.")
    dH: Estimate = Field(description="Eyring's enthalpy of activation.")
    dS: Estimate | None = Field(
        None, exclude_if=is_none, description="Eyring's entropy of activation, for rates in 1/s."
    )


class TemperatureDependence(ActivationParameters):
    """A rate constant that was fitted at each temperature, and the lines through it."""

    temperature_c: Vector = Field(description="The temperatures, in degrees Celsius.")
    values: Vector = Field(description="The constant at each.")


class ObservedRates(Record):
    """A first-order rate from each experiment alone, against the concentration that was varied."""

    species: str = Field(description="The species whose concentration was varied.")
    concentrations: Vector = Field(description="Its concentration in each experiment.")
    values: Vector = Field(description="The observed rate in each.")
    slope: Estimate = Field(description="Of the straight line through them.")
    intercept: Estimate = Field(description="Of that line, at zero concentration.")


class Fit(Record):
    """A mechanism or an equilibrium model, fitted to all the data at once."""

    model: str = Field(description="The mechanism, or the name of the equilibrium model.")
    reactions: dict[str, str] = Field(
        {},
        description="For each rate constant of a mechanism, the reaction that it belongs to: `A + B -> C`.",
    )
    reduced_chi2: Number = Field(description="The weighted residual variance; 1 is a fit to the noise.")
    lack_of_fit_percent: Number = Field(description="The residual as a percentage of the data.")
    misfit_percent: Number = Field(
        description="Its systematic part as a percentage of the change in the data."
    )
    converged: bool = Field(description="Whether the search reached an optimum.")
    stopped: Stop = Field(description="Why the search ended.")
    steps: int = Field(description="How many steps it took.")
    parameters: dict[str, Estimate] = Field(description="The constants and derived quantities, by name.")
    determined_combinations: dict[str, Estimate] = Field(
        description="Where single constants are not determined, the sums and ratios of them that are."
    )
    covariance: Covariance = Field(description="Of the searched parameters.")
    species: list[Species] = Field(description="Each species' spectrum and profiles.")
    candidates: list[CandidateModel] = Field(
        description="If no model was given: all that were tried, best first."
    )
    alternatives: list[Alternative] = Field([], description="Other constants that fit as well.")
    indistinguishable: list[str] | None = Field(
        None, exclude_if=is_none, description="Mechanisms that fit as well and have no more steps."
    )
    repeats: dict[str, RepeatedConstant] | None = Field(
        None, exclude_if=is_none, description="If the shots are repeats: each rate constant, shot by shot."
    )
    temperature_dependence: dict[str, TemperatureDependence] | None = Field(
        None, exclude_if=is_none, description="If the temperatures differ: each rate constant against them."
    )
    observed_rates: dict[str, ObservedRates] | None = Field(
        None, exclude_if=is_none, description="If one concentration differs: each observed rate against it."
    )
    wavelengths: Vector | None = Field(
        None, exclude_if=is_none, description="For a titration fitted on only some channels: those channels."
    )
    injection_scatter_percent: float | None = Field(
        None, exclude_if=is_none, description="For chromatograms: the scatter of the injected volume."
    )
