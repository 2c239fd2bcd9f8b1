"""The stretches of a record over which the signal changes at a steady rate, as in respirometry.

The record is cut, by dynamic programming, into the straight pieces that cost least. A curve gets cut too, so only
pieces that are long, and no more bent than the noise or a small share of their slope allows, are kept.
"""

from itertools import pairwise

import numpy as np

from analysis.fitting.autocorrelation import structure_of
from analysis.fitting.intervals import linear_estimate
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import ErrorSource, Estimate
from analysis.schema.result.observed import Stretch

# Pieces begin and end at no more than this many places.
_MOST_CUTS = 240
_LEAST_ROWS, _LEAST_FOR_PARABOLA = 8, 6
# A piece is tested for a bend at this many standard errors, as there are many pieces.
_BENT = 3.0


def linear_stretches(times: Floats, signal: Floats, unit: str) -> list[Stretch]:
    if len(times) < 2 * _LEAST_ROWS or not np.ptp(signal):
        return []
    cuts = _best_cuts((times - times[0]) / np.ptp(times), (signal - signal.mean()) / np.ptp(signal))
    pieces = [slice(first, stop) for first, stop in pairwise(cuts)]
    # Neighbours that are straight together were parted by slow noise.
    joined = pieces[:1]
    for piece in pieces[1:]:
        both = slice(joined[-1].start, piece.stop)
        slopes = [
            np.polyfit(times[rows] - times[rows][0], signal[rows], 1)[0] for rows in (joined[-1], piece)
        ]
        are_alike = abs(slopes[0] - slopes[1]) <= thresholds.STRAIGHT * max(np.abs(slopes))
        joined[-1:] = (
            [both] if are_alike and _stretch(times[both], signal[both], unit) else [joined[-1], piece]
        )
    long_enough = [
        rows for rows in joined if np.ptp(times[rows]) >= thresholds.SHORTEST_STRETCH * np.ptp(times)
    ]
    return [found for rows in long_enough if (found := _stretch(times[rows], signal[rows], unit))]


def initial_slope(times: Floats, signal: Floats, unit: str, *, is_bent: bool) -> Estimate | None:
    """From a line or a parabola through the longest beginning that it fits, up to half of the change."""
    way = np.abs(signal - np.median(signal[:3]))
    rows = max(int(np.sum(way <= np.quantile(way, 0.95) / 2)), min(_LEAST_FOR_PARABOLA + 1, len(times)))
    while rows >= _LEAST_FOR_PARABOLA and (span := np.ptp(times[:rows])):
        basis, triangle = np.linalg.qr(np.vander((times[:rows] - times[0]) / span, 4, increasing=True))
        loadings = basis.T @ signal[:rows]
        residual = signal[:rows] - basis @ loadings
        variance = float(residual @ residual) / (rows - 4)
        inflation = structure_of(residual[:, None], variance).inflation
        shows_bend, is_twisted = np.abs(loadings[2:]) > 2 * np.sqrt(variance * inflation)
        if not is_twisted or rows * 2 // 3 < _LEAST_FOR_PARABOLA:
            terms = 3 if is_bent or shows_bend else 2
            weights = np.linalg.pinv(triangle[:terms, :terms])[1] / span
            error = np.linalg.norm(weights) * np.sqrt(variance)
            errors: dict[ErrorSource, float] = {
                "noise": error,
                "correlated_residuals": error * np.sqrt(inflation - 1),
            }
            return linear_estimate(weights @ loadings[:terms], errors, rows - 4, unit)
        rows = rows * 2 // 3
    return None


def _best_cuts(x: Floats, y: Floats) -> list[int]:
    """Row numbers from 0 to the end. Each piece costs its squares, plus three numbers at ln(n) variances each."""
    places = np.unique(np.linspace(0, len(x), min(_MOST_CUTS, len(x)) + 1).round().astype(int))
    sums = np.cumsum(
        np.vstack([np.zeros(6), np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])]), axis=0
    )[places]
    n, sx, sy, sxx, sxy, syy = np.moveaxis(sums[None] - sums[:, None], 2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = syy - sy**2 / n - (sxy - sx * sy / n) ** 2 / (sxx - sx**2 / n)
        squares = np.where((n >= _LEAST_ROWS) & np.isfinite(squares), np.maximum(squares, 0.0), np.inf)
        # The noise about short pieces, which allows for an electrode's slow noise too.
        width = max(len(places) // 16, int(np.argmax(n[0] > _LEAST_ROWS)))
        variance = float(np.median(np.diag(squares, width) / (np.diag(n, width) - 2)))
    variance = max(variance, thresholds.LEAST_PHASE**2 / 12)
    rows = int(places[width])
    local = [
        y[i : i + rows] - np.polyval(np.polyfit(x[i : i + rows], y[i : i + rows], 1), x[i : i + rows])
        for i in range(0, len(x) - rows + 1, rows)
    ]
    typical = sorted(local, key=np.std)[: len(local) // 2 + 1]
    rows_per_point = structure_of(np.concatenate(typical)[:, None], variance).rows_per_independent_row
    price = 3 * np.log(len(x)) * variance * rows_per_point

    costs, before = np.zeros(len(places)), np.zeros(len(places), dtype=int)
    for stop in range(1, len(places)):
        totals = costs[:stop] + squares[:stop, stop] + price
        before[stop] = np.argmin(totals)
        costs[stop] = totals[before[stop]]
    cuts = [len(places) - 1]
    while cuts[-1]:
        cuts.append(before[cuts[-1]])
    return [int(places[cut]) for cut in reversed(cuts)]


def _stretch(times: Floats, signal: Floats, unit: str) -> Stretch | None:
    """None if it is bent."""
    half_span = np.ptp(times) / 2
    scaled = (times - times.mean()) / half_span
    basis, triangle = np.linalg.qr(np.vander(scaled, 3, increasing=True))
    loadings = basis.T @ signal
    residual = signal - basis @ loadings
    variance = float(residual @ residual) / (len(times) - 3)
    structure = structure_of(residual[:, None], variance)
    sd = np.sqrt(variance * structure.inflation)
    slope, bend = loadings[1:] / np.diag(triangle)[1:]
    # At the ends the slope is 2 `bend` more and less than in the middle.
    if abs(loadings[2]) > _BENT * sd and 2 * abs(bend) > thresholds.STRAIGHT * abs(slope):
        return None
    from_noise = np.sqrt(variance) / abs(triangle[1, 1]) / half_span
    slow = (
        from_noise**2 * (structure.inflation - 1)
        + max(loadings[2] ** 2 - sd**2, 0.0) / (triangle[1, 1] * half_span) ** 2
    )
    errors: dict[ErrorSource, float] = {"noise": from_noise, "correlated_residuals": np.sqrt(slow)}
    estimate = linear_estimate(
        slope / half_span, errors, len(times) / structure.rows_per_independent_row - 3, unit
    )
    return Stretch(range=(times[0], times[-1]), slope=estimate)
