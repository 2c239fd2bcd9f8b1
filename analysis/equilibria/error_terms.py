"""The sources of error that are peculiar to a titration: spectra that fit noise, and errors of whole samples."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from analysis.fitting.budget import IN_RESIDUALS, ErrorBudget, is_determined
from analysis.fitting.fitted import Fitted
from analysis.fitting.model import Model
from analysis.fitting.optimiser import minimise
from analysis.fitting.surface import ErrorSurface, coverage_factor
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, Indices
from analysis.schema.notices import Noted, Notice

MAX_JACKKNIFE_GROUPS = 20
# The standard deviation of a constant that only noise holds in place, in natural logarithms.
_UNKNOWN_SD = 3.0


def with_spare_spectra(budget: ErrorBudget, fitted: Fitted[Model], surface: ErrorSurface) -> ErrorBudget:
    """A species that is not there still fits some noise in every channel, and its constant then looks sharp.

    The fitted spectra are part of the Jacobian, so their noise adds to the curvature J'J, as errors in variables
    do (Fuller 1987). If it makes up the share f in some direction, the sandwich variance there is 1 / (1 - f)^2
    times what it seems. Where f is 1 within chance, the data says nothing.
    """
    problem, projection, count = fitted.problem, fitted.projection, len(fitted.x)
    if not count or not problem.free or problem.observations.basis is not None:
        return budget
    jacobian = surface.jacobian.reshape(count, -1)
    curvatures, axes = np.linalg.eigh(jacobian @ jacobian.T / _noise_variance(fitted))
    shifts = axes / np.sqrt(np.maximum(curvatures, _UNKNOWN_SD**-2))  # columns: one standard deviation each

    # The Jacobian of one column, for unit noise in each of the independent parts of its spectra.
    weighted_slopes = projection.slopes * problem.observations.weights[:, :, None]
    from_noise = weighted_slopes[..., problem.free] @ projection.inverse
    from_noise -= projection.span @ (projection.span.transpose(0, 2, 1) @ from_noise)
    along_shifts = shifts.T @ from_noise.reshape(count, -1)
    columns = projection.residual.shape[2]
    noise_shares, turn = np.linalg.eigh(columns * along_shifts @ along_shifts.T)
    shifts = shifts @ turn

    # A sum of squares over n channels has the relative standard deviation sqrt(2 / n).
    chance = thresholds.SPARE_SPECTRUM_SIGNIFICANCE * np.sqrt(2 / fitted.matrix.channel_count)
    is_only_noise = noise_shares * (1 + chance) > 1
    to_unknown = _UNKNOWN_SD / np.linalg.norm(shifts, axis=0)
    sandwich = 1 / (1 - noise_shares.clip(0, 0.99))
    shifts = shifts * np.where(is_only_noise, to_unknown, sandwich)
    return budget.at_least(
        "spare_spectra",
        shifts @ shifts.T,
        degrees_of_freedom=lambda _: surface.degrees_of_freedom,
        least_ratio=lambda _: thresholds.SPARE_SPECTRA_WIDENING**2,
    )


def misses_by_sample_errors(fitted: Fitted[Model]) -> bool:
    """Whether errors of whole samples explain the misfit. They are erratic, where a wrong model misses smoothly."""
    return _samples_are_off(fitted) and fitted.systematic_share < thresholds.SMOOTH_MISS


def _samples_are_off(fitted: Fitted[Model]) -> bool:
    """Whether whole spectra miss the model by more than their noise, as after an error of pipetting.

    Hundreds of channels then repeat one error, and would pass for hundreds of independent points.
    """
    if fitted.matrix.channel_count > 2 and fitted.reduced_chi2 > thresholds.BEYOND_NOISE:
        return True
    residual = fitted.signal_residual
    largest_squares = np.sum(residual**2, axis=0).max(initial=0.0)
    by_chance = _noise_variance(fitted) * chdtri(len(residual), thresholds.SAMPLE_ERROR_SIGNIFICANCE)
    return bool(largest_squares > by_chance)


def with_sample_errors(
    budget: ErrorBudget, fitted: Fitted[Model], surface: ErrorSurface, deadline: float, *, over_ph: bool
) -> Noted[ErrorBudget]:
    """By the jackknife, where samples are seen to be off or there are no spare channels that could show it.

    In one channel the error sits in the few steep points that decide the constant, and the flat ones hide it.
    """
    are_off = _samples_are_off(fitted)
    channels_needed = thresholds.MIN_CHANNELS if over_ph else 2
    cannot_show = fitted.matrix.channel_count < channels_needed
    if not len(fitted.x) or not (are_off or cannot_show):
        return Noted(budget, [])

    jackknife = _Jackknife.of(fitted, surface, deadline, steep_samples_decide=cannot_show)
    axes = np.eye(len(fitted.x))
    widened = budget.at_least("sample_errors", jackknife.covariance, jackknife.degrees_of_freedom)
    # A single constant rests on fewer samples than the combinations that were just compared may.
    widened = widened.reaching("sample_errors", [(axis, jackknife.half_width(axis)) for axis in axes])

    # With noise alone, leaving out samples often widens an interval a little by chance.
    notable = thresholds.WIDENED_NOTABLY if are_off else thresholds.JACKKNIFE_BY_CHANCE
    factors = []
    for axis in axes:
        before = budget.only(IN_RESIDUALS).half_width(axis)
        # What comes of having few deciding samples is no sign of a fault in them.
        if_all_decided = coverage_factor(jackknife.most_degrees) * jackknife.sd(axis)
        if is_determined(-before, before, unit_step=1.0) and if_all_decided > notable * before:
            factors.append(widened.half_width(axis) / budget.half_width(axis))
    if not factors:
        return Noted(widened, [])
    message = (
        "Whole spectra miss the model by more than their noise, as errors of concentration, pH or baseline "
        f"would cause, or a wrong model. The intervals are up to {max(factors):.3g} times wider for that."
    )
    return Noted(widened, [Notice("sample_errors", message)])


@dataclass(frozen=True)
class _Jackknife:
    """The fit is repeated without each of n groups of samples in turn (Efron 1982).

    The covariance is (n - 1) / n times the sum of (x - mean)(x - mean)' over those fits.
    """

    surface: ErrorSurface
    groups: list[Indices]
    covariance: Floats
    steep_samples_decide: bool

    @staticmethod
    def of(
        fitted: Fitted[Model], surface: ErrorSurface, deadline: float, *, steep_samples_decide: bool
    ) -> "_Jackknife":
        seen = fitted.problem.observations
        rows = np.arange(len(fitted.matrix.data))
        groups = np.array_split(rows, min(len(rows), MAX_JACKKNIFE_GROUPS))
        refits = []
        for group in groups:
            values, weights = seen.values.copy(), seen.weights.copy()
            values[:, group] = 0.0
            weights[:, group] = 0.0
            without_group = fitted.problem.on(replace(seen, values=values, weights=weights))
            refits.append(minimise(without_group, fitted.x, deadline).x)
        deviations = np.array(refits) - np.mean(refits, axis=0)
        covariance = (len(groups) - 1) / len(groups) * deviations.T @ deviations
        return _Jackknife(surface, groups, covariance, steep_samples_decide)

    @property
    def most_degrees(self) -> float:
        return max(len(self.groups) - len(self.covariance) - 1, 1.0)

    def sd(self, gradient: Floats) -> float:
        return float(np.sqrt(gradient @ self.covariance @ gradient))

    def half_width(self, gradient: Floats) -> float:
        return coverage_factor(self.degrees_of_freedom(gradient)) * self.sd(gradient)

    def degrees_of_freedom(self, gradient: Floats) -> float:
        """Satterthwaite's (1946): (sum of v)^2 / sum of v^2, where each group adds the variance v.

        The samples that weigh most are taken to err most too, as steep ones do, so v is a squared weight.
        """
        if not self.steep_samples_decide:
            return self.most_degrees
        influence = np.tensordot(self.surface.noise_covariance @ gradient, self.surface.jacobian, 1)
        row_weights = np.sum(influence**2, axis=(0, 2))
        row_weights /= max(row_weights.max(), 1e-300)
        variances = np.array([np.sum(row_weights[group] ** 2) for group in self.groups])
        deciding = float(variances.sum() ** 2 / max(variances @ variances, 1e-300))
        return min(max(deciding, thresholds.LEAST_JACKKNIFE_DEGREES), self.most_degrees)


def _noise_variance(fitted: Fitted[Model]) -> float:
    return max(min(fitted.reduced_chi2, fitted.white_variance), 1e-24)
