"""Which of several suspected spectra are there: alone, only in a fixed ratio, or only in part of the range."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.targets import TargetFit, are_independent, check_target, closest_mixture
from analysis.schema.dataset import Floats

# A spectrum with less than this share of its length in a window, or in a mixture, does not count there.
_VISIBLE = 0.1
# Among more suspects than this, some mixture would fit by chance.
_MOST_MIXED = 8
_WINDOW_EDGES = 25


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


def absorbers_among(space: FactorSpace, suspects: dict[str, Floats], tolerance: float) -> list[Absorber]:
    """Those that fit, best first, and then mixtures of the rest; none of them a mixture of the others."""
    alone = [Absorber({name: 1.0}, s, check_target(space, s, tolerance)) for name, s in suspects.items()]
    found: list[Absorber] = []

    def admit(absorber: Absorber) -> None:
        spectra = np.column_stack([each.spectrum for each in (*found, absorber)])
        if absorber.target.accepted and are_independent(space, spectra):
            found.append(absorber)

    for absorber in sorted((a for a in alone if a.target.accepted), key=lambda a: a.target.misfit):
        admit(absorber)
    rest = [absorber.name for absorber in alone if absorber.target.verdict == "rejected"]
    for names in (*combinations(rest, 2), *combinations(rest, 3)) if len(rest) <= _MOST_MIXED else ():
        if any(name in absorber.amounts for absorber in found for name in names):
            continue
        spectra = np.column_stack([suspects[name] for name in names])
        amounts = closest_mixture(space, spectra)
        parts = amounts * _lengths(spectra, space.channel_sd)
        if parts.min() > _VISIBLE * parts.max():
            mixture = spectra @ amounts
            shares = dict(zip(names, amounts.tolist(), strict=True))
            admit(Absorber(shares, mixture, check_target(space, mixture, tolerance)))
    return found


def working_ranges(
    space: FactorSpace, spectral: Floats, suspects: dict[str, Floats], tolerance: float, deadline: float
) -> Iterator[tuple[slice, list[Absorber]]]:
    """Ranges in which most suspects fit, the most promising first, each with those that do.

    Absorbers that confuse the test often keep to one end, as proteins do. A range spans half of the
    whole or more, since any smooth curve fits in a narrow one.
    """
    whole = slice(0, len(spectral))
    everywhere = absorbers_among(space, suspects, tolerance)
    if enough_fit := _merit(everywhere)[0] == len(suspects) or len(everywhere) == space.rank:
        yield whole, everywhere
    if not suspects:
        return
    edges = np.unique(np.linspace(0, len(spectral), _WINDOW_EDGES).round().astype(int)).tolist()
    lengths = {name: _lengths(s[:, None], space.channel_sd)[0] for name, s in suspects.items()}
    options = [(whole, everywhere)]
    for low, high in combinations(edges, 2):
        window, span = slice(low, high), spectral[high - 1] - spectral[low]
        if span < np.ptp(spectral) / 2 or high - low < 4 * space.rank or time.monotonic() > deadline:
            continue
        local = space.within(window)
        visible = {
            name: spectrum[window]
            for name, spectrum in suspects.items()
            if _lengths(spectrum[window, None], local.channel_sd)[0] > 2 * _VISIBLE * lengths[name]
        }
        # Less is tolerated here, as the best of many windows is taken.
        if found := absorbers_among(local, visible, tolerance / 2) if local.rank else []:
            options.append((window, found))
    most = max(_merit(found) for _, found in options)
    options = [(window, found) for window, found in options if _merit(found) == most]
    misfits = [max((absorber.target.misfit for absorber in found), default=0.0) for _, found in options]
    # Not the very widest, whose end is already disturbed by nearly as much as is tolerated.
    enough = max(1.5 * float(np.median(misfits)), tolerance / 4)
    good = [option for option, misfit in zip(options, misfits, strict=True) if misfit <= enough]
    good.sort(key=lambda option: -np.ptp(spectral[option[0]]))
    ranks = [space.rank if window == whole else space.within(window).rank for window, _ in good]
    # The widest of each rank: fewer unknown absorbers are easier to tell apart.
    for window, found in (good[ranks.index(rank)] for rank in dict.fromkeys(ranks)):
        if window != whole or not enough_fit:
            yield window, found


def _merit(absorbers: list[Absorber]) -> tuple[int, int]:
    """How many suspects fit, and as how many absorbers."""
    return sum(len(absorber.amounts) for absorber in absorbers), len(absorbers)


def _lengths(spectra: Floats, sd: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.nan_to_num(spectra) / sd[:, None], axis=0))
