"""Exact non-negative least squares for many right-hand sides at once."""

import numpy as np
from numpy.typing import NDArray

from analysis.dataset import Floats


def solve_nonnegative(gram: Floats, moments: Floats) -> Floats:
    """For each row b of `moments`, the x >= 0 that minimises x'Gx - 2b'x.

    `gram` is one matrix, or one for each row. The method is block principal pivoting (Kim and Park
    2011): swap every variable that breaks the optimality conditions, or only one if that stops helping.
    """
    count, size = moments.shape
    scale = np.sqrt(np.maximum(np.diagonal(gram, axis1=-2, axis2=-1), 1e-300))
    # The small ridge picks one answer where columns depend on each other.
    grams = gram / scale[..., :, None] / scale[..., None, :] + 1e-13 * np.eye(size)
    grams, targets = np.broadcast_to(grams, (count, size, size)), moments / scale
    slack = 1e-11 * np.abs(targets).max(axis=1, keepdims=True)
    free = np.ones((count, size), dtype=bool)
    solution = np.zeros((count, size))
    fewest, chances = np.full(count, size + 1), np.full(count, 3)
    open_rows = np.arange(count)
    for _ in range(10 * size + 20):
        x = _solve_on(grams[open_rows], targets[open_rows], free[open_rows])
        slope = np.einsum("nij,nj->ni", grams[open_rows], x) - targets[open_rows]
        solution[open_rows] = x
        wrong = np.where(free[open_rows], x, slope) < -slack[open_rows]
        open_rows, wrong = open_rows[wrong.any(axis=1)], wrong[wrong.any(axis=1)]
        if not len(open_rows):
            break
        better = wrong.sum(axis=1) < fewest[open_rows]
        fewest[open_rows] = np.minimum(fewest[open_rows], wrong.sum(axis=1))
        chances[open_rows] = np.where(better, 3, chances[open_rows] - 1)
        last_only = wrong & (np.cumsum(wrong[:, ::-1], axis=1)[:, ::-1] == 1)
        free[open_rows] ^= np.where(chances[open_rows, None] >= 0, wrong, last_only)
    return np.asarray(np.maximum(solution, 0.0) / scale)


def _solve_on(grams: Floats, targets: Floats, free: NDArray[np.bool_]) -> Floats:
    masked = np.where(free[:, :, None] & free[:, None, :], grams, np.eye(free.shape[1]))
    return np.asarray(np.linalg.solve(masked, np.where(free, targets, 0.0)[:, :, None])[:, :, 0])
