"""Many optimisations over the feasible region at once, by a primal-dual interior-point method.

The method is that of Nocedal and Wright, Numerical Optimization (2006), chapter 19. To minimise f subject to
c >= 0, each inequality gets a slack s > 0 and a multiplier y > 0, and Newton steps are taken on

    grad f = J'y,    c = s,    s y = mu,

while the barrier parameter mu falls towards zero. J is the Jacobian of c. Eliminating ds and dy leaves

    (J' diag(y / s) J + damping) dE = -grad f + J' (mu / s + y (s - c) / s),
    ds = J dE + c - s,    dy = mu / s - y - y ds / s.

The damping stands in for the second derivatives of f and c.

The unknown is a small rotation E with a zero diagonal. It adds a little of each spectrum to the others,
b <- (I + E) b, and takes as much from the profiles, a <- (I + E)^-T a, so the fit to the data never changes.
Inequalities on spectrum k involve only row k of E, and those on profile k only column k. So the Newton matrix is a
sum of one small block for each vector.

Arrays are indexed (vector, problem, ...). The vectors are the a of every profile, and then the b of every spectrum.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analysis.resolution.feasible_region import FeasibleRegion, ModeRegion, with_length
from analysis.schema.dataset import Floats, Mask

# From the a and b of every problem: the value to minimise, and its gradient with respect to E.
Objective = Callable[[Floats, Floats], tuple[Floats, Floats]]

_MAX_ITERATIONS = 40
# The duality gap s'y, and the change of the objective, at which a problem is solved.
_TOLERANCE = 1e-5
# A solution counts if it breaks no inequality by more than this share of that one's allowance for noise.
_GRACE = 0.05
# Starting well inside, with this much added to each slack, saves the many steps that it takes to leave a corner.
_FIRST_SLACK = 0.03
# The duality gap to begin with, for an objective whose gradient has been scaled to unit sum.
_FIRST_GAP = 0.2
# Each step aims at a share of the present gap within this range: the smaller, the further the last step went.
_CENTRING = (0.15, 0.5)
_LEAST_AIMED_GAP = 1e-7
# The damping is the first of these plus the second times the gap, so steps are short while the optimum is far.
_LEAST_DAMPING, _DAMPING_PER_GAP = 0.01, 0.3
# The norm of E is kept to this. Below 1, I + E always has an inverse.
_LONGEST_STEP = 0.6
# The fraction-to-the-boundary rule: a step takes no slack or multiplier further than this share of the way to zero.
_TO_BOUNDARY = 0.98
# Where no point is strictly inside the region, slacks would run off to zero and multipliers to infinity.
_LEAST_SLACK, _GREATEST_MULTIPLIER = 1e-14, 1e10


class Rotations(NamedTuple):
    """One solution for each problem. Both are (problem, component, factor)."""

    a: Floats
    b: Floats

    def rotated(self, change: Floats) -> "Rotations":
        rotation = np.eye(change.shape[-1]) + change
        a = np.asarray(np.linalg.solve(rotation.mT, self.a), dtype=np.float64)
        return Rotations(a, rotation @ self.b)


def optimise_rotations(
    region: FeasibleRegion, objective: Objective, problems: int, deadline: float = np.inf
) -> Rotations | None:
    """The best feasible solution that each problem met, or None if time ran out."""
    inequalities = _Inequalities(region)
    present = Rotations(
        np.repeat(region.profiles.vectors[None], problems, axis=0),
        np.repeat(region.spectra.vectors[None], problems, axis=0),
    )
    best = Rotations(present.a.copy(), present.b.copy())
    least, gradient = objective(*present)
    scale = np.maximum(np.abs(gradient).sum(axis=(1, 2), keepdims=True), 1e-12)
    barrier = _Barrier(inequalities, inequalities.margins(_extended(present)))

    for iteration in range(_MAX_ITERATIONS + 1):
        if time.monotonic() > deadline:
            return None
        vectors = _extended(present)
        margins = inequalities.margins(vectors)
        value, gradient = objective(*present)
        better = inequalities.are_met(vectors, margins) & (value < least)
        best.a[better] = present.a[better]
        best.b[better] = present.b[better]
        least[better] = value[better]
        solved = (barrier.gap < _TOLERANCE) & (np.abs(value - least) <= _TOLERANCE)
        if solved.all() or iteration == _MAX_ITERATIONS:
            break
        change = barrier.step(margins, _derivatives(present, vectors), gradient / scale)
        present = present.rotated(change)
    return best


class _Inequalities:
    """c = x.v + z|v| >= 0 for each vector v. They are held as rows (x, z), so c is their product with (v, |v|)."""

    def __init__(self, region: FeasibleRegion) -> None:
        modes = (region.profiles, region.spectra)
        per_vector = max(mode.inequalities.shape[1] for mode in modes)
        self.rows = np.concatenate(
            [_scaled(mode, per_vector) for mode in modes]
        )  # (vector, inequality, entry)
        self.count = len(self.rows) * per_vector
        self.columns = np.ascontiguousarray(self.rows.mT)
        outer_products = self.rows[..., :, None] * self.rows[..., None, :]
        self._outer_products = outer_products.reshape(len(self.rows), per_vector, -1)

    def margins(self, vectors: Floats) -> Floats:
        """c: (vector, problem, inequality)."""
        return vectors @ self.columns

    def are_met(self, vectors: Floats, margins: Floats) -> Mask:
        """For each problem."""
        lengths, allowances = vectors[..., -1:], self.columns[:, -1:]
        return np.asarray(_least_of_each_problem(margins + lengths * (_GRACE * allowances)) >= 0)

    def weighted_gram(self, weights: Floats) -> Floats:
        """The sum of weight times row'row: (vector, problem, entry, entry)."""
        entries = self.rows.shape[2]
        return (weights @ self._outer_products).reshape(*weights.shape[:2], entries, entries)


