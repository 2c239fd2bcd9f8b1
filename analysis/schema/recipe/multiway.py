"""The [multiway] table of a recipe. Its components are numbered from 1, in order of elution."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from analysis.schema.recipe.base import Section

_Numbers = Annotated[list[Annotated[int, Field(ge=1, le=20)]], Field(max_length=20)]


class MultiwaySettings(Section):
    retention_range: tuple[float, float] | None = Field(
        default=None, description="The retention times to use, from and to."
    )
    mass_range: tuple[float, float] | None = Field(
        default=None, description="The masses to use, from and to."
    )
    weights: dict[str, Annotated[float, Field(ge=0, le=1e6)]] = Field(
        default={},
        max_length=10,
        description="For each detector, a factor on the weight that its noise gives it. Zero leaves it out.",
    )
    trilinear: bool | _Numbers = Field(
        default=False,
        description="Components whose peak keeps one shape: true for all, or their numbers. By default the "
        "data decides.",
    )
    bilinear: bool | _Numbers = Field(
        default=False, description="Components whose peak may differ in each injection, in the same form."
    )
    nonnegative: bool = Field(
        default=True, description="Whether the resolved elution curves are kept at or above zero."
    )
    unimodal: bool | None = Field(
        default=None,
        description="Whether they have one maximum. By default, each that the data shows to have one.",
    )
    peaks: dict[str, float] = Field(default={}, max_length=30, description="The retention time of a species.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("retention_range", "mass_range"):
            if (ends := getattr(self, key)) and ends[0] > ends[1]:
                raise ValueError(f"{key} runs from low to high, and {ends[0]:g} is above {ends[1]:g}")
        first, second = self.trilinear, self.bilinear
        if first and second and (first is True or second is True or set(first) & set(second)):
            raise ValueError("a component cannot be both trilinear and bilinear")
        return self
