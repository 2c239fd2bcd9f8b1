"""The [multiway] table of a recipe. Its components are numbered from 1, in order of elution."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from analysis.schema.recipe.base import Section

_Numbers = Annotated[list[Annotated[int, Field(ge=1, le=20)]], Field(max_length=20)]


class MultiwaySettings(Section):
    retention_range: tuple[float, float] | None = None
    mass_range: tuple[float, float] | None = None
    # For each detector, a factor on the weight that its noise gives it. Zero leaves it out.
    weights: dict[str, Annotated[float, Field(ge=0, le=1e6)]] = Field(default={}, max_length=10)
    # True for all components, or their numbers. Those in neither are judged from the data.
    trilinear: bool | _Numbers = False
    bilinear: bool | _Numbers = False
    nonnegative: bool = True
    unimodal: bool | None = None  # absent: for each component that the data shows to have one peak
    peaks: dict[str, float] = Field(default={}, max_length=30)  # a species' retention time

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("retention_range", "mass_range"):
            if (ends := getattr(self, key)) and ends[0] > ends[1]:
                raise ValueError(f"{key} runs from low to high, and {ends[0]:g} is above {ends[1]:g}")
        first, second = self.trilinear, self.bilinear
        if first and second and (first is True or second is True or set(first) & set(second)):
            raise ValueError("a component cannot be both trilinear and bilinear")
        return self
