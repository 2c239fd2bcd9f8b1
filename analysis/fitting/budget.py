"""The error budget: each source of error as a named covariance of the parameters.

A quantity with gradient g has the variance g'Cg from each term C, and its standard error is the root of their
sum. Terms are known from different numbers of observations, so each has its own Student's t. The half width of
the 95% interval is the root of the sum of t^2 g'Cg (Banerjee 1961), which errs on the wide side.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from analysis.fitting.surface import coverage_factor
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import ErrorSource

# These show in the residuals, so they act as more noise would. The others move the whole optimum.
IN_RESIDUALS: tuple[ErrorSource, ...] = (
    "noise",
    "shot_scatter",
    "correlated_residuals",
    "spare_spectra",
    "sample_errors",
    "slow_noise",
)
# A quantity that keeps less than this share of its variance when others are held is all but a function of them.
_NO_ROOM = 0.01


@dataclass(frozen=True)
class ErrorTerm:
    source: ErrorSource
    covariance: Floats
    expanded: Floats  # times t^2: what it adds to the square of the half width
    is_prior: bool = False  # it is part of the error surface, as the noise is

    @staticmethod
    def of(source: ErrorSource, covariance: Floats, degrees_of_freedom: float = np.inf) -> "ErrorTerm":
        return ErrorTerm(source, covariance, coverage_factor(degrees_of_freedom) ** 2 * covariance)

    @staticmethod
    def of_shifts(source: ErrorSource, shifts: Floats) -> "ErrorTerm":
        """Each row is what one standard deviation of an independent error does to the parameters."""
        return ErrorTerm.of(source, shifts.T @ shifts)


@dataclass(frozen=True)
class ErrorBudget:
    """It starts with the noise. Each method gives a new budget with one more term."""

    terms: tuple[ErrorTerm, ...]

    @property
    def covariance(self) -> Floats:
        return np.asarray(np.sum([term.covariance for term in self.terms], axis=0))

    @property
    def sources(self) -> list[ErrorSource]:
        return list(dict.fromkeys(term.source for term in self.terms))

    def only(self, sources: Collection[ErrorSource]) -> "ErrorBudget":
        return ErrorBudget(tuple(term for term in self.terms if term.source in sources))

    def split(self) -> tuple["ErrorBudget", "ErrorBudget"]:
        """The terms that widen the error surface, and those that move its optimum."""
        widen = [term.is_prior or term.source in IN_RESIDUALS for term in self.terms]
        moving = tuple(term for term, widens in zip(self.terms, widen, strict=True) if not widens)
        return ErrorBudget(tuple(compress(self.terms, widen))), ErrorBudget(moving)

    def variances(self, gradient: Floats) -> dict[ErrorSource, float]:
        """What each source gives a quantity with that gradient."""
        variances: dict[ErrorSource, float] = dict.fromkeys(self.sources, 0.0)
        for term in self.terms:
            variances[term.source] += _along(term.covariance, gradient)
        return variances

    def half_width(self, gradient: Floats) -> float:
        return float(np.sqrt(sum(_along(term.expanded, gradient) for term in self.terms)))

    def plus(self, term: ErrorTerm) -> "ErrorBudget":
        """An error that is independent of all those so far."""
        return ErrorBudget((*self.terms, term)) if term.expanded.any() else self

    def at_least(
        self,
        source: ErrorSource,
        covariance: Floats,
        degrees_of_freedom: Callable[[Floats], float],
        least_ratio: Callable[[Floats], float] = lambda gradient: 0.0,
    ) -> "ErrorBudget":
        """Another estimate of the same error that the residuals show, as from repeats or a jackknife.

        It already holds the noise, so only its excess is added. Both covariances are diagonal in the directions g
        that solve S g = ratio B g, and in each of them the larger variance and the wider interval are kept.
        `degrees_of_freedom` gives the estimate's in a direction, whose g is scaled so that g'Bg is 1. A direction
        whose ratio is no more than its `least_ratio` is put down to chance.
        """
        so_far = self.only(IN_RESIDUALS)
        # In a direction that only a prior fixes, the noise gives nothing to compare with.
        floor = sum(1e-6 * term.covariance for term in self.terms if term.is_prior)
        shifts, gradients, ratios = _common_axes(so_far.covariance + floor, covariance)
        excess, expanded = np.zeros((2, len(ratios)))
        for axis, (gradient, ratio) in enumerate(zip(gradients.T, ratios, strict=True)):
            if ratio > least_ratio(gradient):
                t = coverage_factor(degrees_of_freedom(gradient))
                excess[axis] = max(ratio - 1, 0.0)
                expanded[axis] = max(t**2 * ratio - so_far.half_width(gradient) ** 2, 0.0)
        return self.plus(ErrorTerm(source, shifts * excess @ shifts.T, shifts * expanded @ shifts.T))

    def reaching(
        self, source: ErrorSource, reaches: Iterable[tuple[Floats, float]], holding: Sequence[Floats] = ()
    ) -> "ErrorBudget":
        """With what it takes for the interval of each quantity, given by its gradient, to have that half width.

        The other parameters follow as they would in the fit, so a combination that the data fixes stays fixed.
        The quantities whose gradients are in `holding` do not follow, unless they leave no way to move.
        """
        budget = self
        for gradient, half_width in reaches:
            variance = _along(budget.covariance, gradient)
            present = budget.half_width(gradient)
            if variance > 0 and half_width > present:
                following = _following(budget.covariance, gradient, holding)
                expanded = (half_width**2 - present**2) * np.outer(following, following)
                budget = budget.plus(ErrorTerm(source, expanded * variance / present**2, expanded))
        return budget


def is_determined(low: float | None, high: float | None, unit_step: float | None = None) -> bool:
    """The one rule: both ends are closed, and the high end is under `DETERMINED_RATIO` times the low one.

    A quantity that may have either sign, such as an energy or a pK, is in effect a logarithm. `unit_step` is then
    its change for a factor of e in what it stands for, and the rule is applied to that.
    """
    if low is None or high is None:
        return False
    if unit_step is not None:
        return bool(high - low < np.log(thresholds.DETERMINED_RATIO) * unit_step)
    smaller, larger = sorted((abs(low), abs(high)))
    return bool(np.sign(low) == np.sign(high) and larger < thresholds.DETERMINED_RATIO * smaller)


def _along(matrix: Floats, gradient: Floats) -> float:
    return max(float(gradient @ matrix @ gradient), 0.0)


def _following(covariance: Floats, gradient: Floats, holding: Sequence[Floats]) -> Floats:
    """The likeliest shift that moves a quantity by 1: C g / g'Cg, with C conditional on those that are held."""
    conditional = covariance
    for held in holding:
        if (variance := _along(conditional, held)) > _NO_ROOM * _along(covariance, held):
            shift = conditional @ held
            conditional = conditional - np.outer(shift, shift) / variance
    if _along(conditional, gradient) <= _NO_ROOM * _along(covariance, gradient):
        conditional = covariance
    return np.asarray(conditional @ gradient / _along(conditional, gradient))


def _common_axes(base: Floats, other: Floats) -> tuple[Floats, Floats, Floats]:
    """Columns U and G, and ratios r, with base = U U', other = U diag(r) U', and G'U = 1."""
    sd = np.sqrt(np.maximum(np.diag(base), 1e-300))
    sizes, axes = np.linalg.eigh(base / np.outer(sd, sd))
    # Rounding can take the narrowest direction of a long valley below zero.
    lengths = np.sqrt(np.maximum(sizes, 1e-15))
    root = sd[:, None] * axes * lengths
    inverse_root = axes / lengths / sd[:, None]
    ratios, turn = np.linalg.eigh(inverse_root.T @ other @ inverse_root)
    return root @ turn, inverse_root @ turn, ratios
