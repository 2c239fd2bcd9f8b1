"""The [measurement] table of a recipe: what lies between the concentrations and the data."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from analysis.schema.recipe.base import Section

MeasuredQuantity = Literal["absorbance", "fluorescence", "cd", "oxygen", "signal"]
_Number = Annotated[float, Field(ge=-1e30, le=1e30)]


class WithError(Section):
    """A value that is known only so well."""

    value: _Number = Field(description="The best guess.")
    sd: float = Field(ge=0, le=1e30, description="Its standard deviation, in the same unit.")


# Known; known within an error; one fitted for all; one fitted for each; or tested for, and used if it is there.
TermSetting = _Number | WithError | Literal["fit", "per_run", "auto"]
_CHOICES = ' A number, `{ value, sd }`, "fit", "per_run" or "auto", which is the default.'


def _term(meaning: str) -> Any:
    return Field(default=None, description=meaning + _CHOICES)


class MeasurementSettings(Section):
    """How the instrument and the bench depart from the ideal. What is not said here is tested for."""

    quantity: MeasuredQuantity | None = Field(
        default=None,
        description="What was measured. By default, what the file says, or else it may be absorbance.",
    )
    time_zero_s: TermSetting | None = _term("The moment of mixing, on the file's clock.")
    offset: TermSetting | None = _term("A constant that is added to the signal.")
    scale: TermSetting | None = _term("A factor on the signal.")
    drift: Literal["auto", "none", "linear", "bleaching"] | TermSetting | None = Field(
        default=None,
        description='"linear" adds a straight line to each run, and "bleaching" makes the signal fade '
        'exponentially. "none" allows neither. Any setting of `drift_rate` may stand here, for a linear drift.',
    )
    drift_rate: TermSetting | None = _term(
        "The drift's slope in signal per second, or the bleaching rate in 1/s."
    )
    filter_s: TermSetting | None = _term("The time constant of the instrument's first-order filter.")
    concentration_error: TermSetting | None = _term(
        "The relative standard deviation of a concentration from one loading to the next."
    )
    temperature_error_c: TermSetting | None = _term(
        "The standard deviation of the true temperature of a loading."
    )

    @model_validator(mode="after")
    def _terms_are_possible(self) -> Self:
        limits = {"filter_s": 1e30, "concentration_error": 1.0, "temperature_error_c": 20.0}
        for key, highest in limits.items():
            if not 0 <= (known_value(getattr(self, key)) or 0.0) <= highest:
                share = ": 0.03 is 3%" if key == "concentration_error" else ""
                raise ValueError(f"{key} must lie between 0 and {highest:g}{share}")
        if (scale := known_value(self.scale)) is not None and scale <= 0:
            raise ValueError("scale must be above zero")
        if isinstance(self.filter_s, WithError) and not self.filter_s.value:
            raise ValueError('filter_s cannot be zero within an error; write "fit"')
        if self.drift_rate not in (None, "auto") and self.drift not in ("linear", "bleaching"):
            raise ValueError('with drift_rate, say which drift it is: drift = "linear" or "bleaching"')
        return self


def known_value(setting: object) -> float | None:
    """The number in a setting, if it has one."""
    if isinstance(setting, WithError):
        return setting.value
    return float(setting) if isinstance(setting, int | float) else None
