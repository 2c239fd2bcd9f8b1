"""The solutions that the constraints allow, within the noise.

A weighted profile is `scores @ a` and a weighted spectrum is `loadings @ b`. Every entry of the scores
and loadings has unit noise, so each constraint becomes limits of one form: x.a + z|a| >= 0, where z is
how many standard deviations noise may take a true solution beyond it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.rules import ModeRules, Rules
from analysis.schema.dataset import Floats

# The chance that noise takes the truth outside any limit.
RISK = 0.01
# For each component, the limits kept: the nearest of each kind, and some all round. Dropping a limit
# can only widen the bands.
_MOST_LIMITS, _SPREAD = 32, 36
_PROBES = 200
_MOST_BINS = 512


@dataclass(frozen=True)
class Side:
    """One mode's part."""

    points: Floats  # the scores or the loadings
    sd: Floats
    vectors: Floats  # a row for each component: the a or the b of one allowed solution
    limits: Floats  # components by limits by (x, z)

    @property
    def total(self) -> Floats:
        """`total @ vector` is the sum of that profile or spectrum."""
        return np.asarray(self.sd @ self.points)


@dataclass(frozen=True)
class FeasibleRegion:
    profiles: Side
    spectra: Side
    values: Floats  # the singular values, which tie the sides: a_k * values . b_l is 1 if k is l, else 0
    allowance: float  # z for a single point

    @property
    def transposed(self) -> "FeasibleRegion":
        return FeasibleRegion(self.spectra, self.profiles, self.values, self.allowance)


def region_around(
    space: FactorSpace, spectra: Floats, rules: Rules, allowance: float | None = None
) -> FeasibleRegion | None:
    """The limits near one solution. None if its spectra are not independent within the space."""
    turn = space.coordinates(spectra)
    turn = turn / np.maximum(np.linalg.norm(turn, axis=0), 1e-300)
    if not np.linalg.cond(turn) < 1e8:
        return None
    a = np.linalg.inv(turn)
    balance = np.sqrt(np.linalg.norm(a * space.values, axis=1))[:, None]
    a, b = a / balance, turn.T / space.values * balance
    if allowance is None:
        tested = 2 * space.rank * (min(len(space.left), _MOST_BINS) + len(space.right))
        allowance = -float(ndtri(RISK / tested)) * space.disturbance
    on_profiles = _limits(space.scores, space.row_sd, a, rules.profiles, allowance)
    on_spectra = _limits(space.loadings, space.channel_sd, b, rules.spectra, allowance)
    if rules.closure is not None and not rules.closure.at_most and rules.closure.members.all():
        # Scaling can meet a closure as long as every component has a positive part in the total.
        shares = (rules.closure.totals / space.row_sd) @ space.left
        row = np.append(shares * space.values / np.linalg.norm(shares), allowance)[None]
        on_spectra = [[*own, _widened(row, vector)] for own, vector in zip(on_spectra, b, strict=True)]
    return FeasibleRegion(
        Side(space.scores, space.row_sd, a, _padded(on_profiles)),
        Side(space.loadings, space.channel_sd, b, _padded(on_spectra)),
        space.values,
        allowance,
    )


def with_length(vectors: Floats) -> Floats:
    """(a, |a|), whose product with a limit is its slack."""
    return np.concatenate([vectors, np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]], axis=-1)


def _limits(points: Floats, sd: Floats, vectors: Floats, rules: ModeRules, z: float) -> list[list[Floats]]:
    rng = np.random.default_rng(0)
    positive = _with_allowance(_bin_sums(points), z)
    all_round = positive[_spread(positive, vectors)]
    found: list[list[Floats]] = []
    for k, vector in enumerate(vectors):
        others = np.delete(vectors, k, axis=0)
        own = []
        if rules.nonnegative[k]:
            nearest = _binding(_widened(positive, vector), vector, others, rng, inward=True)
            own.append(_widened(np.vstack([nearest, all_round]), vector))
        if rules.unimodal[k]:
            steps = [_steps(points[block], sd[block], vector, rules.tolerance) for block in rules.blocks]
            limits = _widened(_with_allowance(np.concatenate(steps), z), vector)
            own.append(_binding(limits, vector, others, rng, inward=False))
        if (held := rules.held[:, k]).any():
            own.append(_widened(_matching(points[held], rules.known[held, k] / sd[held], z), vector))
        found.append(own)
    return found


def _bin_edges(count: int) -> list[list[int]]:
    """Bins of 1, 2, 4... points. A mean has less noise than a point, and so holds a solution closer."""
    levels = []
    for power in range(max(count - 1, 1).bit_length()):
        edges = [*range(0, count, 2**power), count]
        # In a long run, only the start changes quickly enough to need the finest bins.
        levels.append(edges if len(edges) <= _MOST_BINS else edges[:33])
    return levels


def _bin_sums(points: Floats) -> Floats:
    running = np.vstack([np.zeros(points.shape[1]), np.cumsum(points, axis=0)])
    sums = [np.diff(running[e], axis=0) / np.sqrt(np.diff(e))[:, None] for e in _bin_edges(len(points))]
    return np.concatenate(sums)


