"""Where each component elutes, and whether in one peak."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from analysis.chromatography.peaks import Peaks, unit_columns
from analysis.chromatography.three_way_als import one_peak_each
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, Mask

_MEDIAN_SIZE = 0.6745  # of unit normal noise
# A baseline is fitted again up to this many times, until no more than this share of its points change.
_BASELINE_ROUNDS, _BASELINE_SETTLED = 40, 0.001
# It is compared with a running mean over this many points, as a tail is low but long.
_RUNNING_MEAN = 5
# A window reaches beyond what shows by one point, and by one more for every so many.
_POINTS_PER_MARGIN = 10
# Holding noise to one maximum costs no more than this many variances for each point.
_NOISE_AT_ODDS = 1.5


class Valley(NamedTuple):
    point: int
    height: float  # as a share of the lesser top


def residual_along_spectra(scores: Floats, peaks: Peaks) -> tuple[Floats, float]:
    """(injection, retention, component); and the noise, from a median, which a misfit in few places leaves alone."""
    residual = scores - peaks.curves @ peaks.spectra
    noise = float(np.median(np.abs(residual))) / _MEDIAN_SIZE
    return residual @ peaks.spectra.T, max(1.0, noise)


def unmixed(scores: Floats, peaks: Peaks) -> Peaks:
    """Free curves can hold a copy of any other component at no cost. That copy is handed back."""
    unfolded = scores.reshape(-1, scores.shape[2])
    curves, spectra = peaks.curves.reshape(-1, peaks.count).copy(), peaks.spectra.copy()
    for peak in np.flatnonzero(~peaks.trilinear):
        others = np.arange(peaks.count) != peak
        net_signal = np.linalg.pinv(spectra)[:, peak]
        own = unfolded @ net_signal
        shares = _baseline_shares(own, curves[:, others], float(np.linalg.norm(net_signal)), len(scores))
        curves[:, peak] = own - curves[:, others] @ shares
        spectra[others] += np.outer(shares, spectra[peak])
    lengths = np.linalg.norm(spectra, axis=1)
    rescaled = (curves * lengths).reshape(peaks.curves.shape)
    return replace(peaks, curves=rescaled, spectra=spectra / lengths[:, None])


def _baseline_shares(curve: Floats, others: Floats, noise: float, injections: int) -> Floats:
    """How much of each other curve lies under this one: fitted to the points that do not stand above the fit."""
    kept = np.ones(len(curve), dtype=bool)
    for _ in range(_BASELINE_ROUNDS):
        design = others[kept]
        shares = np.linalg.lstsq(design.T @ design, design.T @ curve[kept], 1e-10)[0]
        above = (curve - others @ shares).reshape(injections, -1)
        before, kept = kept, uniform_filter1d(above, _RUNNING_MEAN, axis=1).ravel() < noise
        if np.mean(kept != before) <= _BASELINE_SETTLED:
            break
    return np.asarray(shares)


def windowed(scores: Floats, peaks: Peaks) -> Peaks:
    """Each window spans all that stands above the noise, and a margin for the tails that do not."""
    residuals, noise = residual_along_spectra(scores, peaks)
    # Free curves are the noisier, the more their spectrum resembles the others.
    amplification = np.maximum(np.linalg.norm(np.linalg.pinv(peaks.spectra, 1e-2), axis=0), 1.0)
    noises = noise * np.where(peaks.trilinear, 1.0, amplification)
    windows, shapes = np.ones_like(peaks.windows), peaks.shapes
    for peak, amounts in enumerate(peaks.amounts.T):
        unconstrained = peaks.curves[:, :, peak] + residuals[:, :, peak]
        showing = _above_noise(unconstrained / noises[peak], amounts)
        if not showing.any():
            continue
        # Of the stretches that show, those in which the component itself has a part.
        stretches = np.where(showing, np.cumsum(np.diff(showing, prepend=False)), 0)
        under_peak = showing & (shapes[:, peak] > thresholds.PEAK_FOOT * shapes[:, peak].max())
        if under_peak.any():
            showing = np.isin(stretches, stretches[under_peak])
        first, last = np.flatnonzero(showing)[[0, -1]]
        margin = 1 + (last - first) // _POINTS_PER_MARGIN
        windows[: max(first - margin, 0), peak] = False
        windows[last + margin + 1 :, peak] = False
    return peaks.within(windows)


def _above_noise(curves: Floats, amounts: Floats) -> Mask:
    """The retention times at which curves with unit noise show: in their weighted mean, or in their sum of squares."""
    injections = len(curves)
    mean = np.abs(amounts @ curves) / max(np.linalg.norm(amounts), 1e-300)
    chi2 = np.sum(curves**2, axis=0)
    # Five standard deviations, and something more for the long tail that few degrees of freedom have.
    chi2_limit = injections + 5 * np.sqrt(2 * injections) + 10
    beyond_rounding = chi2 > 1e-9 * chi2.max()
    return np.asarray(((mean > thresholds.PEAK_ABOVE_NOISE) | (chi2 > chi2_limit)) & beyond_rounding)


def split_at_valleys(peaks: Peaks) -> Peaks:
    """Free curves with one spectrum can be told apart only by ending their windows at the valley."""
    windows, apexes = peaks.windows.copy(), peaks.apexes
    for peak, other in np.argwhere(peaks.spectra @ peaks.spectra.T > thresholds.SAME_SPECTRUM):
        if apexes[peak] == apexes[other] or peaks.trilinear[peak]:
            continue
        after_valley = valley_of(peaks, peak, other).point + 1
        if apexes[peak] < apexes[other]:
            windows[after_valley:, peak] = False
        else:
            windows[:after_valley, peak] = False
        windows[apexes[peak], peak] = True
    return peaks.within(windows)


def valley_of(peaks: Peaks, one: int, other: int) -> Valley:
    """Where the sum of two components is lowest between their tops."""
    apexes = peaks.apexes
    first, last = sorted((apexes[one], apexes[other]))
    between = peaks.curves[:, first : last + 1, [one, other]]
    heights = np.abs(between.sum(axis=(0, 2))) + 1e-300
    lowest = int(heights[: max(last - first, 1)].argmin())
    return Valley(first + lowest, float(heights.min() / heights[[0, -1]].min()))


def have_several_maxima(scores: Floats, peaks: Peaks) -> Mask:
    """Such as a baseline, or isomers with one spectrum."""
    residuals, noise = residual_along_spectra(scores, peaks)
    unconstrained, amounts = peaks.curves + residuals, unit_columns(peaks.amounts)
    several = np.zeros(peaks.count, dtype=bool)
    for peak, window in enumerate(peaks.windows.T):
        curves = unconstrained[:, window, peak]
        if peaks.trilinear[peak]:
            curves = (amounts[:, peak] @ curves)[None]
        at_odds = np.sum((curves - one_peak_each(curves)) ** 2) - _NOISE_AT_ODDS * noise**2 * curves.size
        several[peak] = at_odds > thresholds.SEVERAL_MAXIMA**2 * np.sum(curves**2)
    return several
