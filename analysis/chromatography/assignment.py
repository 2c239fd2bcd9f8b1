"""Which peak is which species, found together with the constants.

At given constants this is a linear assignment problem, and for a given assignment an ordinary fit. The two take
turns from several starts, and then peaks with like amounts are tried in each other's place.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from analysis.chromatography.amounts import AmountModel, Reduction
from analysis.chromatography.gauss_newton import Linearisation
from analysis.chromatography.peak_finding import FoundPeaks
from analysis.chromatography.peaks import unit_columns
from analysis.chromatography.weighting import Chromatograms
from analysis.fitting.model import ModelError
from analysis.fitting.optimiser import FINE, ROUGH, STARTS_FOLLOWED, Optimum, minimise
from analysis.kinetics.model import KineticModel
from analysis.kinetics.starting_values import given_start, starts_for
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

# The steps start with from this many time constants in an experiment, for the first, to this many for the last.
_STARTING_TIME_CONSTANTS = (5.0, 1.5)
# Each absorber beyond this many brings more ways to go astray, and so another round of starts.
_FEW_ABSORBERS = 3


class Pair(NamedTuple):
    species: int
    peak: int


Pairs = tuple[Pair, ...]  # in the order of the peaks


@dataclass(frozen=True)
class Assignment:
    pairs: Pairs
    optimum: Optimum
    cost: float  # with what is left of the peaks that no species has


@dataclass(frozen=True)
class _Given:
    """What the recipe says of the species, by their places in the mechanism."""

    peaks: dict[int, int]  # of those with a retention time or a spectrum
    responses: dict[int, float]  # the length of each known spectrum, on its peak's scale


class Assigner:
    def __init__(
        self, data: Chromatograms, found: FoundPeaks, kinetics: KineticModel, context: Context
    ) -> None:
        self.kinetics, self.names = kinetics, kinetics.mechanism.species
        self._context, self._tries = context, STARTS_FOLLOWED[data.recipe.effort]
        self._weights = found.cube.weights
        self._linearised = Linearisation.of(found.free, found.free.peaks.curves)
        self._absorbing = [i for i, name in enumerate(self.names) if name not in kinetics.settings.silent]
        self._given = _given(data, found, kinetics)
        # In units of their noise.
        self._amounts = found.free.peaks.amounts / np.sqrt(np.diag(found.free.amount_covariance) + 1e-300)
        # What a peak costs if nothing explains it: its sum of squares about a constant.
        constant = self._weights / np.linalg.norm(self._weights)
        self._unexplained = np.sum(self._amounts**2, axis=0) - (constant @ self._amounts) ** 2
        self._reductions: dict[tuple[int, ...], Reduction] = {}

    def model(self, pairs: Pairs, reduction: Reduction | None = None) -> AmountModel:
        kinetics, known = self.kinetics, self._given.responses
        if reduction is None:
            peaks = tuple(pair.peak for pair in pairs)
            about_free_curves = Reduction(self._linearised, peaks, own_factors=len(known) < 2)
            reduction = self._reductions.setdefault(peaks, about_free_curves)
        factors: dict[str, Floats] = {}
        # Experiments with their own spectra each have a copy of the mechanism's species.
        for copy in range(0, len(kinetics.species), len(self.names)):
            for place, pair in enumerate(pairs):
                # Known spectra fix the ratios of their responses, and so share one factor.
                sharing = sorted(known) if pair.species in known else [pair.species]
                name = " and ".join(kinetics.species[copy + species] for species in sharing)
                design = factors.setdefault(name, np.zeros((len(kinetics.species), len(pairs))))
                design[copy + pair.species, place] = known.get(pair.species, 1.0)
        return AmountModel(
            kinetics, reduction, self._weights, np.stack(list(factors.values()), 2), list(factors)
        )

    def best_assignments(self) -> list[Assignment]:
        """Those that fit best and alike, the preferred one first."""
        given_starts, starts = _starts(self.kinetics)
        results = self._from_starts(given_starts, starts)
        best = _cheapest(results)
        if not np.isfinite(best.cost):
            raise InputError(
                f"{self.kinetics.label} could not be computed from any start; check its constants and ties"
            )
        for _ in self.names:
            as_good = self._as_good_as(best, results)
            for swapped in self._swaps(best):
                if swapped not in as_good:
                    # Afresh as well, since the constants may have to change places with the peaks.
                    results += [self._descend(best.optimum.x, swapped), self._descend(starts[0], swapped)]
            before, best = best, _cheapest(results)
            if best.cost > before.cost - self._margin(best):
                break
        return sorted(self._as_good_as(best, results).values(), key=self._preference)

    def _from_starts(self, given_starts: list[Floats], starts: list[Floats]) -> list[Assignment]:
        """Until one fits to the noise. First-order mechanisms are cheap, and get all their tries even then."""
        tries, is_cheap = self._tries, self.kinetics.mechanism.is_first_order
        results = [self._descend(x) for x in given_starts]

        def are_enough() -> bool:
            return any(map(self._is_sound, results)) and not (is_cheap and len(results) < tries)

        if are_enough():
            return results
        further_rounds = max(len(self._absorbing) - _FEW_ABSORBERS, 0)
        most = tries * (1 + further_rounds) + 2
        for x in sorted(starts, key=lambda x: self._match(x)[1])[:most]:
            results.append(self._descend(x))
            if self._context.out_of_time or are_enough():
                break
        return results

    def _match(self, x: Floats) -> tuple[Pairs, float]:
        """The assignment that explains most at these constants, and a rough cost to rank starts by."""
        try:
            profiles, _ = self.kinetics.profiles(x, False)
        except ModelError:
            return (), np.inf
        copies = profiles[0].reshape(len(self._weights), -1, len(self.names))
        weighted = copies.sum(axis=1) * self._weights[:, None]
        if not np.isfinite(weighted).all():
            return (), np.inf
        # Species by peaks: what a positive multiple of the profile leaves of the amounts, against a constant.
        explained = np.maximum(unit_columns(weighted).T @ self._amounts, 0.0) ** 2
        costs = np.sum(self._amounts**2, axis=0) - explained - self._unexplained

        given = self._given.peaks
        species = [i for i in self._absorbing if i not in given]
        peaks = [peak for peak in range(costs.shape[1]) if peak not in given.values()]
        rows, columns = linear_sum_assignment(costs[np.ix_(species, peaks)])
        matched = [(species[row], peaks[column]) for row, column in zip(rows, columns, strict=True)]
        pairs = [*given.items(), *matched]
        return _in_order(pairs), float(sum(costs[pair] for pair in pairs))

    def _descend(self, x: Floats, pairs: Pairs | None = None) -> Assignment:
        """Fit, and assign again, for as long as that helps."""
        best = Assignment((), Optimum(x, np.inf, "model failed", 0), np.inf)
        tolerance = FINE if self.kinetics.mechanism.is_first_order else ROUGH
        if pairs is None:
            pairs, _ = self._match(x)
        while pairs and pairs != best.pairs:
            optimum = minimise(self.model(pairs).problem, best.optimum.x, self._context.deadline, tolerance)
            of_other_peaks = np.delete(self._unexplained, [pair.peak for pair in pairs])
            cost = optimum.cost + float(of_other_peaks.sum())
            if not cost < best.cost - thresholds.EQUALLY_GOOD:
                break
            best = Assignment(pairs, optimum, cost)
            pairs, _ = self._match(optimum.x)
        return best

    def _swaps(self, assignment: Assignment) -> list[Pairs]:
        """With two peaks of like amounts in each other's place."""
        if self._context.out_of_time:
            return []
        alike = thresholds.ALIKE_AMOUNTS if self._is_sound(assignment) else thresholds.ALIKE_AMOUNTS / 2
        units = unit_columns(self._amounts)
        movable = [peak for peak in range(units.shape[1]) if peak not in self._given.peaks.values()]
        assigned = {pair.peak for pair in assignment.pairs}
        swaps = []
        for one, other in combinations(movable, 2):
            if units[:, one] @ units[:, other] > alike and {one, other} & assigned:
                exchange = {one: other, other: one}
                swaps.append(
                    _in_order((species, exchange.get(peak, peak)) for species, peak in assignment.pairs)
                )
        return swaps

    def _reduced_chi2(self, assignment: Assignment) -> float:
        """Each peak has an amount in every injection, and one response factor."""
        degrees_of_freedom = len(assignment.pairs) * (len(self._weights) - 1) - len(assignment.optimum.x)
        return assignment.optimum.cost / max(degrees_of_freedom, 1)

    def _is_sound(self, assignment: Assignment) -> bool:
        converged = assignment.optimum.stop == "converged"
        return converged and self._reduced_chi2(assignment) < thresholds.SOUND_ASSIGNMENT

    def _margin(self, best: Assignment) -> float:
        return thresholds.EQUALLY_GOOD * max(self._reduced_chi2(best), 1.0)

    def _as_good_as(self, best: Assignment, results: list[Assignment]) -> dict[Pairs, Assignment]:
        """The best fit of each assignment that the data cannot tell from that one."""
        limit = best.cost + self._margin(best)
        found: dict[Pairs, Assignment] = {}
        for assignment in sorted(results, key=lambda each: each.cost):
            if assignment.cost < limit:
                found.setdefault(assignment.pairs, assignment)
        return found

    def _preference(self, assignment: Assignment) -> tuple[float, Pairs]:
        """The one nearest the user's start; else the species elute in the order in which they are written."""
        x = assignment.optimum.x
        distance = float(np.linalg.norm(x - given_start(self.kinetics, x)))
        return round(distance, 1), assignment.pairs


