"""Exact non-negative least squares for many right-hand sides at once."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from analysis.schema.dataset import Floats

Mask = NDArray[np.bool_]

# Up to this many variables, a table of inverses for every choice of free ones is quicker than solving.
_TABLED = 6
# An inverse with larger entries than this would lose digits that solving keeps.
_WELL_POSED = 1e7


def solve_nonnegative(
    gram: Floats,
    moments: Floats,
    *,
    signed: Mask | None = None,
    zero: Mask | None = None,
    guess: Mask | None = None,
) -> Floats:
    """For each row b of `moments`, the x >= 0 that minimises x'Gx - 2b'x.

    `gram` is one matrix, or one for each row. Variables that are `signed` may be negative, and those
    marked `zero` are held there. A `guess` at which will be positive only saves time.

    The method is block principal pivoting (Kim and Park 2011): swap every variable that breaks the
    optimality conditions, or only one if that stops helping.
    """
    count, size = moments.shape
    scale = np.sqrt(np.maximum(np.diagonal(gram, axis1=-2, axis2=-1), 1e-300))
    # The small ridge picks one answer where columns depend on each other.
    gram = gram / scale[..., :, None] / scale[..., None, :] + 1e-13 * np.eye(size)
    targets, ones = moments / scale, np.ones(size)
    free = np.ones((count, size), dtype=bool) if guess is None else guess.copy()
    slack = np.repeat(-1e-11 / size * (np.abs(targets) @ ones), size).reshape(count, size)
    if signed is not None:
        free |= signed
        slack = np.where(signed, -np.inf, slack)
    if zero is not None:
        free &= ~zero
        slack = np.where(zero, -np.inf, slack)
    solve = _solver(gram, count)
    solution = np.zeros((count, size))
    rows: NDArray[np.intp] = np.arange(count)
    fewest, chances = np.full(count, size + 1.0), np.full(count, 3)
    for _ in range(10 * size + 20):
        x, slope = solve(rows, targets, free)
        solution[rows] = x
        wrong = np.where(free, x, slope) < slack
        faults = wrong @ ones
        still = np.flatnonzero(faults)
        if not len(still):
            break
        rows, targets, free, slack, wrong = (
            rows[still],
            targets[still],
            free[still],
            slack[still],
            wrong[still],
        )
        faults, fewest = faults[still], fewest[still]
        chances, fewest = np.where(faults < fewest, 3, chances[still] - 1), np.minimum(fewest, faults)
        if chances.min() < 0:
            wrong &= (chances[:, None] >= 0) | (np.cumsum(wrong[:, ::-1], axis=1)[:, ::-1] == 1)
        free ^= wrong
    clipped = np.maximum(solution, 0.0)
    return np.asarray((clipped if signed is None else np.where(signed, solution, clipped)) / scale)


def _solver(gram: Floats, count: int) -> Callable[[NDArray[np.intp], Floats, Mask], tuple[Floats, Floats]]:
    """A function that gives, for some rows, the least-squares answer on the free variables and its slope."""
    size = gram.shape[-1]

    def by_solving(rows: NDArray[np.intp], targets: Floats, free: Mask) -> tuple[Floats, Floats]:
        grams = gram if gram.ndim == 2 else np.broadcast_to(gram, (count, size, size))[rows]
        masked = np.where(free[:, :, None] & free[:, None, :], grams, np.eye(size))
        x = np.linalg.solve(masked, np.where(free, targets, 0.0)[:, :, None])
        return x[:, :, 0], (grams @ x)[:, :, 0] - targets

    if gram.ndim > 2 or size > _TABLED or 2**size > 2 * count:
        return by_solving
    pairs, bits = _choices(size)
    inverses = np.linalg.inv(np.where(pairs, gram, np.eye(size))) * pairs
    if not np.abs(inverses[-1]).max() < _WELL_POSED:
        return by_solving

    def by_table(rows: NDArray[np.intp], targets: Floats, free: Mask) -> tuple[Floats, Floats]:
        x = np.einsum("nij,nj->ni", inverses.take((free @ bits).astype(np.intp), axis=0), targets)
        return x, x @ gram - targets

    return by_table


@cache
def _choices(size: int) -> tuple[Mask, Floats]:
    """For each choice of free variables, the entries of the Gram matrix that count; and each one's bit."""
    bits = 2 ** np.arange(size)
    free = np.arange(2**size)[:, None] & bits > 0
    return free[:, :, None] & free[:, None, :], bits.astype(np.float64)
