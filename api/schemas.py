"""The bodies of requests and responses."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from analysis.schema.recipe import MAX_EXPERIMENTS, Concentrations, Conditions, Recipe
from analysis.schema.recipe.base import Section
from runstore.catalogue import RunState
from runstore.jobs import JobState

MAX_DURATION_S = 1800.0
MAX_RAMP_S = 6 * 3600.0

Name = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")]
Notes = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]
Gain = Annotated[
    int | None, Field(ge=1, strict=True, description="The amplifier's setting; by default the rig's")
]


class RunRequest(Section):
    name: Name = ""


class StaticRequest(RunRequest):
    gain: Gain = None


class ShotRequest(StaticRequest):
    model_config = {"json_schema_extra": {"examples": [{"name": "first shot", "duration_s": 5}]}}

    duration_s: float = Field(default=5.0, ge=0.05, le=MAX_DURATION_S, strict=True)
    recipe: Recipe | None = None
    trigger: Literal["start", "stop"] | None = Field(
        default=None, description="Which flag; by default the rig's"
    )
    wavelength_nm: float | None = Field(default=None, gt=0, strict=True, description="Park the mirror here")
    infinity_after_s: float | None = Field(
        default=None, gt=0, le=3600, strict=True, description="Add a last spectrum"
    )
    syringes: list[Concentrations] = Field(default=[], max_length=4)
    mixing_ratio: list[Annotated[float, Field(gt=0)]] = Field(default=[], max_length=4)
    temperature_c: float | None = Field(default=None, gt=-273.15, le=2000)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        recipe = self.recipe or Recipe()
        if self.infinity_after_s is not None and self.infinity_after_s < self.duration_s:
            raise ValueError("infinity_after_s counts from the stop, so it cannot be less than duration_s")
        if len(recipe.experiments) > 1:
            raise ValueError("a shot is one experiment, and the recipe describes several")
        if recipe.time_range is not None and recipe.time_range[0] >= self.duration_s:
            raise ValueError("the recipe's time_range starts after duration_s")
        recipe.kinetics.check_conditions([self.conditions().concentrations])
        return self

    def conditions(self) -> Conditions:
        own = Conditions(
            syringes=self.syringes, mixing_ratio=self.mixing_ratio, temperature_c=self.temperature_c
        )
        return own.updated(self.recipe.experiments[0]) if self.recipe and self.recipe.experiments else own


class SeriesRequest(ShotRequest):
    """All that a shot takes holds for each of its shots."""

    model_config = {"json_schema_extra": {"examples": [{"temperatures_c": [15, 25, 35], "repeats": 2}]}}

    repeats: int | None = Field(
        default=None,
        ge=1,
        strict=True,
        description="Shots at each temperature: by default 1, or 3 with no temperatures",
    )
    temperatures_c: list[Annotated[float, Field(strict=True)]] = Field(default=[], max_length=MAX_EXPERIMENTS)
    pause_s: float = Field(default=0.0, ge=0, le=86400, strict=True, description="Between shots")

    @model_validator(mode="after")
    def _can_be_analysed_together(self) -> Self:
        recipe, varied = self.recipe or Recipe(), len(set(self.temperatures_c)) > 1
        if (self.repeats or 1) * max(1, len(self.temperatures_c)) > MAX_EXPERIMENTS:
            raise ValueError(f"a series has at most {MAX_EXPERIMENTS} shots")
        if self.temperatures_c and self.conditions().temperature_c is not None:
            raise ValueError("give either temperatures_c or one temperature_c, not both")
        if varied and recipe.repeats:
            raise ValueError(
                "shots at different temperatures cannot be averaged, so leave out recipe.repeats"
            )
        if not varied and recipe.kinetics.temperature_law:
            raise ValueError("a temperature_law needs at least two different temperatures_c")
        return self


class ElectrodeRequest(RunRequest):
    barometric_mmhg: float | None = Field(
        default=None,
        ge=300,
        le=1000,
        strict=True,
        description="Today's, in the room; by default the rig file's",
    )
    temperature_c: float | None = Field(
        default=None, ge=0, le=70, strict=True, description="Of the runs to come; with a bath, by default 25"
    )


class OxygenRequest(StaticRequest):
    model_config = {"json_schema_extra": {"examples": [{"oxygenate_s": 1800, "deoxygenate_s": 3600}]}}

    oxygenate_s: float = Field(default=1800.0, ge=20, le=MAX_RAMP_S, strict=True)
    deoxygenate_s: float = Field(
        default=3600.0, ge=0, le=MAX_RAMP_S, strict=True, description="0 for no way back"
    )
    oxygen_percent: float | None = Field(
        default=None,
        gt=0,
        le=100,
        strict=True,
        description="At the top of the ramp; by default 50, if the gases allow",
    )
    spectra: int | None = Field(default=None, ge=4, strict=True, description="By default 300, if they fit")
    gate_s: float = Field(
        default=0.8, gt=0, le=4, strict=True, description="How long each spectrum is averaged"
    )
    spectral_range: tuple[float, float] = Field(
        default=(480.0, 650.0), description="The data's channels, in nm"
    )
    temperature_c: float | None = Field(
        default=None, strict=True, description="That of the electrode's calibration"
    )
    recipe: Recipe | None = None

    @model_validator(mode="after")
    def _is_about_oxygen(self) -> Self:
        recipe = self.recipe or Recipe()
        if recipe.kinetics.mechanism or (
            recipe.equilibrium and recipe.equilibrium.kind not in (None, "oxygen")
        ):
            raise ValueError(
                "an oxygen run's recipe takes the models hill, adair, mwc and adair-tr, and no other"
            )
        if len(recipe.experiments) > 1:
            raise ValueError("an oxygen run is one experiment, and the recipe describes several")
        return self


class AnalysisRequest(Section):
    runs: list[Annotated[str, Field(max_length=100)]] = Field(min_length=1, max_length=MAX_EXPERIMENTS)
    recipe: Recipe | None = None


class Label(Section):
    name: Name | None = None
    notes: Notes | None = None


class Confirmation(Section):
    prompt: int = Field(description="The id of the prompt that has been carried out")


class Analysis(BaseModel):
    id: int
    runs: list[str]
    state: JobState
    reason: str | None
    progress: str | None
    created: str


class Run(BaseModel):
    id: str
    kind: str
    name: str
    notes: str
    created: str
    state: RunState
    reason: str | None
    request: dict[str, Any] = Field(description="What was asked for, without the recipe")
    analyses: list[Analysis]


class SeriesRun(Run):
    shots: list[Run]


class RunPage(BaseModel):
    items: list[Run]
    next: int | None = Field(description="Pass it as `before` for the next, older page")


class Activity(BaseModel):
    text: str
    share: float


class Prompt(BaseModel):
    id: int
    text: str


class InstrumentStatus(BaseModel):
    state: Literal["idle", "busy", "fault"]
    name: str
    simulated: bool
    run: str | None
    fault: str | None
    activity: Activity | None
    prompt: Prompt | None = Field(description="What the operator must do before the run goes on")
    push_on: bool
    gas_safe: bool | None = Field(description="No oxygen flows. Null with no gas controllers, or no answer")
    devices: dict[str, str | None]
    gains: list[float]
    gain: int
    calibration: dict[str, Any] | None
    electrode: dict[str, Any] | None = Field(description="The electrode's calibration")


class Problem(BaseModel):
    detail: str
