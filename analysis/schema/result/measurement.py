"""The measurement terms of a fit: what the instrument and the bench did to the data."""

from typing import Literal

from pydantic import Field

from analysis.schema.result.base import is_none
from analysis.schema.result.estimate import Estimate


class MeasurementTerm(Estimate):
    """A term that was used. If the runs each have their own, the estimate is of their mean."""

    origin: Literal["given", "found"] = Field(
        description="`given`: the recipe set it, or asked for it to be fitted. `found`: the data showed it."
    )
    kind: str | None = Field(
        None,
        exclude_if=is_none,
        description="For `drift`: `linear` or `bleaching`. For `concentration_error`: the species that errs most.",
    )
    per_run: list[Estimate | None] | None = Field(
        None, exclude_if=is_none, description="If the runs differ: each one's own; null where it has none."
    )
