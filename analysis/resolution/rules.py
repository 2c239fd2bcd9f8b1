"""What is assumed of each component in each mode: the one source for the constraints and for the bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics.nnls import Mask
from analysis.resolution.constraints import Closure, Constraint, Known, NonNegative, Unimodal
from analysis.schema.dataset import Floats


@dataclass(frozen=True)
class ModeRules:
    nonnegative: Mask  # for each component
    unimodal: Mask
    known: Floats  # points by components, with NaN where free
    blocks: Sequence[slice]  # the points of each experiment
    tolerance: float = 1.0

    @classmethod
    def plain(cls, blocks: Sequence[slice], components: int, nonnegative: bool = True) -> "ModeRules":
        known = np.full((blocks[-1].stop, components), np.nan)
        return cls(np.full(components, nonnegative), np.zeros(components, dtype=bool), known, blocks)

    @property
    def held(self) -> Mask:
        return ~np.isnan(self.known)

    @property
    def sets_scale(self) -> Mask:
        return np.asarray(np.nan_to_num(self.known).any(axis=0))

    def constraints(self) -> list[Constraint]:
        chosen: list[Constraint] = []
        if self.unimodal.any():
            chosen.append(Unimodal(self.unimodal, self.blocks, self.tolerance))
        if self.nonnegative.any():
            chosen.append(NonNegative(self.nonnegative, self.held if self.held.any() else None))
        if self.held.any():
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
    def anonymous(self) -> "Rules":
        """The part that holds whichever component is which, and whatever its scale."""
        profiles, spectra = (
            ModeRules.plain(mode.blocks, self.components, bool(mode.nonnegative.all()))
            for mode in (self.profiles, self.spectra)
        )
        return Rules(profiles, spectra)

    @property
    def is_anonymous(self) -> bool:
        return self.closure is None and not any(
            mode.unimodal.any() or mode.held.any() or mode.nonnegative.any() != mode.nonnegative.all()
            for mode in (self.profiles, self.spectra)
        )

    def constraints(self) -> tuple[list[Constraint], list[Constraint]]:
        """On the profiles, and on the spectra."""
        closure = [replace(self.closure, held=self.profiles.held)] if self.closure else []
        return [*self.profiles.constraints(), *closure], self.spectra.constraints()
