"""Alternating least squares in three modes, with the constraints of the two-way resolution in each."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from analysis.chromatography.peaks import Peaks
from analysis.chromatography.weighting import Cube
from analysis.numerics.nnls import Mask
from analysis.resolution.als import PATIENCE, Stop, solve_mode
from analysis.resolution.constraints import Closure, Constraint
from analysis.schema.dataset import Floats


@dataclass(frozen=True)
class Shaping:
    on_spectra: Sequence[Constraint]
    on_amounts: Sequence[Constraint]
    nonnegative: bool  # of the elution curves
    unimodal: Mask


@dataclass(frozen=True)
class Resolved:
    peaks: Peaks
    spectra: Floats  # (channel, component), in the data's units, on the scale that constraints have set
    amounts: Floats  # (injection, component), to match
    cost: float
    iterations: int
    stopped: Stop


def alternate_modes(
    cube: Cube, start: Peaks, shaping: Shaping, most: int, deadline: float, scales: Floats | None = None
) -> Resolved:
    """Each component's curves in turn, then all spectra. `scales` multiply the amounts to begin with."""
    scales = np.ones(start.count) if scales is None else scales
    scores = cube.scores.reshape(-1, cube.scores.shape[2])
    # Components first, so that each one's table of curves is contiguous.
    curves = np.ascontiguousarray((start.curves * scales).transpose(2, 0, 1))
    flat, whitened = curves.reshape(start.count, -1), cube.basis @ start.spectra.T / scales
    total, sd = float(np.vdot(scores, scores)), cube.channel_sd[:, None]
    costs: list[float] = []
    stopped: Stop = "iteration_limit"
    while len(costs) < most:
        gram, moments = whitened.T @ whitened, whitened.T @ cube.basis @ scores.T
        for n in range(start.count):
            wanted = (flat[n] + (moments[n] - gram[n] @ flat) / gram[n, n]).reshape(curves[n].shape)
            curves[n] = _shaped(n, wanted, curves[n], start, shaping, cube.weights)
        for closure in (each for each in shaping.on_amounts if isinstance(each, Closure)):
            amounts = curves.sum(axis=2).T / cube.weights[:, None]
            curves *= _ratio(closure.finish(amounts), amounts).T[:, :, None]
        gram, moments = flat @ flat.T, cube.basis @ (flat @ scores).T
        found = solve_mode(gram, moments * sd, shaping.on_spectra, cube.channel_sd**-2, whitened * sd) / sd
        costs.append(total - float(np.vdot(found, 2 * moments - found @ gram)))
        # A component that has vanished keeps its spectrum, and so its chance to come back.
        whitened = np.where(np.any(cube.basis.T @ found, axis=0), found, whitened)
        if len(costs) > PATIENCE and costs[-1 - PATIENCE] - costs[-1] < max(2.0, 1e-3 * costs[-1]):
            stopped = "converged"
            break
        if time.monotonic() > deadline:
            stopped = "time_limit"
            break
    spectra = whitened.T @ cube.basis
    lengths = np.linalg.norm(spectra, axis=1)
    peaks = replace(start, curves=curves.transpose(1, 2, 0) * lengths, spectra=spectra / lengths[:, None])
    amounts = curves.sum(axis=2).T / cube.weights[:, None]
    return Resolved(peaks, whitened * sd, amounts, costs[-1], len(costs), stopped)


def _shaped(
    n: int, wanted: Floats, before: Floats, peaks: Peaks, shaping: Shaping, weights: Floats
) -> Floats:
    """The nearest curves that obey, injections by retention times."""

    def elution(rows: Floats) -> Floats:
        window = peaks.windows[:, n]
        shaped = np.zeros_like(rows)
        shaped[:, window] = one_peak_each(rows[:, window]) if shaping.unimodal[n] else rows[:, window]
        return np.maximum(shaped, 0.0) if shaping.nonnegative else shaped

    def amounts(column: Floats) -> Floats:
        column = column / weights
        for constraint in shaping.on_amounts:
            column = constraint.shape(n, column, weights**2)
        return np.asarray(column * weights)

    if not peaks.trilinear[n]:
        curves = elution(wanted)
        sums = curves.sum(axis=1)
        return np.asarray(curves * _ratio(amounts(sums), sums)[:, None])
    held = before.sum(axis=1) if before.any() else np.maximum(wanted, 0.0).sum(axis=1)
    shape = elution((held @ wanted)[None])[0]
    if not shape.sum() > 0:
        return np.zeros_like(wanted)
    shape /= shape.sum()
    return np.outer(amounts(wanted @ shape / (shape @ shape)), shape)


def one_peak_each(rows: Floats) -> Floats:
    """Each row made to rise and then fall, by least squares about the top of its running mean.

    The rows are set end to end on steps too high to interfere, so that two regressions do for them all.
    """
    count, points = rows.shape
    tops = uniform_filter1d(rows, max(3, points // 12) | 1, axis=1).argmax(axis=1)
    sizes = np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    steps, found = 4.0 * np.arange(count)[:, None], np.empty_like(rows)
    rising = np.arange(points) < tops[:, None]
    for side, sign in ((rising, 1), (~rising, -1)):
        if side.any():
            found[side] = isotonic_regression((sign * rows / sizes + steps)[side]).x
    return np.asarray(np.where(rising, 1, -1) * (found - steps) * sizes)


def _ratio(wanted: Floats, present: Floats) -> Floats:
    return np.asarray(np.divide(wanted, present, out=np.ones_like(present), where=present != 0))
