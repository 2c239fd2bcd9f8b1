"""Whether a component that is held to one shape departs from it."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from analysis.chromatography.newton import FreeCurves, Shared
from analysis.chromatography.windows import misses_of
from analysis.numerics.svd import decompose, noise_edge
from analysis.schema.dataset import Floats

# A departure counts if it stands this far above the noise edge, or is a trend of this many standard errors.
# The bar is low, as a needless freedom costs a little precision, and a missed drift costs the truth.
_ABOVE_EDGE, _TREND = 1.05, 3.0
# Below this share of the peak, it is rounding.
_MATTERS = 1e-5


def departures_of(free: FreeCurves, blocks: list[slice]) -> Floats:
    """For each trilinear component, the clearest sign of drift, over what would be allowed."""
    peaks = free.peaks
    found = np.zeros(peaks.count)
    if not peaks.trilinear.any():
        return found
    misses, noise = misses_of(free.scores, peaks)
    shared = Shared.of(free, peaks.curves)
    spread = shared.spread()
    for n in np.flatnonzero(peaks.trilinear).tolist():
        least = _MATTERS * float(np.linalg.norm(peaks.curves[:, :, n]))
        edge = _ABOVE_EDGE * noise * noise_edge(len(misses), int(peaks.windows[:, n].sum()))
        found[n] = max(
            _any_pattern(free, misses, n) / max(edge, 10 * least),
            _steady_trend(shared, spread, blocks, n) / max(_TREND * noise, least),
        )
    return found


def _any_pattern(free: FreeCurves, misses: Floats, n: int) -> float:
    """The largest singular value of the residual under the peak."""
    peaks, tables = free.peaks, [misses[:, :, n]]
    # A bilinear neighbour takes up all that lies along its spectrum, so look across that too.
    beside = peaks.spectra[~peaks.trilinear & (np.abs(free.shapes[:, n]) @ peaks.windows > 0.05)]
    across = peaks.spectra[n] - peaks.spectra[n] @ np.linalg.pinv(beside) @ beside
    if len(beside) and np.linalg.norm(across) > 1e-3:
        tables.append(free.residual @ across / np.linalg.norm(across))
    return max(float(decompose(table[:, peaks.windows[:, n]], 1).values[0]) for table in tables)


def _steady_trend(shared: Shared, spread: Floats, blocks: list[slice], n: int) -> float:
    """The score test for a peak that moves or widens from injection to injection, or with its own share.

    Such a drift goes along with the kinetics. The spectra take up much of it, and so it biases the
    constants well before it shows as a pattern.
    """
    free = shared.free
    peaks, shape, amounts = free.peaks, free.shapes[:, n], np.abs(free.peaks.amounts)
    trends = (
        np.concatenate([np.linspace(0, 1, block.stop - block.start) for block in blocks]),
        np.linspace(0, 1, len(amounts)),
        amounts[:, n] / (amounts.sum(axis=1) + 1e-300),
    )
    width = 1 / (2 * np.sqrt(np.pi) * max(shape @ shape, 1 / len(shape)))  # its standard deviation, in points
    clearest = 0.0
    for order in (1, 2):
        change = gaussian_filter1d(shape, max(width / 3, 0.5), order=order, mode="nearest")
        for trend in trends:
            pattern = np.outer(trend * peaks.amounts[:, n], change)[:, :, None] * peaks.spectra[n]
            left = pattern - free.fitted_to(pattern).curves @ peaks.spectra
            along = free.slopes(peaks.curves, left)
            variance = float(np.vdot(left, left) - along @ spread @ along)
            if variance > 1e-6 * np.vdot(pattern, pattern):
                score = float(np.vdot(left, free.residual) - along @ spread @ shared.downhill)
                clearest = max(clearest, abs(score) / np.sqrt(variance))
    return clearest
