"""The families that a series of concentrations can tell apart, started from its secondary plot.

The costly ones are tried only where the simpler one that they extend is near the best.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from analysis.kinetics import library
from analysis.kinetics.library import RAPID, Candidate
from analysis.kinetics.model import KineticModel
from analysis.kinetics.problem import KineticFit, rates_of
from analysis.kinetics.starting_values import start_at
from analysis.kinetics.trials import Bench, Trial
from analysis.observed.curves import Curve, fit_curve
from analysis.observed.phases import Phases
from analysis.observed.start import Sketch
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats

# Rate constants in the order of a mechanism's reactions, given its scarcer reactant's concentration.
Guesses = Callable[[float], Iterator[Sequence[float]]]


@dataclass(frozen=True)
class Trend:
    """The first look at each trace, against the concentration that was varied."""

    amounts: Floats
    phases: list[Phases]

    @staticmethod
    def of(bench: Bench, sketches: Sequence[Sketch | None]) -> "Trend":
        amounts = [initial.get(bench.in_excess or "", 0.0) for initial in bench.given]
        pairs = [
            (amount, each.phases)
            for amount, each in zip(amounts, sketches, strict=True)
            if each and amount > 0
        ]
        return Trend(np.array([amount for amount, _ in pairs]), [phases for _, phases in pairs])

    @cached_property
    def rates(self) -> Floats:
        return np.array([each.main_rate for each in self.phases])

    @cached_property
    def line(self) -> Curve:
        return fit_curve("line", self.amounts, self.rates, self.rates)

    @cached_property
    def hyperbola(self) -> Curve:
        return fit_curve("hyperbola", self.amounts, self.rates, self.rates)

    @property
    def rises(self) -> bool:
        return bool(self.line.coefficients[0] > 0)

    @property
    def has_steady_part(self) -> bool:
        """Whether most traces end in a line, or in a phase that is too slow to finish."""
        return 2 * sum(
            each.has_slope or each.rates.min(initial=np.inf) * each.binned.times[-1] < 2
            for each in self.phases
        ) >= len(self.phases)

    def second_order(self, scarce: float) -> Iterator[Sequence[float]]:
        yield [np.median(self.rates / np.maximum(self.amounts, scarce))]

    def binding(self, scarce: float) -> Iterator[Sequence[float]]:
        slope, intercept = self.line.coefficients
        yield [
            max(slope, 0.05 * self.rates.min() / self.amounts.max()),
            max(intercept, 0.05 * self.rates.min()),
        ]
        yield [0.5 * np.median(self.rates / np.maximum(self.amounts, scarce)), 0.5 * self.rates.min()]

    def two_steps(self, scarce: float) -> Iterator[Sequence[float]]:
        slowest = np.median([each.rates.min(initial=each.main_rate) for each in self.phases])
        fastest = np.array([each.rates.max(initial=each.main_rate) for each in self.phases])
        for on, then in product((1.0, 5.0), (1.0, 0.2, 5.0)):
            yield [on * np.median(fastest / self.amounts), then * slowest]

    def induced_fit(self, scarce: float) -> Iterator[Sequence[float]]:
        for at_zero, at_infinity, half, faster in self._two_phases():
            yield [faster / half, faster, max(at_infinity - at_zero, at_zero / 5), at_zero]

    def conformational_selection(self, scarce: float) -> Iterator[Sequence[float]]:
        for at_zero, at_infinity, half, faster in self._two_phases():
            yield [at_infinity, faster, faster / half, at_zero]
            if at_zero > at_infinity:
                yield [at_infinity, at_zero - at_infinity, faster / half, faster]

    def _two_phases(self) -> Iterator[tuple[float, float, float, float]]:
        """Guesses at the slow phase's two limits and half-saturation, and at the fast phase's rate at zero."""
        slow = np.array([each.rates.min(initial=each.main_rate) for each in self.phases])
        for rates in (self.rates, slow):
            curve = fit_curve("hyperbola", self.amounts, rates, rates)
            at_zero, at_infinity = np.clip(curve.coefficients, rates.min() / 5, rates.max() * 5)
            half = float(np.clip(curve.half, self.amounts.min() / 2, 2 * self.amounts.max()))
            for times in (1.0, 3.0, 10.0):
                yield at_zero, at_infinity, half, times * max(at_zero, at_infinity)

    def michaelis_menten(self, enzyme: float) -> Iterator[Sequence[float]]:
        durations = np.array([each.binned.times[-1] for each in self.phases])
        exhausting = np.median(self.amounts / durations) / enzyme
        for km, share in product(
            np.geomspace(self.amounts.min() / 2, self.amounts.max(), 3), (0.1, 1.0, 3.0, 10.0)
        ):
            kcat = share * exhausting
            yield [(RAPID + 1) * kcat / km, RAPID * kcat, kcat]

    def burst(self, enzyme: float) -> Iterator[Sequence[float]]:
        fastest = np.array([each.rates.max(initial=each.main_rate) for each in self.phases])
        for rates in (fastest, self.rates):
            curve = fit_curve("hyperbola", self.amounts, rates, rates)
            acylation = np.clip(curve.coefficients[1], rates.max(), 5 * rates.max())
            half = np.clip(curve.half, self.amounts.min() / 2, 2 * self.amounts.max())
            for slower in (5.0, 30.0):
                yield [11 * acylation / half, 10 * acylation, acylation, acylation / slower]


class SeriesSearch:
    def __init__(self, bench: Bench, trend: Trend, context: Context) -> None:
        self.bench, self.trend, self.context = bench, trend, context
        self.trials: list[Trial] = []

    def families(self, earlier: Sequence[Trial]) -> list[Trial]:
        trend, self._earlier = self.trend, earlier
        if trend.rises:
            self.attempt(library.BINDING, trend.binding)
            self.attempt(library.SECOND_ORDER, trend.second_order)
        if trend.has_steady_part and max(each.count for each in trend.phases):
            self.attempt(library.BURST, trend.burst)
        if not self._is_settled() and (
            plain := self.attempt(library.MICHAELIS_MENTEN, trend.michaelis_menten)
        ):
            if self._is_near(plain, thresholds.WORTH_EXTENDING):
                self._inhibitions(plain)
        if not self._is_settled():
            two_steps = [self.attempt(library.INDUCED_FIT, trend.induced_fit, tries=2)]
            if not trend.rises or self._is_near(two_steps[0], thresholds.WORTH_EXTENDING):
                self.attempt(library.CONFORMATIONAL_SELECTION, trend.conformational_selection, tries=2)
            if trend.rises and max(each.count for each in trend.phases) > 1:
                self.attempt(library.TWO_STEPS, trend.two_steps)
        return self.trials

    def attempt(self, candidate: Candidate, guesses: Guesses, tries: int = 1) -> KineticFit | None:
        if self.context.out_of_time:
            return None
        self.context.progress(f"Trying {candidate.mechanism}")

        def starts(model: KineticModel) -> list[Floats]:
            scarce = _typical(model.initials, min)
            found = [start_at(model, np.array(rates, dtype=float)) for rates in guesses(scarce)]
            return list(np.unique(np.round(found, 6), axis=0))

        fitted = self.bench.fit(candidate, starts, tries + (self.bench.prepared.recipe.effort == "thorough"))
        if fitted is not None:
            self.trials.append(self.bench.trial(candidate, fitted))
        return fitted and self.trials[-1].fitted

    def _inhibitions(self, plain: KineticFit) -> None:
        on, off, kcat = rates_of(plain)
        most = self.trend.amounts.max()

        def guesses(enzyme: float) -> Iterator[Sequence[float]]:
            for inhibition, tighter in product((0.1, 0.5, 3.0), (1.0, 3.0)):
                yield [on * tighter, off, kcat, on * tighter, on * tighter * most * inhibition]

        self.attempt(library.PRODUCT_INHIBITION, guesses)
        self.attempt(library.SUBSTRATE_INHIBITION, guesses)

    def _is_near(self, fitted: KineticFit | None, factor: float) -> bool:
        least = min(trial.fitted.optimum.cost for trial in (*self._earlier, *self.trials))
        return fitted is not None and fitted.optimum.cost <= factor * least

    def _is_settled(self) -> bool:
        """Whether some mechanism fits to the noise without help from errors of concentration."""
        if self.bench.prepared.recipe.effort == "thorough":
            return False
        return any(_needs_no_help(trial) for trial in (*self._earlier, *self.trials))


def _needs_no_help(trial: Trial) -> bool:
    faults = {suspect.fault for suspect in trial.explained.suspects_present()}
    fitted = trial.fitted
    return faults <= {"offset"} and not fitted.structure.significant and fitted.optimum.stop == "converged"


def _typical(initials: Sequence[Mapping[str, float]], pick: Callable[[Sequence[float]], float]) -> float:
    return float(
        np.median(
            [pick(list(initial.values()) or [1.0]) for initial in initials if all(initial.values())] or [1.0]
        )
    )
