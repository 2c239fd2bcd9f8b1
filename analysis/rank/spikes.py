"""Missing points, and single points that no smooth spectrum or profile can explain."""

import numpy as np
from numpy.typing import NDArray

from analysis.dataset import Floats
from analysis.rank.edge import Decomposition

Mask = NDArray[np.bool_]

# In standard deviations. Normal noise never goes this far, even where its level is misjudged a little.
SPIKE = 7.0


def interpolated(data: Floats, gaps: Mask, blocks: list[slice]) -> Floats:
    """A first guess for the gaps, from the same channel before and after."""
    filled = data.copy()
    for block in blocks:
        rows = np.arange(block.stop - block.start)
        for channel in np.flatnonzero(gaps[block].any(axis=0)):
            known = ~gaps[block, channel]
            column = filled[block, channel]
            column[~known] = np.interp(rows[~known], rows[known], column[known]) if known.any() else 0.0
    return filled


def mend(model: Floats, whitened: Floats, gaps: Mask, parts: Decomposition, count: int) -> None:
    """Refit the model's rows that have gaps, in place, to the points that those rows do have.

    A component that only a poor guess for the gaps has made finds no support there, and fades.
    """
    vectors = parts.right[:count]
    # Each component's usual size in a row, against unit noise.
    prior = np.diag(len(model) / np.maximum(parts.values[:count] ** 2, 1e-12))
    rows = np.flatnonzero(gaps.any(axis=1))
    for some in np.array_split(rows, 1 + len(rows) * vectors.size // 2_000_000):
        present = vectors * ~gaps[some, None, :]
        moments = present @ np.nan_to_num(whitened[some])[:, :, None]
        model[some] = np.linalg.solve(present @ vectors.T + prior, moments)[:, :, 0] @ vectors


def suspects(whitened: Floats, blocks: list[slice]) -> Mask:
    """Points that stand out from their neighbours in time, when those in the next channels do not."""
    found = np.zeros(whitened.shape, dtype=bool)
    for block in blocks:
        values = whitened[block]
        if len(values) < 8:
            continue
        beyond = values[1:-1] - _middle(values[:-2], values[1:-1], values[2:])
        rows, columns = np.nonzero(np.abs(beyond) > 1.5 * SPIKE)
        size = np.abs(beyond[rows, columns])
        beside = np.zeros_like(size)
        if values.shape[1] > 4:
            for step in (-2, 2):
                outside = (columns + step < 0) | (columns + step >= values.shape[1])
                other = np.where(outside, columns - step, columns + step)
                bend = values[rows + 1, other] - (values[rows, other] + values[rows + 2, other]) / 2
                beside = np.maximum(beside, np.abs(bend))
        lone = beside < size / 4
        found[block][rows[lone] + 1, columns[lone]] = True
    return found


def _middle(a: Floats, b: Floats, c: Floats) -> Floats:
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))
