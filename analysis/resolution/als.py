"""Weighted alternating least squares: data ~ profiles @ spectra.T, under constraints on each mode.

With a weight for each row times one for each channel, all rows share one Gram matrix, and so do all
channels. Each half-step therefore solves for all of them at once, and never forms a residual.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.resolution.constraints import Constraint, Known, NormalEquations
from analysis.schema.dataset import Floats
from analysis.schema.result.resolution import ResolutionStop

# Convergence is judged over this many iterations, so that one rise in error does not end the run.
PATIENCE = 8
# A constraint is obeyed if nothing is further from it than this share.
_OBEYED = 1e-9
_MOST_PROJECTIONS = 600
# Of ADMM: the rounds in each half-step, and the half-steps that one standing alone is given.
_ADMM_ROUNDS, _LONE_HALF_STEPS = 2, 4
# Its penalty, as a share of the geometric mean of the extreme curvatures, and its over-relaxation.
_ADMM_PENALTY, _OVER_RELAXATION = 0.3, 1.6
# In a projection, a known value weighs this many times the heaviest point.
_KNOWN_WEIGHT = 1e13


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
        of_rows = self.left.T * self.row_weights @ self.left
        of_channels = self.right.T * self.channel_weights @ self.right
        return float(np.vdot(of_rows, of_channels)) + self.left_out

    def for_profiles(self, spectra: Floats) -> tuple[Floats, Floats]:
        """The Gram matrix S'WS and the moments DWS, from which the profiles follow."""
        weighted = spectra * self.channel_weights[:, None]
        compressed = weighted if self.right is None else self.right.T @ weighted
        return spectra.T @ weighted, self.left @ compressed

    def for_spectra(self, profiles: Floats) -> tuple[Floats, Floats]:
        """The same for the spectra: C'WC and D'WC."""
        weighted = profiles * self.row_weights[:, None]
        moments = (weighted.T @ self.left).T
        if self.right is not None:
            moments = self.right @ moments
        return profiles.T @ weighted, moments

    def cost(self, spectra: Floats, gram: Floats, moments: Floats) -> float:
        """The weighted sum of squared residuals, given what `for_spectra` made of the profiles."""
        explained = np.vdot(spectra * self.channel_weights[:, None], 2 * moments - spectra @ gram)
        return max(self.sum_of_squares - float(explained), 0.0)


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

    After n steps in a row that lowered the cost, the spectra are extrapolated by n / (n + 2) of their last step:
    Nesterov's momentum with restarts (O'Donoghue and Candes 2015). The best iterate is returned, not the last.
    """
    rounding = 1e-14 * data.sum_of_squares
    profile_step = HalfStep(on_profiles, data.row_weights)
    spectrum_step = HalfStep(on_spectra, data.channel_weights)
    previous_spectra, accepted_cost, in_a_row = spectra, np.inf, 0
    best: tuple[Floats, Floats] | None = None
    lowest = np.inf
    history: list[float] = []  # the lowest cost after each iteration
    stopped: ResolutionStop = "iteration_limit"
    patience = PATIENCE if spectra.size > 1 else 1  # one trace is its own profile
    while len(history) < max_iterations:
        extrapolated = spectra + in_a_row / (in_a_row + 2) * (spectra - previous_spectra)
        profiles = profile_step.solve(*data.for_profiles(extrapolated))
        gram, moments = data.for_spectra(profiles)
        found = spectrum_step.solve(gram, moments)
        cost = data.cost(found, gram, moments)
        if best is None or cost < lowest:
            best, lowest = (profiles, found), cost
        history.append(lowest)

        if in_a_row and cost > accepted_cost:
            in_a_row = 0
        else:
            previous_spectra, spectra = spectra, revived(found, spectra)
            accepted_cost = cost
            in_a_row += 1
        if len(history) > patience and history[-1 - patience] - lowest <= tolerance * lowest + rounding:
            stopped = "converged"
            break
        if time.monotonic() > deadline:
            stopped = "time_limit"
            break
    assert best is not None
    profiles, broken = _obeying_all(best[0], on_profiles, data.row_weights)
    spectra, also_broken = _obeying_all(best[1], on_spectra, data.channel_weights)
    cost = data.cost(spectra, *data.for_spectra(profiles))
    return Solution(profiles, spectra, cost, len(history), stopped, (*broken, *also_broken))


def revived(spectra: Floats, earlier: Floats) -> Floats:
    """A component that has vanished gets its earlier spectrum, and so its chance to come back."""
    return np.where(spectra.any(axis=0), spectra, earlier)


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
            self.factor = self._least_squares(gram, moments)
        if not self.exact:
            self.factor = self._admm(gram, moments, self.factor)
        return _finished(self.factor, self.constraints)

    def _admm(self, gram: Floats, moments: Floats, factor: Floats) -> Floats:
        """Least squares drawn towards the shaped factor, then shaping, with duals that gather their difference."""
        lengths = np.sqrt(np.maximum(np.diag(gram), 1e-100))
        curvatures = np.linalg.eigvalsh(gram / np.outer(lengths, lengths))
        penalty = _ADMM_PENALTY * lengths**2 * np.sqrt(max(curvatures[0], 1e-6) * max(curvatures[-1], 1.0))
        for _ in range(_ADMM_ROUNDS):
            fitted = self._least_squares(gram + np.diag(penalty), moments + penalty * (factor - self.duals))
            wanted = _OVER_RELAXATION * fitted - (_OVER_RELAXATION - 1) * factor + self.duals
            factor = _shaped(wanted, self.constraints, self.weights)
            self.duals = wanted - factor
        return factor

    def _least_squares(self, gram: Floats, moments: Floats) -> Floats:
        equations = NormalEquations(gram, moments, signed=np.ones(len(gram), dtype=bool))
        for constraint in self.constraints:
            constraint.pose(equations)
        return equations.solve(None if self.factor is None else self.factor > 0)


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
    else:
        for _ in range(_LONE_HALF_STEPS - 1):
            step.solve(gram, moments)
    return step.solve(gram, moments)


def _finished(factor: Floats, constraints: Sequence[Constraint]) -> Floats:
    for constraint in constraints:
        factor = constraint.finish(factor)
    return factor


def _shaped(factor: Floats, constraints: Sequence[Constraint], weights: Floats) -> Floats:
    columns = [_shaped_column(k, column, constraints, weights) for k, column in enumerate(factor.T)]
    return np.column_stack(columns)


def _shaped_column(
    component: int, column: Floats, constraints: Sequence[Constraint], weights: Floats
) -> Floats:
    for known in constraints:
        if isinstance(known, Known):
            # The other constraints must go round the known values, and not through them.
            column = known.shape(component, column, weights)
            weights = np.where(np.isnan(known.values[:, component]), weights, _KNOWN_WEIGHT * weights.max())
    for constraint in constraints:
        column = constraint.shape(component, column, weights)
    return column


def _obeying_all(
    factor: Floats, constraints: Sequence[Constraint], weights: Floats
) -> tuple[Floats, list[str]]:
    """Alternating projections: the constraints in turn until all hold at once. Also names those that never do."""
    for _ in range(_MOST_PROJECTIONS):
        broken = [constraint.name for constraint in constraints if constraint.violation(factor) > _OBEYED]
        if not broken:
            break
        factor = _shaped(_finished(factor, constraints), constraints, weights)
    return factor, broken
