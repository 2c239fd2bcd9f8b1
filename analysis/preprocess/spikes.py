"""Missing points, and single points that no smooth spectrum or profile can explain."""

import numpy as np

from analysis.numerics.svd import Decomposition
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, Indices, Mask

# The upper quartile of the size of a standard normal variable.
_UPPER_QUARTILE = 1.15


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


def refit_rows_with_gaps(
    model: Floats, whitened: Floats, gaps: Mask, parts: Decomposition, count: int
) -> None:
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


def lone_points(data: Floats, row_sd: Floats, channel_sd: Floats, blocks: list[slice]) -> Mask:
    """Points that stand out from their neighbours in time, where the data around them hardly bends."""
    found = np.zeros(data.shape, dtype=bool)
    for block in blocks:
        values, noise = data[block] / channel_sd, row_sd[block]
        if len(values) < 8:
            continue
        from_running_median = np.abs(values[1:-1] - _middle(values[:-2], values[1:-1], values[2:]))
        # The noise is only a first guess so far, so this asks for more than `spikes_among` does.
        limit = 1.5 * thresholds.SPIKE * np.maximum(noise[:-2], noise[1:-1])
        rows, columns = np.nonzero(from_running_median > limit[:, None])
        height = from_running_median[rows, columns]
        rows = rows + 1

        around = [(_stepped(rows, step, 1, len(values) - 1), columns) for step in (-2, 2)]
        if values.shape[1] > 4:
            around += [(rows, _stepped(columns, step, 0, values.shape[1])) for step in (-2, 2)]
        bends = [np.abs(values[j, i] - (values[j - 1, i] + values[j + 1, i]) / 2) for j, i in around]
        lone = np.max(bends, axis=0) < height / 3
        found[block][rows[lone], columns[lone]] = True
    return found


def spikes_among(misses: Floats) -> Mask:
    """Points far off a model, also against the rest of their own row and channel. `misses` are in deviations."""
    found = misses > thresholds.SPIKE
    for along in (0, 1):
        lines = np.flatnonzero(found.any(axis=along))
        if not len(lines):
            break
        their_misses = np.nan_to_num(np.take(misses, lines, axis=1 - along))
        spread = np.zeros(found.shape[1 - along])
        spread[lines] = np.quantile(their_misses, 0.75, axis=along) / _UPPER_QUARTILE
        found &= misses > thresholds.SPIKE * np.expand_dims(spread, along)
    return found


def _stepped(places: Indices, step: int, low: int, high: int) -> Indices:
    """That many places on, or as many the other way where that would leave the range."""
    outside = (places + step < low) | (places + step >= high)
    return np.where(outside, places - step, places + step)


def _middle(a: Floats, b: Floats, c: Floats) -> Floats:
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))
