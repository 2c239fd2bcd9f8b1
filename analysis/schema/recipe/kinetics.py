"""The [kinetics] table of a recipe. All that can be checked without the data is checked here."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analysis.schema.expressions import parse_expression
from analysis.schema.mechanism import Mechanism, parse_mechanism
from analysis.schema.recipe.base import KnownSpectrum, Section

_Name = Annotated[str, Field(min_length=1, max_length=60)]


class KineticsSettings(Section):
    mechanism: str | None = Field(None, examples=["A -> B -> C"])
    start: dict[str, Annotated[float, Field(gt=0, le=1e30)]] = {}
    fixed: dict[str, Annotated[float, Field(ge=0, le=1e30)]] = {}
    tied: dict[str, str] = {}
    derived: dict[_Name, str] = Field({}, max_length=50)
    silent: list[str] = []
    spectra: dict[str, KnownSpectrum] = {}
    nonnegative: bool = False
    unmodelled: int = Field(0, ge=0, le=10)
    per_run: list[str] = []
    shared_spectra: bool | None = None
    temperature_law: Literal["arrhenius", "eyring"] | None = None
    reference_temperature_c: float = Field(25.0, gt=-273.15, le=2000)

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
