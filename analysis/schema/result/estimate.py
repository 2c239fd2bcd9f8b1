"""A number that was found from data, with its interval and what that is made of."""

from typing import Literal

from pydantic import Field

from analysis.schema.result.base import Number, Record, is_none

ErrorSource = Literal[
    "noise",
    "correlated_residuals",
    "calibration",
    "shot_scatter",
    "sample_errors",
    "spare_spectra",
    "electrode",
    "rival_models",
    "free_ends",
    "line_scatter",
]
# Each source as it is named in a sentence.
ERROR_SOURCES: dict[ErrorSource, str] = {
    "noise": "the noise",
    "correlated_residuals": "correlated residuals",
    "calibration": "the calibration of the absorbance scale",
    "shot_scatter": "the scatter between shots",
    "sample_errors": "errors of whole samples",
    "spare_spectra": "spectra that only fit noise",
    "electrode": "the electrode's calibration and lag",
    "rival_models": "other models that fit as well",
    "free_ends": "the assumed ends of the saturation curve",
    "line_scatter": "the scatter about the line",
}
Basis = Literal["linearised", "profile", "fixed", "undefined"]


class BootstrapInterval(Record):
    """From refitting resampled data: a check on the part of the interval that comes from the residuals."""

    low: Number = Field(description="The 2.5% point of the refitted values.")
    high: Number = Field(description="Their 97.5% point.")
    samples: int = Field(description="How many refits there were.")


class Estimate(Record):
    """A value with its 95% interval."""

    value: Number = Field(
        description="The best value. If it is not `determined`, only where the search stopped."
    )
    low: float | None = Field(description="The low end of the 95% interval; null if that end is open.")
    high: float | None = Field(description="The high end of the 95% interval; null if that end is open.")
    standard_error: Number = Field(description="One standard deviation, from all sources of error together.")
    unit: str = Field(description="Such as `1/(uM s)`; empty if there is none.")
    determined: bool = Field(description="Whether the data fixes it well enough for it to be quoted.")
    basis: Basis = Field(
        description="How the ends were found: from the covariance, or by profile likelihood. A `fixed` value "
        "was given, and an `undefined` one has no answer."
    )
    method: str = Field(
        description="`basis` and the main allowances in words, for people. Programs read `budget`."
    )
    widened: Number = Field(
        1.0, description="How many times wider the interval is for residuals that are not independent noise."
    )
    budget: dict[ErrorSource, Number] = Field(
        {},
        description="The standard error that each source contributes, in the value's unit. Their squares sum "
        "to the square of `standard_error`. Empty for a fixed value, and in a Result stored without one.",
    )
    bootstrap: BootstrapInterval | None = Field(
        None, exclude_if=is_none, description='With `effort = "thorough"`, the interval from a bootstrap.'
    )

    def excludes(self, value: float) -> bool:
        """Whether it is determined, and that value lies outside its interval."""
        if not self.determined or self.low is None or self.high is None:
            return False
        return not self.low <= value <= self.high
