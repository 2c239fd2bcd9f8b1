"""Weighted alternating least squares: data ~ profiles @ spectra.T, under constraints on each mode.

With a weight for each row times one for each channel, all rows share one Gram matrix, and so do all
channels. Each half-step therefore solves for all of them at once, and never forms a residual.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.resolution.constraints import Constraint, Known, System
from analysis.schema.dataset import Floats
from analysis.schema.result.resolution import ResolutionStop

# Convergence is judged over this many iterations, so that one rise in error does not end the run.
PATIENCE = 8
# A constraint is obeyed if nothing is further from it than this share.
OBEYED = 1e-9
_ROUNDS = 2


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
    stopped: ResolutionStop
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
    for_profiles, for_spectra = (
        HalfStep(on_profiles, data.row_weights),
        HalfStep(on_spectra, data.channel_weights),
    )
    best: tuple[Floats, Floats] | None = None
    least: list[float] = []
    stopped: ResolutionStop = "iteration_limit"
    while len(least) < max_iterations:
        ahead = spectra + run / (run + 2) * (spectra - before)
        profiles = for_profiles.solve(*data.for_profiles(ahead))
        gram, moments = data.for_spectra(profiles)
        found = for_spectra.solve(gram, moments)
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


class HalfStep:
    """Solves for one mode, again and again: exactly for the constraints that can be posed.

    The others are met by a few rounds of ADMM (Huang, Sidiropoulos and Liavas 2016), which carry on from
    one call to the next. Shaping each column just once would leave the fit well short of its best, since
    the noise that it takes out of one component is largely cancelled by noise in the others.
    """

    def __init__(self, constraints: Sequence[Constraint], weights: Floats) -> None:
        self.constraints, self.weights = constraints, weights
        self.exact = all(constraint.posed for constraint in constraints)
        self.factor: Floats | None = None
        self.duals: Floats | float = 0.0

    def solve(self, gram: Floats, moments: Floats) -> Floats:
        if self.factor is None or self.exact:
            self.factor = self._posed(gram, moments)
        factor = self.factor
        if not self.exact:
            sizes = np.sqrt(np.maximum(np.diag(gram), 1e-100))
            values = np.linalg.eigvalsh(gram / np.outer(sizes, sizes))
            # The usual choices: a penalty between the extreme curvatures, and over-relaxation.
            pull = 0.3 * sizes**2 * np.sqrt(max(values[0], 1e-6) * max(values[-1], 1.0))
            for _ in range(_ROUNDS):
                free = self._posed(gram + np.diag(pull), moments + pull * (factor - self.duals))
                wanted = 1.6 * free - 0.6 * factor + self.duals
                factor = _shaped(wanted, self.constraints, self.weights)
                self.duals = wanted - factor
        self.factor = factor
        for constraint in self.constraints:
            factor = constraint.finish(factor)
        return factor

    def _posed(self, gram: Floats, moments: Floats) -> Floats:
        system = System(gram, moments, np.ones(len(gram), dtype=bool))
        for constraint in self.constraints:
            constraint.pose(system)
        return system.solve(None if self.factor is None else self.factor > 0)


def solve_mode(
    gram: Floats,
    moments: Floats,
    constraints: Sequence[Constraint],
    weights: Floats,
    previous: Floats | None = None,
) -> Floats:
    """One half-step on its own. The `previous` factor only saves time."""
    step = HalfStep(constraints, weights)
    if step.exact:
        step.factor = previous
    for _ in range(0 if step.exact else 3):
        step.solve(gram, moments)
    return step.solve(gram, moments)


def _shaped(factor: Floats, constraints: Sequence[Constraint], weights: Floats) -> Floats:
    return np.column_stack([_shaped_column(k, c, constraints, weights) for k, c in enumerate(factor.T)])


def _shaped_column(
    component: int, column: Floats, constraints: Sequence[Constraint], weights: Floats
) -> Floats:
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
    for _ in range(600):
        broken = [constraint.name for constraint in constraints if constraint.violation(factor) > OBEYED]
        if not broken:
            break
        for constraint in constraints:
            factor = constraint.finish(factor)
        factor = _shaped(factor, constraints, weights)
    return factor, broken


def _cost(data: WeightedData, spectra: Floats, gram: Floats, moments: Floats) -> float:
    explained = np.vdot(spectra * data.channel_weights[:, None], 2 * moments - spectra @ gram)
    return max(data.sum_of_squares - float(explained), 0.0)