def _given(data: Chromatograms, found: FoundPeaks, kinetics: KineticModel) -> _Given:
    names, peaks = kinetics.mechanism.species, found.free.peaks
    apexes = data.retention[peaks.apexes]
    listed = ", ".join(f"{apex:.4g}" for apex in apexes)
    peak_of: dict[int, int] = {}
    for name, retention in data.recipe.multiway.peaks.items():
        if name not in names or name in kinetics.settings.silent:
            raise InputError(
                f"multiway.peaks names {name}, which is not an absorbing species of {kinetics.label}"
            )
        nearest = int(np.argmin(np.abs(apexes - retention)))
        shape = peaks.shapes[:, nearest]
        if np.interp(retention, data.retention, shape, left=0, right=0) < thresholds.PEAK_FOOT * shape.max():
            raise InputError(f"multiway.peaks puts {name} at {retention:g}, but the peaks are at {listed}")
        peak_of[names.index(name)] = nearest

    responses: dict[int, float] = {}
    for name, curve in kinetics.settings.spectra.items():
        known = data.on_channels(name, curve) / found.cube.channel_sd
        covered = np.isfinite(known)
        known, resolved = known[covered], found.cube.basis[covered] @ peaks.spectra.T
        cosines = unit_columns(known) @ unit_columns(resolved)
        peak = peak_of.setdefault(names.index(name), int(cosines.argmax()))
        if cosines[peak] < thresholds.KNOWN_PEAK:
            raise InputError(f"the known spectrum of {name} is not that of any peak in these chromatograms")
        its_spectrum = resolved[:, peak]
        responses[names.index(name)] = float(known @ its_spectrum / (its_spectrum @ its_spectrum))
    if len(set(peak_of.values())) < len(peak_of):
        raise InputError(f"two species are given the same peak; the peaks are at {listed}")
    return _Given(peak_of, responses)


