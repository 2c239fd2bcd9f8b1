"""The [equilibrium] table of a recipe. All that can be checked without the data is checked here."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analysis.schema.expressions import parse_expression
from analysis.schema.recipe.base import KnownSpectrum, Section

MAX_PROTONS = 12
MAX_SPECIES = 40
MAX_STEPS = 100_000

_ADAIR = ("a1", "a2", "a3", "a4")
OXYGEN_CONSTANTS = {"hill": ("P50", "hill_n"), "mwc": ("KR", "c", "L"), "adair": _ADAIR, "adair-tr": _ADAIR}
HEMOGLOBINS = ("deoxy", "oxy", "met")
# A building block of one of these names that has no total is the proton, and pH gives its concentration.
PROTON_NAMES = ("H", "H+")

_Name = Annotated[str, Field(min_length=1, max_length=60)]
_Number = Annotated[float, Field(ge=-1e30, le=1e30)]
# One number for all spectra, one for each, or the name of a column of the data file.
PerStep = _Number | Annotated[list[_Number], Field(min_length=1, max_length=MAX_STEPS)] | _Name

_KIND_OF_AXIS = {"ph": "acid", "po2": "oxygen"}
_TITRATION_KEYS = ("totals", "volume", "ph", "silent", "nonnegative", "wavelengths", "weighted")
_KEYS_OF = {
    "acid": ("protons", *_TITRATION_KEYS),
    "complexes": ("species", "stocks", *_TITRATION_KEYS),
    "oxygen": ("po2", "electrode_tau_s", "oxidation", "saturation"),
}


class Stock(Section):
    """A solution that the samples were mixed from: molar concentrations, and how much is in each sample."""

    contains: dict[_Name, _Number] = Field(
        default={}, max_length=MAX_SPECIES, description="The concentration of each building block, in mol/L."
    )
    volume: PerStep = Field(
        description="How much of it is in each sample: a number, a list, or the name of a column."
    )


class EquilibriumSettings(Section):
    model: Literal["acid", "complexes", "hill", "adair", "mwc", "adair-tr"] | None = Field(
        default=None, description="By default it follows from the other keys and the data's axis."
    )
    start: dict[str, _Number] = Field(default={}, description="Starting values of the constants.")
    fixed: dict[str, _Number] = Field(default={}, description="Constants that are known.")
    derived: dict[_Name, str] = Field(
        default={},
        max_length=50,
        description="Further quantities to report with their intervals, as formulas.",
    )
    spectra: dict[str, KnownSpectrum] = Field(default={}, description="Known spectra, by species.")

    protons: int | None = Field(
        default=None, ge=1, le=MAX_PROTONS, description="How many an acid has. By default it is found."
    )
    species: dict[_Name, dict[_Name, Annotated[int, Field(ge=-50, le=50)]]] = Field(
        default={},
        max_length=MAX_SPECIES,
        examples=[{"HG": {"H": 1, "G": 1}}],
        description="Each complex, as the number of each building block in it.",
    )
    totals: dict[_Name, PerStep] = Field(
        default={},
        max_length=MAX_SPECIES,
        description="Each building block's total in each sample, in mol/L.",
    )
    stocks: list[Stock] = Field(
        default=[],
        max_length=20,
        description="In place of `totals` and `volume`: the solutions that the samples were mixed from.",
    )
    volume: PerStep | None = Field(
        default=None, description="Each sample's volume. Totals are diluted by its ratio to the first."
    )
    ph: PerStep | None = Field(default=None, description="Each sample's pH, where the file gives none.")
    silent: list[str] = Field(default=[], description="Species that give no signal.")
    nonnegative: bool = Field(
        default=False, description="Whether to keep the fitted spectra at or above zero."
    )
    wavelengths: list[float] = Field(
        default=[], max_length=1000, description="Find the constants on these channels only."
    )
    weighted: bool = Field(default=True, description="Whether points are weighted by their noise.")

    po2: PerStep | None = Field(
        default=None, description="Each spectrum's pO2 in mmHg, where the file gives none."
    )
    electrode_tau_s: float | None = Field(
        default=None, ge=0, le=600, description="The electrode's time constant in seconds; 0 for no lag."
    )
    oxidation: bool | None = Field(
        default=None, description="Whether methemoglobin forms. By default the data decides."
    )
    saturation: bool | None = Field(
        default=None, description="Whether a single column is saturation itself. By default the data decides."
    )

    @property
    def kind(self) -> str | None:
        """A key of _KEYS_OF, or None if only the data can say."""
        if self.model is not None:
            return "oxygen" if self.model in OXYGEN_CONSTANTS else self.model
        if self.species:
            return "complexes"
        if self.protons is not None or self.ph is not None:
            return "acid"
        return "oxygen" if self._given(_KEYS_OF["oxygen"]) or "oxy" in self.spectra else None

    def kind_for(self, axis: str) -> str | None:
        """The same, with what the data's first axis says."""
        return self.kind or _KIND_OF_AXIS.get(axis)

    @property
    def components(self) -> list[str]:
        """The building blocks whose totals are known."""
        return list(dict.fromkeys([*self.totals, *(name for s in self.stocks for name in s.contains)]))

    @property
    def proton(self) -> str | None:
        used = {name for formula in self.species.values() for name in formula} - set(self.components)
        return next((name for name in PROTON_NAMES if name in used), None)

    def check_keys(self, kind: str) -> None:
        others = {key for keys in _KEYS_OF.values() for key in keys} - set(_KEYS_OF[kind])
        if strangers := self._given(sorted(others)):
            raise ValueError(f"{', '.join(strangers)} cannot be used with the {self.model or kind} model")

    def _given(self, keys: Iterable[str]) -> list[str]:
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]

    @model_validator(mode="after")
    def _names_are_the_model_s(self) -> Self:
        kind = self.kind
        if kind is not None:
            self.check_keys(kind)
        constants: list[str] = []
        absorbers: list[str] = []
        if kind == "complexes":
            self._check_formulas()
            constants = [f"log_beta_{name}" for name in self.species]
            absorbers = [*self.components, *self.species]
        elif kind == "oxygen":
            constants, absorbers = list(OXYGEN_CONSTANTS.get(self.model or "", ())), list(HEMOGLOBINS)
            self._check_oxygen()
        elif self.protons is not None:
            constants, absorbers = [f"pKa{n + 1}" for n in range(self.protons)], acid_forms(self.protons)
        if kind != "complexes" and len(self.totals) > 1:
            raise ValueError("an acid has one total; for several substances use the complexes model")
        missing = "protons" if kind == "acid" else "the model"
        for key in ("start", "fixed"):
            _check(key, getattr(self, key), constants, missing)
        for key in ("silent", "spectra"):
            _check(key, getattr(self, key), absorbers, missing)
        if both := set(self.silent) & set(self.spectra):
            raise ValueError(f"{', '.join(sorted(both))} is under both silent and spectra")
        if absorbers and set(absorbers) <= set(self.silent):
            raise ValueError("every species is silent, so nothing is left to explain the data")
        known = list(dict.fromkeys([*constants, *(("P50", "hill_n") if kind == "oxygen" else ())]))
        for name, text in self.derived.items():
            if name in known:
                raise ValueError(f"derived.{name} has the name of a constant")
            _check(f"derived.{name}", parse_expression(text).names, known, missing)
            known.append(name)
        return self

    def _check_formulas(self) -> None:
        if not self.species:
            raise ValueError("the complexes model needs species, such as { HG = { H = 1, G = 1 } }")
        if not self.components:
            raise ValueError("the complexes model needs totals, or the stocks that they follow from")
        if self.stocks and (self.totals or self.volume is not None):
            raise ValueError("stocks give the totals and the dilution, so leave out totals and volume")
        for name, formula in self.species.items():
            if name in self.components or name == self.proton:
                raise ValueError(f"species.{name} has the name of a building block; list only the complexes")
            if not any(formula.values()):
                raise ValueError(f"species.{name} is made of nothing")
            if strangers := sorted(set(formula) - {*self.components, self.proton}):
                raise ValueError(f"species.{name} is made of {', '.join(strangers)}, which has no total")
        if self.ph is not None and self.proton is None:
            raise ValueError("ph has no effect unless some species holds H, and H has no total")

    def _check_oxygen(self) -> None:
        if self.spectra and not {"oxy", "deoxy"} <= set(self.spectra):
            raise ValueError("spectra needs both oxy and deoxy, and met if it is known")
        for name, value in [*self.start.items(), *self.fixed.items()]:
            may_vanish = name in ("a1", "a2", "a3", "c") and name in self.fixed
            if value < 0 or (value == 0 and not may_vanish):
                raise ValueError(f"{name} must be above zero")


def acid_forms(protons: int) -> list[str]:
    """From the most protonated: H2A, HA, A."""
    return [f"H{held}A" for held in range(protons, 1, -1)] + ["HA", "A"]


def _check(key: str, names: Iterable[str], allowed: list[str], missing: str) -> None:
    if strangers := sorted(set(names) - set(allowed)):
        advice = f"the choices are {', '.join(allowed)}" if allowed else f"give {missing} too"
        raise ValueError(f"{key} names {', '.join(strangers)}; {advice}")
