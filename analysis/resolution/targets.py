"""Target tests and rotation (Cochran 1977, chapter 3). For profiles, pass the transposed space."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtrc, fdtrc

from analysis.numerics.svd import noise_edge
from analysis.resolution.factor_space import FactorSpace
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

LEVEL = 0.01
# A target that misses by more than this is never said to fit, however noisy the data.
_WORST_MISFIT = 0.25

Verdict = Literal["fits", "close", "rejected", "undecided"]


@dataclass(frozen=True)
class TargetFit:
    fitted: Floats  # the nearest spectrum that the data allows, with the gaps filled
    p_value: float  # NaN if there are too few points
    misfit: float  # the weighted length of the difference, over that of the target
    verdict: Verdict

    @property
    def accepted(self) -> bool:
        return self.verdict in ("fits", "close")


def check_target(space: FactorSpace, target: Floats, tolerance: float = 0.02) -> TargetFit:
    """Whether a spectrum, with NaN in its gaps, is a combination of the space's.

    The target is taken as exact, and the space as noisy: each of its vectors strays from the true span
    by a known amount, the more the weaker it is. Beyond that, a target within `tolerance` is "close".
    """
    given = ~np.isnan(target)
    weighted = target[given] / space.channel_sd[given]
    coordinates = space.coordinates(target[:, None])[:, 0]
    fitted = space.spectra_at(coordinates[:, None])[:, 0]
    freedom = len(weighted) - space.rank
    if freedom < 1 or not weighted.any():
        return TargetFit(fitted, np.nan, np.nan, "undecided")
    squares = float(np.sum((weighted - space.right[given] @ coordinates) ** 2))
    misfit = float(np.sqrt(squares / (weighted @ weighted)))
    p_value = 0.0
    if coordinates.any():
        ratio = squares / freedom / float(coordinates**2 @ _straying(space))
        spare = (len(space.left) - space.rank) * (len(space.right) - space.rank)
        # Errors in the weights raise the ratio, and scatter it unless they average out along a curve.
        ratio /= 1 + space.log_variance
        known_to = 1 / (1 / max(spare, 1) + space.log_variance / 10)
        p_value = float(fdtrc(freedom, known_to, ratio) if spare >= 30 else chdtrc(freedom, ratio * freedom))
    verdict: Verdict = "close" if misfit <= tolerance else "rejected"
    if p_value >= LEVEL:
        verdict = "fits" if misfit < _WORST_MISFIT else "undecided"
    return TargetFit(fitted, p_value, misfit, verdict)


def _straying(space: FactorSpace) -> Floats:
    """The variance, in each channel, of the part of each right vector that lies outside the true span."""
    rows, channels = (max(len(side) - space.rank, 0) for side in (space.left, space.right))
    half = np.maximum((space.values / space.noise) ** 2 - rows - channels, 1.0) / 2
    signal = half + np.sqrt(np.maximum(half**2 - rows * channels, 0.0))
    return np.asarray((signal + rows) / np.maximum(signal**2 - rows * channels, signal))


def closest_mixture(space: FactorSpace, targets: Floats) -> Floats:
    """The amounts of some spectra, the first being 1, whose sum comes nearest to lying in the space."""
    given = ~np.isnan(targets).any(axis=1)
    weighted = targets[given] / space.channel_sd[given, None]
    sizes = np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    weighted = weighted / sizes
    missed = weighted - space.right[given] @ np.linalg.lstsq(space.right[given], weighted)[0]
    amounts = np.linalg.eigh(missed.T @ missed)[1][:, 0] / sizes
    return np.asarray(amounts / (amounts[0] or 1.0))


def rotate(space: FactorSpace, spectra: Floats, what: str = "spectra") -> tuple[Floats, Floats]:
    """The profiles and the fitted spectra, given as many spectra as there are absorbers."""
    if spectra.shape[1] != space.rank:
        raise InputError(
            f"rotation needs the {what} of all {space.rank} absorbers, and has {spectra.shape[1]}"
        )
    fitted = space.spectra_at(_independent(space, spectra, what))
    return space.profiles_for(fitted), fitted


def all_but_one(space: FactorSpace, spectra: Floats, what: str = "spectra") -> Floats:
    """The profile of the one absorber whose spectrum is not given, with its largest value 1."""
    if spectra.shape[1] != space.rank - 1:
        raise InputError(
            f"the data has {space.rank} absorbers, so the {what} of {space.rank - 1} are needed, "
            f"not of {spectra.shape[1]}"
        )
    normal = np.linalg.svd(_independent(space, spectra, what))[0][:, -1]
    profile = space.scores @ normal * space.row_sd
    return np.asarray(profile / profile[np.abs(profile).argmax()])


def are_independent(space: FactorSpace, spectra: Floats) -> bool:
    """Whether the data can tell each of these spectra from every mixture of the others."""
    count = spectra.shape[1]
    if count > space.rank:
        return False
    # In these units an error of 1 in any coordinate is the noise, relative to the whole vector's length.
    vectors = space.coordinates(spectra) / space.values[:, None]
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    values = np.linalg.svd(vectors * space.values[:, None], compute_uv=False)
    return bool(np.all(values > space.noise * noise_edge(count, count) / 2))


def _independent(space: FactorSpace, spectra: Floats, what: str) -> Floats:
    if np.any(np.sum(~np.isnan(spectra), axis=0) < space.rank):
        raise InputError(f"each of the {what} needs at least {space.rank} values within the data's range")
    if not are_independent(space, spectra):
        raise InputError(f"within this data, one of the {what} is a mixture of the others")
    return space.coordinates(spectra)
