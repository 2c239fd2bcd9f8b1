"""What every table of a recipe has in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_CHANNELS = 20_000

# A known spectrum: one value for each channel of the data, pairs of wavelength and value, or a file.
# Files and runs are replaced by their pairs before analysis starts (analysis.io.recipe_files).
KnownSpectrum = (
    Annotated[list[float | None], Field(min_length=1, max_length=MAX_CHANNELS)]
    | Annotated[list[tuple[float, float | None]], Field(min_length=1, max_length=MAX_CHANNELS)]
    | str
)


class Section(BaseModel):
    """A misspelt key is an error, never a setting that is silently ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
