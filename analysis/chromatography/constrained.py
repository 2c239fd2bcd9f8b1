"""The mechanism as a constraint: constants, spectra and shapes by least squares on all injections at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from analysis.chromatography.amounts import AmountModel, Reduction, whitening
from analysis.chromatography.assignment import Assigned, Assigner
from analysis.chromatography.newton import LEAST_DAMPING, FreeCurves, Shared
from analysis.chromatography.peaks import Peaks
from analysis.fitting.optimiser import Optimum, cost_at, minimise
from analysis.schema.dataset import Floats

MAX_ROUNDS = 25


@dataclass(frozen=True)
class Constrained:
    model: AmountModel
    optimum: Optimum
    peaks: Peaks  # with the amounts that the mechanism gives


def constrain(assigner: Assigner, start: Assigned) -> Constrained:
    """The constants are fitted to the reduced data, and the reduction is made afresh there, until both settle."""
    model, optimum, deadline = assigner.model(start.owners), start.optimum, assigner.study.context.deadline
    steps, idle, settled = optimum.steps, 0, False
    for _ in range(MAX_ROUNDS):
        reduction, amounts = model.reduction, model.amounts(optimum.x)
        free, gain, cost = _stepped(reduction, amounts)
        amounts = reduction.rescaled(free, amounts)
        # The volumes are judged only once nothing else is left to explain the misses.
        near = idle or gain < max(1.0, 0.01 * optimum.cost)
        scatter = _scatter(free, reduction, amounts, len(optimum.x)) if near else reduction.scatter
        shared = Shared.of(free, _held(free, reduction, amounts).curves)
        model = assigner.model(start.owners, replace(reduction, shared=shared, scatter=scatter))
        unmoved, before = cost_at(model.problem, optimum.x), optimum.cost
        optimum = minimise(model.problem, optimum.x, deadline)
        steps += optimum.steps
        variance = max(optimum.cost / len(model.reduction.trace), 1.0)
        # A component of pure noise never stops gaining a little, with no bearing on the constants.
        unchanged = unmoved - optimum.cost < 0.02 * variance and abs(before - optimum.cost) < variance
        idle = idle + 1 if unchanged else 0
        settled = idle > 2 or gain < max(0.3 * variance, 1e-9 * cost)
        settled &= abs(scatter - reduction.scatter) <= 0.1 * scatter
        if settled or optimum.stop in ("time limit", "model failed"):
            break
    stop = "step limit" if optimum.stop == "converged" and not settled else optimum.stop
    peaks = _held(model.reduction.shared.free, model.reduction, model.amounts(optimum.x))
    return Constrained(model, replace(optimum, stop=stop, steps=steps), peaks)


def _stepped(reduction: Reduction, amounts: Floats) -> tuple[FreeCurves, float, float]:
    """Better spectra and shapes for these amounts, what they gained, and the cost before."""
    shared = reduction.shared
    misses = reduction.misses(shared.free, amounts)
    before, damping = shared.free.cost + float(np.sum(misses**2)), 10 * LEAST_DAMPING
    pull = misses.T.ravel() @ reduction.leverage
    for _ in range(8):
        free = shared.after(damping, reduction.curvature, pull)
        if (
            cost := free.cost + float(np.sum(reduction.misses(free, reduction.rescaled(free, amounts)) ** 2))
        ) < before:
            return free, before - cost, before
        damping *= 30
    return shared.free, 0.0, before


def _held(free: FreeCurves, reduction: Reduction, amounts: Floats) -> Peaks:
    forces = np.zeros_like(free.peaks.amounts)
    forces[:, reduction.components] = -np.einsum(
        "kij,ki->kj", reduction.per_injection, reduction.misses(free, amounts)
    )
    return free.pulled(forces)


def _scatter(free: FreeCurves, reduction: Reduction, amounts: Floats, parameters: int) -> float:
    """How much the injected volume varies: the misses along each injection's own total, beyond noise."""
    plain = whitening(free, reduction.components)
    expected, misses = amounts @ plain, (free.peaks.amounts[:, reduction.components] - amounts) @ plain
    squares = np.maximum(np.sum(expected**2, axis=1), 1e-300)
    along = np.sum(expected * misses, axis=1) ** 2 / squares
    count = len(reduction.components)
    freedom = len(along) - (count if count > 1 else 1 + parameters)
    if freedom < 3 or along.sum() < freedom + 3 * np.sqrt(2 * freedom):
        return 0.0

    def excess(scatter: float) -> float:
        return float(np.sum(along / (1 + scatter**2 * squares))) - freedom

    # No injector is worse than this. What is left beyond it is the mechanism's misfit.
    worst = 0.1
    return worst if excess(worst) > 0 else float(brentq(excess, 0.0, worst, xtol=1e-9))
