"""Alternating least squares in three modes, with the constraints of the two-way resolution in each.

The spectra are solved for together. The curves are updated one component at a time, the others being held
(hierarchical ALS; Cichocki and Phan 2009), so that each can be trilinear or not.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from analysis.chromatography.peaks import Peaks
from analysis.chromatography.weighting import Cube
from analysis.resolution.als import PATIENCE, solve_mode
from analysis.resolution.constraints import Closure, Constraint, smoothing_width
from analysis.schema.dataset import Floats, Mask
from analysis.schema.result.resolution import ResolutionStop

# It has converged when PATIENCE iterations gain less than this much chi-square, or this share of it.
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 2.0, 1e-3


@dataclass(frozen=True)
class PeakConstraints:
    on_spectra: Sequence[Constraint]
    on_amounts: Sequence[Constraint]
    nonnegative: bool  # of the elution curves
    unimodal: Mask  # of each component's elution curves


@dataclass(frozen=True)
class ThreeWaySolution:
    peaks: Peaks
    spectra: Floats  # (channel, component), in the data's units, on the scale that constraints have set
    amounts: Floats  # (injection, component), to match
    cost: float
    iterations: int
    stopped: ResolutionStop

    def take(self, order: list[int]) -> "ThreeWaySolution":
        return replace(
            self, peaks=self.peaks.take(order), spectra=self.spectra[:, order], amounts=self.amounts[:, order]
        )


def alternate_modes(
    cube: Cube,
    start: Peaks,
    constraints: PeakConstraints,
    max_iterations: int,
    deadline: float,
    scales: Floats | None = None,
) -> ThreeWaySolution:
    """Each component's curves in turn, then all spectra. `scales` multiply the amounts to begin with."""
    scales = np.ones(start.count) if scales is None else scales
    scores = cube.scores.reshape(-1, cube.scores.shape[2])
    total, channel_sd = float(np.vdot(scores, scores)), cube.channel_sd[:, None]
    closures = [constraint for constraint in constraints.on_amounts if isinstance(constraint, Closure)]
    # Components first, so that each one's table of curves is contiguous. `unfolded` is a view of them.
    curves = np.ascontiguousarray((start.curves * scales).transpose(2, 0, 1))
    unfolded = curves.reshape(start.count, -1)
    spectra = cube.basis @ start.spectra.T / scales  # (channel, component), whitened

    def amounts() -> Floats:
        return np.asarray(curves.sum(axis=2).T / cube.weights[:, None])

    costs: list[float] = []
    stopped: ResolutionStop = "iteration_limit"
    while len(costs) < max_iterations:
        gram, moments = spectra.T @ spectra, spectra.T @ cube.basis @ scores.T
        for peak in range(start.count):
            unconstrained = unfolded[peak] + (moments[peak] - gram[peak] @ unfolded) / gram[peak, peak]
            projection = _Projection(peak, start.windows[:, peak], constraints, cube.weights)
            table = unconstrained.reshape(curves[peak].shape)
            if start.trilinear[peak]:
                curves[peak] = projection.trilinear(table, curves[peak])
            else:
                curves[peak] = projection.bilinear(table)
        for closure in closures:
            unclosed = amounts()
            curves *= _ratio(closure.finish(unclosed), unclosed).T[:, :, None]

        gram, moments = unfolded @ unfolded.T, cube.basis @ (unfolded @ scores).T
        # The constraints on spectra are in the data's units.
        in_units = solve_mode(
            gram, moments * channel_sd, constraints.on_spectra, cube.channel_sd**-2, spectra * channel_sd
        )
        found = in_units / channel_sd
        costs.append(total - float(np.vdot(found, 2 * moments - found @ gram)))
        # A component that has vanished keeps its spectrum, and so its chance to come back.
        spectra = np.where(np.any(cube.basis.T @ found, axis=0), found, spectra)
        least_gain = max(_LEAST_GAIN, _LEAST_RELATIVE_GAIN * costs[-1])
        if len(costs) > PATIENCE and costs[-1 - PATIENCE] - costs[-1] < least_gain:
            stopped = "converged"
            break
        if time.monotonic() > deadline:
            stopped = "time_limit"
            break

    in_cube = spectra.T @ cube.basis
    lengths = np.linalg.norm(in_cube, axis=1)
    peaks = replace(start, curves=curves.transpose(1, 2, 0) * lengths, spectra=in_cube / lengths[:, None])
    return ThreeWaySolution(peaks, spectra * channel_sd, amounts(), costs[-1], len(costs), stopped)


@dataclass(frozen=True)
class _Projection:
    """Gives the nearest curves of one component that obey the constraints: injections by retention times."""

    peak: int
    window: Mask
    constraints: PeakConstraints
    weights: Floats  # of each injection

    def bilinear(self, table: Floats) -> Floats:
        curves = self._elutions(table)
        sums = curves.sum(axis=1)
        return np.asarray(curves * _ratio(self._amounts(sums), sums)[:, None])

    def trilinear(self, table: Floats, before: Floats) -> Floats:
        """The shape for the amounts as they were, and then the amounts for that shape."""
        amounts = before.sum(axis=1) if before.any() else np.maximum(table, 0.0).sum(axis=1)
        (shape,) = self._elutions((amounts @ table)[None])
        if not shape.sum() > 0:
            return np.zeros_like(table)
        shape /= shape.sum()
        return np.outer(self._amounts(table @ shape / (shape @ shape)), shape)

    def _elutions(self, rows: Floats) -> Floats:
        inside = rows[:, self.window]
        if self.constraints.unimodal[self.peak]:
            inside = one_peak_each(inside)
        if self.constraints.nonnegative:
            inside = np.maximum(inside, 0.0)
        curves = np.zeros_like(rows)
        curves[:, self.window] = inside
        return curves

    def _amounts(self, weighted: Floats) -> Floats:
        amounts = weighted / self.weights
        for constraint in self.constraints.on_amounts:
            amounts = constraint.shape(self.peak, amounts, self.weights**2)
        return np.asarray(amounts * self.weights)


def one_peak_each(rows: Floats) -> Floats:
    """Each row made to rise and then fall, by isotonic regression on either side of the top of its running mean.

    The rows are scaled to within 1, and set end to end on steps of 4. Those are too high for one row to affect
    another, so two regressions do for them all.
    """
    count, points = rows.shape
    odd_width = smoothing_width(points) | 1
    tops = uniform_filter1d(rows, odd_width, axis=1).argmax(axis=1)
    is_rising = np.arange(points) < tops[:, None]
    sizes = np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    steps = 4.0 * np.arange(count)[:, None]
    # The falling side is turned over, so that it rises too.
    signs = np.where(is_rising, 1, -1)
    staircase = signs * rows / sizes + steps
    for side in (is_rising, ~is_rising):
        if side.any():
            staircase[side] = isotonic_regression(staircase[side]).x
    return np.asarray(signs * (staircase - steps) * sizes)


def _ratio(wanted: Floats, present: Floats) -> Floats:
    return np.asarray(np.divide(wanted, present, out=np.ones_like(present), where=present != 0))
