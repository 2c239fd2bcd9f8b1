"""From several starts to one solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from analysis.numerics.nnls import solve_nonnegative
from analysis.resolution.als import Solution, WeightedData, alternate
from analysis.resolution.efa import concentration_windows, efa_profiles, window_profiles
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.feasible_region import region_around
from analysis.resolution.overlap import ALLOWANCE, floor_for, least_overlap
from analysis.resolution.purity import opa, simplisma
from analysis.resolution.rules import ModeRules, Rules
from analysis.schema.dataset import Floats

STARTS = ("opa", "wfa", "efa", "simplisma")
# Starts are compared after no more iterations than this, and only the best goes on.
_TRIAL_ITERATIONS = 40
# The Newton matrix has the fourth power of this many entries.
MOST_ROTATED = 10


@dataclass(frozen=True)
class BestSolution:
    solution: Solution
    start: str
    trial_costs: dict[str, float]  # the cost that each start reached


def opa_start(space: FactorSpace) -> Floats:
    points = opa(space).points
    return space.spectra_at((space.scores[points] * space.row_sd[points, None]).T)


def start_from(name: str, space: FactorSpace, blocks: Sequence[slice]) -> Floats | None:
    """Spectra to start from, or None if this method has none to offer."""
    if name == "opa":
        return opa_start(space)
    if name == "simplisma":
        channels = space.loadings[simplisma(space).points] / space.values
        return space.spectra_for(space.scores @ channels.T * space.row_sd[:, None])
    # The order of appearance means something only within an experiment, so take the one that shows most.
    full = [block for block in blocks if block.stop - block.start >= space.rank] or [slice(None)]
    block = max(full, key=lambda rows: np.linalg.svd(space.scores[rows], compute_uv=False)[-1])
    if space.transposed.within(block).rank < space.rank:
        block = slice(None)
    part = replace(space, left=space.left[block], row_sd=space.row_sd[block])
    profiles = efa_profiles(part) if name == "efa" else window_profiles(part, concentration_windows(part))
    if np.isnan(profiles).any() or np.linalg.matrix_rank(profiles, 1e-6) < space.rank:
        return None
    return space.spectra_at((np.linalg.pinv(profiles / part.row_sd[:, None]) @ part.scores).T)


def solve_from_starts(
    space: FactorSpace,
    rules: Rules,
    starts: dict[str, Floats],
    *,
    whole: WeightedData | None = None,
    minimise_overlap: bool = True,
    max_iterations: int = 500,
    deadline: float = np.inf,
) -> BestSolution:
    """Try the starts within the space, and finish the best on the `whole` data."""
    # A gain of one or two in chi-squared means nothing, and chasing it only drifts among equal solutions.
    tolerance = float(np.clip(2 / (len(space.left) * len(space.right)), 2e-5, 1e-3))

    def run(data: WeightedData, spectra: Floats, under: Rules, most: int) -> Solution:
        return alternate(
            data,
            spectra,
            *under.constraints(),
            max_iterations=min(most, max_iterations),
            tolerance=tolerance,
            deadline=deadline,
        )

    trials: dict[str, Solution] = {}
    for name, spectra in starts.items():
        trial = run(space.data, _signed_well(spectra, space, rules), rules.order_free(), _TRIAL_ITERATIONS)
        if not rules.is_order_free:
            trial = run(space.data, _arranged(trial, space, rules), rules, _TRIAL_ITERATIONS)
        trials[name] = trial
        if trial.stopped == "time_limit":
            break
    # Clipping noise at zero costs about this much more, where many values are truly zero.
    by_chance = space.rank * (len(space.left) + len(space.right)) * space.disturbance**2

    def as_good(one: Solution, other: Solution) -> bool:
        return len(one.broken) <= len(other.broken) and one.cost < other.cost + by_chance

    tried = {name: trial.cost for name, trial in trials.items()}
    start = min(trials, key=lambda name: (len(trials[name].broken), trials[name].cost))
    settled = trials[start]
    data = whole or space.data
    if (
        minimise_overlap
        and rules.profiles.nonnegative.all()
        and 1 < space.rank <= min(MOST_ROTATED, space.above_noise)
    ):
        if settled.stopped == "iteration_limit":
            settled = run(space.data, _revived(settled.spectra, starts[start]), rules, 3 * _TRIAL_ITERATIONS)
        rivals = {name: trial for name, trial in trials.items() if as_good(trial, settled)} | {start: settled}
        for name, spectra in _purified(space, rules, rivals, deadline):
            solution = run(data, spectra, rules, max_iterations)
            if as_good(solution, settled):
                return BestSolution(solution, name, tried)
    # Of fits that are alike, the lowest has mostly drifted furthest, so go by the order of the starts.
    start = next((name for name, trial in trials.items() if as_good(trial, settled)), start)
    return BestSolution(
        run(data, _revived(trials[start].spectra, starts[start]), rules, max_iterations), start, tried
    )


def _purified(
    space: FactorSpace, rules: Rules, rivals: dict[str, Solution], deadline: float
) -> list[tuple[str, Floats]]:
    """The spectra with the least overlap that each solution leads to, the best first."""
    reached: list[tuple[float, str, Floats]] = []
    near = {
        name: region_around(space, rival.spectra, rules, ALLOWANCE * space.disturbance)
        for name, rival in rivals.items()
    }
    regions = {name: feasible for name, feasible in near.items() if feasible is not None}
    floor = max(map(floor_for, regions.values()), default=1.0)
    for name, feasible in regions.items():
        if (found := least_overlap(feasible, floor, deadline)) is not None:
            spectra = space.spectra_at((found[1] * space.values).T)
            if all(abs(found[0] - before) > 1e-2 for before, _, _ in reached):
                reached.append((found[0], name, _scaled(space.profiles_for(spectra), spectra, space, rules)))
    return [(name, spectra) for _, name, spectra in sorted(reached, key=lambda entry: entry[0])[:2]]


def order_of_appearance(profiles: Floats, blocks: Sequence[slice]) -> list[int]:
    """By where the bulk of each profile lies within its experiments."""
    places = np.concatenate([np.linspace(0, 1, block.stop - block.start) for block in blocks])
    bulk = (profiles / np.maximum(np.abs(profiles).max(axis=0), 1e-300)) ** 2
    middles = np.where(bulk.any(axis=0), places @ bulk / np.maximum(bulk.sum(axis=0), 1e-300), 2.0)
    return [int(k) for k in np.argsort(middles, kind="stable")]


def _revived(spectra: Floats, start: Floats) -> Floats:
    return np.where(spectra.any(axis=0), spectra, start)


def _signed_well(spectra: Floats, space: FactorSpace, rules: Rules) -> Floats:
    """A start that is mostly negative, where it may not be, would be clipped to nothing."""
    judged = spectra if rules.spectra.nonnegative.all() else space.profiles_for(spectra)
    return np.asarray(spectra * np.where(np.sum(judged * np.abs(judged), axis=0) < 0, -1.0, 1.0))


def _arranged(trial: Solution, space: FactorSpace, rules: Rules) -> Floats:
    """The spectra, each put in the place whose rules it suits best, and on the scale that they set."""
    order = order_of_appearance(trial.profiles, rules.profiles.blocks)
    profiles, spectra = trial.profiles[:, order], trial.spectra[:, order]
    misfits = _misfits(profiles, space.row_sd, rules.profiles) + _misfits(
        spectra, space.channel_sd, rules.spectra
    )
    # Where nothing else decides, the unnamed components keep their order of appearance.
    places = np.linspace(0, 1, rules.components)
    chosen = linear_sum_assignment(misfits + 1e-6 * np.subtract.outer(places, places) ** 2)[1]
    return _scaled(profiles[:, chosen], spectra[:, chosen], space, rules)


def _misfits(factor: Floats, sd: Floats, rules: ModeRules) -> Floats:
    """Places by components: the share of each component that is at odds with the place's known values."""
    weighted = factor / sd[:, None]
    weighted = weighted / np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    misfits = np.zeros((factor.shape[1], factor.shape[1]))
    for place, held in enumerate(rules.held.T):
        known = rules.known[held, place] / sd[held]
        inside = np.sum(weighted[held] ** 2, axis=0)
        if known.any():
            alike = (known @ weighted[held]) ** 2 / (known @ known)
            misfits[place] = 1 - alike / (inside + 1e-3)
        else:
            misfits[place] = inside
    return misfits


def _scaled(profiles: Floats, spectra: Floats, space: FactorSpace, rules: Rules) -> Floats:
    """Alternation is slow to find the scales that closure and known values set, so start on them."""
    scales = np.ones(rules.components)
    if rules.closure is not None:
        members = rules.closure.members
        weighted, totals = profiles[:, members] / space.row_sd[:, None], rules.closure.totals / space.row_sd
        shares = solve_nonnegative(weighted.T @ weighted, (totals @ weighted)[None])[0]
        # A member with no share would be lost for good.
        least = 0.01 * totals.max() / np.maximum(np.abs(weighted).max(axis=0), 1e-100)
        shares = np.maximum(shares, least)
        if rules.closure.at_most:
            shares /= max(np.max(weighted @ shares / totals), 1.0)
        scales[members] = 1 / shares
    for factor, mode, power in ((profiles, rules.profiles, -1), (spectra, rules.spectra, 1)):
        for k in np.flatnonzero(mode.sets_scale):
            known, found = mode.known[mode.held[:, k], k], factor[mode.held[:, k], k]
            if known @ found:
                scales[k] = (known @ known / (known @ found)) ** power
    return np.where(rules.spectra.held, rules.spectra.known, spectra * scales)
