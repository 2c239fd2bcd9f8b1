"""The noise model: each point's variance is a factor for its row times a factor for its channel.

A low-rank fit needs the weights and the weights need its residuals, so the two are found in turn.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from analysis.numerics.svd import (
    MAX_DETECTED,
    Decomposition,
    count_above_noise,
    count_before_crowd,
    decompose,
)
from analysis.numerics.variances import MEDIAN_SQUARE, roughness, steadied
from analysis.preprocess.spikes import SPIKE, Mask, interpolated, mend, suspects
from analysis.schema.dataset import Floats

# Noise is never taken for less than this share of the largest value, so rounding is not an absorber.
PRECISION = 1e-6
# With fewer channels or rows than these, the signal may leave no residual to learn from.
MIN_CHANNELS, MIN_ROWS = 8, 5
MAX_ROUNDS = 12
# Medians and first guesses look at no more rows than this.
_SAMPLED_ROWS = 200


@dataclass(frozen=True)
class Noise:
    source: Literal["measured", "estimated"]
    row_sd: Floats
    channel_sd: Floats
    filled: Floats  # the data, with the model's value at each gap
    gaps: Mask  # missing points and spikes
    spikes: int
    doubt: float = 0.0  # the variance of the logarithm of the estimated variances
    excess: float = 1.0  # found variance over measured variance
    least_variance: float = 1.0  # what the rank test may assume, in whitened units
    uneven: Floats | None = None  # each point's measured deviation over what the two factors give

    def whitened(self) -> Floats:
        return np.asarray(self.filled / self.channel_sd / self.row_sd[:, None])


def find_noise(data: Floats, axis: Floats, blocks: list[slice], variance: Floats | None = None) -> Noise:
    """`blocks` are the rows of each experiment. They share the channel factors and nothing else."""
    missing = np.isnan(data)
    filled = interpolated(data, missing, blocks) if missing.any() else data
    floor = _least_variance(filled)
    if variance is None:
        rows, channels = _from_differences(filled, axis, blocks, floor)
    else:
        rows, channels = _factored(np.maximum(variance, floor))
    source: Literal["measured", "estimated"] = "estimated" if variance is None else "measured"
    uneven = None if variance is None else np.sqrt(np.maximum(variance, floor) / np.outer(rows, channels))
    few = data.shape[1] < MIN_CHANNELS or len(data) < MIN_ROWS
    if few and variance is None:
        rows = rows * _trace_pattern(filled / np.sqrt(np.outer(rows, channels)), axis, blocks)
        rows = np.maximum(rows, floor / channels.max())
    gaps = missing | suspects(filled, np.sqrt(rows), np.sqrt(channels), blocks)
    if gaps.any():
        filled = interpolated(data, gaps, blocks)
    if few:
        return Noise(
            source,
            np.sqrt(rows),
            np.sqrt(channels),
            filled,
            gaps,
            int(np.sum(gaps & ~missing)),
            uneven=uneven,
        )

    stated = (rows, channels)
    tolerance = 1.0 if uneven is None else np.maximum(uneven, 1.0)
    parts: Decomposition | None = None
    count, doubt = -1, 0.0
    row_present, channel_present = (np.maximum(1 - missing.mean(axis=along), 0.1) for along in (1, 0))
    for round_number in range(MAX_ROUNDS):
        row_sd, channel_sd = np.sqrt(rows)[:, None], np.sqrt(channels)
        whitened = filled / channel_sd
        whitened /= row_sd
        wanted = min(MAX_DETECTED + 2, max(count, 4) + 6)
        parts = decompose(whitened, wanted, np.empty((0, data.shape[1])) if parts is None else parts.right)
        above = count_above_noise(parts, data.shape, floor / (rows.max() * channels.max()))
        count, before = count_before_crowd(parts.values, above), count
        model = parts.part(slice(count))
        residual = np.subtract(whitened, model, out=whitened)
        settled = count == before
        if gaps.any() or (round_number and max(residual.max(), -residual.min()) > SPIKE):
            misses = data / channel_sd / row_sd
            mend(model, misses, gaps, parts, count)
            misses = np.abs(np.subtract(misses, model, out=misses), out=misses) / tolerance
            gaps, earlier = missing | _spikes(misses), gaps
            mended = np.where(gaps, model * channel_sd * row_sd, data)
            settled &= bool(np.max(np.abs(mended - filled) / channel_sd / row_sd) < 1)
            residual[gaps | earlier] = 0.0
            filled = mended
        # The share of each row's and channel's noise that is left in the residual.
        row_share = np.maximum(1 - np.sum(parts.left[:, :count] ** 2, axis=1), 1e-3) * row_present
        channel_share = np.maximum(1 - np.sum(parts.right[:count] ** 2, axis=0), 1e-3) * channel_present
        found, freedom = _mean_squares(residual.T, channel_share, len(rows) - count)
        new_channels, doubt = steadied(channels * found, freedom)
        new_channels = _floored(new_channels, floor / np.median(rows))
        residual *= np.sqrt(channels / new_channels)
        found, freedom = _mean_squares(residual, row_share, len(channels) - count)
        smoothed = [steadied((rows * found)[block], freedom[block]) for block in blocks]
        new_rows = np.maximum(np.concatenate([part for part, _ in smoothed]), floor / new_channels.max())
        doubt += float(np.mean([part for _, part in smoothed]))
        change = max(np.std(np.log(new_rows / rows)), np.std(np.log(new_channels / channels)))
        rows, channels = new_rows, new_channels
        if settled and change < 0.1:
            break

    excess = float(np.median(rows / stated[0]) * np.median(channels / stated[1]))
    least = floor / (rows.max() * channels.max())
    if variance is not None and 0.25 < excess < 1.25:
        # Less noise than was measured is harmless, as averaged spectra are given a floor on purpose.
        # Only a row or channel with far more is given what was found.
        ratios = (
            rows / stated[0] * np.median(channels / stated[1]),
            channels / stated[1] * np.median(rows / stated[0]),
        )
        rows, channels = (
            given * np.where(ratio > 2.5, ratio, 1.0) for given, ratio in zip(stated, ratios, strict=True)
        )
        doubt, least = 0.0, 1.0
    elif variance is not None:
        source, uneven = "estimated", None
    spikes = int(np.sum(gaps & ~missing))
    return Noise(source, np.sqrt(rows), np.sqrt(channels), filled, gaps, spikes, doubt, excess, least, uneven)


def _least_variance(data: Floats) -> float:
    """That of rounding, to the digits that the data was written with or to PRECISION."""
    steps = np.diff(np.unique(data.flat[:: max(1, data.size // 2000)]))
    step = float(steps.min()) if len(steps) >= 8 else 0.0
    on_a_grid = (
        step > 0
        and np.abs(steps / step - np.rint(steps / step)).max() < 0.01
        and np.median(steps) < 50 * step
    )
    return float(max(PRECISION * max(data.max(), -data.min()), 1e-150, on_a_grid * step / np.sqrt(12)) ** 2)


def _factored(variance: Floats) -> tuple[Floats, Floats]:
    """Sinkhorn scaling. Noise whose rows and columns all average 1 has the edge of even noise."""
    channels = variance.mean(axis=0)
    for _ in range(10):
        rows = variance @ (1 / channels) / len(channels)
        channels = (1 / rows) @ variance / len(rows)
    return rows, channels


def _floored(channels: Floats, floor: float) -> Floats:
    """A channel far quieter than its neighbours is stuck or rounded, and must not get all the weight."""
    return np.asarray(
        np.maximum(np.maximum(channels, median_filter(channels, 9, mode="mirror") / 100), floor)
    )


def _from_differences(data: Floats, axis: Floats, blocks: list[slice], floor: float) -> tuple[Floats, Floats]:
    """A first guess from differences along the first axis, which leave little of a smooth signal."""
    rows = np.ones(len(data))
    order = 2 if data.shape[1] >= MIN_CHANNELS else 4
    long_enough = [block for block in blocks if block.stop - block.start > order + 2]
    if not long_enough:
        across = np.diff(data, 2, axis=1) ** 2 / 6 if data.shape[1] > 4 else np.var(data) * 1e-4
        return rows, np.full(data.shape[1], max(float(np.median(across)) / MEDIAN_SQUARE, floor))
    squares = []
    for block in long_enough:
        rough = roughness(data[block], axis[block], order)
        squares.append(rough[:: max(1, len(rough) * data.shape[1] // (256 * _SAMPLED_ROWS))] ** 2)
    stacked = np.concatenate(squares)
    # The median is zero where values are coarsely rounded, and the mean then stands in.
    channels = np.median(stacked, axis=0) / MEDIAN_SQUARE
    channels = np.where(channels > floor, channels, np.maximum(np.mean(stacked, axis=0), floor))
    if len(blocks) > 1:
        for block, square in zip(long_enough, squares, strict=True):
            rows[block] = max(float(np.median(square / channels)) / MEDIAN_SQUARE, 1e-6)
    return rows, _floored(channels, floor) if len(channels) >= MIN_CHANNELS else channels


def _trace_pattern(whitened: Floats, axis: Floats, blocks: list[slice]) -> Floats:
    """How the noise of a few long traces changes with time, from the medians of stretches of them."""
    rows = np.ones(len(whitened))
    stretch = 25
    for block in blocks:
        if (count := (block.stop - block.start - 4) // stretch) < 4:
            continue
        squares = roughness(whitened[block], axis[block], 4)[: count * stretch].reshape(count, -1) ** 2
        levels = np.maximum(np.median(squares, axis=1) / MEDIAN_SQUARE, 1e-2)
        smooth, _ = steadied(levels, np.full(count, squares.shape[1] / 5))
        middles = (np.arange(count) + 0.5) * stretch + 2
        rows[block] = np.interp(np.arange(block.stop - block.start), middles, smooth)
    return rows


def _spikes(misses: Floats) -> Mask:
    """Points far off the model, also against the rest of their own row and channel."""
    found = misses > SPIKE
    for direction in (0, 1):
        lines = np.flatnonzero(found.any(axis=direction))
        spread = np.zeros(found.shape[1 - direction])
        chosen = np.nan_to_num(np.take(misses, lines, axis=1 - direction))
        spread[lines] = np.quantile(chosen, 0.75, axis=direction) / 1.15 if len(lines) else 0.0
        found &= misses > SPIKE * np.expand_dims(spread, direction)
    return found


def _mean_squares(residual: Floats, own_share: Floats, others: float) -> tuple[Floats, Floats]:
    """Each row's variance and its degrees of freedom, allowing for the part that the fit has absorbed.

    Signal that the fit has missed is smooth along the row, and must not pass for noise. So a row
    counts for no more than its differences say, within what chance allows.
    """
    whole = np.einsum("ij,ij->i", residual, residual)
    steps = 2 * (whole - np.einsum("ij,ij->i", residual[:, 1:], residual[:, :-1]))
    steps -= residual[:, 0] ** 2 + residual[:, -1] ** 2
    allowance = np.exp(3 / np.sqrt(residual.shape[1]))
    # Noise that was smoothed is smooth in every row, and that is not signal.
    usual = max(float(np.median(whole / np.maximum(steps, 1e-300))), 0.5)
    squares = np.minimum(whole, allowance * usual * steps)
    return np.maximum(squares / (others * own_share), 1e-8), others * own_share**2
