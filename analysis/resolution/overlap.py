"""Among solutions that fit equally well, the one whose profiles overlap least.

Species come and go, so a true profile is near zero more often than a mixture of profiles is. If a
concentration above the noise is as probable in one decade as in another, the likeliest profiles are
those that span the greatest volume when each is scaled by its geometric mean. So what is minimised is

    overlap = sum over components of the mean of ln(max(c, 0) + floor)  -  ln |det A|,

where the rows of A are the profiles' vectors a, and c is a weighted profile.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.resolution.feasible_region import FeasibleRegion
from analysis.resolution.interior_point import optimise_rotations
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

_MOST_POINTS = 1000


class LeastOverlap(NamedTuple):
    overlap: float
    b: Floats  # a row for each spectrum


def floor_for(region: FeasibleRegion) -> float:
    """Below this share of its mean, a profile counts as zero.

    It follows the noise, but is then held: if it went with each trial, mixtures would win by being quieter.
    """
    vectors = region.profiles.vectors
    means = np.maximum(vectors @ region.profiles.points.mean(axis=0), 1e-100)
    relative_noise = np.linalg.norm(vectors, axis=1) / means
    return float(np.clip(np.median(relative_noise), thresholds.OVERLAP_FLOOR, 1.0))


def least_overlap(region: FeasibleRegion, floor: float, deadline: float = np.inf) -> LeastOverlap | None:
    """The least that can be reached from the solution in hand. None if a mean is not positive, or time ran out."""
    scores = region.profiles.points
    scores = scores[:: math.ceil(len(scores) / _MOST_POINTS)]
    if not np.all(region.profiles.vectors @ scores.mean(axis=0) > 0):
        return None

    def objective(a: Floats, _: Floats) -> tuple[Floats, Floats]:
        value, gradient = _overlap(scores, a[0], floor)
        return np.array([value]), gradient[None]

    found = optimise_rotations(region, objective, 1, deadline)
    if found is None:
        return None
    value, _ = _overlap(scores, found.a[0], floor)
    return LeastOverlap(value, found.b[0])


def _overlap(scores: Floats, vectors: Floats, floor: float) -> tuple[float, Floats]:
    """The overlap of the profiles with these a, and its gradient with respect to the rotation E."""
    mean_scores = scores.mean(axis=0)
    profiles = vectors @ scores.T
    floors = floor * np.maximum(vectors @ mean_scores, 1e-100)[:, None]
    # max(c, 0) = (c + |c|) / 2, with the corner of |c| rounded off.
    sizes = np.hypot(profiles, floors)
    lifted = floors + (profiles + sizes) / 2
    value = np.log(lifted).mean(axis=1).sum() - np.linalg.slogdet(vectors).logabsdet

    by_profile = (1 + profiles / sizes) / (2 * lifted)
    by_floor = np.sum((1 + floors / sizes / 2) / lifted, axis=1, keepdims=True)
    by_vectors = by_profile @ scores + by_floor * floor * mean_scores
    return float(value), np.eye(len(vectors)) - vectors @ by_vectors.T / len(scores)
