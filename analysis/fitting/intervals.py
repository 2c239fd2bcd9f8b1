"""One quantity's 95% interval from the error budget: linearised, or by profile likelihood where that is doubtful."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from analysis.fitting.budget import IN_RESIDUALS, ErrorBudget, is_determined
from analysis.fitting.model import Quantity, bounds_of
from analysis.fitting.profile import Profile
from analysis.fitting.surface import ErrorSurface, Scaled, coverage_factor
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import Basis, ErrorSource, Estimate

WhenToProfile = Literal["never", "doubtful", "always"]
# A point that fits as well extends an interval if it lies this many times further out than the end.
_CLEARLY_BEYOND = 1.2
# A standard error may be this many times what the further end of its profile suggests.
_PROFILE_SLACK = 1.5
_METHOD_OF: dict[ErrorSource, str] = {
    "shot_scatter": "shot-to-shot scatter",
    "spare_spectra": "sandwich",
    "sample_errors": "jackknife",
}


def estimate_of(
    quantity: Quantity,
    surface: ErrorSurface,
    budget: ErrorBudget,
    *,
    profile: WhenToProfile = "never",
    also_fitting: Sequence[Floats] = (),
    deadline: float = np.inf,
) -> tuple[Estimate, list[Floats]]:
    """The estimate, and any parameters that its profile found to fit within the 95% limit.

    `also_fitting` are such parameters from other profiles. The interval reaches at least as far as they do.
    """
    x = surface.x
    value = quantity.value(x)
    if quantity.fixed or not np.isfinite(value):
        return _without_error(value, quantity), []
    scaled = Scaled.of(quantity, x)
    centre, gradient = scaled.at(x), scaled.gradient(x)
    # How far the quantity goes when the parameters take a step of 1.
    unit_step = 1.0 if scaled.logarithmic else max(float(np.linalg.norm(gradient)), 1e-300)
    open_from = np.log(thresholds.OPEN_FACTOR) * unit_step

    widening, moving = budget.split()
    from_residuals, from_others = widening.half_width(gradient), moving.half_width(gradient)
    from_noise = budget.only(["noise"]).half_width(gradient)
    from_priors = widening.only(set(budget.sources) - set(IN_RESIDUALS)).half_width(gradient)
    widened = from_residuals / float(np.hypot(from_noise, from_priors)) if from_noise > 0 else 1.0

    basis: Basis = "linearised"
    reaches = np.full(2, from_residuals)
    met: list[Floats] = []
    is_doubtful = from_residuals > thresholds.LINEAR_UP_TO * unit_step or _rests_on_a_bound(surface, gradient)
    if from_residuals > 0 and (profile == "always" or (profile == "doubtful" and is_doubtful)):
        sd = float(np.sqrt(gradient @ surface.covariance @ gradient))
        beyond_curvature = from_residuals / (coverage_factor(surface.degrees_of_freedom) * sd)
        walk = Profile(surface, scaled, beyond_curvature if from_priors else widened, deadline)
        limits = [walk.limit(side, min(from_residuals, unit_step), open_from) for side in (-1, 1)]
        met = [point for limit in limits for point in limit.inside]
        if not any(np.isnan(limit.distance) for limit in limits):
            basis, reaches = "profile", np.array([limit.distance for limit in limits])

    offsets = np.array([0.0, *(scaled.at(point) - centre for point in (*also_fitting, *met))])
    for end, furthest in enumerate((-np.nanmin(offsets), np.nanmax(offsets))):
        if furthest > _CLEARLY_BEYOND * reaches[end]:
            # The profile that found this point was not looking for this end, so a far one says little of it.
            basis, reaches[end] = "profile", furthest if furthest < unit_step else np.inf

    below, above = np.hypot(reaches, from_others)
    low = scaled.back(centre - below) if below < open_from else None
    high = scaled.back(centre + above) if above < open_from else None
    determined = is_determined(low, high, None if scaled.logarithmic else unit_step)

    variances = budget.variances(gradient)
    if basis == "profile" and determined:
        largest_sd = _PROFILE_SLACK * reaches.max() / coverage_factor(surface.degrees_of_freedom)
        variances = _limited_to(variances, largest_sd**2)
    size = value if scaled.logarithmic else 1.0
    errors = {source: size * np.sqrt(variance) for source, variance in variances.items()}
    estimate = _estimate(value, (low, high), quantity.unit, errors, determined, basis)
    return estimate.model_copy(update={"widened": widened}), met


def linear_estimate(
    value: float,
    errors: Mapping[ErrorSource, float],
    degrees_of_freedom: float,
    unit: str,
    *,
    logarithmic: bool = False,
    unit_step: float | None = None,
    ends: tuple[float, float] | None = None,
) -> Estimate:
    """For a small fit of its own, such as a straight line. `errors` are standard errors in the value's unit.

    The interval is symmetric in the value, or else in its logarithm, unless its `ends` are given.
    `unit_step` is as for `is_determined`.
    """
    half_width = coverage_factor(degrees_of_freedom) * float(np.linalg.norm(list(errors.values())))
    low = high = None
    if ends is not None:
        low, high = ends
    elif logarithmic and half_width < np.log(thresholds.OPEN_FACTOR) * value:
        factor = float(np.exp(half_width / value))
        low, high = value / factor, value * factor
    elif not logarithmic and np.isfinite(half_width):
        low, high = value - half_width, value + half_width
    known = errors if low is not None else {}
    return _estimate(value, (low, high), unit, known, is_determined(low, high, unit_step), "linearised")


def given_estimate(value: float, unit: str) -> Estimate:
    return _without_error(value, Quantity.given("", unit, value))


def without_interval(estimate: Estimate) -> Estimate:
    """Away from an optimum, far from the data, or with no degree of freedom left, the curvature says nothing."""
    if estimate.basis == "fixed":
        return estimate
    return estimate.model_copy(update={"low": None, "high": None, "determined": False})


def _estimate(
    value: float,
    ends: tuple[float | None, float | None],
    unit: str,
    errors: Mapping[ErrorSource, float],
    determined: bool,
    basis: Basis,
) -> Estimate:
    standard_error = float(np.linalg.norm(list(errors.values()))) if errors else np.nan
    # A term leaks a trace into other quantities by rounding, and that should not be listed.
    budget = {source: error for source, error in errors.items() if error > 1e-6 * standard_error}
    return Estimate(
        value=value,
        low=ends[0],
        high=ends[1],
        standard_error=standard_error,
        unit=unit,
        determined=determined,
        basis=basis,
        method=_method(basis, budget),
        budget=budget,
    )


def _method(basis: Basis, budget: Mapping[ErrorSource, float]) -> str:
    special = [source for source in budget if source in _METHOD_OF]
    method = _METHOD_OF[max(special, key=budget.__getitem__)] if special else basis
    return f"{method}, stretched to a rival model" if "rival_models" in budget else method


def _without_error(value: float, quantity: Quantity) -> Estimate:
    basis: Basis = "fixed" if quantity.fixed else "undefined"
    end = value if quantity.fixed else None
    return Estimate(
        value=value,
        low=end,
        high=end,
        standard_error=0.0,
        unit=quantity.unit,
        determined=quantity.fixed,
        basis=basis,
        method=basis,
    )


def _limited_to(variances: dict[ErrorSource, float], most: float) -> dict[ErrorSource, float]:
    """Where two rates are nearly equal the curvature all but vanishes, and the profile shows the true room."""
    in_residuals = sum(variances.get(source, 0.0) for source in IN_RESIDUALS)
    if in_residuals <= most:
        return variances
    shrink = most / in_residuals
    return {source: v * shrink if source in IN_RESIDUALS else v for source, v in variances.items()}


def _rests_on_a_bound(surface: ErrorSurface, gradient: Floats) -> bool:
    low, high = bounds_of(surface.problem.model.parameters)
    at_bound = (surface.x <= low) | (surface.x >= high)
    matters = np.abs(gradient) > 0.1 * np.abs(gradient).max(initial=0.0)
    return bool(np.any(at_bound & matters))
