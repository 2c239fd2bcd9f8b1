"""What a model must offer in order to be fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from analysis.schema.dataset import Floats


class ModelError(Exception):
    """The model cannot be computed at these parameters. A search steps back from them."""


@dataclass(frozen=True)
class Parameter:
    """One coordinate of the search, scaled so that a step of 1 is large but not absurd.

    Its value is exp(x) if it is logarithmic, and `scale` times x otherwise. `low` and `high` bound x.
    """

    name: str
    unit: str
    low: float
    high: float
    logarithmic: bool = True
    scale: float = 1.0

    def value(self, x: float) -> float:
        return float(np.exp(x)) if self.logarithmic else float(self.scale * x)


@dataclass(frozen=True)
class Quantity:
    """Something to report that follows from the parameters. A `fixed` one was given, not found."""

    name: str
    unit: str
    value: Callable[[Floats], float]
    logarithmic: bool = True  # its interval is symmetric in the logarithm, as long as it is positive
    fixed: bool = False


@dataclass(frozen=True)
class SpectraRules:
    """What is known of the species' spectra. All the others are free."""

    silent: frozenset[str] = frozenset()
    known: dict[str, Floats] = field(default_factory=dict)
    nonnegative: bool = False
    unmodelled: int = 0  # components outside the model, whose profiles are free too


class Model(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def species(self) -> Sequence[str]: ...

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        """Concentrations (batch, row, species) and their slopes (parameter, batch, row, species).

        The batch is one long, or one for each channel if `own_times` is set and the channels differ.
        """
