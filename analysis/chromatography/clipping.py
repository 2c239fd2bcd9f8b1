"""Mass noise is clipped at zero. Its mean then looks like one more component, and is taken out here.

Either the noise is clipped and the signal added to it, which raises every point alike; or their sum is
clipped, which raises only the points with little signal. The data shows which.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from analysis.numerics.nnls import Mask
from analysis.numerics.svd import decompose, noise_edge
from analysis.schema.dataset import Floats

# The mean of unit noise that is clipped at zero.
_CLIPPED_MEAN = 1 / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Unclipped:
    channels: Mask
    whole_sum: bool = False  # whether signal and noise were clipped together


def unclip(data: Floats) -> Unclipped:
    """Corrects `data`, (injection, retention, channel), in place."""
    channels = _clipped_channels(data.reshape(-1, data.shape[2]))
    if not channels.any():
        return Unclipped(channels)
    block = np.ascontiguousarray(data[:, :, channels].transpose(2, 0, 1))
    empty = np.isfinite(block)
    values = np.nan_to_num(block)
    # A first level that peaks cannot move: the upper quartile, of normal noise.
    sd = np.maximum(np.quantile(values, 0.75, axis=(0, 2)) / 0.674, 1e-6 * values.max())[None, :, None]
    signal = np.zeros_like(values)
    for _ in range(2):
        signal = _signal(np.where(np.isnan(block), 0.0, values / sd - _CLIPPED_MEAN), signal)
        empty = np.isfinite(block) & (signal < 0.25)
        sd = _level(values, empty) / _CLIPPED_MEAN
    faint = (signal > 0.4) & (signal < 1.2)
    zeros = block == 0
    # Where a faint signal is added after clipping, no point can be zero.
    whole_sum = bool(faint.sum() > 20 and zeros[faint].mean() > 0.2 * zeros[empty].mean() > 0)
    if whole_sum:
        # Each zero becomes the mean of what it may have been. That is scaled to cancel the empty points'
        # mean exactly, even if interpolation or a threshold has changed how many are zero.
        share = 2 * zeros[empty].mean()
        expected = np.zeros_like(signal)
        for _ in range(2):
            below = np.sqrt(2 / np.pi) / erfcx(expected[zeros] / np.sqrt(2)) - expected[zeros]
            block[zeros] = -below / share * np.broadcast_to(sd, block.shape)[zeros]
            expected = np.clip(_signal(np.nan_to_num(block / sd), signal), 0, 5)
    else:
        block -= _CLIPPED_MEAN * sd
    data[:, :, channels] = block.transpose(1, 2, 0)
    return Unclipped(channels, whole_sum)


def _clipped_channels(flat: Floats) -> Mask:
    """Those that are never negative and often zero, or at least often far nearer to zero than noise allows."""
    positive = np.fmin.reduce(flat, axis=0) >= 0
    if not positive.any():
        return np.asarray(positive)
    sample = np.nan_to_num(flat[:: max(1, len(flat) // 5000) | 1])
    at_zero = sample == 0
    # Noise leaves zero and returns all the time. The flat stretches of noise-free or thresholded data do not.
    plain = positive & (np.mean(np.diff(flat[:20_000] == 0, axis=0), axis=0) > 0.15)
    if not plain.any():
        return np.asarray(plain)
    sd = float(np.median(sample[:, plain][~at_zero[:, plain]]))
    rough = np.median(np.abs(np.diff(np.nan_to_num(flat[:20_000]), 2, axis=0)), axis=0) > 0.2 * sd
    return np.asarray(plain | (positive & rough & (np.mean(sample < 0.1 * sd, axis=0) > 0.02)))


def _signal(scaled: Floats, before: Floats) -> Floats:
    """What stands above unit noise in each channel's own table of injections by retention times."""
    found = np.zeros_like(scaled)
    injections, points = scaled.shape[1:]
    # Only channels whose mean chromatogram shows something are worth decomposing.
    showing = (scaled.mean(axis=1).max(axis=1) > 4.5 / np.sqrt(injections)) | before.any(axis=(1, 2))
    for channel in np.flatnonzero(showing):
        parts = decompose(scaled[channel], 8)
        found[channel] = parts.part(slice(int(np.sum(parts.values > noise_edge(injections, points)))))
    return found


def _level(values: Floats, empty: Mask) -> Floats:
    """The mean of the empty points, as a factor for each injection times one for each channel."""
    sums, counts = np.sum(values * empty, axis=2), empty.sum(axis=2)
    by_channel = np.ones((len(values), 1))
    for _ in range(3):
        by_injection = sums.sum(axis=0) / np.maximum(np.sum(counts * by_channel, axis=0), 1e-9)
        by_injection = np.maximum(by_injection, 1e-6 * by_injection.max() + 1e-300)
        points = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        own = np.sum(sums / by_injection, axis=1, keepdims=True) / points
        # An error here is a baseline under every peak, so channels differ only as far as they surely do.
        chance = (np.pi - 1) / points
        spread = max(float(np.mean((own - own.mean()) ** 2 - 2 * chance)), 0.0)
        by_channel = np.maximum(own.mean() + (own - own.mean()) * spread / (spread + chance), 1e-6)
    return np.asarray((by_channel * by_injection)[:, :, None])
