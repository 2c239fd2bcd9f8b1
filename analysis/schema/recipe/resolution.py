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

    component: Component
    value: float = Field(0.0, ge=-1e30, le=1e30)
    time_range: tuple[float, float] | None = None  # on the first axis, whatever that is
    spectral_range: tuple[float, float] | None = None
    experiments: list[Annotated[int, Field(ge=1)]] = Field([], max_length=200)

    @model_validator(mode="after")
    def _names_one_mode(self) -> Self:
        if (self.spectral_range is None) == (self.time_range is None and not self.experiments):
            raise ValueError("give either spectral_range, or else time_range, experiments or both")
        low, high = self.spectral_range or self.time_range or (0, 0)
        if low > high:
            raise ValueError(f"a range runs from low to high, and {low:g} is above {high:g}")
        return self


class ResolutionSettings(Section):
    start: Literal["auto", "efa", "opa", "simplisma"] = "auto"
    nonnegative: Where | None = None  # absent: both modes, as far as the data allows
    unimodal: Where = []
    unimodal_tolerance: float = Field(1.0, ge=1, le=2)
    closure: Total | Annotated[list[Total], Field(min_length=1, max_length=200)] | None = None
    closure_kind: Literal["equal", "at_most"] = "equal"
    closure_components: Components = []
    bands: bool | None = None  # absent: wherever they are cheap
    known_spectra: dict[Name, KnownSpectrum] = Field({}, max_length=MAX_NAMED)
    known_profiles: dict[Name, KnownSpectrum] = Field({}, max_length=MAX_NAMED)
    suspected_spectra: dict[Name, KnownSpectrum] = Field({}, max_length=MAX_NAMED)
    suspected_profiles: dict[Name, KnownSpectrum] = Field({}, max_length=MAX_NAMED)
    target_tolerance_percent: float = Field(2.0, ge=0, le=50)
    fixed: list[Fixed] = Field([], max_length=200)
    tools: list[Tool] | None = None  # absent: chosen by `effort`
    max_iterations: int = Field(500, ge=1, le=100_000)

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
