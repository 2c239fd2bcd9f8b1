"""The [resolution] table of a recipe."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from analysis.schema.recipe.base import KnownSpectrum, Section

MAX_NAMED = 20

Mode = Literal["spectra", "profiles"]
Tool = Literal["efa", "opa", "simplisma", "wfa", "rank_maps", "seven_steps"]
Name = Annotated[str, Field(min_length=1, max_length=60)]
# A name from a table of spectra or profiles, or a number in order of appearance, from 1.
Component = Annotated[int, Field(ge=1, le=MAX_NAMED)] | Name
Components = Annotated[list[Component], Field(max_length=MAX_NAMED)]
# Modes, for every component; or, for each mode, the components.
Where = list[Mode] | dict[Mode, Components]
Total = Annotated[float, Field(ge=1e-30, le=1e30)]


class Fixed(Section):
    """A stretch of one component's profile or spectrum whose value is known. Zero is selectivity."""

    component: Component = Field(description="Its name, or its number in order of appearance.")
    value: float = Field(default=0.0, ge=-1e30, le=1e30, description="What it is over that stretch.")
    time_range: tuple[float, float] | None = Field(
        default=None, description="A stretch of its profile, on the first axis."
    )
    spectral_range: tuple[float, float] | None = Field(
        default=None, description="Or a stretch of its spectrum."
    )
    experiments: list[Annotated[int, Field(ge=1)]] = Field(
        default=[],
        max_length=200,
        description="The experiments in which this holds for the profile, from 1. By default all.",
    )

    @model_validator(mode="after")
    def _names_one_mode(self) -> Self:
        if (self.spectral_range is None) == (self.time_range is None and not self.experiments):
            raise ValueError("give either spectral_range, or else time_range, experiments or both")
        low, high = self.spectral_range or self.time_range or (0, 0)
        if low > high:
            raise ValueError(f"a range runs from low to high, and {low:g} is above {high:g}")
        return self


class ResolutionSettings(Section):
    start: Literal["auto", "efa", "opa", "simplisma"] = Field(
        default="auto", description="The method of the first guess. `auto` tries each."
    )
    nonnegative: Where | None = Field(
        default=None,
        description="Where values cannot be negative: modes, or components by mode. By default both modes, if"
        " the data allows.",
    )
    unimodal: Where = Field(default=[], description="Where there is only one maximum, in the same forms.")
    unimodal_tolerance: float = Field(
        default=1.0,
        ge=1,
        le=2,
        description="Going away from the maximum, a value may be this many times the least so far.",
    )
    closure: Total | Annotated[list[Total], Field(min_length=1, max_length=200)] | None = Field(
        default=None, description="The total of the profiles: one number, or one for each experiment."
    )
    closure_kind: Literal["equal", "at_most"] = Field(
        default="equal", description="Whether the profiles must reach that total, or only not pass it."
    )
    closure_components: Components = Field(
        default=[], description="The components that count in the total. By default all."
    )
    bands: bool | None = Field(
        default=None,
        description="Whether to work out how far other solutions reach. By default, where that is quick.",
    )
    known_spectra: dict[Name, KnownSpectrum] = Field(
        default={},
        max_length=MAX_NAMED,
        description="Spectra of components, held as given and free in their gaps.",
    )
    known_profiles: dict[Name, KnownSpectrum] = Field(
        default={}, max_length=MAX_NAMED, description="The same for profiles."
    )
    suspected_spectra: dict[Name, KnownSpectrum] = Field(
        default={}, max_length=MAX_NAMED, description="Spectra that are only tested."
    )
    suspected_profiles: dict[Name, KnownSpectrum] = Field(
        default={}, max_length=MAX_NAMED, description="Profiles that are only tested."
    )
    target_tolerance_percent: float = Field(
        default=2.0,
        ge=0,
        le=50,
        description="A tested curve that misses by no more than this counts as close.",
    )
    fixed: list[Fixed] = Field(
        default=[], max_length=200, description="Stretches of profiles or spectra whose value is known."
    )
    tools: list[Tool] | None = Field(
        default=None, description="Further findings to give. By default `effort` decides."
    )
    max_iterations: int = Field(
        default=500, ge=1, le=100_000, description="Of each run of alternating least squares."
    )

    @field_validator("known_spectra", "known_profiles", "suspected_spectra", "suspected_profiles")
    @classmethod
    def _names_are_not_numbers(cls, value: dict[str, KnownSpectrum]) -> dict[str, KnownSpectrum]:
        if numbers := [name for name in value if name.isdecimal()]:
            raise ValueError(f"{numbers[0]} cannot be a name, as numbers stand for the unnamed components")
        return value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.closure is None and (self.closure_components or self.closure_kind != "equal"):
            raise ValueError("closure_kind and closure_components need a closure")
        twice = self.known_spectra.keys() & self.suspected_spectra.keys()
        twice |= self.known_profiles.keys() & self.suspected_profiles.keys()
        if twice:
            raise ValueError(f"{min(twice)} is given as both known and suspected")
        return self
