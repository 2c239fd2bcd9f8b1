"""The weighted data as a fit sees it: whole, compressed to a few columns, or point by point."""

from dataclasses import dataclass

import numpy as np

from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats

# Beyond this many points, weighting each on its own costs more than it gains.
MAX_POINTWISE = 400_000


@dataclass(frozen=True)
class Observations:
    """The columns of one batch share their profiles and row weights."""

    values: Floats  # (batch, row, column), weighted
    weights: Floats  # (batch, row)
    channel_sd: Floats
    basis: Floats | None = None  # (channel, column), orthonormal; None if nothing is compressed
    own_times: bool = False

    @property
    def points(self) -> int:
        return int(np.count_nonzero(self.weights) * self.values.shape[2])

    def columns_of(self, spectra: Floats) -> Floats:
        """Spectra (species, channel) as (batch, species, column)."""
        whitened = spectra / self.channel_sd
        if self.basis is not None:
            return np.asarray(whitened @ self.basis)[None]
        return np.asarray(whitened[None] if len(self.values) == 1 else whitened.T[:, :, None])

    def as_channels(self, array: Floats) -> Floats:
        """(batch, anything, column) as (anything, channel), still whitened."""
        if self.basis is not None:
            return np.asarray(array[0] @ self.basis.T)
        return np.asarray(array[0] if len(self.values) == 1 else array[:, :, 0].T)


def whole(study: Study) -> Observations:
    return Observations(study.weighted[None], 1 / study.row_sd[None], study.channel_sd)


def compressed(study: Study, count: int, known: list[Floats]) -> Observations:
    """On the leading spectral vectors that are not artefacts, and on any known spectra."""
    rank = study.rank
    order = [*rank.chemical, *range(rank.detected, len(rank.parts.values))]
    if len(study.spectral) <= count + len(known):
        return whole(study)
    chosen = order[:count] if study.recipe.components is None else list(range(len(rank.parts.values)))[:count]
    vectors = np.vstack([rank.parts.right[chosen], *(spectrum / study.channel_sd for spectrum in known)])
    basis = np.linalg.qr(vectors.T)[0]
    weights = 1 / study.row_sd
    values = study.data @ (basis / study.channel_sd[:, None]) * weights[:, None]
    return Observations(values[None], weights[None], study.channel_sd, basis)


def pointwise(study: Study) -> Observations:
    """The data as measured: each point with its own time and weight, and no gap filled."""
    data = np.concatenate([experiment.data for experiment in study.experiments])
    weights = np.where(study.noise.gaps | np.isnan(data), 0.0, 1 / study.row_sd[:, None])
    weights /= _uneven_part(study)
    values = np.nan_to_num(data) / study.channel_sd * weights
    own_times = any(experiment.point_time is not None for experiment in study.experiments)
    return Observations(values.T[:, :, None].copy(), weights.T.copy(), study.channel_sd, None, own_times)


def needs_pointwise(study: Study) -> bool:
    if any(experiment.point_time is not None for experiment in study.experiments):
        return True
    gaps = study.noise.gaps.mean()
    many_gaps = gaps > 0.01 or (gaps > 0 and len(study.spectral) < 8)
    return study.data.size <= MAX_POINTWISE and bool(many_gaps or np.std(np.log(_uneven_part(study))) > 0.1)


def _uneven_part(study: Study) -> Floats:
    noise = study.noise
    return noise.uneven if noise.source == "measured" and noise.uneven is not None else np.ones((1, 1))
