"""Which of several suspected spectra are there: alone, only in a fixed ratio, or only in part of the range."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.targets import TargetFit, are_independent, check_target, closest_mixture
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# Ranges begin and end on a grid of this many edges, and have at least this many channels for each absorber.
_RANGE_EDGES, _CHANNELS_PER_ABSORBER = 25, 4


@dataclass(frozen=True)
class Absorber:
    """One suspect, or several that the data shows only as a mixture."""

    amounts: dict[str, float]
    spectrum: Floats
    target: TargetFit

    @property
    def name(self) -> str:
        return " + ".join(self.amounts)

    @property
    def is_mixture(self) -> bool:
        return len(self.amounts) > 1


class WorkingRange(NamedTuple):
    window: slice
    absorbers: list[Absorber]  # those that fit there

    @property
    def suspects_that_fit(self) -> int:
        return sum(len(absorber.amounts) for absorber in self.absorbers)

    @property
    def merit(self) -> tuple[int, int]:
        return self.suspects_that_fit, len(self.absorbers)

    @property
    def misfit(self) -> float:
        return max((absorber.target.misfit for absorber in self.absorbers), default=0.0)


def absorbers_among(space: FactorSpace, suspects: dict[str, Floats], tolerance: float) -> list[Absorber]:
    """Those that fit, best first, and then mixtures of the rest; none of them a mixture of the others."""
    found: list[Absorber] = []

    def tested(amounts: dict[str, float], spectrum: Floats) -> Absorber:
        return Absorber(amounts, spectrum, check_target(space, spectrum, tolerance))

    def admit(absorber: Absorber) -> None:
        spectra = np.column_stack([each.spectrum for each in (*found, absorber)])
        if absorber.target.accepted and are_independent(space, spectra):
            found.append(absorber)

    alone = [tested({name: 1.0}, spectrum) for name, spectrum in suspects.items()]
    accepted = [absorber for absorber in alone if absorber.target.accepted]
    for absorber in sorted(accepted, key=lambda each: each.target.misfit):
        admit(absorber)

    rejected = [absorber.name for absorber in alone if absorber.target.verdict == "rejected"]
    if len(rejected) > thresholds.MOST_MIXED_SUSPECTS:
        return found
    for names in (*combinations(rejected, 2), *combinations(rejected, 3)):
        if any(name in absorber.amounts for absorber in found for name in names):
            continue
        spectra = np.column_stack([suspects[name] for name in names])
        amounts = closest_mixture(space, spectra)
        parts = amounts * [_length(spectrum, space.channel_sd) for spectrum in spectra.T]
        if parts.min() > thresholds.VISIBLE_IN_MIXTURE * parts.max():
            admit(tested(dict(zip(names, amounts.tolist(), strict=True)), spectra @ amounts))
    return found


def working_ranges(
    space: FactorSpace, spectral: Floats, suspects: dict[str, Floats], tolerance: float, deadline: float
) -> Iterator[WorkingRange]:
    """Ranges in which most suspects fit, the most promising first.

    Absorbers that confuse the test often keep to one end, as proteins do.
    """
    whole = WorkingRange(slice(0, len(spectral)), absorbers_among(space, suspects, tolerance))
    whole_comes_first = whole.suspects_that_fit == len(suspects) or len(whole.absorbers) == space.rank
    if whole_comes_first:
        yield whole
    if not suspects:
        return
    # Less is tolerated in a part, as the best of many is taken.
    ranges = [whole, *_partial_ranges(space, spectral, suspects, tolerance / 2, deadline)]
    most = max(each.merit for each in ranges)
    ranges = [each for each in ranges if each.merit == most]
    # Not the very widest, whose end is already disturbed by nearly as much as is tolerated.
    undisturbed = max(1.5 * float(np.median([each.misfit for each in ranges])), tolerance / 4)
    ranges = [each for each in ranges if each.misfit <= undisturbed]

    # The widest of each rank: fewer unknown absorbers are easier to tell apart.
    widest: dict[int, WorkingRange] = {}
    for each in sorted(ranges, key=lambda each: -np.ptp(spectral[each.window])):
        rank = space.rank if each.window == whole.window else space.within(each.window).rank
        widest.setdefault(rank, each)
    for each in widest.values():
        if not (whole_comes_first and each.window == whole.window):
            yield each


def _partial_ranges(
    space: FactorSpace, spectral: Floats, suspects: dict[str, Floats], tolerance: float, deadline: float
) -> Iterator[WorkingRange]:
    """Those in which any suspect fits. Each spans half of the whole or more, as any smooth curve fits a narrow one."""
    edges = np.unique(np.linspace(0, len(spectral), _RANGE_EDGES).round().astype(int)).tolist()
    lengths = {name: _length(spectrum, space.channel_sd) for name, spectrum in suspects.items()}
    for low, high in combinations(edges, 2):
        if time.monotonic() > deadline:
            return
        span = spectral[high - 1] - spectral[low]
        if span < np.ptp(spectral) / 2 or high - low < _CHANNELS_PER_ABSORBER * space.rank:
            continue
        window = slice(low, high)
        local = space.within(window)
        visible = {
            name: spectrum[window]
            for name, spectrum in suspects.items()
            if _length(spectrum[window], local.channel_sd) > thresholds.VISIBLE_IN_RANGE * lengths[name]
        }
        if local.rank and (found := absorbers_among(local, visible, tolerance)):
            yield WorkingRange(window, found)


def _length(spectrum: Floats, sd: Floats) -> float:
    return float(np.linalg.norm(np.nan_to_num(spectrum) / sd))
