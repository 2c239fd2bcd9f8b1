"""The recipe: one schema for TOML files, Python dicts and request bodies. Every key is optional."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from analysis.schema.errors import InputError
from analysis.schema.recipe.base import Section
from analysis.schema.recipe.equilibrium import EquilibriumSettings
from analysis.schema.recipe.kinetics import KineticsSettings
from analysis.schema.recipe.multiway import MultiwaySettings
from analysis.schema.recipe.resolution import ResolutionSettings
from analysis.schema.units import parse_time_unit

MAX_EXPERIMENTS = 200
MAX_COMPONENTS = 20

Step = Literal["rank", "resolution", "fit"]
Effort = Literal["quick", "normal", "thorough"]
Concentrations = dict[str, Annotated[float, Field(ge=0, le=1e15)]]


class GroupingSettings(Section):
    """For the rig's own runs: each spectrum of group n averages factor^(n-1) scans."""

    factor: int = Field(
        default=2,
        ge=1,
        le=100,
        description="How many times more scans each group's spectra average than the last's. 1 keeps every "
        "scan apart.",
    )
    per_group: int | None = Field(
        default=None,
        ge=1,
        le=100_000,
        description="The number of spectra in each group. By default it suits the run's length.",
    )


class Conditions(Section):
    """Of one experiment. Give `initial`, or else what was in the `syringes` and their `mixing_ratio`."""

    initial: Concentrations = Field(
        default={},
        max_length=50,
        description="Concentrations at the moment of mixing. A species that is left out starts at zero.",
    )
    syringes: list[Concentrations] = Field(
        default=[], max_length=4, description="In place of `initial`: the concentrations in each syringe."
    )
    mixing_ratio: list[Annotated[float, Field(gt=0)]] = Field(
        default=[],
        max_length=4,
        description="The volume from each syringe, in any unit. By default they are equal.",
    )
    temperature_c: float | None = Field(
        default=None,
        gt=-273.15,
        le=2000,
        description="In degrees Celsius. Experiments at different temperatures get different constants.",
    )

    @model_validator(mode="after")
    def _one_source_of_concentrations(self) -> Self:
        if self.initial and self.syringes:
            raise ValueError("give either initial or syringes, not both")
        if self.mixing_ratio and len(self.mixing_ratio) != len(self.syringes):
            raise ValueError("mixing_ratio needs one number for each of the syringes")
        if len(self.syringes) == 1:
            raise ValueError("syringes needs every syringe; write {} for one that holds only solvent")
        return self

    def updated(self, newer: "Conditions") -> "Conditions":
        """What a run was recorded with, overruled by whatever a later recipe says."""
        amounts = newer if newer.concentrations else self
        temperature_c = self.temperature_c if newer.temperature_c is None else newer.temperature_c
        return amounts.model_copy(update={"temperature_c": temperature_c})

    @property
    def concentrations(self) -> dict[str, float]:
        """At the moment of mixing."""
        parts = self.mixing_ratio or [1.0] * len(self.syringes)
        mixed = dict(self.initial)
        for contents, part in zip(self.syringes, parts, strict=True):
            for name, concentration in contents.items():
                mixed[name] = mixed.get(name, 0.0) + concentration * part / sum(parts)
        return mixed


class Recipe(Section):
    """How to analyse. Every key is optional, and an unknown key is an error."""

    steps: list[Step] = Field(
        default=["rank", "resolution", "fit"],
        description="What to work out. The noise and the rank always are.",
    )
    effort: Effort = Field(
        default="normal",
        description="How many starts are tried, and whether intervals are profiled and bootstrapped.",
    )
    components: int | None = Field(
        default=None, ge=1, le=MAX_COMPONENTS, description="The number of absorbers. By default it is found."
    )
    spectral_range: tuple[float, float] | None = Field(
        default=None, description="The channels to use, from and to."
    )
    time_range: tuple[float, float] | None = Field(
        default=None, description="The part of the first axis to use, from and to; in seconds if it is time."
    )
    time_unit: str | None = Field(
        default=None, max_length=30, description="The unit of times whose file names none, such as `ms`."
    )
    concentration_unit: str = Field(
        default="uM",
        min_length=1,
        max_length=30,
        description="The name of the unit that the concentrations are in.",
    )
    baseline: Literal["first", "last"] | tuple[float, float] | None = Field(
        default=None,
        description="A spectrum to subtract from the others, or the wavelengths over which each spectrum's "
        "mean is subtracted.",
    )
    repeats: bool | None = Field(
        default=None,
        description="Whether to average the datasets as repeat shots. By default only one file's repeats are.",
    )
    grouping: GroupingSettings = Field(
        default=GroupingSettings(),
        description="How the scans of one of Stopflow's own runs are averaged into spectra.",
    )
    scan_correction: Literal["model", "linear", "parabolic", "none"] = Field(
        default="model", description="How the points of a scanned spectrum are brought to one moment."
    )
    time_limit_s: float = Field(
        default=120.0, gt=0, le=3600, description="After this many seconds a fit gives its best point so far."
    )
    kinetics: KineticsSettings = Field(
        default=KineticsSettings(),
        description="The mechanism, and what is known of its constants and spectra.",
    )
    resolution: ResolutionSettings = Field(
        default=ResolutionSettings(), description="How spectra and profiles are resolved without a mechanism."
    )
    equilibrium: EquilibriumSettings | None = Field(
        default=None, description="In place of a mechanism: a model for a titration or a binding curve."
    )
    multiway: MultiwaySettings = Field(
        default=MultiwaySettings(), description="How chromatograms are resolved."
    )
    experiments: list[Conditions] = Field(
        default=[], max_length=MAX_EXPERIMENTS, description="The conditions of each dataset, in order."
    )

    def equilibrium_for(self, axis: str, source: str) -> EquilibriumSettings | None:
        """What to fit to data over that axis, or None if it is a mechanism."""
        settings = self.equilibrium or EquilibriumSettings()
        kind = settings.kind_for(axis)
        if self.equilibrium is None and (kind is None or self.kinetics.mechanism):
            return None
        if kind is None:
            raise InputError(f"{source} runs over {axis}, so give a model under [equilibrium]")
        try:
            settings.check_keys(kind)
        except ValueError as error:
            raise InputError(f"equilibrium: {error}") from None
        return settings

    @field_validator("spectral_range", "time_range", "baseline")
    @classmethod
    def _runs_upward(cls, value: object) -> object:
        if isinstance(value, tuple) and value[0] > value[1]:
            raise ValueError(f"a range runs from low to high, and {value[0]:g} is above {value[1]:g}")
        return value

    @field_validator("time_unit")
    @classmethod
    def _is_a_time_unit(cls, value: str | None) -> str | None:
        if value is not None:
            parse_time_unit(value)
        return value

    @model_validator(mode="after")
    def _conditions_suit_the_mechanism(self) -> Self:
        if self.equilibrium is not None and self.kinetics.mechanism is not None:
            raise ValueError("give either [equilibrium] or a mechanism under [kinetics], not both")
        self.kinetics.check_conditions([conditions.concentrations for conditions in self.experiments])
        return self
