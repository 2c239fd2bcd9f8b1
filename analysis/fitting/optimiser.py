"""Bounded Levenberg-Marquardt that always returns its best point, and why it stopped.

It is written here because SciPy's cannot stop on a clock, nor on a gain measured against the noise,
which is what ends the walk along a flat valley.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.fitting.model import ModelError
from analysis.fitting.projection import Problem
from analysis.schema.dataset import Floats

MAX_STEPS = 150
# A search ends when a step can gain no more than this many residual variances.
ROUGH, FINE, FINEST = 1e-2, 1e-4, 1e-9
LONGEST_STEP = 2.0
# In residual variances, for a step of 1 along a valley.
NOT_WORTH_IT = 0.5

Stop = Literal["converged", "step limit", "time limit", "model failed"]
# An extra residual, to be brought to zero, and its gradient.
Tether = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Optimum:
    x: Floats
    cost: float
    stop: Stop
    steps: int


def minimise(
    problem: Problem, start: Floats, deadline: float, tolerance: float = FINE, tether: Tether | None = None
) -> Optimum:
    low, high = np.array([(p.low, p.high) for p in problem.model.parameters]).reshape(-1, 2).T
    x = np.clip(start, low, high)
    points = problem.observations.points

    def evaluate(at: Floats) -> tuple[float, Floats, Floats]:
        projection = problem.project(at)
        jacobian = problem.jacobian(projection).reshape(len(at), projection.residual.size)
        cost, curvature = projection.cost, jacobian @ jacobian.T
        downhill = jacobian @ projection.residual.ravel()
        if tether is not None:
            miss, gradient = tether(at)
            cost, curvature = cost + miss**2, curvature + np.outer(gradient, gradient)
            downhill = downhill - miss * gradient
        if not np.isfinite(cost + curvature.sum()):
            raise ModelError("the fit's residual is not finite")
        return cost, curvature, downhill

    try:
        cost, curvature, downhill = evaluate(x)
    except ModelError:
        return Optimum(x, np.inf, "model failed", 0)
    radius = 1.0
    for steps in range(MAX_STEPS):
        moving = ~(((x <= low) & (downhill < 0)) | ((x >= high) & (downhill > 0)))
        step = np.zeros_like(x)
        if moving.any():
            variance = cost / points if tolerance > FINEST else 0.0
            step[moving] = _step_within(curvature[np.ix_(moving, moving)], downhill[moving], radius, variance)
        if 2 * step @ downhill - step @ curvature @ step <= tolerance * cost / points or radius < 1e-10:
            return Optimum(x, cost, "converged", steps)
        if time.monotonic() > deadline:
            return Optimum(x, cost, "time limit", steps)
        trial = np.clip(x + step, low, high)
        step = trial - x
        promised = 2 * step @ downhill - step @ curvature @ step
        try:
            found = evaluate(trial)
        except ModelError:
            found = (np.inf, curvature, downhill)
        gained, length = cost - found[0], float(np.linalg.norm(step))
        if gained > 0:
            x, (cost, curvature, downhill) = trial, found
        if promised <= 0 or gained < 0.25 * promised:
            radius = max(length / 4, 1e-11)
        elif gained > 0.75 * promised:
            radius = min(max(radius, 2 * length), LONGEST_STEP)
    return Optimum(x, cost, "step limit", MAX_STEPS)


def _step_within(curvature: Floats, downhill: Floats, radius: float, variance: float) -> Floats:
    """The Gauss-Newton step, damped until it is no longer than the radius.

    It leaves out directions that the data hardly fixes and that promise little, or the search would
    creep along a flat valley for gains that mean nothing.
    """
    values, vectors = np.linalg.eigh(curvature)
    along = vectors.T @ downhill
    along[(values < variance) & (2 * np.abs(along) < NOT_WORTH_IT * variance)] = 0.0
    values = np.maximum(values, 0.0) + 1e-15 * max(values[-1], 1e-150)
    damping = 0.0
    for _ in range(30):
        step = along / (values + damping)
        length = float(np.sqrt(step @ step))
        if length <= 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / float(step @ (step / (values + damping)))
    return np.asarray(vectors @ step)


def cost_at(problem: Problem, x: Floats) -> float:
    try:
        return problem.project(x).cost
    except ModelError:
        return np.inf


def search(
    problem: Problem, starts: list[Floats], tries: int, deadline: float, *, trust_first: bool = True
) -> list[Optimum]:
    """Descend from the most promising starts, the first always among them if it is trusted. Best first."""
    chosen, others = (starts[:1], starts[1:]) if trust_first else ([], starts)
    if len(others) > tries - len(chosen) > 0:
        others = sorted(others, key=lambda x: cost_at(problem, x) if time.monotonic() < deadline else np.inf)
    # A short single trace costs nothing to converge to the last digit.
    seen = problem.observations
    tolerance = FINEST if seen.points < 200 and len(seen.channel_sd) == 1 else FINE
    optima = [minimise(problem, x, deadline, tolerance) for x in [*chosen, *others][:tries]]
    return sorted(optima, key=lambda optimum: optimum.cost)
