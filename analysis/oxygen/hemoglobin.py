"""Hemoglobin that binds oxygen while it slowly oxidises, as a model that can be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from analysis.fitting.constants import Constants
from analysis.fitting.model import Parameter
from analysis.oxygen.binding import HalfSaturation, curve_parameters, half_saturation, site_names, site_shares
from analysis.schema.dataset import Floats, Mask

# The terms of the oxidation law, of which a model takes the first few.
OXIDATION_TERMS = ("oxidation_rate", "oxidation_tilt", "oxidation_bulge")
# What every curve reports, with the units.
MEASURES = {"P50": "mmHg", "hill_n": ""}

_DIFFERENCE_STEP = 1e-5
_SHAPE_SCALE, _OXIDISED_SCALE = 3.0, 0.1
# A search starts with this share of the heme oxidised in the course of the run.
_STARTING_LOSS = 0.03


@dataclass(frozen=True)
class Hemoglobin:
    """Ferrous heme is lost at rate * (1 + tilt Y + bulge 4Y(1 - Y)), each term less its mean over the run.

    So `oxidation_rate` is the run's mean, whichever form oxidises. Methemoglobin that was there from the
    start cannot be seen: it is part of the other spectra. Later experiments have their own `amount`.
    """

    label: str  # the kind of curve
    po2: Floats
    middle_mmhg: float  # a guess at P50, which sets the bounds
    blocks: Sequence[slice]
    clock: Floats  # from the start of each experiment
    clock_unit: str = "s"
    oxidation_terms: int = 0  # how many of OXIDATION_TERMS
    fixed: Mapping[str, float] = field(default_factory=dict)
    legs: Sequence[Mask] = ()  # rows with a curve of their own; none if all share one
    is_saturation: bool = False  # the data is saturation itself, so its ends are known

    @property
    def species(self) -> Sequence[str]:
        sites = site_names(self.label)
        return [*sites, "met"] if self.oxidation_terms else sites

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.constants.searched

    @cached_property
    def curve(self) -> list[Parameter]:
        return curve_parameters(self.label, self.middle_mmhg)

    @cached_property
    def constants(self) -> Constants:
        """Each leg's curve, then the oxidation law, then what each later experiment adds."""
        curves, fixed = list(self.curve), dict(self.fixed)
        for leg in range(2, len(self.legs) + 1):
            curves += [replace(parameter, name=f"{parameter.name}_{leg}") for parameter in self.curve]
            fixed |= {f"{name}_{leg}": value for name, value in self.fixed.items()}
        return Constants([*curves, *self._oxidation_parameters(), *self._experiment_parameters()], fixed)

    def coordinates(self, x: Floats) -> dict[str, float]:
        """Of the searched parameters, by name."""
        return {parameter.name: at for parameter, at in zip(self.parameters, x, strict=True)}

    def start(self, curve: Floats, earlier: Mapping[str, float] | None = None) -> Floats:
        """Every leg on that curve, and all else at the coordinates that an earlier fit had."""
        curves = np.tile(curve, max(len(self.legs), 1))
        starting_rate = _STARTING_LOSS / max(self.clock.max(), 1e-300)
        known = {"oxidation_rate": float(np.log(starting_rate)), **(earlier or {})}
        others = [known.get(parameter.name, 0.0) for parameter in self.constants.every[len(curves) :]]
        full = np.concatenate([curves, others])
        return full[self.constants.places]

    def curve_of(self, x: Floats, leg: int = 0) -> Floats:
        count = len(self.curve)
        return self.constants.full(x)[..., leg * count : (leg + 1) * count]

    def half_saturation(self, x: Floats, leg: int = 0) -> HalfSaturation:
        return half_saturation(self.label, self.curve_of(x, leg))

    def measures(self, x: Floats, leg: int = 0) -> dict[str, float]:
        return dict(zip(MEASURES, self.half_saturation(x, leg), strict=True))

    def values(self, x: Floats) -> dict[str, float]:
        """All that a formula may use."""
        return self.constants.values(x) | self.measures(x)

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        steps = _DIFFERENCE_STEP * np.eye(len(x))
        amounts = self._amounts(np.vstack([x, x + steps, x - steps]))
        at_x, above, below = np.split(amounts, [1, len(x) + 1])
        return at_x, (above - below)[:, None] / (2 * _DIFFERENCE_STEP)

    def saturation(self, x: Floats) -> Floats:
        return _saturation(self._sites(x, self.po2))

    def per_mmhg(self, x: Floats) -> Floats:
        """How each row's amounts change with its own pO2: rows by species."""
        step = 1e-3 * self.middle_mmhg
        po2 = np.maximum(self.po2, step)
        site_slopes = (self._sites(x, po2 + step) - self._sites(x, po2 - step)) / (2 * step)
        site_count = site_slopes.shape[1]
        amounts = self._amounts(x[None])[0]
        ferrous = amounts[:, :site_count].sum(axis=1, keepdims=True)
        slopes = np.zeros_like(amounts)
        slopes[:, :site_count] = site_slopes * ferrous
        return np.asarray(slopes)

    def _oxidation_parameters(self) -> list[Parameter]:
        if not self.oxidation_terms:
            return []
        once_per_run = -float(np.log(self.clock.max()))
        rate = Parameter("oxidation_rate", f"1/{self.clock_unit}", once_per_run - 12, once_per_run + 1.5)
        shapes = OXIDATION_TERMS[1 : self.oxidation_terms]
        return [rate, *(Parameter(name, "", -4, 4, logarithmic=False, scale=_SHAPE_SCALE) for name in shapes)]

    def _experiment_parameters(self) -> list[Parameter]:
        if self.is_saturation:
            return []
        parameters = []
        for number in range(2, len(self.blocks) + 1):
            parameters.append(Parameter(f"amount_{number}", "", -7, 7))
            if self.oxidation_terms:
                name = f"oxidised_{number}"
                parameters.append(Parameter(name, "", -10, 10, logarithmic=False, scale=_OXIDISED_SCALE))
        return parameters

    def _amounts(self, x: Floats) -> Floats:
        """(point, row, species) for x (point, parameter)."""
        amounts = self._sites(x, self.po2)
        names = [parameter.name for parameter in self.constants.every]
        coordinates = dict(zip(names, self.constants.full(x).T, strict=True))
        if self.oxidation_terms:
            ferrous = np.exp(-self._integrated_rate(coordinates, _saturation(amounts)))[:, :, None]
            amounts = np.concatenate([amounts * ferrous, 1 - ferrous], axis=2)
        for number, block in enumerate(self.blocks, 1):
            if (log_amount := coordinates.get(f"amount_{number}")) is not None:
                amounts[:, block] *= np.exp(log_amount)[:, None, None]
        return amounts

    def _sites(self, x: Floats, po2: Floats) -> Floats:
        if not self.legs:
            return site_shares(self.label, self.curve_of(x), po2)
        shares = np.empty((*x.shape[:-1], len(po2), len(site_names(self.label))))
        for leg, rows in enumerate(self.legs):
            shares[..., rows, :] = site_shares(self.label, self.curve_of(x, leg), po2[rows])
        return shares

    @cached_property
    def _intervals(self) -> Floats:
        """The time since the row before, which is none at the start of an experiment."""
        return np.maximum(np.diff(self.clock, prepend=0.0), 0.0)

    def _integrated_rate(self, coordinates: dict[str, Floats], saturation: Floats) -> Floats:
        """The integral of the oxidation rate up to each row, by the midpoint rule."""
        midway = (saturation + np.roll(saturation, 1, axis=1)) / 2
        shapes = {"oxidation_tilt": midway, "oxidation_bulge": 4 * midway * (1 - midway)}
        relative_rate = np.ones_like(midway)
        for name, shape in shapes.items():
            if name in coordinates:
                mean = shape @ self._intervals / self._intervals.sum()
                relative_rate += _SHAPE_SCALE * coordinates[name][:, None] * (shape - mean[:, None])
        integral = relative_rate * self._intervals * np.exp(coordinates["oxidation_rate"])[:, None]
        for number, block in enumerate(self.blocks, 1):
            integral[:, block] = np.cumsum(integral[:, block], axis=1)
            if (at_start := coordinates.get(f"oxidised_{number}")) is not None:
                integral[:, block] += _OXIDISED_SCALE * at_start[:, None]
        return integral


def _saturation(sites: Floats) -> Floats:
    first_oxy = sites.shape[-1] // 2
    return np.asarray(sites[..., first_oxy:].sum(axis=-1))
