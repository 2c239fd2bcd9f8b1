"""Among solutions that fit equally well, the one whose profiles overlap least.

Species come and go, so a true profile is near zero more often than a mixture of profiles is. If a
concentration above the noise is as probable in one decade as in another, the likeliest profiles are
those that span the greatest volume when each is scaled by its geometric mean.
"""

import numpy as np

from analysis.dataset import Floats
from analysis.resolution.feasible import Feasible
from analysis.resolution.interior import minimise

_MOST_POINTS = 1000


def overlap(feasible: Feasible, vectors: Floats) -> tuple[float, Floats]:
    """Minus the logarithm of that volume, for the profiles with these a; and its slope for `minimise`."""
    points = feasible.profiles.points
    points = points[:: -(-len(points) // _MOST_POINTS)]
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    heights, floor = vectors @ points.T, feasible.allowance * lengths
    lifted = np.maximum(heights + floor, 0.0) + floor
    pulls = (heights > -floor) / lifted
    slopes = pulls @ points + (pulls + 1 / lifted).sum(axis=1, keepdims=True) * floor * vectors / lengths**2
    value = np.log(lifted).mean(axis=1).sum() - np.linalg.slogdet(vectors)[1]
    return float(value), np.eye(len(vectors)) - vectors @ slopes.T / len(points)


def least_overlap(feasible: Feasible, deadline: float = np.inf) -> tuple[float, Floats] | None:
    """The least overlap that can be reached from the solution in hand, and the b that gives it."""

    def objective(a: Floats, _: Floats) -> tuple[Floats, Floats]:
        value, slope = overlap(feasible, a[0])
        return np.array([value]), slope[None]

    found = minimise(feasible, objective, 1, deadline)
    return None if found is None else (overlap(feasible, found[0][0])[0], found[1][0])
