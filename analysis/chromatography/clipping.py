"""Mass noise is clipped at zero. Its mean then looks like one more component, and is taken out here.

Either the noise is clipped and the signal added to it, which raises every point alike; or their sum is
clipped, which raises only the points with little signal. The data shows which.

Inside, the clipped channels are held as (channel, injection, retention), and a signal is in units of the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from analysis.numerics.svd import decompose, noise_edge
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, Mask

# The mean of unit noise that is clipped at zero, and its variance over the square of that.
_CLIPPED_MEAN, _CLIPPED_RELATIVE_VARIANCE = 1 / np.sqrt(2 * np.pi), np.pi - 1
_UPPER_QUARTILE = 0.674  # of unit normal noise
# Points with less signal than this are empty. Those with a faint one show how the clipping was done.
_EMPTY, _FAINT = 0.25, (0.4, 1.2)
# For that, there must be this many, and they must be zero this share as often as the empty ones.
_LEAST_FAINT_POINTS, _FAINT_ZEROS = 20, 0.2
# A channel is decomposed only if its mean chromatogram is this many standard errors high, into this many factors.
_SHOWS_PEAKS, _MOST_FACTORS = 4.5, 8
# Whether a channel is clipped is judged on this many points in a row, and on this many throughout.
_CONSECUTIVE_POINTS, _SAMPLED_POINTS = 20_000, 5000
# Interpolated clipped noise is seldom zero. But it is rough, and this share of it is below a tenth of its level.
_ROUGH, _NEAR_ZERO_SHARE = 0.2, 0.02


@dataclass(frozen=True)
class Unclipped:
    data: Floats  # (injection, retention, channel)
    channels: Mask  # those that were clipped
    whole_sum: bool = False  # whether signal and noise were clipped together


def unclip(data: Floats) -> Unclipped:
    channels = _clipped_channels(data.reshape(-1, data.shape[2]))
    if not channels.any():
        return Unclipped(data, channels)
    clipped = np.ascontiguousarray(data[:, :, channels].transpose(2, 0, 1))
    signal, sd = _signal_and_noise(clipped)
    is_zero = clipped == 0
    zeros_if_empty = is_zero[np.isfinite(clipped) & (signal < _EMPTY)]
    zeros_if_faint = is_zero[(signal > _FAINT[0]) & (signal < _FAINT[1])]
    # Where a faint signal is added after clipping, no point can be zero.
    whole_sum = len(zeros_if_faint) > _LEAST_FAINT_POINTS and bool(
        zeros_if_faint.mean() > _FAINT_ZEROS * zeros_if_empty.mean() > 0
    )
    if whole_sum:
        mended = _with_zeros_imputed(clipped, signal, sd, float(zeros_if_empty.mean()))
    else:
        mended = clipped - _CLIPPED_MEAN * sd
    corrected = data.copy()
    corrected[:, :, channels] = mended.transpose(1, 2, 0)
    return Unclipped(corrected, channels, whole_sum)


def _clipped_channels(unfolded: Floats) -> Mask:
    """Those that are never negative and often zero, or at least often far nearer to zero than noise allows."""
    never_negative = np.fmin.reduce(unfolded, axis=0) >= 0
    if not never_negative.any():
        return np.asarray(never_negative)
    # Noise leaves zero and returns all the time. The flat stretches of noise-free or thresholded data do not.
    consecutive = unfolded[:_CONSECUTIVE_POINTS]
    changes = np.mean(np.diff(consecutive == 0, axis=0), axis=0)
    plainly_clipped = never_negative & (changes > thresholds.CLIPPED_NOISE_CHANGES)
    if not plainly_clipped.any():
        return np.asarray(plainly_clipped)

    # An odd stride does not keep meeting the same retention time.
    stride = max(1, len(unfolded) // _SAMPLED_POINTS) | 1
    sample = np.nan_to_num(unfolded[::stride])
    of_plain = sample[:, plainly_clipped]
    level = float(np.median(of_plain[of_plain != 0]))
    roughness = np.median(np.abs(np.diff(np.nan_to_num(consecutive), 2, axis=0)), axis=0)
    near_zero = np.mean(sample < level / 10, axis=0)
    like_them = never_negative & (roughness > _ROUGH * level) & (near_zero > _NEAR_ZERO_SHARE)
    return np.asarray(plainly_clipped | like_them)


def _signal_and_noise(clipped: Floats) -> tuple[Floats, Floats]:
    """The signal, and the noise's standard deviation before clipping. Each is needed for the other."""
    values, measured = np.nan_to_num(clipped), np.isfinite(clipped)
    # A first level that peaks cannot move.
    quartiles = np.quantile(values, 0.75, axis=(0, 2))
    sd = np.maximum(quartiles / _UPPER_QUARTILE, 1e-6 * values.max())[None, :, None]
    signal = np.zeros_like(values)
    for _ in range(2):
        signal = _signal(np.where(measured, values / sd - _CLIPPED_MEAN, 0.0), signal)
        sd = _mean_where(values, measured & (signal < _EMPTY)) / _CLIPPED_MEAN
    return signal, sd