class _Barrier:
    """The slacks and the multipliers, both (vector, problem, inequality), which each step carries forward."""

    def __init__(self, inequalities: _Inequalities, margins: Floats) -> None:
        self.inequalities = inequalities
        self.slacks = margins + _FIRST_SLACK
        self.multipliers = _FIRST_GAP / inequalities.count / self.slacks
        self.gap = self._duality_gap()
        self.last_length = np.zeros(margins.shape[1])  # the share of its Newton step that each problem took
        # Getting fresh memory for these at every step would take a fifth of the time.
        self._workspace = np.empty((5, *margins.shape))

    def step(self, margins: Floats, derivatives: Floats, gradient: Floats) -> Floats:
        """Take one Newton step, and return its E for each problem."""
        inequalities, slacks, multipliers = self.inequalities, self.slacks, self.multipliers
        centring = np.clip(1 - self.last_length, *_CENTRING)
        mu = np.maximum(centring * self.gap, _LEAST_AIMED_GAP)[:, None] / inequalities.count
        weights, central_multipliers, infeasibility, slack_changes, multiplier_changes = self._workspace
        np.divide(multipliers, slacks, out=weights)
        np.divide(mu, slacks, out=central_multipliers)
        np.subtract(margins, slacks, out=infeasibility)

        blocks = derivatives @ inequalities.weighted_gram(weights) @ derivatives.mT
        weighted_rows = (central_multipliers - weights * infeasibility) @ inequalities.rows
        right_side = _summed_over_vectors((derivatives @ weighted_rows[..., None])[..., 0]) - gradient
        damping = _LEAST_DAMPING + _DAMPING_PER_GAP * np.minimum(self.gap, 1.0)
        change = _solve_newton(blocks, right_side, damping)

        vector_changes = (_for_each_vector(change)[..., None, :] @ derivatives)[..., 0, :]
        np.add(inequalities.margins(vector_changes), infeasibility, out=slack_changes)
        np.subtract(central_multipliers, multipliers, out=multiplier_changes)
        multiplier_changes -= weights * slack_changes
        longest = _LONGEST_STEP / np.maximum(np.linalg.norm(change, axis=(1, 2)), _LONGEST_STEP)
        primal_length = np.minimum(_length_to_boundary(slacks, slack_changes), longest)
        dual_length = np.minimum(_length_to_boundary(multipliers, multiplier_changes), longest)

        slacks += primal_length[:, None] * slack_changes
        multipliers += dual_length[:, None] * multiplier_changes
        np.maximum(slacks, _LEAST_SLACK, out=slacks)
        np.minimum(multipliers, _GREATEST_MULTIPLIER, out=multipliers)
        self.gap, self.last_length = self._duality_gap(), primal_length
        return np.asarray(primal_length[:, None, None] * change)

    def _duality_gap(self) -> Floats:
        return np.asarray(np.einsum("vpi,vpi->p", self.slacks, self.multipliers))


