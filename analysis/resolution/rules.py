"""What is assumed of each component in each mode: the one source for the constraints and for the bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.resolution.constraints import Closure, Constraint, Known, NonNegative, Unimodal
from analysis.schema.dataset import Floats, Mask
from analysis.schema.recipe.resolution import Mode


@dataclass(frozen=True)
class ModeRules:
    """For the profiles, or for the spectra."""

    nonnegative: Mask  # for each component
    unimodal: Mask
    known: Floats  # points by components, with NaN where free
    blocks: Sequence[slice]  # the points of each experiment
    tolerance: float = 1.0  # of unimodality

    @staticmethod
    def plain(blocks: Sequence[slice], components: int, nonnegative: bool = True) -> "ModeRules":
        known = np.full((blocks[-1].stop, components), np.nan)
        return ModeRules(np.full(components, nonnegative), np.zeros(components, dtype=bool), known, blocks)

    @property
    def held(self) -> Mask:
        return ~np.isnan(self.known)

    @property
    def sets_scale(self) -> Mask:
        """For each component, whether it has a known value other than zero."""
        return np.asarray(np.nan_to_num(self.known).any(axis=0))

    @property
    def is_order_free(self) -> bool:
        all_alike = self.nonnegative.all() or not self.nonnegative.any()
        return bool(all_alike and not self.unimodal.any() and not self.held.any())

    def order_free(self) -> "ModeRules":
        return ModeRules.plain(self.blocks, len(self.nonnegative), bool(self.nonnegative.all()))

    def constraints(self) -> list[Constraint]:
        held = self.held
        chosen: list[Constraint] = []
        if self.unimodal.any():
            chosen.append(Unimodal(self.unimodal, self.blocks, self.tolerance))
        if self.nonnegative.any():
            chosen.append(NonNegative(self.nonnegative, held if held.any() else None))
        if held.any():
            chosen.append(Known(self.known))
        return chosen


@dataclass(frozen=True)
class Rules:
    profiles: ModeRules
    spectra: ModeRules
    closure: Closure | None = None

    @property
    def components(self) -> int:
        return len(self.profiles.nonnegative)

    @property
    def nonnegative_modes(self) -> list[Mode]:
        modes: dict[Mode, ModeRules] = {"spectra": self.spectra, "profiles": self.profiles}
        return [mode for mode, rules in modes.items() if rules.nonnegative.any()]

    @property
    def sets_scale(self) -> Mask:
        """For each component, whether a known value or the closure fixes its scale."""
        by_known_values = self.profiles.sets_scale | self.spectra.sets_scale
        return by_known_values if self.closure is None else by_known_values | self.closure.members

    @property
    def is_order_free(self) -> bool:
        return self.closure is None and self.profiles.is_order_free and self.spectra.is_order_free

    def order_free(self) -> "Rules":
        """The part that holds whichever component is which, and whatever its scale."""
        return Rules(self.profiles.order_free(), self.spectra.order_free())

    def constraints(self) -> tuple[list[Constraint], list[Constraint]]:
        """On the profiles, and on the spectra."""
        on_profiles = self.profiles.constraints()
        if self.closure is not None:
            on_profiles.append(replace(self.closure, held=self.profiles.held))
        return on_profiles, self.spectra.constraints()