def _with_zeros_imputed(clipped: Floats, signal: Floats, sd: Floats, zero_share: float) -> Floats:
    """Each zero becomes the mean of what it may have been: E[x | x < 0] = mu - phi(mu) / Phi(-mu), for x ~ N(mu, 1).

    Half of the empty points should be zero. If interpolation or a threshold has changed that `zero_share`, the
    values are scaled so that they still cancel the empty points' mean.
    """
    is_zero, imputed = clipped == 0, clipped.copy()
    sd_at_zeros = np.broadcast_to(sd, clipped.shape)[is_zero]
    expected = np.zeros(np.count_nonzero(is_zero))
    for last_round in (False, True):
        inverse_mills_ratio = np.sqrt(2 / np.pi) / erfcx(expected / np.sqrt(2))
        imputed[is_zero] = (expected - inverse_mills_ratio) / (2 * zero_share) * sd_at_zeros
        if not last_round:
            expected = np.clip(_signal(np.nan_to_num(imputed / sd), signal)[is_zero], 0, 5)
    return imputed


def _signal(scaled: Floats, before: Floats) -> Floats:
    """What stands above unit noise in each channel's own table of injections by retention times."""
    found = np.zeros_like(scaled)
    injections, points = scaled.shape[1:]
    highest = scaled.mean(axis=1).max(axis=1)
    showing = (highest > _SHOWS_PEAKS / np.sqrt(injections)) | before.any(axis=(1, 2))
    for channel in np.flatnonzero(showing):
        parts = decompose(scaled[channel], _MOST_FACTORS)
        significant = int(np.sum(parts.values > noise_edge(injections, points)))
        found[channel] = parts.part(slice(significant))
    return found


def _mean_where(values: Floats, empty: Mask) -> Floats:
    """The mean of the empty points, as a factor for each injection times one for each channel.

    An error in a channel's factor is a baseline under every peak. So those are shrunk towards their mean by
    between / (between + within), the variance between channels over the whole (empirical Bayes).
    """
    sums, counts = np.sum(values, axis=2, where=empty), empty.sum(axis=2)
    points = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    within = _CLIPPED_RELATIVE_VARIANCE / points
    by_channel = np.ones((len(values), 1))
    for _ in range(3):
        by_injection = sums.sum(axis=0) / np.maximum(np.sum(counts * by_channel, axis=0), 1e-9)
        by_injection = np.maximum(by_injection, 1e-6 * by_injection.max() + 1e-300)
        unshrunk = np.sum(sums / by_injection, axis=1, keepdims=True) / points
        departures = unshrunk - unshrunk.mean()
        # Twice the variance of chance is taken off, so that channels differ only as far as they surely do.
        between = max(float(np.mean(departures**2 - 2 * within)), 0.0)
        by_channel = np.maximum(unshrunk.mean() + departures * between / (between + within), 1e-6)
    return np.asarray((by_channel * by_injection)[:, :, None])
