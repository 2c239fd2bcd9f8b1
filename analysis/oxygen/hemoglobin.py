"""Hemoglobin that binds oxygen while it slowly oxidises, as a model that can be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analysis.fitting.constants import Constants
from analysis.fitting.model import Parameter
from analysis.oxygen.binding import curve_parameters, half_saturation, site_names, site_shares
from analysis.schema.dataset import Floats

# The terms of the oxidation law, of which a model takes the first few.
OXIDATION_TERMS = ("oxidation_rate", "oxidation_tilt", "oxidation_bulge")
_STEP = 1e-5
_SHAPE_SCALE, _OXIDISED_SCALE = 3.0, 0.1


@dataclass(frozen=True)
class Hemoglobin:
    """Ferrous heme is lost at rate * (1 + tilt Y + bulge 4Y(1 - Y)), each term less its mean over the run.

    So `oxidation_rate` is the run's mean, whichever form oxidises. Methemoglobin that was there from the
    start cannot be seen: it is part of the other spectra. Later experiments have their own `amount`.
    """

    label: str  # the kind of curve
    po2: Floats
    middle_mmhg: float
    blocks: Sequence[slice]
    clock: Floats  # from the start of each experiment
    clock_unit: str = "s"
    oxidation: int = 0  # how many of OXIDATION_TERMS
    fixed: Mapping[str, float] = field(default_factory=dict)
    legs: Sequence[NDArray[np.bool_]] = ()  # rows with a curve of their own; none if all share one
    absolute: bool = False  # the data is saturation itself

    @property
    def species(self) -> Sequence[str]:
        return site_names(self.label) + ["met"] * bool(self.oxidation)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.constants.searched

    @cached_property
    def curve(self) -> list[Parameter]:
        return curve_parameters(self.label, self.middle_mmhg)

    @cached_property
    def constants(self) -> Constants:
        every = list(self.curve)
        fixed = dict(self.fixed)
        for leg in range(1, len(self.legs)):
            every += [replace(p, name=f"{p.name}_{leg + 1}") for p in self.curve]
            fixed |= {f"{name}_{leg + 1}": value for name, value in self.fixed.items()}
        if self.oxidation:
            per_run = -float(np.log(self.clock.max()))
            every.append(Parameter(OXIDATION_TERMS[0], f"1/{self.clock_unit}", per_run - 12, per_run + 1.5))
            every += [
                Parameter(n, "", -4, 4, False, _SHAPE_SCALE) for n in OXIDATION_TERMS[1 : self.oxidation]
            ]
        for number in range(2, 1 if self.absolute else len(self.blocks) + 1):
            every.append(Parameter(f"amount_{number}", "", -7, 7))
            if self.oxidation:
                every.append(Parameter(f"oxidised_{number}", "", -10, 10, False, _OXIDISED_SCALE))
        return Constants(every, fixed)

    def start(self, curve: Floats, earlier: "tuple[Hemoglobin, Floats] | None" = None) -> Floats:
        """Every leg on that curve, and all else as an earlier fit had it."""
        copies = max(len(self.legs), 1)
        rest = self.constants.every[len(curve) * copies :]
        known = {OXIDATION_TERMS[0]: float(np.log(0.03 / max(self.clock.max(), 1e-300)))}
        if earlier is not None:
            known |= {p.name: at for p, at in zip(earlier[0].parameters, earlier[1], strict=True)}
        full = np.concatenate([np.tile(curve, copies), [known.get(p.name, 0.0) for p in rest]])
        return full[self.constants.places]

    def curve_of(self, x: Floats, leg: int = 0) -> Floats:
        return self.constants.full(x)[..., leg * len(self.curve) : (leg + 1) * len(self.curve)]

    def measure(self, name: str, leg: int, x: Floats) -> float:
        """P50 or hill_n."""
        return half_saturation(self.label, self.curve_of(x, leg))[name == "hill_n"]

    def values(self, x: Floats) -> dict[str, float]:
        return self.constants.values(x) | {name: self.measure(name, 0, x) for name in ("P50", "hill_n")}

    def profiles(self, x: Floats, own_times: bool) -> tuple[Floats, Floats]:
        steps = _STEP * np.eye(len(x))
        found = self.amounts(np.vstack([x, x + steps, x - steps]), self.po2)
        return found[:1], (found[1 : len(x) + 1, None] - found[len(x) + 1 :, None]) / (2 * _STEP)

    def saturation(self, x: Floats) -> Floats:
        return _saturation(self._sites(x, self.po2))

    def per_mmhg(self, x: Floats) -> Floats:
        """How each row's amounts change with its own pO2."""
        step = 1e-3 * self.middle_mmhg
        po2 = np.maximum(self.po2, step)
        moved = (self._sites(x, po2 + step) - self._sites(x, po2 - step)) / (2 * step)
        amounts = self.amounts(x[None], self.po2)[0]
        sites = moved.shape[1]
        return np.pad(
            moved * amounts[:, :sites].sum(axis=1, keepdims=True), ((0, 0), (0, len(self.species) - sites))
        )

    def amounts(self, x: Floats, po2: Floats) -> Floats:
        """(trial, row, species) for x (trial, parameter)."""
        amounts = self._sites(x, po2)
        named = dict(zip((p.name for p in self.constants.every), self.constants.full(x).T, strict=True))
        if self.oxidation:
            ferrous = np.exp(-self._exposure(named, _saturation(amounts)))[:, :, None]
            amounts = np.concatenate([amounts * ferrous, 1 - ferrous], axis=2)
        for number, block in enumerate(self.blocks, 1):
            if (log_amount := named.get(f"amount_{number}")) is not None:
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

    def _exposure(self, named: dict[str, Floats], saturation: Floats) -> Floats:
        """The integral of the oxidation rate up to each row."""
        between = (saturation + np.roll(saturation, 1, axis=1)) / 2
        rate = np.ones_like(between)
        for name, shape in zip(OXIDATION_TERMS[1:], (between, 4 * between * (1 - between)), strict=True):
            if name in named:
                mean = shape @ self._intervals / self._intervals.sum()
                rate += _SHAPE_SCALE * named[name][:, None] * (shape - mean[:, None])
        gained = rate * self._intervals * np.exp(named[OXIDATION_TERMS[0]])[:, None]
        for number, block in enumerate(self.blocks, 1):
            gained[:, block] = np.cumsum(gained[:, block], axis=1)
            if (before := named.get(f"oxidised_{number}")) is not None:
                gained[:, block] += _OXIDISED_SCALE * before[:, None]
        return gained


def _saturation(sites: Floats) -> Floats:
    return np.asarray(sites[..., sites.shape[-1] // 2 :].sum(axis=-1))