def _scaled(mode: ModeRegion, count: int) -> Floats:
    """Its inequalities, filled up to that count with |v| >= 0, each scaled so that a whole step changes it by about 1."""
    present = mode.inequalities.shape[1]
    rows = np.pad(mode.inequalities, ((0, 0), (0, count - present), (0, 0)))
    rows[:, present:, -1] = 1.0
    from_mixing = np.abs(rows[..., :-1] @ mode.vectors.T).sum(axis=2)
    from_noise = np.abs(rows[..., -1]) * np.linalg.norm(mode.vectors, axis=1)[:, None]
    return np.asarray(rows / np.maximum(from_mixing + from_noise, 1e-300)[..., None])


def _extended(rotations: Rotations) -> Floats:
    """(v, |v|): (vector, problem, entry)."""
    return with_length(np.concatenate(rotations, axis=1).transpose(1, 0, 2))


def _derivatives(rotations: Rotations, vectors: Floats) -> Floats:
    """Of each (v, |v|) by each element of its column or row of E: (vector, problem, element, entry).

    d a_k / d E_lk = -a_l, d b_k / d E_kl = b_l, and d|v| = v.dv / |v|.
    """
    problems, rank, _ = rotations.a.shape
    derivatives = np.empty((2 * rank, problems, rank, rank + 1))
    derivatives[:rank, ..., :-1] = -rotations.a
    derivatives[rank:, ..., :-1] = rotations.b
    directions = vectors[..., :-1] / vectors[..., -1:]
    derivatives[..., -1] = np.einsum("vpli,vpi->vpl", derivatives[..., :-1], directions)
    return derivatives


def _for_each_vector(change: Floats) -> Floats:
    """E as (vector, problem, element): its columns for the profiles, then its rows for the spectra."""
    return np.concatenate([change.transpose(2, 0, 1), change.transpose(1, 0, 2)])


def _summed_over_vectors(parts: Floats) -> Floats:
    """The other way: each element of E gets a part from one profile and one from one spectrum."""
    rank = len(parts) // 2
    return parts[:rank].transpose(1, 2, 0) + parts[rank:].transpose(1, 0, 2)


def _solve_newton(blocks: Floats, right_side: Floats, damping: Floats) -> Floats:
    """dE for each problem. `blocks` holds each vector's J' diag(y / s) J, over its column or row of E."""
    problems, rank, _ = right_side.shape
    by_elements = np.zeros((problems, rank, rank, rank, rank))  # (problem, row, column, row, column)
    for k in range(rank):
        by_elements[:, :, k, :, k] += blocks[k]
        by_elements[:, k, :, k, :] += blocks[rank + k]
    off_diagonal = np.flatnonzero(~np.eye(rank, dtype=bool))
    matrix = by_elements.reshape(problems, rank**2, rank**2)[:, off_diagonal[:, None], off_diagonal]
    diagonal = np.einsum("pii->pi", matrix)  # a view
    # The relative part keeps the damping from being lost to rounding beside a large weight.
    diagonal += 1e-12 * diagonal + damping[:, None]
    change = np.zeros((problems, rank**2))
    change[:, off_diagonal] = np.linalg.solve(
        matrix, right_side.reshape(problems, -1)[:, off_diagonal, None]
    )[..., 0]
    return change.reshape(problems, rank, rank)


def _length_to_boundary(values: Floats, changes: Floats) -> Floats:
    """For each problem, the share of the step, up to 1, that keeps every value positive."""
    steepest_fall = -_least_of_each_problem(changes / values)
    return np.asarray(_TO_BOUNDARY / np.maximum(steepest_fall, _TO_BOUNDARY))


def _least_of_each_problem(values: Floats) -> Floats:
    # Two reductions are faster than one over both axes.
    return np.asarray(values.min(axis=0).min(axis=1))
