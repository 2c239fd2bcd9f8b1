"""Profiles and spectra from windows of low rank, and how they are carried back to the whole data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.local_rank import local_ranks, lone_profile
from analysis.resolution.targets import are_independent
from analysis.schema.dataset import Floats

# Narrower than this share of the axis, any window has a low rank.
_NARROWEST = 0.08
# How far above the noise a window's one absorber must stand.
_STRONG = 3.0
# A spectrum is settled when what is left free of it is surely below this share.
_SETTLED = 0.1


@dataclass(frozen=True)
class WindowEstimate:
    curve: Floats  # a profile from a window of wavelength, or a spectrum from a window of time
    window: slice | None = None


def wide_windows(
    space: FactorSpace, axis: Floats, blocks: Sequence[slice], known: Floats, rank: int
) -> list[slice]:
    """The widest windows in which this many absorbers show besides the known ones."""
    return [
        window
        for block in blocks
        for window in local_ranks(space, block, known).widest(rank)
        if window.stop - window.start >= known.shape[1] + 3
        and np.ptp(axis[window]) >= _NARROWEST * np.ptp(axis[block])
    ]


def lone_estimates(
    space: FactorSpace, windows: list[slice], known: Floats, have: list[Floats], wanted: int, signed: bool
) -> list[WindowEstimate]:
    """New profiles from windows with one unknown absorber, the clearest first."""
    found: list[WindowEstimate] = []
    candidates = [(*lone_profile(space, window, known), window) for window in windows]
    for vector, strength, window in sorted(candidates, key=lambda candidate: -candidate[1]):
        profile = space.scores @ vector * space.row_sd
        shared = any(_overlap(window, piece.window) for piece in found)
        if len(found) == wanted or strength < _STRONG or shared:
            continue
        curves = np.column_stack([*have, *(piece.curve for piece in found), profile])
        if (signed or is_positive(space.transposed, profile)) and are_independent(space.transposed, curves):
            found.append(WindowEstimate(profile / profile.max(), window))
    return found


def missing_spectra(
    space: FactorSpace, axis: Floats, blocks: Sequence[slice], known: Floats, profiles: Floats, changing: bool
) -> list[Floats | None]:
    """The spectrum for each of the unknown absorbers' profiles, where the windows without it settle that."""
    count = profiles.shape[1]
    empty = wide_windows(space, axis, blocks, known, 0)
    lone = wide_windows(space, axis, blocks, known, 1) if count > 1 else []
    owned = [(window, _owner_of(space, window, known, profiles)) for window in lone]
    absent = [[*empty, *(window for window, owner in owned if owner not in (k, None))] for k in range(count)]
    return [_spectrum_of(space, profiles, k, known, absent[k], changing) for k in range(count)]


def _owner_of(space: FactorSpace, window: slice, known: Floats, profiles: Floats) -> int | None:
    """Which of the profiles is that of the window's one unknown absorber, if any is."""
    vector, strength = lone_profile(space, window, known)
    own = space.transposed.coordinates(profiles)
    parts = np.abs(np.linalg.lstsq(own / np.linalg.norm(own, axis=0), vector * space.values)[0])
    return int(parts.argmax()) if strength >= _STRONG and parts.max() > 0.9 * parts.sum() else None


def is_positive(space: FactorSpace, spectrum: Floats) -> bool:
    """Within the noise, or within 2% of its height."""
    noise = np.linalg.norm(space.coordinates(spectrum[:, None])[:, 0] / space.values) * space.channel_sd
    return bool(np.all(spectrum > -5 * space.disturbance * noise - 0.02 * spectrum.max()))


def _spectrum_of(
    space: FactorSpace, profiles: Floats, which: int, known: Floats, absent: list[slice], changing: bool
) -> Floats | None:
    """The profiles fix a spectrum but for any amount of each `known` one.

    Those amounts must make it vanish
    where it is `absent` and, if it is `changing`, bring it into the S space.
    """
    normals = (space.transposed.coordinates(profiles) / space.values[:, None]).T
    base, free = np.linalg.pinv(normals)[:, which], space.coordinates(known)
    free = free / np.linalg.norm(free, axis=0)
    inside = np.zeros(len(space.right), dtype=bool)
    for window in absent:
        inside[window] = True
    zeros, still = space.right[inside], np.empty((0, space.rank))
    if changing:
        still = np.linalg.svd(space.change.right.T @ space.right)[2][space.change.rank :]
    if len(zeros) + len(still) < free.shape[1]:
        return None
    # A window runs on into the absorber's tails, which the known spectra hide. So points that stay
    # above the noise are given less and less weight.
    weights = np.ones(len(zeros))
    for _ in range(20):
        conditions = np.vstack([zeros * weights[:, None], 3 * still])
        amounts, _, _, strengths = np.linalg.lstsq(conditions @ free, -conditions @ base)
        found = base + free @ amounts
        noise = space.disturbance * np.linalg.norm(found / space.values)
        weights = 1 / (1 + (np.maximum(zeros @ found, 0) / (2 * noise)) ** 2)
    leeway = max(2 * float(noise), float(np.linalg.norm(conditions @ found)) / 2)
    if leeway > _SETTLED * np.linalg.norm(found) * strengths.min(initial=np.inf):
        return None
    return space.spectra_at(found[:, None])[:, 0]


def _overlap(one: slice, other: slice | None) -> bool:
    """By more than half of the shorter."""
    if other is None:
        return False
    shorter = min(one.stop - one.start, other.stop - other.start)
    return bool(min(one.stop, other.stop) - max(one.start, other.start) > shorter / 2)