def _steps(points: Floats, sd: Floats, vector: Floats, tolerance: float) -> Floats:
    """Rises before the peak and falls after it. The top is left free, since the peak may move."""
    running = np.vstack([np.zeros(points.shape[1]), np.cumsum(points / sd[:, None], axis=0)])
    weight = np.append(0.0, np.cumsum(sd**-2))
    shape = points @ vector * sd
    top = np.flatnonzero(shape >= shape.max() - 0.5 * abs(shape.max()))
    rows = [np.empty((0, points.shape[1]))]
    for edges in _bin_edges(len(points)):
        variances = 1 / np.maximum(np.diff(weight[edges]), 1e-300)
        means = np.diff(running[edges], axis=0) * variances[:, None]
        pairs = np.arange(len(means) - 1)
        rising, falling = pairs[np.array(edges[2:]) <= top[0] + 1], pairs[np.array(edges[:-2]) >= top[-1]]
        for inner, outer in ((rising + 1, rising), (falling, falling + 1)):
            spread = np.sqrt(tolerance**2 * variances[inner] + variances[outer])
            rows.append((tolerance * means[inner] - means[outer]) / spread[:, None])
    return np.concatenate(rows)


def _matching(points: Floats, known: Floats, z: float) -> Floats:
    """Whatever is left of these points, when the known shape is taken out, must be noise."""
    if known.any():
        points = points - np.outer(known, known @ points) / (known @ known)
    _, values, directions = np.linalg.svd(points, full_matrices=False)
    # A direction that noise had a part in choosing gathers more of it.
    gathered = np.minimum(np.sqrt(len(points)), len(points) / np.maximum(values, 1e-300))
    rows = directions * values[:, None]
    return np.vstack([np.column_stack([sign * rows, z + gathered]) for sign in (1, -1)])


def _with_allowance(rows: Floats, z: float) -> Floats:
    return np.column_stack([rows, np.full(len(rows), z)])


def _widened(limits: Floats, vector: Floats) -> Floats:
    """Where the solution in hand breaks its limits, the data has errors beyond noise. Allow for as much."""
    worst = -np.min(limits[:, :-1] @ vector, initial=0.0) / np.linalg.norm(vector)
    return np.column_stack([limits[:, :-1], np.maximum(limits[:, -1], 1.1 * worst)])


def _binding(
    limits: Floats, vector: Floats, others: Floats, rng: np.random.Generator, *, inward: bool
) -> Floats:
    """The limits that rays from the solution, or from further `inward`, meet first."""
    if len(limits) <= _MOST_LIMITS or not len(others):
        return limits[:_MOST_LIMITS]
    count = len(others)

    def mixtures() -> Floats:
        return 10 ** rng.uniform(-3, 0, (_PROBES, count)) * (rng.random((_PROBES, count)) < 0.6)

    signs = -1.0 if inward else rng.choice([-1.0, 1.0], (_PROBES, count))
    directions = np.vstack([-np.eye(count), np.eye(count), mixtures() * signs]) @ others
    origins = vector + inward * np.vstack([np.zeros((2 * count, count)), mixtures()]) @ others
    closing = -(directions @ limits[:, :-1].T) / np.maximum(with_length(origins) @ limits.T, 1e-300)
    votes = np.where(np.arange(len(closing)) < 2 * count, _PROBES, 1) * (closing.max(axis=1) > 0)
    tally = np.bincount(closing.argmax(axis=1), votes, len(limits))
    return limits[np.argsort(-tally, kind="stable")[: min(_MOST_LIMITS, np.count_nonzero(tally))]]


def _spread(limits: Floats, vectors: Floats) -> list[int]:
    """The points whose make-up differs most, for solutions far from this one. Noisy ones count for less."""
    amounts = limits[:, :-1] @ vectors.T
    sizes = np.abs(amounts).sum(axis=1) + 1e-300
    shares, noise = amounts / sizes[:, None], limits[:, -1] * np.linalg.norm(vectors) / sizes
    distances, chosen = np.full(len(limits), 2.0), list[int]()
    while len(chosen) < min(_SPREAD, len(limits)):
        chosen.append(int(np.argmax(distances - noise)))
        distances = np.minimum(distances, np.linalg.norm(shares - shares[chosen[-1]], axis=1))
        distances[chosen[-1]] = -np.inf
    return chosen


def _padded(groups: list[list[Floats]]) -> Floats:
    """One array for all components, filled up with a limit that always holds."""
    rank = len(groups)
    limits = np.zeros((rank, max(1, *(sum(map(len, own)) for own in groups)), rank + 1))
    limits[:, :, -1] = 1.0
    for k, own in enumerate(groups):
        for rows, (start, end) in zip(own, pairwise([0, *np.cumsum([len(r) for r in own])]), strict=True):
            limits[k, start:end] = rows
    return limits
