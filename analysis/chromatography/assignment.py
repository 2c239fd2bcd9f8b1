"""Which peak is which species, found together with the constants."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from analysis.chromatography.amounts import AmountModel, Reduction
from analysis.chromatography.newton import Shared
from analysis.chromatography.structure import Found
from analysis.chromatography.weighting import Chromatograms
from analysis.fitting.model import ModelError
from analysis.fitting.optimiser import FINE, ROUGH, Optimum, minimise
from analysis.kinetics.model import KineticModel
from analysis.kinetics.rate_swapping import EQUALLY_GOOD
from analysis.kinetics.starting_values import TRIES, starts_for
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

# Two peaks are tried in each other's place if the cosine of their amounts is above this; after a poor fit, half of it.
_ALIKE = 0.7
# A known spectrum belongs to a component if their cosine is above this.
_MATCHES = 0.95

Owners = tuple[tuple[int, int], ...]  # pairs of species and component, by component


@dataclass(frozen=True)
class Assigned:
    owners: Owners
    optimum: Optimum
    cost: float  # with what is left of the components that no species has


class Assigner:
    def __init__(self, data: Chromatograms, found: Found, kinetics: KineticModel) -> None:
        self.kinetics, self.weights, self.study = kinetics, found.cube.weights, data.summed
        self.shared = Shared.of(found.free, found.free.peaks.curves)
        self.names = kinetics.mechanism.species
        self.absorbing = [i for i, name in enumerate(self.names) if name not in kinetics.settings.silent]
        self._amounts = found.free.peaks.amounts / np.sqrt(np.diag(found.free.covariance) + 1e-300)
        # What a component costs if nothing explains it: its change about a constant.
        level = self.weights / np.linalg.norm(self.weights)
        self._changes = np.sum(self._amounts**2, axis=0) - (level @ self._amounts) ** 2
        self._reductions: dict[tuple[int, ...], Reduction] = {}
        self._known: dict[int, float] = {}  # the length of each known spectrum, on its component's scale
        self._pinned = self._pins(data, found)

    def model(self, owners: Owners, reduction: Reduction | None = None) -> AmountModel:
        components = tuple(component for _, component in owners)
        if reduction is None:
            reduction = self._reductions.setdefault(
                components, Reduction(self.shared, components, len(self._known) < 2)
            )
        columns: dict[str, Floats] = {}
        size = len(self.names)
        for first in range(0, len(self.kinetics.species), size):
            for place, (species, _) in enumerate(owners):
                # Known spectra fix the ratios of their responses, and so share one factor.
                sharing = sorted(self._known) if species in self._known else [species]
                name = " and ".join(self.kinetics.species[first + each] for each in sharing)
                column = columns.setdefault(name, np.zeros((len(self.kinetics.species), len(owners))))
                column[first + species, place] = self._known.get(species, 1.0)
        return AmountModel(
            self.kinetics, reduction, self.weights, np.stack(list(columns.values()), 2), list(columns)
        )

    def search(self) -> list[Assigned]:
        """The assignments that fit best and alike, the preferred one first."""
        starts, tries = self._starts(), TRIES[self.study.recipe.effort]
        given = starts[:1] if self.kinetics.settings.start else []
        results = [self._descend(x) for x in given]
        if not any(map(self._is_sound, results)) or (self.kinetics.engine.is_first_order and tries > 1):
            ranked = sorted(starts[len(given) :], key=lambda x: self._match(x)[1])
            # The more peaks, the more ways to go astray.
            for x in ranked[: tries + 2 + tries * max(len(self.absorbing) - 3, 0)]:
                results.append(self._descend(x))
                cheap = self.kinetics.engine.is_first_order and len(results) < tries
                if self.study.context.out_of_time or (any(map(self._is_sound, results)) and not cheap):
                    break
        best = min(results, key=lambda each: each.cost)
        if not np.isfinite(best.cost):
            raise InputError(
                f"{self.kinetics.label} could not be computed from any start; check its constants and ties"
            )
        for _ in range(len(self.names)):
            tried = {each.owners for each in results if each.cost < best.cost + self._margin(best)}
            results += [
                self._descend(x, swapped)
                for swapped in self._swaps(best.owners, _ALIKE if self._is_sound(best) else _ALIKE / 2)
                if swapped not in tried
                # Afresh as well, since the constants may have to change places with the peaks.
                for x in (best.optimum.x, starts[len(given)])
            ]
            best, before = min(results, key=lambda each: each.cost), best
            if best.cost > before.cost - self._margin(best):
                break
        equals: dict[Owners, Assigned] = {}
        for each in sorted(results, key=lambda each: each.cost):
            if each.cost < best.cost + self._margin(best):
                equals.setdefault(each.owners, each)
        return sorted(equals.values(), key=self._preference)

    def _pins(self, data: Chromatograms, found: Found) -> dict[int, int]:
        """The component of each species whose retention time or spectrum the recipe gives."""
        peaks, pinned = found.free.peaks, {}
        apexes = data.stack.retention[peaks.apexes]
        for name, at in self.study.recipe.multiway.peaks.items():
            if name not in [self.names[i] for i in self.absorbing]:
                raise InputError(
                    f"multiway.peaks names {name}, which is not an absorbing species of {self.kinetics.label}"
                )
            pinned[self.names.index(name)] = component = int(np.argmin(np.abs(apexes - at)))
            shape = peaks.shapes[:, component]
            if np.interp(at, data.stack.retention, shape, 0, 0) < 0.02 * shape.max():
                raise InputError(
                    f"multiway.peaks puts {name} at {at:g}, but the peaks are at {_listed(apexes)}"
                )
        for name, given in self.kinetics.settings.spectra.items():
            species, spectrum = self.names.index(name), data.on_channels(name, given) / found.cube.channel_sd
            covered = np.isfinite(spectrum)
            resolved = (peaks.spectra @ found.cube.basis.T)[:, covered]
            overlaps, lengths = resolved @ spectrum[covered], np.linalg.norm(resolved, axis=1)
            cosines = overlaps / (lengths * np.linalg.norm(spectrum[covered]) + 1e-300)
            component = pinned.setdefault(species, int(cosines.argmax()))
            if cosines[component] < _MATCHES:
                raise InputError(
                    f"the known spectrum of {name} is not that of any peak in these chromatograms"
                )
            self._known[species] = float(overlaps[component] / lengths[component] ** 2)
        if len(set(pinned.values())) < len(pinned):
            raise InputError(f"two species are given the same peak; the peaks are at {_listed(apexes)}")
        return pinned

    def _starts(self) -> list[Floats]:
        """Experiments that were followed for longer are taken to be slower, where they have constants of their own."""
        model = self.kinetics
        durations = np.log(
            [max(each.values[-1], model.constants.scales.shortest_s) for each in model.experiments]
        )
        steps = sum(not name.endswith("r") for name in model.mechanism.constants)
        starts = starts_for(model, np.geomspace(5, 1.5, steps) / np.exp(durations.mean()))
        count = len(model.mechanism.reactions)
        acts = np.array(
            [
                model.constants.of_experiment(starts[0], n)[1][:, :count].any(axis=1)
                for n in range(len(durations))
            ]
        )
        shift = (durations.mean() - durations) @ acts / np.maximum(acts.sum(axis=0), 1)
        return (
            [x + shift for x in starts]
            if not model.settings.start
            else [starts[0], *(x + shift for x in starts)]
        )

    def _match(self, x: Floats) -> tuple[Owners, float]:
        """The assignment that explains most at these constants, and a rough cost to rank starts by."""
        try:
            profiles = self.kinetics.profiles(x, False)[0][0]
        except ModelError:
            return (), np.inf
        profiles = profiles.reshape(len(profiles), -1, len(self.names)).sum(axis=1) * self.weights[:, None]
        if not np.isfinite(profiles).all():
            return (), np.inf
        explained = (
            np.maximum(profiles.T @ self._amounts, 0.0) ** 2 / (np.sum(profiles**2, axis=0) + 1e-300)[:, None]
        )
        costs = np.sum(self._amounts**2, axis=0) - explained - self._changes
        species = [i for i in self.absorbing if i not in self._pinned]
        components = [n for n in range(costs.shape[1]) if n not in self._pinned.values()]
        chosen = linear_sum_assignment(costs[np.ix_(species, components)])
        pairs = [*self._pinned.items(), *((species[i], components[n]) for i, n in zip(*chosen, strict=True))]
        return _in_order(pairs), float(sum(costs[pair] for pair in pairs))

    def _descend(self, x: Floats, owners: Owners | None = None) -> Assigned:
        """Fit, and assign again, for as long as that helps."""
        best = Assigned((), Optimum(x, np.inf, "model failed", 0), np.inf)
        owners = owners or self._match(x)[0]
        while owners and owners != best.owners:
            tolerance = FINE if self.kinetics.engine.is_first_order else ROUGH
            optimum = minimise(self.model(owners).problem, x, self.study.context.deadline, tolerance)
            cost = optimum.cost + float(np.delete(self._changes, [n for _, n in owners]).sum())
            if not cost < best.cost - EQUALLY_GOOD:
                break
            best, x = Assigned(owners, optimum, cost), optimum.x
            owners = self._match(x)[0]
        return best

    def _swaps(self, owners: Owners, alike: float) -> list[Owners]:
        units = self._amounts / (np.linalg.norm(self._amounts, axis=0) + 1e-300)
        return [
            _in_order([(species, {a: b, b: a}.get(n, n)) for species, n in owners])
            for a, b in combinations(range(units.shape[1]), 2)
            if units[:, a] @ units[:, b] > alike
            and not {a, b} & set(self._pinned.values())
            and {a, b} & {n for _, n in owners}
            and not self.study.context.out_of_time
        ]

    def _variance(self, each: Assigned) -> float:
        return each.optimum.cost / max(len(each.owners) * (len(self.weights) - 1) - len(each.optimum.x), 1)

    def _is_sound(self, each: Assigned) -> bool:
        return each.optimum.stop == "converged" and self._variance(each) < 2

    def _margin(self, best: Assigned) -> float:
        return EQUALLY_GOOD * max(self._variance(best), 1.0)

    def _preference(self, each: Assigned) -> tuple[float, Owners]:
        """The one nearest the user's start; else the species elute in the order in which they are written."""
        constants, start = self.kinetics.constants, self.kinetics.settings.start
        values = constants.of_experiment(each.optimum.x, 0)[0][
            [constants.names.index(name) for name in start]
        ]
        return round(float(np.linalg.norm(np.log((values + 1e-300) / list(start.values())))), 1), each.owners


def _in_order(pairs: list[tuple[int, int]]) -> Owners:
    return tuple(sorted(pairs, key=lambda pair: pair[1]))


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
