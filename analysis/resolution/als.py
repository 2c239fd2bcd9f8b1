"""Weighted alternating least squares: data ~ profiles @ spectra.T, under constraints on each mode.

With a weight for each row times one for each channel, all rows share one Gram matrix, and so do all
channels. Each half-step therefore solves for all of them at once, and never forms a residual.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from analysis.dataset import Floats
from analysis.resolution.constraints import Constraint, Known, System

Stop = Literal["converged", "iteration_limit", "time_limit"]

# Convergence is judged over this many iterations, so that one rise in error does not end the run.
PATIENCE = 8
# A constraint is obeyed if nothing is further from it than this share.
OBEYED = 1e-9


@dataclass(frozen=True)
class WeightedData:
    """The data is `left @ right.T`, or `left` itself. Compressed, an iteration costs far less."""

    left: Floats
    right: Floats | None
    row_weights: Floats  # one over the variance
    channel_weights: Floats
    left_out: float = 0.0  # the weighted sum of squares that compression dropped

    @cached_property
    def sum_of_squares(self) -> float:
        if self.right is None:
            return float(self.row_weights @ self.left**2 @ self.channel_weights) + self.left_out
        rows = self.left.T * self.row_weights @ self.left
        return float(np.vdot(rows, self.right.T * self.channel_weights @ self.right)) + self.left_out

    def for_profiles(self, spectra: Floats) -> tuple[Floats, Floats]:
        """The Gram matrix and the moments from which the profiles follow."""
        weighted = spectra * self.channel_weights[:, None]
        return spectra.T @ weighted, self.left @ (weighted if self.right is None else self.right.T @ weighted)

    def for_spectra(self, profiles: Floats) -> tuple[Floats, Floats]:
        weighted = profiles * self.row_weights[:, None]
        moments = (weighted.T @ self.left).T
        return profiles.T @ weighted, moments if self.right is None else self.right @ moments


@dataclass(frozen=True)
class Solution:
    profiles: Floats  # rows by components
    spectra: Floats  # channels by components
    cost: float  # the weighted sum of squared residuals
    iterations: int
    stopped: Stop
    broken: tuple[str, ...] = ()  # constraints that could not all be met together


def alternate(
    data: WeightedData,
    spectra: Floats,
    on_profiles: Sequence[Constraint] = (),
    on_spectra: Sequence[Constraint] = (),
    *,
    max_iterations: int = 500,
    tolerance: float = 1e-5,
    deadline: float = np.inf,
) -> Solution:
    """Iterate from `spectra` until PATIENCE iterations gain less than `tolerance` of the cost.

    The spectra are extrapolated along their last step, further each time until the cost rises
    (Nesterov's momentum with restarts). The best iterate is returned, not the last.
    """
    rounding = 1e-14 * data.sum_of_squares
    before, run, cost = spectra, 0, np.inf
    profiles: Floats | None = None
    best: tuple[Floats, Floats] | None = None
    least: list[float] = []
    stopped: Stop = "iteration_limit"
    while len(least) < max_iterations:
        ahead = spectra + run / (run + 2) * (spectra - before)
        profiles = solve_mode(*data.for_profiles(ahead), on_profiles, data.row_weights, profiles)
        gram, moments = data.for_spectra(profiles)
        found = solve_mode(gram, moments, on_spectra, data.channel_weights, spectra)
        cost, previous = _cost(data, found, gram, moments), cost
        if best is None or cost < least[-1]:
            best = (profiles, found)
        least.append(min([cost, *least[-1:]]))
        if run and cost > previous:
            run, cost = 0, previous
        else:
            # A component that has vanished keeps its spectrum, and so its chance to come back.
            before, spectra, run = spectra, np.where(found.any(axis=0), found, spectra), run + 1
        if len(least) > PATIENCE and least[-1 - PATIENCE] - least[-1] <= tolerance * least[-1] + rounding:
            stopped = "converged"
            break
        if time.monotonic() > deadline:
            stopped = "time_limit"
            break
    assert best is not None
    profiles, broken = _settle(best[0], on_profiles, data.row_weights)
    spectra, also_broken = _settle(best[1], on_spectra, data.channel_weights)
    cost = _cost(data, spectra, *data.for_spectra(profiles))
    return Solution(profiles, spectra, cost, len(least), stopped, (*broken, *also_broken))


def solve_mode(
    gram: Floats,
    moments: Floats,
    constraints: Sequence[Constraint],
    weights: Floats,
    previous: Floats | None = None,
) -> Floats:
    """One half-step: exact for the constraints that can be posed, then by shaping for the others."""
    system = System(gram, moments, np.ones(len(gram), dtype=bool))
    for constraint in constraints:
        constraint.pose(system)
    factor = system.solve(None if previous is None else previous > 0)
    if not all(constraint.posed for constraint in constraints):
        # Each component in turn makes up for what shaping did to the others.
        for k in np.flatnonzero(np.diag(system.gram) > 0).tolist():
            wanted = factor[:, k] + (system.moments[:, k] - factor @ system.gram[k]) / system.gram[k, k]
            factor[:, k] = _shaped(k, wanted, constraints, weights)
    for constraint in constraints:
        factor = constraint.finish(factor)
    return factor


def _shaped(component: int, column: Floats, constraints: Sequence[Constraint], weights: Floats) -> Floats:
    for known in constraints:
        if isinstance(known, Known):
            # The other constraints must go round the known values, and not through them.
            column = known.shape(component, column, weights)
            weights = np.where(np.isnan(known.values[:, component]), weights, 1e13 * weights.max())
    for constraint in constraints:
        column = constraint.shape(component, column, weights)
    return column


def _settle(factor: Floats, constraints: Sequence[Constraint], weights: Floats) -> tuple[Floats, list[str]]:
    """Impose the constraints in turn until all hold at once, and name those that never do."""
    for _ in range(300):
        broken = [constraint.name for constraint in constraints if constraint.violation(factor) > OBEYED]
        if not broken:
            break
        for constraint in constraints:
            factor = constraint.finish(factor)
        factor = np.column_stack([_shaped(k, c, constraints, weights) for k, c in enumerate(factor.T)])
    return factor, broken


def _cost(data: WeightedData, spectra: Floats, gram: Floats, moments: Floats) -> float:
    explained = np.vdot(spectra * data.channel_weights[:, None], 2 * moments - spectra @ gram)
    return max(data.sum_of_squares - float(explained), 0.0)
