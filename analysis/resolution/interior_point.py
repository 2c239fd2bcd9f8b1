"""Many optimisations over the allowed solutions at once, by a primal-dual interior-point method.

A step adds a little of each spectrum to the others, b <- (I + E) b, and takes as much from the profiles,
a <- (I + E)^-T a, so the fit to the data never changes. Limits on spectrum k involve only row k of E,
and limits on profile k only column k, which makes the Newton matrix cheap to build.
"""

import time
from collections.abc import Callable

import numpy as np

from analysis.resolution.feasible_region import FeasibleRegion, with_length
from analysis.schema.dataset import Floats

# From the a and b of every problem: the value to optimise_rotations, and its slope with respect to E.
Objective = Callable[[Floats, Floats], tuple[Floats, Floats]]

_MOST_STEPS = 40
# Below 1, so that I + E always has an inverse.
_LONGEST_STEP = 0.6
# A solution counts if it oversteps no limit by more than this share of that limit's noise allowance.
_GRACE = 0.05


def optimise_rotations(
    feasible: FeasibleRegion, objective: Objective, count: int, deadline: float = np.inf
) -> tuple[Floats, Floats] | None:
    """The best allowed a and b for each of `count` problems, or None if time ran out."""
    rank = len(feasible.values)
    limits = _scaled_limits(feasible)  # profiles' then spectra's, by limits, by (x, z)
    across = np.ascontiguousarray(limits.mT)
    outer = (limits[..., :, None] * limits[..., None, :]).reshape(2 * rank, limits.shape[1], -1)
    a, b = (np.repeat(side.vectors[None], count, axis=0) for side in (feasible.profiles, feasible.spectra))
    best_a, best_b = a.copy(), b.copy()
    least, slope = objective(a, b)
    size = np.maximum(np.abs(slope).sum(axis=(1, 2)), 1e-12)[:, None, None]
    mixing = np.flatnonzero(~np.eye(rank, dtype=bool))
    slack = duals = np.empty(0)
    reach = np.zeros(count)
    for step in range(_MOST_STEPS + 1):
        if time.monotonic() > deadline:
            return None
        own = with_length(np.concatenate([a, b], axis=1).transpose(1, 0, 2))
        margins = own @ across
        value, slope = objective(a, b)
        excused = margins + own[..., -1:] * (_GRACE * across[:, -1:])
        better = (excused.min(axis=0).min(axis=1) >= 0) & (value < least)
        best_a[better], best_b[better], least[better] = a[better], b[better], value[better]
        if step == 0:
            # Starting well inside saves the many steps that it takes to leave a corner.
            slack = margins + 0.03
            duals = 0.1 / (rank * limits.shape[1]) / slack
        gap = np.einsum("knm,knm->n", slack, duals)
        if step == _MOST_STEPS or np.all((gap < 1e-5) & (value <= least + 1e-5) & (value >= least - 1e-5)):
            break
        aim = np.maximum(gap * np.clip(1 - reach, 0.15, 0.5), 1e-7)[:, None] / (2 * rank * limits.shape[1])
        ratio = duals / slack
        pull = aim / slack + ratio * (slack - margins)
        moves = _moves(a, b, own)
        blocks = moves @ (ratio @ outer).reshape(2 * rank, count, rank + 1, rank + 1) @ moves.mT
        forces = (moves @ (pull @ limits)[..., None])[..., 0]
        force = forces[:rank].transpose(1, 2, 0) + forces[rank:].transpose(1, 0, 2) - slope / size
        matrix = np.zeros((count, rank, rank, rank, rank))
        for k in range(rank):
            matrix[:, :, k, :, k] += blocks[k]
            matrix[:, k, :, k, :] += blocks[rank + k]
        newton = matrix.reshape(count, rank**2, rank**2)[:, mixing[:, None], mixing]
        diagonal = np.einsum("nii->ni", newton)
        diagonal += 1e-12 * diagonal + (0.01 + 0.3 * np.minimum(gap, 1.0))[:, None]
        change = np.zeros((count, rank, rank))
        change.reshape(count, -1)[:, mixing] = np.linalg.solve(
            newton, force.reshape(count, -1)[:, mixing, None]
        )[..., 0]
        each = np.concatenate([change.transpose(2, 0, 1), change.transpose(1, 0, 2)])
        slack_change = (each[..., None, :] @ moves)[..., 0, :] @ across + (margins - slack)
        dual_change = aim / slack - duals - ratio * slack_change
        longest = _LONGEST_STEP / np.maximum(np.linalg.norm(change, axis=(1, 2)), _LONGEST_STEP)
        reach = np.minimum(_reach(slack, slack_change), longest)
        slack += reach[:, None] * slack_change
        duals += np.minimum(_reach(duals, dual_change), longest)[:, None] * dual_change
        # Where no point is strictly inside the limits, these would run off to zero and infinity.
        np.maximum(slack, 1e-14, out=slack)
        np.minimum(duals, 1e10, out=duals)
        turn = np.eye(rank) + reach[:, None, None] * change
        a, b = np.linalg.solve(turn.mT, a), turn @ b
    return best_a, best_b


def _scaled_limits(feasible: FeasibleRegion) -> Floats:
    """Both sides' limits in one array, each scaled so that a whole step changes it by about 1."""
    sides = (feasible.profiles, feasible.spectra)
    most = max(side.limits.shape[1] for side in sides)
    scaled = []
    for side in sides:
        limits = np.pad(side.limits, ((0, 0), (0, most - side.limits.shape[1]), (0, 0)))
        limits[:, side.limits.shape[1] :, -1] = 1.0
        sizes = np.abs(limits[..., :-1] @ side.vectors.T).sum(axis=2)
        sizes += np.abs(limits[..., -1]) * np.linalg.norm(side.vectors, axis=1)[:, None]
        scaled.append(limits / np.maximum(sizes, 1e-300)[..., None])
    return np.concatenate(scaled)


def _moves(a: Floats, b: Floats, own: Floats) -> Floats:
    """How each (vector, length) changes with each entry of its column or row of E."""
    rank = a.shape[1]
    moves = np.empty((2 * rank, len(a), rank, rank + 1))
    moves[:rank, ..., :-1], moves[rank:, ..., :-1] = -a, b
    moves[..., -1] = np.einsum("knli,kni->knl", moves[..., :-1], own[..., :-1] / own[..., -1:])
    return moves


def _reach(values: Floats, changes: Floats) -> Floats:
    """The share of a step that keeps every value positive."""
    return np.asarray(0.98 / np.maximum(-(changes / values).min(axis=0).min(axis=1), 0.98))
