"""The `oxygen` part of a Result: a binding curve and its measures."""

from typing import Literal

from pydantic import Field

from analysis.schema.result.base import Integers, Number, Record, Vector
from analysis.schema.result.estimate import Estimate

Direction = Literal["oxygenation", "deoxygenation"]


class CurveMeasures(Record):
    """What any binding curve is summed up by."""

    P50: Estimate = Field(description="The pO2 at half saturation, in mmHg.")
    hill_n: Estimate = Field(description="The slope of the Hill plot at P50.")


class Ramp(CurveMeasures):
    """One ramp of pO2 that crosses the curve, with constants of its own."""

    experiment: int = Field(description="The experiment that it belongs to, counted from 1.")
    direction: Direction = Field(description="Whether pO2 was rising or falling.")
    spectra: int = Field(description="How many spectra it has.")


class ThreeSpecies(CurveMeasures):
    """Least squares on known spectra of deoxy-, oxy- and methemoglobin. The main fit does not use them."""

    oxidation_rate: Estimate | None = Field(
        description="The first-order loss of ferrous heme, in 1/s; null without times or a spectrum of `met`."
    )
    lack_of_fit_percent: Number = Field(description="The residual as a percentage of the data.")
    saturation: list[Vector] = Field(description="For each experiment: oxy over oxy plus deoxy, in each row.")
    met_fraction: list[Vector] | None = Field(
        description="For each experiment: met's share of all heme, in each row; null without its spectrum."
    )
    amounts: dict[str, list[Vector]] = Field(
        description="For each species and experiment: its amount in each row, in the unit that the spectra imply."
    )


class Oxygen(CurveMeasures):
    """An oxygen binding curve. Each series is a list for each experiment, with a number for each spectrum."""

    directions: list[Ramp] = Field(description="Each ramp that crosses the curve, in the order of the run.")
    oxidation_rate: Estimate | None = Field(
        description="The run's mean rate of oxidation to methemoglobin; null if none is seen."
    )
    electrode_tau_s: list[float | None] = Field(
        description="The electrode's time constant in each experiment, in s; null where it is not known."
    )
    lag_percent: float | None = Field(
        description="The correction for the electrode's lag near P50, as a percentage of pO2; null if there was none."
    )
    time: list[Vector] | None = Field(
        description="Seconds from the experiment's first spectrum; null if the data has no times."
    )
    po2: list[Vector] = Field(description="In mmHg, corrected for the electrode's lag.")
    direction: list[Integers] = Field(
        description="1 while pO2 rises, -1 while it falls, 0 if there is no ramp."
    )
    saturation: list[Vector] = Field(
        description="The oxygenated share of ferrous heme that each spectrum shows."
    )
    fitted_saturation: list[Vector] = Field(description="The same as the fitted curve has it.")
    met_fraction: list[Vector] | None = Field(
        description="The share of heme that has oxidised since the run's start; null if none is seen."
    )
    three_species: ThreeSpecies | None = Field(
        description="The classical analysis on known spectra; null unless the recipe gives them."
    )
