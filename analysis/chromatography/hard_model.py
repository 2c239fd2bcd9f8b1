"""The mechanism as a constraint: constants, spectra and shapes by least squares on all injections at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from analysis.chromatography.amounts import AmountModel, Reduction, whitening
from analysis.chromatography.assignment import Assigner, Assignment, Pairs
from analysis.chromatography.gauss_newton import LEAST_DAMPING, FreeCurves, Linearisation, Step, damped_step
from analysis.chromatography.peaks import Peaks
from analysis.fitting.optimiser import Optimum, cost_at, minimise
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

_MAX_ROUNDS = 25
_FIRST_DAMPING = 10 * LEAST_DAMPING
# In residual variances: spectra and shapes have settled when they gain less than the first, and the constants
# stand still when they gain less than the second.
_SETTLED_GAIN, _STILL_GAIN = 0.3, 0.02
# A component of pure noise never stops gaining a little. So it is enough that the constants stand still this long.
_STILL_ROUNDS = 3
# The volumes are judged once spectra and shapes gain less than this share of the constants' cost.
_NEARLY_SETTLED = 0.01
# The scatter of the volumes has settled when it changes by no more than this share.
_SETTLED_SCATTER = 0.1
_LEAST_DEGREES_FOR_SCATTER = 3


@dataclass(frozen=True)
class HardModel:
    model: AmountModel
    optimum: Optimum
    pairs: Pairs
    peaks: Peaks  # with the amounts that the mechanism gives


def fit_hard_model(assigner: Assigner, start: Assignment, deadline: float) -> HardModel:
    """The constants are fitted to the reduced data, and the reduction is made afresh there, until both settle."""
    model, optimum = assigner.model(start.pairs), start.optimum
    steps, still_rounds, settled = optimum.steps, 0, False
    for _ in range(_MAX_ROUNDS):
        reduction, before = model.reduction, optimum
        amounts = model.amounts(before.x)
        rounding = 1e-9 * _cost(reduction, reduction.linearised.free, amounts)
        free, gain, _ = _step_towards(reduction, amounts)
        amounts = reduction.rescaled(free, amounts)
        scatter = reduction.volume_scatter
        if still_rounds or gain < max(1.0, _NEARLY_SETTLED * before.cost):
            scatter = _volume_scatter(free, reduction, amounts, len(before.x))
        linearised = Linearisation.of(free, _with_amounts(free, reduction, amounts).curves)
        model = assigner.model(start.pairs, replace(reduction, linearised=linearised, volume_scatter=scatter))
        optimum = minimise(model.problem, before.x, deadline)
        steps += optimum.steps

        variance = max(optimum.cost / len(model.reduction.trace), 1.0)
        gain_of_constants = cost_at(model.problem, before.x) - optimum.cost
        stand_still = (
            gain_of_constants < _STILL_GAIN * variance and abs(before.cost - optimum.cost) < variance
        )
        still_rounds = still_rounds + 1 if stand_still else 0
        peaks_settled = still_rounds >= _STILL_ROUNDS or gain < max(_SETTLED_GAIN * variance, rounding)
        settled = peaks_settled and abs(scatter - reduction.volume_scatter) <= _SETTLED_SCATTER * scatter
        if settled or optimum.stop in ("time limit", "model failed"):
            break
    stop = "step limit" if optimum.stop == "converged" and not settled else optimum.stop
    peaks = _with_amounts(model.reduction.linearised.free, model.reduction, model.amounts(optimum.x))
    return HardModel(model, replace(optimum, stop=stop, steps=steps), start.pairs, peaks)


def _cost(reduction: Reduction, free: FreeCurves, amounts: Floats) -> float:
    """That of the free curves, and what it adds to hold them to these amounts."""
    misses = reduction.misses(free, reduction.rescaled(free, amounts))
    return free.cost + float(np.sum(misses**2))


def _step_towards(reduction: Reduction, amounts: Floats) -> Step:
    """Better spectra and shapes for these amounts."""
    misses = reduction.misses(reduction.linearised.free, amounts)
    return damped_step(
        reduction.linearised,
        lambda free: _cost(reduction, free, amounts),
        _FIRST_DAMPING,
        added_curvature=reduction.curvature,
        added_descent=misses.T.ravel() @ reduction.sensitivity,
    )


def _with_amounts(free: FreeCurves, reduction: Reduction, amounts: Floats) -> Peaks:
    """The best curves whose amounts are these, as far as the injected volumes are exact."""
    multipliers = np.zeros_like(free.peaks.amounts)
    misses = reduction.misses(free, amounts)
    multipliers[:, reduction.components] = -np.einsum("kij,ki->kj", reduction.whitenings, misses)
    return free.moved_by(multipliers)


def _volume_scatter(free: FreeCurves, reduction: Reduction, amounts: Floats, parameters: int) -> float:
    """The relative standard deviation s of the injected volume, or zero if noise explains the misses.

    An error of volume moves an injection along its own whitened amounts e. Its miss d in that direction then has
    the variance 1 + s^2 |e|^2. The s is found at which the sum of d^2 / (1 + s^2 |e|^2) equals its degrees of
    freedom (Paule and Mandel 1982).
    """
    whiten = whitening(free, reduction.components)
    expected = amounts @ whiten
    misses = (free.peaks.amounts[:, reduction.components] - amounts) @ whiten
    squared_lengths = np.maximum(np.sum(expected**2, axis=1), 1e-300)
    squared_misses = np.sum(expected * misses, axis=1) ** 2 / squared_lengths
    # With several peaks, their ratios fix the constants, and only the response factors rest on the totals.
    peak_count = len(reduction.components)
    degrees_of_freedom = len(amounts) - (peak_count if peak_count > 1 else 1 + parameters)
    if degrees_of_freedom < _LEAST_DEGREES_FOR_SCATTER:
        return 0.0

    def excess(scatter: float) -> float:
        return float(np.sum(squared_misses / (1 + scatter**2 * squared_lengths))) - degrees_of_freedom

    if excess(0.0) < thresholds.VOLUME_SIGNIFICANCE * np.sqrt(2 * degrees_of_freedom):
        return 0.0
    if excess(thresholds.WORST_INJECTOR) > 0:
        return thresholds.WORST_INJECTOR
    return float(brentq(excess, 0.0, thresholds.WORST_INJECTOR, xtol=1e-9))
