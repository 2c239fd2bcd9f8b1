"""Among solutions that fit equally well, the one whose profiles overlap least.

Species come and go, so a true profile is near zero more often than a mixture of profiles is. If a
concentration above the noise is as probable in one decade as in another, the likeliest profiles are
those that span the greatest volume when each is scaled by its geometric mean.
"""

import numpy as np

from analysis.resolution.feasible_region import FeasibleRegion
from analysis.resolution.interior_point import optimise_rotations
from analysis.schema.dataset import Floats

_MOST_POINTS = 1000
_LEAST_FLOOR = 0.005
# Less room for noise than the bands need, since this solution is pressed right against its limits.
ALLOWANCE = 3.0


def floor_for(feasible: FeasibleRegion) -> float:
    """Below this share of its mean, a profile counts as zero.

    It follows the noise, but is then held: if it went with each trial, mixtures would win by being quieter.
    """
    side = feasible.profiles
    means = np.maximum(side.vectors @ side.points.mean(axis=0), 1e-100)
    return float(np.clip(np.median(np.linalg.norm(side.vectors, axis=1) / means), _LEAST_FLOOR, 1.0))


def overlap(points: Floats, vectors: Floats, floor: float) -> tuple[float, Floats]:
    """Minus the logarithm of that volume, for the profiles with these a; and its slope for `optimise_rotations`."""
    mean = points.mean(axis=0)
    heights, floors = vectors @ points.T, floor * np.maximum(vectors @ mean, 1e-100)[:, None]
    # A rounded max(height, 0) + floor.
    root = np.hypot(heights, floors)
    lifted = floors + (heights + root) / 2
    slopes = (1 + heights / root) / (2 * lifted) @ points
    slopes += ((1 + floors / root / 2) / lifted).sum(axis=1, keepdims=True) * floor * mean
    value = np.log(lifted).mean(axis=1).sum() - np.linalg.slogdet(vectors)[1]
    return float(value), np.eye(len(vectors)) - vectors @ slopes.T / len(points)


def least_overlap(
    feasible: FeasibleRegion, floor: float, deadline: float = np.inf
) -> tuple[float, Floats] | None:
    """The least overlap that can be reached from the solution in hand, and the b that gives it."""
    points = feasible.profiles.points
    points = points[:: -(-len(points) // _MOST_POINTS)]
    if not np.all(feasible.profiles.vectors @ points.mean(axis=0) > 0):
        return None

    def objective(a: Floats, _: Floats) -> tuple[Floats, Floats]:
        value, slope = overlap(points, a[0], floor)
        return np.array([value]), slope[None]

    found = optimise_rotations(feasible, objective, 1, deadline)
    return None if found is None else (overlap(points, found[0][0], floor)[0], found[1][0])
