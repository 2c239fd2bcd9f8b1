"""An [[experiments]] entry of a recipe: what was mixed, when, and under what conditions."""

from collections.abc import Hashable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analysis.schema.recipe.measurement import MeasurementSettings

MAX_TITRATION_STEPS = 1000

_Concentration = Annotated[float, Field(ge=0, le=1e15)]
Concentrations = dict[str, _Concentration]
Age = Annotated[float, Field(ge=0, le=1e12)] | Literal["equilibrium"]
_Titrated = Annotated[list[_Concentration], Field(min_length=2, max_length=MAX_TITRATION_STEPS)]
_AMOUNT_KEYS = ("initial", "syringes", "mixing_ratio")


class Conditions(MeasurementSettings):
    """Of one experiment. Give `initial`, or else the `syringes`. Any key of [measurement] may stand here too."""

    initial: dict[str, _Concentration | _Titrated] = Field(
        default={},
        max_length=50,
        description="Concentrations at the moment of mixing. A species that is left out starts at zero. For a "
        "titration at equilibrium, a list gives the total at each step.",
    )
    syringes: list[Concentrations] = Field(
        default=[], max_length=4, description="In place of `initial`: the concentrations in each syringe."
    )
    mixing_ratio: list[Annotated[float, Field(gt=0)]] = Field(
        default=[],
        max_length=4,
        description="The volume from each syringe, in any unit. By default they are equal.",
    )
    age_s: Annotated[list[Age], Field(max_length=4)] | Age | None = Field(
        default=None,
        description='How long the contents of each syringe reacted before mixing, or "equilibrium". One value '
        "serves for all the syringes.",
    )
    temperature_c: float | None = Field(
        default=None,
        gt=-273.15,
        le=2000,
        description="In degrees Celsius. Experiments at different temperatures get different constants.",
    )
    conditions: dict[
        Annotated[str, Field(min_length=1, max_length=60)], Annotated[float, Field(ge=-1e30, le=1e30)]
    ] = Field(
        default={},
        max_length=20,
        description="Any other conditions by name, such as pH, for formulas to use.",
    )

    @model_validator(mode="after")
    def _one_source_of_concentrations(self) -> Self:
        if self.initial and self.syringes:
            raise ValueError("give either initial or syringes, not both")
        if self.mixing_ratio and len(self.mixing_ratio) != len(self.syringes):
            raise ValueError("mixing_ratio needs one number for each of the syringes")
        if len(self.syringes) == 1:
            raise ValueError("syringes needs every syringe; write {} for one that holds only solvent")
        if self.age_s is not None and self.initial:
            raise ValueError(
                "age_s says how long each syringe's contents reacted, so give syringes in place of initial"
            )
        if isinstance(self.age_s, list) and self.syringes and len(self.age_s) != len(self.syringes):
            raise ValueError("age_s needs one value for each of the syringes")
        if len({len(totals) for totals in self.titrated.values()}) > 1:
            raise ValueError("the lists under initial must be equally long")
        return self

    def updated(self, newer: MeasurementSettings) -> "Conditions":
        """What a run was recorded with, overruled by whatever a later recipe says."""
        changes = {key: value for key, value in newer if value is not None and key not in _AMOUNT_KEYS}
        if newer.drift is not None:
            changes["drift_rate"] = newer.drift_rate
        if isinstance(newer, Conditions):
            changes["conditions"] = self.conditions | newer.conditions
            if newer.concentrations:
                changes |= {key: getattr(newer, key) for key in (*_AMOUNT_KEYS, "age_s")}
        return self.model_copy(update=changes)

    @property
    def shares(self) -> list[float]:
        """Of the mixture, from each syringe."""
        parts = self.mixing_ratio or [1.0] * len(self.syringes)
        return [part / sum(parts) for part in parts]

    @property
    def ages(self) -> list[Age]:
        """One for each syringe."""
        return self.age_s if isinstance(self.age_s, list) else [self.age_s or 0.0] * len(self.syringes)

    @property
    def titrated(self) -> dict[str, list[float]]:
        return {name: totals for name, totals in self.initial.items() if isinstance(totals, list)}

    @property
    def concentrations(self) -> dict[str, float]:
        """In the mixture, before anything has reacted. For a titration, the highest."""
        mixed = {name: max(each) if isinstance(each, list) else each for name, each in self.initial.items()}
        for contents, share in zip(self.syringes, self.shares, strict=True):
            for name, concentration in contents.items():
                mixed[name] = mixed.get(name, 0.0) + concentration * share
        return mixed

    @property
    def mixture(self) -> Hashable:
        """Equal for experiments in which the same was mixed in the same way, at the same temperature."""
        present = frozenset(pair for pair in self.concentrations.items() if pair[1])
        return present, self.temperature_c, tuple(self.ages) if any(self.ages) else (), bool(self.titrated)

    @property
    def chemistry(self) -> Hashable:
        """Equal for repeats."""
        return self.mixture, frozenset(self.conditions.items())
