"""Where each component elutes, and whether in one peak."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from analysis.chromatography.alternating import one_peak_each
from analysis.chromatography.peaks import Peaks
from analysis.numerics.nnls import Mask
from analysis.schema.dataset import Floats

# Spectra with a cosine above this cannot part two peaks.
_SAME_SPECTRUM = 0.999
# A component is left more than one maximum if this share of it is at odds with having one.
_NOT_ONE_PEAK = 0.05


def misses_of(scores: Floats, peaks: Peaks) -> tuple[Floats, float]:
    """The residual along each component's spectrum, and its noise, which a misfit in few places leaves alone."""
    residual = scores - peaks.curves @ peaks.spectra
    return residual @ peaks.spectra.T, max(1.0, float(np.median(np.abs(residual))) / 0.6745)


def unmixed(scores: Floats, peaks: Peaks) -> Peaks:
    """Free curves can hold a copy of any other component at no cost. That copy is handed back.

    It is found as a baseline is: by fitting the other components to the points that do not stand above them.
    """
    curves, spectra = peaks.curves.reshape(-1, peaks.count).copy(), peaks.spectra.copy()
    for n in np.flatnonzero(~peaks.trilinear):
        dual = np.linalg.pinv(spectra)[:, n]
        own, others = scores.reshape(len(curves), -1) @ dual, np.arange(peaks.count) != n
        noise, kept = np.linalg.norm(dual), np.ones(len(own), dtype=bool)
        beside = curves[:, others]
        for _ in range(40):
            shares = np.linalg.lstsq(beside[kept].T @ beside[kept], beside[kept].T @ own[kept], 1e-10)[0]
            # Running means along retention, as a tail is low but long.
            left = uniform_filter1d((own - beside @ shares).reshape(scores.shape[:2]), 5, axis=1).ravel()
            kept, before = left < noise, kept
            if np.sum(kept != before) <= len(own) / 1000:
                break
        curves[:, n] = own - beside @ shares
        spectra[others] += np.outer(shares, spectra[n])
    lengths = np.linalg.norm(spectra, axis=1)
    return replace(
        peaks, curves=(curves * lengths).reshape(peaks.curves.shape), spectra=spectra / lengths[:, None]
    )


def windowed(scores: Floats, peaks: Peaks) -> Peaks:
    """Each window spans all that stands above the noise, and a margin for the tails that do not."""
    misses, least_noise = misses_of(scores, peaks)
    # Free curves are the noisier, the more their spectrum resembles the others.
    noises = np.where(peaks.trilinear, 1.0, np.linalg.norm(np.linalg.pinv(peaks.spectra, 1e-2), axis=0))
    injections, points, _ = scores.shape
    windows, shapes = np.ones((points, peaks.count), dtype=bool), peaks.shapes
    for n, amounts in enumerate(peaks.amounts.T):
        wanted, noise = peaks.curves[:, :, n] + misses[:, :, n], least_noise * max(noises[n], 1.0)
        mean = np.abs(amounts @ wanted) / max(np.linalg.norm(amounts), 1e-300)
        power = np.sum(wanted**2, axis=0) / noise**2
        showing = (mean > 4 * noise) | (power > injections + 5 * np.sqrt(2 * injections) + 10)
        showing &= power > 1e-9 * power.max()
        if not showing.any():
            continue
        # Of the stretches that show, those in which the component itself has a part.
        stretches = np.cumsum(np.diff(showing, prepend=False)) * showing
        own = np.unique(stretches[showing & (shapes[:, n] > 0.02 * shapes[:, n].max())])
        first, last = np.flatnonzero(np.isin(stretches, own) if len(own) else showing)[[0, -1]]
        margin = 1 + (last - first) // 10
        windows[: max(first - margin, 0), n] = windows[last + margin + 1 :, n] = False
    return replace(peaks, curves=peaks.curves * windows, windows=windows)


def parted(peaks: Peaks) -> Peaks:
    """Curves that are free, under one spectrum, can only be parted at the valley."""
    windows, apexes = peaks.windows.copy(), peaks.apexes
    for n, other in np.argwhere(peaks.spectra @ peaks.spectra.T > _SAME_SPECTRUM):
        if apexes[n] != apexes[other] and not peaks.trilinear[n]:
            valley = valley_of(peaks, n, other)[0] + 1
            windows[slice(valley, None) if apexes[n] < apexes[other] else slice(valley), n] = False
            windows[apexes[n], n] = True
    return replace(peaks, curves=peaks.curves * windows, windows=windows)


def valley_of(peaks: Peaks, n: int, other: int) -> tuple[int, float]:
    """Where two components are lowest between their tops, and how low against the lesser top."""
    first, last = sorted(peaks.apexes[each] for each in (n, other))
    heights = np.abs(peaks.curves[:, first : last + 1, [n, other]].sum(axis=(0, 2))) + 1e-300
    return first + int(heights[: max(last - first, 1)].argmin()), float(
        heights.min() / heights[[0, -1]].min()
    )


def have_several_peaks(scores: Floats, peaks: Peaks) -> Mask:
    """Such as a baseline, or isomers with one spectrum."""
    misses, noise = misses_of(scores, peaks)
    several = np.zeros(peaks.count, dtype=bool)
    for n, window in enumerate(peaks.windows.T):
        wanted, amounts = (peaks.curves + misses)[:, window, n], peaks.amounts[:, n]
        if peaks.trilinear[n]:
            wanted = (amounts @ wanted)[None] / (np.linalg.norm(amounts) + 1e-300)
        at_odds = np.sum((wanted - one_peak_each(wanted)) ** 2) - 1.5 * noise**2 * wanted.size
        several[n] = at_odds > _NOT_ONE_PEAK**2 * np.sum(wanted**2)
    return several
