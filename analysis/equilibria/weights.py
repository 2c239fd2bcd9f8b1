"""A study with other weights than those of its noise."""

from dataclasses import replace

import numpy as np

from analysis.fitting.fitted import Fitted
from analysis.preprocess.noise import MIN_CHANNELS
from analysis.preprocess.prepared import Study
from analysis.preprocess.rank import find_rank
from analysis.schema.dataset import Floats

# From this reduced chi-square on, most of the error is something other than noise.
BEYOND_NOISE = 4.0
SPARSE_ROWS = 60
OUTLYING = 9.0


def equally_weighted(study: Study) -> Study:
    """Plain least squares on every point as it was measured."""
    return _weighted(_with_spikes(study), np.ones(len(study.data)), np.ones(len(study.spectral)))


def is_sparse(study: Study) -> bool:
    """Too few channels and rows to tell noise from a steep curve without a model."""
    return len(study.spectral) < MIN_CHANNELS and len(study.data) < SPARSE_ROWS


def with_steep_points(study: Study) -> Study:
    """In sparse data, what looked like a spike may be the transition itself."""
    if not is_sparse(study) or not study.noise.spikes:
        return study
    study.notices[:] = [notice for notice in study.notices if notice.code != "spikes"]
    return _with_spikes(study)


def _with_spikes(study: Study) -> Study:
    data, noise = np.concatenate([experiment.data for experiment in study.experiments]), study.noise
    missing = np.isnan(data)
    return replace(
        study, noise=replace(noise, filled=np.where(missing, noise.filled, data), gaps=missing, spikes=0)
    )


def weighted_by_errors(fitted: Fitted) -> Study | None:
    """If the fit misses by far more than the estimated noise, weights for the two together.

    Baselines and concentrations err no less where the lamp is bright, so the quietest channels and
    spectra must not decide alone. Variances that were measured are the user's, and stay.
    """
    study = fitted.study
    if fitted.reduced_chi2 < BEYOND_NOISE or study.noise.source == "measured" or len(study.spectral) < 2:
        return None
    misses = study.data - fitted.problem.model.profiles(fitted.x, False)[0][0] @ fitted.spectra
    variances = np.outer(study.noise.row_sd, study.channel_sd) ** 2
    # A channel that misses far more than the usual, as at the lamp's limit, counts for less.
    squares = np.mean(misses**2, axis=0)
    variances += np.maximum(squares / OUTLYING, np.median(squares))
    channels = variances.mean(axis=0)
    return _weighted(study, np.sqrt(np.mean(variances / channels, axis=1)), np.sqrt(channels))


def _weighted(study: Study, row_sd: Floats, channel_sd: Floats) -> Study:
    """At the noise's overall level, so that chi-square still says how far beyond it the fit misses."""
    noise = study.noise
    level = np.sqrt(np.mean((noise.channel_sd / channel_sd) ** 2) * np.mean((noise.row_sd / row_sd) ** 2))
    noise = replace(noise, source="estimated", row_sd=row_sd, channel_sd=channel_sd * level, doubt=0.0)
    count = max(study.rank.m, 1)
    rank = replace(find_rank(noise, study.blocks), m=count, s=study.rank.s, verdicts=[None] * count)
    return replace(study, noise=noise, rank=rank)
