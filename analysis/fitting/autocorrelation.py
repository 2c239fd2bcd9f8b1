"""How far correlated residuals, or a model that misfits, widen an interval."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import stdtrit

from analysis.schema.dataset import Floats

# In standard deviations. Several series are tested, and clean data should seldom be widened.
SIGNIFICANT = 3.5
MIN_ROWS = 12  # to judge correlation by; excess variance shows in fewer


@dataclass(frozen=True)
class Structure:
    """What the residuals show along the spectra that carry the signal, against white noise."""

    significant: bool
    excess: float  # their variance, over that of all residuals
    memory: float  # in rows: 1 for white noise

    @property
    def inflation(self) -> float:
        return max(1.0, self.excess * self.memory) if self.significant else 1.0


WHITE = Structure(False, 1.0, 1.0)


def structure_of(series: Floats, variance: float) -> Structure:
    """`series` is rows by directions. The worst direction speaks for all."""
    rows = len(series)
    if rows < 4 or not variance > 0 or not series.size:
        return WHITE
    covariances = _autocovariance(series)
    power = np.maximum(covariances[0], 1e-300)
    # The cube root of a chi-square is close to normal.
    louder = ((power / variance) ** (1 / 3) - 1) / np.sqrt(2 / (9 * rows))
    # A slow misfit under much noise shows in the sum over many lags before it shows in the first.
    lags = [span for span in (1, 4, 16, 64) if span == 1 or span <= rows // 8]
    smoother = np.max([covariances[1 : span + 1].sum(axis=0) / np.sqrt(span) for span in lags], axis=0)
    correlated = rows >= MIN_ROWS and np.any(smoother / power * np.sqrt(rows) > SIGNIFICANT)
    significant = bool(correlated or np.any(louder > SIGNIFICANT))
    memory = _memory(covariances / power)
    worst = int(np.argmax(power * memory))
    return Structure(significant, float(power[worst] / variance), float(memory[worst]))


def widening(influence: Floats, residual: Floats, variance: float, memory: float) -> float:
    """The factor on the variance of an estimate that is the sum of `influence` times the data.

    Both arrays are rows by columns. Of two estimates the larger is taken: one supposes that the
    residuals behave alike throughout, and the other that trouble may lie just where it matters.
    """
    rows, white = len(residual), variance * float(np.vdot(influence, influence))
    if not white > 0:
        return 1.0
    left, sizes, right = np.linalg.svd(influence, full_matrices=False)
    strong = sizes > 0.05 * sizes[0]
    covariances = _autocovariance(residual @ right[strong].T)
    power = np.maximum(covariances[0], 1e-300)
    reach = np.minimum.accumulate(covariances > 0, axis=0)
    overlap = _autocovariance(left[:, strong]) * rows
    throughout = sizes[strong] ** 2 @ (2 * np.sum(covariances * reach * overlap, axis=0) - power)

    scores = _autocovariance(np.sum(influence * residual, axis=1)[:, None])[:, 0] * rows
    spans = np.unique(np.geomspace(1, max(1, rows // 3), 8).astype(int))
    local = max(2 * scores[:span] @ (1 - np.arange(span) / span) - scores[0] for span in spans)

    # The fit has absorbed part of any slow error, and few independent stretches are left to judge by.
    stretches = max(rows / memory, 3.0)
    doubt = (stdtrit(stretches / 2, 0.975) / 1.96) ** 2 * (1 + 6 * (memory - 1) / rows)
    return max(1.0, float(max(throughout, local) / white * doubt))


def _autocovariance(series: Floats) -> Floats:
    rows = len(series)
    size = next_fast_len(2 * rows)
    return np.asarray(irfft(np.abs(rfft(series, size, axis=0)) ** 2, size, axis=0)[:rows] / rows)


def _memory(correlations: Floats) -> Floats:
    """The integrated autocorrelation time, summed as far as it stays positive."""
    return np.asarray(2 * np.sum(correlations * np.minimum.accumulate(correlations > 0, axis=0), axis=0) - 1)
