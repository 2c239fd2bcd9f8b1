"""The same data with other weights than those of its noise."""

from dataclasses import replace

import numpy as np

from analysis.preprocess.prepared import Prepared
from analysis.preprocess.rank import find_rank
from analysis.preprocess.sparse import with_spikes_restored
from analysis.schema import thresholds
from analysis.schema.dataset import Floats


def equally_weighted(prepared: Prepared) -> Prepared:
    """For plain least squares on every point as it was measured."""
    rows, channels = prepared.data.shape
    return _weighted(with_spikes_restored(prepared), np.ones(rows), np.ones(channels))


def weighted_by_residuals(prepared: Prepared, residual: Floats) -> Prepared:
    """Weights for the noise and a fit's residual (rows by channels, unweighted) together.

    Baselines and concentrations err no less where the lamp is bright, so the quietest channels and spectra must
    not decide alone. The median channel's mean square is added to every point's variance.
    """
    from_noise = np.outer(prepared.noise.row_sd, prepared.channel_sd) ** 2
    mean_squares = np.mean(residual**2, axis=0)
    from_residual = np.maximum(mean_squares / thresholds.OUTLYING_CHANNEL, np.median(mean_squares))
    variances = from_noise + from_residual
    channel_variances = variances.mean(axis=0)
    row_variances = np.mean(variances / channel_variances, axis=1)
    return _weighted(prepared, np.sqrt(row_variances), np.sqrt(channel_variances))


def _weighted(prepared: Prepared, row_sd: Floats, channel_sd: Floats) -> Prepared:
    """At the noise's overall level, so that chi-square still says how far beyond it the fit misses."""
    noise = prepared.noise
    level = np.sqrt(np.mean((noise.channel_sd / channel_sd) ** 2) * np.mean((noise.row_sd / row_sd) ** 2))
    noise = replace(noise, source="estimated", row_sd=row_sd, channel_sd=channel_sd * level, log_variance=0.0)
    # The singular vectors follow the weights. The absorbers were counted against the true noise, and stay.
    absorbers = max(prepared.rank.m, 1)
    decomposed = find_rank(noise, prepared.blocks)
    rank = replace(decomposed, m=absorbers, s=prepared.rank.s, artefacts=[None] * absorbers)
    return replace(prepared, noise=noise, rank=rank)
