"""Profiles and spectra from windows of low rank, and how they are carried back to the whole data.

All is said for windows of wavelength. For windows of time, pass the transposed space, and exchange the words.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.local_rank import local_ranks, lone_absorber
from analysis.resolution.targets import are_independent
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# A window needs this many channels more than there are known spectra.
_SPARE_CHANNELS = 3
# Lying in the S space counts this many times as much as one channel of zero.
_WEIGHT_OF_CHANGE = 3
_REWEIGHTINGS = 20


@dataclass(frozen=True)
class WindowEstimate:
    curve: Floats  # a profile from a window of wavelength, or a spectrum from a window of time
    window: slice | None = None


def wide_windows(
    space: FactorSpace, axis: Floats, blocks: Sequence[slice], known: Floats, rank: int
) -> list[slice]:
    """The widest windows in which this many absorbers show besides the known ones."""
    least_channels = known.shape[1] + _SPARE_CHANNELS
    windows = []
    for block in blocks:
        least_span = thresholds.NARROWEST_WINDOW * np.ptp(axis[block])
        for window in local_ranks(space, block, known).widest(rank):
            if _width(window) >= least_channels and np.ptp(axis[window]) >= least_span:
                windows.append(window)
    return windows


def lone_estimates(
    space: FactorSpace, windows: list[slice], known: Floats, have: list[Floats], wanted: int, signed: bool
) -> list[WindowEstimate]:
    """Up to `wanted` profiles beyond those we `have`, from windows with one unknown absorber, the clearest first."""
    found: list[WindowEstimate] = []
    candidates = [(lone_absorber(space, window, known), window) for window in windows]
    for absorber, window in sorted(candidates, key=lambda candidate: -candidate[0].strength):
        if len(found) == wanted or absorber.strength < thresholds.STRONG_IN_WINDOW:
            break
        if any(_mostly_overlap(window, estimate.window) for estimate in found):
            continue
        profile = space.scores @ absorber.vector * space.row_sd
        with_others = np.column_stack([*have, *(estimate.curve for estimate in found), profile])
        is_possible = signed or is_positive(space.transposed, profile)
        if is_possible and are_independent(space.transposed, with_others):
            found.append(WindowEstimate(profile / profile.max(), window))
    return found


def missing_spectra(
    space: FactorSpace, axis: Floats, blocks: Sequence[slice], known: Floats, profiles: Floats, changing: bool
) -> list[Floats | None]:
    """The spectrum for each of the unknown absorbers' profiles, where the windows without it settle that."""
    count = profiles.shape[1]
    with_none = wide_windows(space, axis, blocks, known, rank=0)
    with_one = wide_windows(space, axis, blocks, known, rank=1) if count > 1 else []
    owners = [_owner_of(space, window, known, profiles) for window in with_one]
    spectra = []
    for k in range(count):
        of_others = [window for window, owner in zip(with_one, owners, strict=True) if owner not in (k, None)]
        spectra.append(_spectrum_of(space, profiles, k, known, [*with_none, *of_others], changing))
    return spectra


def is_positive(space: FactorSpace, spectrum: Floats) -> bool:
    """But for noise, and a small share of its height."""
    coordinates = space.coordinates(spectrum[:, None])[:, 0]
    noise = space.disturbance * np.linalg.norm(coordinates / space.values) * space.channel_sd
    tolerated = thresholds.POSITIVE_WITHIN_SD * noise + thresholds.POSITIVE_WITHIN_HEIGHT * spectrum.max()
    return bool(np.all(spectrum > -tolerated))


def _owner_of(space: FactorSpace, window: slice, known: Floats, profiles: Floats) -> int | None:
    """Which of the profiles is that of the window's one unknown absorber, if any is."""
    absorber = lone_absorber(space, window, known)
    coordinates = space.transposed.coordinates(profiles)
    units = coordinates / np.linalg.norm(coordinates, axis=0)
    parts = np.abs(np.linalg.lstsq(units, absorber.vector * space.values)[0])
    if (
        absorber.strength >= thresholds.STRONG_IN_WINDOW
        and parts.max() > thresholds.OWNS_WINDOW * parts.sum()
    ):
        return int(parts.argmax())
    return None


def _spectrum_of(
    space: FactorSpace, profiles: Floats, which: int, known: Floats, absent: list[slice], changing: bool
) -> Floats | None:
    """The profiles fix a spectrum but for any amount of each `known` one.

    Those amounts must make it vanish where it is `absent` and, if it is `changing`, bring it into the S space.
    None if these conditions leave it free.
    """
    profile_vectors = (space.transposed.coordinates(profiles) / space.values[:, None]).T
    particular = np.linalg.pinv(profile_vectors)[:, which]
    addable = space.coordinates(known)
    addable = addable / np.linalg.norm(addable, axis=0)
    is_absent = np.zeros(len(space.right), dtype=bool)
    for window in absent:
        is_absent[window] = True
    vanishing, outside_s = space.right[is_absent], np.empty((0, space.rank))
    if changing:
        outside_s = np.linalg.svd(space.change.right.T @ space.right).Vh[space.change.rank :]
    if len(vanishing) + len(outside_s) < addable.shape[1]:
        return None

    # A window runs on into the absorber's tails, which the known spectra hide. So points that stay above the
    # noise are given less and less weight: iteratively reweighted least squares, with Cauchy's weights.
    weights = np.ones(len(vanishing))
    for _ in range(_REWEIGHTINGS):
        conditions = np.vstack([vanishing * weights[:, None], _WEIGHT_OF_CHANGE * outside_s])
        amounts, _, _, singular_values = np.linalg.lstsq(conditions @ addable, -conditions @ particular)
        found = particular + addable @ amounts
        two_sd = 2 * space.disturbance * float(np.linalg.norm(found / space.values))
        weights = 1 / (1 + (np.maximum(vanishing @ found, 0) / two_sd) ** 2)
    # An error in the conditions moves the amounts by up to its size over the least singular value.
    error = max(two_sd, float(np.linalg.norm(conditions @ found)) / 2)
    if error > thresholds.SETTLED_SPECTRUM * np.linalg.norm(found) * singular_values.min(initial=np.inf):
        return None
    return space.spectra_at(found[:, None])[:, 0]


def _width(window: slice) -> int:
    return int(window.stop - window.start)


def _mostly_overlap(one: slice, other: slice | None) -> bool:
    """By more than half of the shorter."""
    if other is None:
        return False
    shared = min(one.stop, other.stop) - max(one.start, other.start)
    return bool(shared > min(_width(one), _width(other)) / 2)
