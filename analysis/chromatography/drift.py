"""Whether a component that is held to one shape departs from it."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from analysis.chromatography.elution_windows import residual_along_spectra
from analysis.chromatography.gauss_newton import FreeCurves, Linearisation
from analysis.numerics.svd import decompose, noise_edge
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# Below this share of the peak, a departure is rounding.
_ROUNDING = 1e-5
# A component is a neighbour if its window holds this share of the peak.
_NEIGHBOUR = 0.05


def departures_of(free: FreeCurves, blocks: list[slice]) -> Floats:
    """For each trilinear component, the clearest sign of drift over its limit. From 1 on, it drifts."""
    peaks = free.peaks
    departures = np.zeros(peaks.count)
    if not peaks.trilinear.any():
        return departures
    residuals, noise = residual_along_spectra(free.scores, peaks)
    linearised = Linearisation.of(free, peaks.curves)
    covariance = linearised.covariance()
    for peak in np.flatnonzero(peaks.trilinear).tolist():
        rounding = _ROUNDING * float(np.linalg.norm(peaks.curves[:, :, peak]))
        edge = noise * noise_edge(len(residuals), int(peaks.windows[:, peak].sum()))
        pattern_limit = max(thresholds.DRIFT_PATTERN * edge, 10 * rounding)
        trend_limit = max(thresholds.DRIFT_TREND * noise, rounding)
        pattern = _largest_pattern(free, residuals, peak)
        trend = _clearest_trend(linearised, covariance, blocks, peak)
        departures[peak] = max(pattern / pattern_limit, trend / trend_limit)
    return departures


def _largest_pattern(free: FreeCurves, residuals: Floats, peak: int) -> float:
    """The largest singular value of the residual under the peak, as injections by retention times."""
    peaks, tables = free.peaks, [residuals[:, :, peak]]
    # A bilinear neighbour takes up all that lies along its spectrum, so look across that too.
    is_neighbour = np.abs(free.shapes[:, peak]) @ peaks.windows > _NEIGHBOUR
    neighbours = peaks.spectra[is_neighbour & ~peaks.trilinear]
    spectrum = peaks.spectra[peak]
    across = spectrum - spectrum @ np.linalg.pinv(neighbours) @ neighbours
    length = np.linalg.norm(across)
    if len(neighbours) and length > 1e-3:
        tables.append(free.residual @ across / length)
    window = peaks.windows[:, peak]
    return max(float(decompose(table[:, window], 1).values[0]) for table in tables)


def _clearest_trend(linearised: Linearisation, covariance: Floats, blocks: list[slice], peak: int) -> float:
    """The largest score statistic for a peak that moves or widens along some trend.

    Such a drift goes along with the kinetics. The spectra take up much of it, and so it biases the
    constants well before it shows as a pattern.
    """
    peaks, shape = linearised.free.peaks, linearised.free.shapes[:, peak]
    sizes = np.abs(peaks.amounts)
    within_experiments = np.concatenate([np.linspace(0, 1, block.stop - block.start) for block in blocks])
    over_all_injections = np.linspace(0, 1, len(sizes))
    with_own_share = sizes[:, peak] / (sizes.sum(axis=1) + 1e-300)
    # A Gaussian of unit sum has the sum of squares 1 / (2 sqrt(pi) sd).
    sd_in_points = 1 / (2 * np.sqrt(np.pi) * max(shape @ shape, 1 / len(shape)))
    statistics = []
    # A shift adds some of the shape's first derivative to it, and a widening some of its second.
    for order in (1, 2):
        derivative = gaussian_filter1d(shape, max(sd_in_points / 3, 0.5), order=order, mode="nearest")
        for trend in (within_experiments, over_all_injections, with_own_share):
            curves = np.outer(trend * peaks.amounts[:, peak], derivative)
            statistics.append(
                _score_statistic(linearised, covariance, curves[:, :, None] * peaks.spectra[peak])
            )
    return max(statistics)


def _score_statistic(linearised: Linearisation, covariance: Floats, pattern: Floats) -> float:
    """Rao's score test: |p'r| / |p| for the residual r, where p is the pattern less all that the model can fit."""
    free = linearised.free
    beyond_curves = pattern - free.fitted_to(pattern).curves @ free.peaks.spectra
    along_unknowns = free.along_unknowns(free.peaks.curves, beyond_curves)
    taken_up = along_unknowns @ covariance
    variance = float(np.vdot(beyond_curves, beyond_curves) - taken_up @ along_unknowns)
    if variance <= 1e-6 * np.vdot(pattern, pattern):
        return 0.0
    score = float(np.vdot(beyond_curves, free.residual) - taken_up @ linearised.descent)
    return float(abs(score) / np.sqrt(variance))
