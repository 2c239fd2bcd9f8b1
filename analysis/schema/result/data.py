"""What a Result says of the data itself: the experiments, their noise and their rank."""

from typing import Literal

from pydantic import Field

from analysis.schema.result.base import Integers, Matrix, Number, Record, Vector
from analysis.schema.result.calibration import OptionalProvenance


class Preview(Record):
    """Enough of the data to draw it: at most 20,000 points over all experiments."""

    rows: Integers = Field(description="Which of the experiment's `values` are shown, counted from 0.")
    channels: Integers = Field(description="Which of the Result's `spectral` values are shown.")
    data: Matrix = Field(description="Those rows by those channels; null where a point was left out.")


class ExperimentSummary(Record):
    """One dataset, as it was used."""

    source: str = Field(description="Its file or run.")
    axis: str = Field(description="What its rows run over: `time`, `ph`, `po2` or `step`.")
    unit: str = Field(description="The unit of that axis; `unknown` if the file names none.")
    values: Vector = Field(description="The axis value of each row that was used.")
    initial: dict[str, float] = Field(description="The concentrations at the moment of mixing, where known.")
    temperature_c: float | None = Field(description="Its temperature in degrees Celsius, where known.")
    quantity: str | None = Field(None, description="What was measured, where the file or the recipe says.")
    conditions: dict[str, float] = Field({}, description="Any other conditions that were named, such as pH.")
    time_zero: float | None = Field(
        None,
        description="The moment of mixing on its axis, before any that `fit.measurement` found. Null if not known.",
    )
    instrument: OptionalProvenance = Field(description="For a run from a rig: its timing and calibration.")
    preview: Preview = Field(description="Some of its points, for drawing.")


class NoiseSummary(Record):
    """A point's standard deviation is its channel's `spectral_sd` times its row's factor."""

    source: Literal["measured", "estimated"] = Field(
        description="Whether the variances came with the data or were estimated from it."
    )
    spectral_sd: Vector = Field(description="The standard deviation of each channel in a typical row.")
    row_factors: list[Vector] = Field(description="For each experiment, each row's factor on that.")
    levels: Vector = Field(description="For each experiment, the root mean square noise of a point.")


class SetAside(Record):
    """A component that stands above the noise but was not counted as an absorber."""

    component: int = Field(description="Its place among the singular values, from 1.")
    code: str = Field(description="The kind of artefact, such as `flicker` or `bad_channel`.")
    reason: str = Field(description="The same in words.")


class RankSummary(Record):
    """How many absorbers the weighted data shows (Cochran 1977, chapter 2)."""

    m: int = Field(description="The least number of absorbers.")
    s: int = Field(description="The least number of them that change independently.")
    detected: int = Field(description="The number of components above the noise, artefacts included.")
    set_aside: list[SetAside] = Field(description="Those of them that do not look like chemistry.")
    singular_values: Vector = Field(description="The leading singular values of the weighted data.")
    singular_values_s: Vector = Field(description="The same after the mean spectrum is subtracted.")
    noise_edge: Number = Field(description="The singular value that noise alone exceeds once in 1,000 times.")
    residual_variances: Vector = Field(
        description="The weighted variance left by 1, 2, ... components. It is near 1 from the right rank on."
    )
