"""Rotational ambiguity: the bands that say how far other solutions reach from the one in hand."""

from dataclasses import dataclass

import numpy as np

from analysis.resolution.bands import Band, by_optimisation, closed_form
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.feasible_region import FeasibleRegion, region_around
from analysis.resolution.rules import ModeRules, Rules
from analysis.schema.dataset import Floats
from analysis.schema.result.resolution import BandMethod

# Of a band's greatest width: for the channels between those at which it was optimised.
_MARGIN = 0.005


@dataclass(frozen=True)
class Ambiguity:
    spectra: list[Band]
    profiles: list[Band] | None
    method: BandMethod


def find_ambiguity(
    space: FactorSpace,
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
    region = region_around(space, spectra, rules) if space.above_noise == space.rank else None
    of_spectra = _bands(region, spectra, rules.spectra, channels, deadline)
    if of_spectra is None:
        return None
    of_profiles = None
    if with_profiles:
        transposed = None if region is None else region.transposed
        of_profiles = _bands(transposed, profiles, rules.profiles, channels, deadline)
    if region is None:
        return Ambiguity(of_spectra, of_profiles, "unbounded")
    return Ambiguity(of_spectra, of_profiles, "closed_form" if space.rank <= 2 else "optimisation")


def _bands(
    region: FeasibleRegion | None, curves: Floats, rules: ModeRules, channels: int, deadline: float
) -> list[Band] | None:
    points, rank = curves.shape
    if region is None:
        bands = [Band.open(points)] * rank
    elif rank <= 2:
        bands = closed_form(region)
    elif optimised := by_optimisation(region, channels, deadline):
        bands = [_with_margin(band) for band in optimised]
    else:
        return None
    return [_within_rules(band, curves[:, k], rules, k) for k, band in enumerate(bands)]


def _with_margin(band: Band) -> Band:
    margin = _MARGIN * (band.high - band.low).max()
    return Band(band.low - margin, band.high + margin, band.ambiguity)


def _within_rules(band: Band, curve: Floats, rules: ModeRules, k: int) -> Band:
    """The band, made to hold the solution in hand and kept to what the rules say outright."""
    own = curve / curve.sum() if curve.sum() else np.full(len(curve), np.nan)
    if rules.held[:, k].all():
        return Band(own, own, 0.0)
    low, high, ambiguity = band.low, band.high, band.ambiguity
    if rules.nonnegative[k]:
        # Positive values of unit sum lie between 0 and 1, even if nothing else is known of them.
        low = np.clip(np.nan_to_num(low), 0, 1)
        high = np.clip(np.nan_to_num(high, nan=1.0), 0, 1)
        ambiguity = float(np.fmin(ambiguity, 1.0))
    if curve.any():
        low, high = np.minimum(low, own), np.maximum(high, own)
    is_zero = rules.known[:, k] == 0
    return Band(np.where(is_zero, 0.0, low), np.where(is_zero, 0.0, high), ambiguity)
