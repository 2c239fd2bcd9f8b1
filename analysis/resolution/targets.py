"""Target tests and rotation (Cochran 1977, chapter 3). For profiles, pass the transposed space."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from analysis.numerics.svd import noise_edge
from analysis.resolution.factor_space import LEAST_SPARE_POINTS, FactorSpace
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.result.resolution import TargetVerdict

# Errors in the weights scatter the test's ratio, but mostly average out along a curve. This share is left.
_UNAVERAGED = 0.1


@dataclass(frozen=True)
class TargetFit:
    fitted: Floats  # the nearest spectrum that the data allows, with the gaps filled
    p_value: float  # NaN if there are too few points
    misfit: float  # the weighted length of the difference, over that of the target
    verdict: TargetVerdict

    @property
    def accepted(self) -> bool:
        return self.verdict in ("fits", "close")


def check_target(space: FactorSpace, target: Floats, tolerance: float = 0.02) -> TargetFit:
    """Whether a spectrum, with NaN in its gaps, is a combination of the space's.

    The target is taken as exact, and the space as noisy. One that noise cannot explain is still "close" if it misses
    by no more than the share `tolerance`.
    """
    given = ~np.isnan(target)
    weighted = target[given] / space.channel_sd[given]
    coordinates = space.coordinates(target[:, None])[:, 0]
    fitted = space.spectra_at(coordinates[:, None])[:, 0]
    degrees_of_freedom = len(weighted) - space.rank
    if degrees_of_freedom < 1 or not weighted.any():
        return TargetFit(fitted, np.nan, np.nan, "undecided")
    squares = float(np.sum((weighted - space.right[given] @ coordinates) ** 2))
    misfit = float(np.sqrt(squares / (weighted @ weighted)))
    p_value = _p_value(space, coordinates, squares, degrees_of_freedom)
    verdict: TargetVerdict
    if p_value >= thresholds.TARGET_SIGNIFICANCE:
        verdict = "fits" if misfit < thresholds.TARGET_WORST_MISFIT else "undecided"
    else:
        verdict = "close" if misfit <= tolerance else "rejected"
    return TargetFit(fitted, p_value, misfit, verdict)


def _p_value(space: FactorSpace, coordinates: Floats, squares: float, degrees_of_freedom: int) -> float:
    """An F test of the target's residual variance against sum(coordinate^2 * variance of its vector)."""
    if not coordinates.any():
        return 0.0
    # Errors in the weights raise the residual too.
    expected = float(coordinates**2 @ _vector_variances(space)) * (1 + space.log_variance)
    ratio = squares / degrees_of_freedom / expected
    spare_points = (len(space.left) - space.rank) * (len(space.right) - space.rank)
    if spare_points < LEAST_SPARE_POINTS:
        # The noise was then not estimated from the residual, and counts as known.
        return float(chdtrc(degrees_of_freedom, ratio * degrees_of_freedom))
    degrees_of_noise = 1 / (1 / spare_points + _UNAVERAGED * space.log_variance)
    return float(fdtrc(degrees_of_freedom, degrees_of_noise, ratio))


def _vector_variances(space: FactorSpace) -> Floats:
    """The variance, in each channel, of the part of each right vector that lies outside the true span.

    In unit noise over n rows and p channels, a signal of eigenvalue s shows as (s + n)(s + p) / s, and that variance
    is (s + n) / (s^2 - np) for each unit of the vector that is true (Benaych-Georges and Nadakuditi 2012).
    """
    rows = max(len(space.left) - space.rank, 0)
    channels = max(len(space.right) - space.rank, 0)
    eigenvalues = (space.values / space.noise) ** 2
    half_excess = np.maximum(eigenvalues - rows - channels, 1.0) / 2
    signal = half_excess + np.sqrt(np.maximum(half_excess**2 - rows * channels, 0.0))
    return np.asarray((signal + rows) / np.maximum(signal**2 - rows * channels, signal))


def closest_mixture(space: FactorSpace, targets: Floats) -> Floats:
    """The amounts of some spectra, the first being 1, whose sum comes nearest to lying in the space."""
    given = ~np.isnan(targets).any(axis=1)
    weighted = targets[given] / space.channel_sd[given, None]
    sizes = np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    weighted = weighted / sizes
    missed = weighted - space.right[given] @ np.linalg.lstsq(space.right[given], weighted)[0]
    least_missed = np.linalg.eigh(missed.T @ missed).eigenvectors[:, 0]
    amounts = least_missed / sizes
    return np.asarray(amounts / (amounts[0] or 1.0))


def rotate(space: FactorSpace, spectra: Floats, what: str = "spectra") -> tuple[Floats, Floats]:
    """The profiles and the fitted spectra, given as many spectra as there are absorbers."""
    if spectra.shape[1] != space.rank:
        raise InputError(
            f"rotation needs the {what} of all {space.rank} absorbers, and has {spectra.shape[1]}"
        )
    fitted = space.spectra_at(_checked_coordinates(space, spectra, what))
    return space.profiles_for(fitted), fitted


def all_but_one(space: FactorSpace, spectra: Floats, what: str = "spectra") -> Floats:
    """The profile of the one absorber whose spectrum is not given, with its largest value 1."""
    if spectra.shape[1] != space.rank - 1:
        raise InputError(
            f"the data has {space.rank} absorbers, so the {what} of {space.rank - 1} are needed, "
            f"not of {spectra.shape[1]}"
        )
    # Only the last absorber shows in the direction at right angles to all the given spectra.
    normal = np.linalg.svd(_checked_coordinates(space, spectra, what)).U[:, -1]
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


def _checked_coordinates(space: FactorSpace, spectra: Floats, what: str) -> Floats:
    """Their coordinates, once it is sure that the data can tell them apart."""
    if np.any(np.sum(~np.isnan(spectra), axis=0) < space.rank):
        raise InputError(f"each of the {what} needs at least {space.rank} values within the data's range")
    if not are_independent(space, spectra):
        raise InputError(f"within this data, one of the {what} is a mixture of the others")
    return space.coordinates(spectra)
