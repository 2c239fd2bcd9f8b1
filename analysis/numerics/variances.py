"""Small tools for telling noise from signal along one axis."""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.special import digamma, zeta

from analysis.schema.dataset import Floats

# The median of the square of a standard normal variable.
MEDIAN_SQUARE = 0.4549
_STIFFNESSES = np.geomspace(0.1, 1e7, 17)


def roughness(values: Floats, axis_values: Floats, order: int) -> Floats:
    """Divided differences along the first axis, scaled so that unit noise stays unit noise."""
    count = len(values) - order
    steps = np.diff(axis_values)
    if not ((steps > 0).all() or (steps < 0).all()):
        axis_values = np.arange(len(values), dtype=np.float64)
    nodes = np.stack([axis_values[i : i + count] for i in range(order + 1)])
    nodes = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
    gaps = nodes[:, None] - nodes[None, :] + np.eye(order + 1)[:, :, None]
    weights = 1 / gaps.prod(axis=1)
    weights /= np.linalg.norm(weights, axis=0)
    windows = np.lib.stride_tricks.sliding_window_view(values, order + 1, axis=0)
    return np.asarray(np.einsum("j...k,kj->j...", windows, weights))


def steadied(variances: Floats, freedom: Floats) -> tuple[Floats, float]:
    """Variance estimates along an axis, smoothed as far as their own scatter can be put down to chance.

    The logarithms are taken for a random walk whose stiffness maximises the likelihood. So constant
    noise comes out constant, and noise that differs from point to point stays as it was found.
    Also returns the mean variance that is left in the logarithms.
    """
    half = np.maximum(freedom, 0.02) / 2
    logs = np.log(variances) + np.minimum(np.log(half) - digamma(half), 1.27)
    weights = 1 / zeta(2, half)
    if len(logs) < 3:
        return np.full_like(logs, np.exp(np.average(logs, weights=weights))), float(1 / weights.sum())
    centre = np.average(logs, weights=weights)
    logs -= centre
    neighbours = np.concatenate([[1.0], np.full(len(logs) - 2, 2.0), [1.0]])
    best = (np.inf, logs, 0.0)
    for stiffness in _STIFFNESSES:
        diagonal, below, _ = dpttrf(weights + stiffness * neighbours, np.full(len(logs) - 1, -stiffness))
        smooth = dpttrs(diagonal, below, weights * logs)[0]
        cost = (
            weights @ (logs * (logs - smooth)) + np.log(diagonal).sum() - (len(logs) - 1) * np.log(stiffness)
        )
        # A stiffer curve is kept unless a looser one is clearly more likely.
        cost -= 4.0 * (stiffness == _STIFFNESSES[-1])
        if cost < best[0]:
            best = (cost, smooth, stiffness)
    _, smooth, stiffness = best
    # A lone point far from its neighbours is not chance.
    reach = 3 / np.sqrt(weights)
    smooth = np.maximum(smooth, logs - reach)
    typical = float(np.mean(weights))
    return np.exp(centre + smooth), 1 / np.sqrt(typical**2 + 4 * typical * stiffness)