def _starts(model: KineticModel) -> tuple[list[Floats], list[Floats]]:
    """The user's start, if there is one, and the others.

    Where experiments have constants of their own, those that were followed for longer are taken to be slower.
    """
    parameter_map, mechanism = model.parameter_map, model.mechanism
    shortest_s = parameter_map.scales.shortest_s
    log_durations = np.log([max(experiment.values[-1], shortest_s) for experiment in model.experiments])
    rates = np.geomspace(*_STARTING_TIME_CONSTANTS, mechanism.step_count) / np.exp(log_durations.mean())
    starts = starts_for(model, rates)

    sets_a_rate = np.zeros((len(log_durations), len(model.parameters)), dtype=bool)
    for number in range(len(log_durations)):
        _, directions = parameter_map.of_experiment(starts[0], number)
        sets_a_rate[number] = directions[:, : len(mechanism.reactions)].any(axis=1)
    shorter_by = log_durations.mean() - log_durations
    shift = shorter_by @ sets_a_rate / np.maximum(sets_a_rate.sum(axis=0), 1)
    return starts[:1] if model.settings.start else [], [x + shift for x in starts]


def _cheapest(assignments: list[Assignment]) -> Assignment:
    return min(assignments, key=lambda assignment: assignment.cost)


def _in_order(pairs: Iterable[tuple[int, int]]) -> Pairs:
    return tuple(sorted((Pair(species, peak) for species, peak in pairs), key=lambda pair: pair.peak))
