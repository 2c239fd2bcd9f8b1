"""Whether a solution is the only one, and the bands that say how far the others reach."""

from dataclasses import dataclass

import numpy as np

from analysis.resolution.bands import Band, by_optimisation, closed_form
from analysis.resolution.feasible import Feasible, feasible_around
from analysis.resolution.rules import ModeRules, Rules
from analysis.resolution.space import Space
from analysis.schema.dataset import Floats

# A spectrum counts as unique when no more than this share of its area is in doubt.
UNIQUE = 0.05
MOST_BANDED = 8
# Of a band's greatest width: for the channels between those at which it was optimised.
_MARGIN = 0.005


@dataclass(frozen=True)
class Ambiguity:
    spectra: list[Band]
    profiles: list[Band] | None
    method: str


def find_ambiguity(
    space: Space,
    profiles: Floats,
    spectra: Floats,
    rules: Rules,
    *,
    channels: int,
    with_profiles: bool,
    deadline: float = np.inf,
) -> Ambiguity | None:
    """None if time ran out. `channels` is how many of them each spectrum is optimised at."""
    # A component within the noise could have any spectrum at all, and could mix it into every other.
    feasible = feasible_around(space, spectra, rules) if space.above_noise == space.rank else None

    def bands(side: Feasible | None, factor: Floats, mode: ModeRules) -> list[Band] | None:
        found: list[Band] | None = [
            Band(np.full(len(factor), np.nan), np.full(len(factor), np.nan), np.nan)
        ] * space.rank
        if side is not None:
            found = closed_form(side) if space.rank <= 2 else by_optimisation(side, channels, deadline)
        if found and space.rank > 2:
            found = [_padded(band) for band in found]
        return found and [_completed(band, factor[:, k], mode, k) for k, band in enumerate(found)]

    of_spectra, of_profiles = bands(feasible, spectra, rules.spectra), None
    if of_spectra is None:
        return None
    if with_profiles:
        of_profiles = bands(feasible and feasible.transposed, profiles, rules.profiles)
    method = "unbounded" if feasible is None else "closed_form" if space.rank <= 2 else "optimisation"
    return Ambiguity(of_spectra, of_profiles, method)


def _padded(band: Band) -> Band:
    margin = _MARGIN * (band.high - band.low).max()
    return Band(band.low - margin, band.high + margin, band.ambiguity)


def _completed(band: Band, curve: Floats, rules: ModeRules, k: int) -> Band:
    """Make the band hold the solution in hand, and keep it to what the rules say outright."""
    own = curve / curve.sum() if curve.sum() else np.full(len(curve), np.nan)
    if rules.held[:, k].all():
        return Band(own, own, 0.0)
    low, high, ambiguity = band.low, band.high, band.ambiguity
    if rules.nonnegative[k]:
        low, high = np.clip(np.nan_to_num(low), 0, 1), np.clip(np.nan_to_num(high, nan=1.0), 0, 1)
        ambiguity = float(np.fmin(ambiguity, 1.0))
    if curve.any():
        low, high = np.minimum(low, own), np.maximum(high, own)
    zero = rules.known[:, k] == 0
    return Band(np.where(zero, 0.0, low), np.where(zero, 0.0, high), ambiguity)
