"""The [kinetics] table of a recipe. All that can be checked without the data is checked here."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analysis.schema.expressions import parse_expression
from analysis.schema.mechanism import Mechanism, parse_mechanism
from analysis.schema.recipe.base import KnownSpectrum, Section

_Name = Annotated[str, Field(min_length=1, max_length=60)]


class KineticsSettings(Section):
    mechanism: str | None = Field(
        default=None,
        examples=["A -> B -> C"],
        description="Steps such as `E + S <-> ES; ES -> E + P`. Without it, candidates are ranked.",
    )
    start: dict[str, Annotated[float, Field(gt=0, le=1e30)]] = Field(
        default={},
        description="Starting values. Naming an initial concentration here, as `B_0`, has it fitted.",
    )
    fixed: dict[str, Annotated[float, Field(ge=0, le=1e30)]] = Field(
        default={}, description="Rate constants that are known."
    )
    tied: dict[str, str] = Field(
        default={}, description="Rate constants that follow from others, as formulas."
    )
    derived: dict[_Name, str] = Field(
        default={},
        max_length=50,
        description="Further quantities to report with their intervals, as formulas.",
    )
    silent: list[str] = Field(default=[], description="Species that give no signal.")
    spectra: dict[str, KnownSpectrum] = Field(
        default={}, description="Known spectra, in signal for each concentration unit."
    )
    nonnegative: bool = Field(
        default=False, description="Whether to keep the fitted spectra at or above zero."
    )
    unmodelled: int = Field(
        default=0,
        ge=0,
        le=10,
        description="The number of further components that the mechanism does not explain.",
    )
    per_run: list[str] = Field(default=[], description="Rate constants that each experiment has for itself.")
    shared_spectra: bool | None = Field(
        default=None,
        description="Whether the experiments share their spectra. By default all do but single traces with no"
        " concentrations.",
    )
    temperature_law: Literal["arrhenius", "eyring"] | None = Field(
        default=None, description="A law that ties the constants at all temperatures together."
    )
    reference_temperature_c: float = Field(
        default=25.0,
        gt=-273.15,
        le=2000,
        description="The temperature at which that law's constants are given.",
    )

    @model_validator(mode="after")
    def _names_are_the_mechanism_s(self) -> Self:
        if self.mechanism is None:
            for key in ("start", "fixed", "tied", "derived", "silent", "spectra", "per_run"):
                if getattr(self, key):
                    raise ValueError(f"{key} names parts of a mechanism, so give the mechanism too")
            return self
        mechanism = parse_mechanism(self.mechanism)
        constants = mechanism.constants
        _check("start", self.start, [*constants, *(f"{name}_0" for name in mechanism.species)])
        for key in ("fixed", "tied", "per_run"):
            _check(key, getattr(self, key), constants)
        for key in ("silent", "spectra"):
            _check(key, getattr(self, key), mechanism.species)
        for first, second in (
            ("fixed", "tied"),
            ("fixed", "per_run"),
            ("tied", "per_run"),
            ("silent", "spectra"),
        ):
            if both := set(getattr(self, first)) & set(getattr(self, second)):
                raise ValueError(f"{', '.join(sorted(both))} is under both {first} and {second}")
        if set(mechanism.species) <= set(self.silent):
            raise ValueError("every species is silent, so nothing is left to explain the data")
        if self.unmodelled and self.nonnegative:
            raise ValueError("nonnegative cannot be combined with unmodelled components")
        for name, text in self.tied.items():
            _check(f"tied.{name}", parse_expression(text).names, [c for c in constants if c not in self.tied])
        known = [*constants, *(f"{name}_0" for name in mechanism.species)]
        for name, text in self.derived.items():
            if name in known:
                raise ValueError(f"derived.{name} has the name of a constant")
            _check(f"derived.{name}", parse_expression(text).names, known)
            known.append(name)
        return self

    def parsed(self) -> Mechanism | None:
        return None if self.mechanism is None else parse_mechanism(self.mechanism)

    def check_conditions(self, concentrations: list[dict[str, float]]) -> None:
        if (mechanism := self.parsed()) is not None:
            for number, initial in enumerate(concentrations, 1):
                _check(f"experiment {number}", initial, mechanism.species)


def _check(key: str, names: Iterable[str], allowed: Iterable[str]) -> None:
    allowed = list(allowed)
    if strangers := sorted(set(names) - set(allowed)):
        raise ValueError(f"{key} names {', '.join(strangers)}; the choices are {', '.join(allowed)}")
