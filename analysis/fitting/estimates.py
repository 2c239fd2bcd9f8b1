"""All of a fit's estimates, computed last, from one error budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from analysis.fitting.bootstrap import SAMPLES, bootstrap, interval_from
from analysis.fitting.budget import ErrorBudget
from analysis.fitting.combinations import determined_combinations
from analysis.fitting.fitted import Fitted
from analysis.fitting.intervals import WhenToProfile, estimate_of, without_interval
from analysis.fitting.model import Model, Parameter, Quantity, as_quantities
from analysis.fitting.profile import Profile
from analysis.fitting.surface import ErrorSurface, Scaled
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe import Effort
from analysis.schema.result.estimate import ErrorSource, Estimate
from analysis.schema.result.fit import Covariance

_WHEN_TO_PROFILE: dict[Effort, WhenToProfile] = {"quick": "never", "normal": "doubtful", "thorough": "always"}
# A constant is idle if a factor of e moves the fit by less than this many deviations, or this share of the most.
_IDLE_DEVIATIONS, _IDLE_SHARE = 10.0, 0.02


@dataclass(frozen=True)
class Estimates:
    parameters: dict[str, Estimate]  # the searched ones, and then the derived
    combinations: dict[str, Estimate]  # of those that are not determined alone
    covariance: Covariance

    def limited_by(self, source: ErrorSource) -> list[str]:
        """The determined quantities to whose error that source adds notably."""
        return [
            name
            for name, estimate in self.parameters.items()
            if estimate.determined and estimate.budget.get(source, 0.0) > 0.3 * estimate.standard_error
        ]


def estimate_all(
    fitted: Fitted[Model],
    surface: ErrorSurface,
    budget: ErrorBudget,
    derived: Sequence[Quantity],
    effort: Effort,
    context: Context,
) -> Noted[Estimates]:
    """Every parameter and derived quantity. The budget must be complete: nothing may widen an interval later."""
    context.progress("Working out the intervals")
    quantities = [*as_quantities(fitted.model.parameters), *derived]
    estimates, also_fitting = _intervals(
        quantities, surface, budget, _WHEN_TO_PROFILE[effort], context.deadline
    )
    loose = [name for name, estimate in estimates.items() if not estimate.determined]
    combinations = determined_combinations(surface, budget, loose, also_fitting)
    covariance = _covariance(budget, fitted.model.parameters, estimates)

    notices = _search_notices(fitted, context)
    if loose:
        fixes = f" It does fix {' and '.join(combinations)}." if combinations else ""
        notices.append(Notice("not_determined", f"The data does not determine {', '.join(loose)}.{fixes}"))
    values = [estimate.value for estimate in estimates.values()]
    combinations = {
        text: found
        for text, found in combinations.items()
        if not np.isclose(found.value, values, 1e-9, 0).any()
    }

    converged = fitted.optimum.stop == "converged"
    if not converged or fitted.degrees_of_freedom < 1 or fitted.misfit >= thresholds.HOPELESS_MISFIT:
        estimates = {name: without_interval(estimate) for name, estimate in estimates.items()}
        combinations = {name: without_interval(estimate) for name, estimate in combinations.items()}
    elif effort == "thorough":
        estimates, of_bootstrap = _with_bootstrap(fitted, quantities, estimates, context)
        notices += of_bootstrap
    return Noted(Estimates(estimates, combinations, covariance), notices)


def _intervals(
    quantities: Sequence[Quantity],
    surface: ErrorSurface,
    budget: ErrorBudget,
    profile: WhenToProfile,
    deadline: float,
) -> tuple[dict[str, Estimate], list[Floats]]:
    """The estimates, and all the other parameters that were found to fit within the 95% limit."""
    also_fitting = _beyond_plateaus(surface, deadline)
    estimates = {}
    for quantity in quantities:
        estimates[quantity.name], _ = estimate_of(quantity, surface, budget, also_fitting=also_fitting)
    if profile == "never":
        return estimates, also_fitting
    # The loosest first, because what their profiles find bears on the others.
    for quantity in sorted(quantities, key=lambda quantity: estimates[quantity.name].determined):
        estimates[quantity.name], met = estimate_of(
            quantity, surface, budget, profile=profile, also_fitting=also_fitting, deadline=deadline
        )
        also_fitting += met
    return estimates, also_fitting


def _beyond_plateaus(surface: ErrorSurface, deadline: float) -> list[Floats]:
    """Points along the upward profile of each rate constant that is too small to have any effect.

    On such a plateau the curvature understates the errors of the other constants, which would move if it rose.
    """
    effects = np.sqrt(np.sum(surface.jacobian**2, axis=(1, 2, 3)) / surface.variance)
    has_no_effect = effects < max(_IDLE_DEVIATIONS, _IDLE_SHARE * effects.max(initial=0.0))
    is_loose = np.diag(surface.noise_covariance) > thresholds.LINEAR_UP_TO**2
    points = []
    for place, parameter in enumerate(surface.problem.model.parameters):
        room = parameter.high - surface.x[place]
        if parameter.logarithmic and has_no_effect[place] and is_loose[place] and room > 1:
            coordinate = Scaled(Quantity(parameter.name, "", itemgetter(place)), logarithmic=False)
            points += Profile(surface, coordinate, 1.0, deadline).limit(1, 2.0, room).inside
    return points


def _covariance(
    budget: ErrorBudget, parameters: Sequence[Parameter], estimates: dict[str, Estimate]
) -> Covariance:
    """The budget's sum, shrunk as the standard errors were where a profile found less room than the curvature."""
    scales = np.array([estimates[p.name].value if p.logarithmic else p.scale for p in parameters])
    sd = np.array([estimates[p.name].standard_error for p in parameters]) / np.abs(scales)
    shrink = np.minimum(sd / np.sqrt(np.diag(budget.covariance)), 1.0)
    matrix = budget.covariance * np.outer(shrink, shrink)
    return Covariance(of=[parameter.name for parameter in parameters], matrix=matrix, scales=scales)


def _with_bootstrap(
    fitted: Fitted[Model], quantities: Sequence[Quantity], estimates: dict[str, Estimate], context: Context
) -> Noted[dict[str, Estimate]]:
    samples = bootstrap(fitted, context)
    checked = {}
    for quantity in quantities:
        estimate = estimates[quantity.name]
        if estimate.determined and not quantity.fixed:
            estimate = estimate.model_copy(update={"bootstrap": interval_from(samples, quantity)})
        checked[quantity.name] = estimate
    if len(samples) == SAMPLES:
        return Noted(checked, [])
    message = f"Time ran out after {len(samples)} of {SAMPLES} bootstrap samples."
    return Noted(checked, [Notice("time_limit", message)])


def _search_notices(fitted: Fitted[Model], context: Context) -> list[Notice]:
    if fitted.optimum.stop != "converged":
        message = (
            f"The fit did not converge ({fitted.optimum.stop}). Its best point is given, with no intervals. "
            "Try other starting values, or a larger time_limit_s."
        )
        return [Notice("not_converged", message)]
    if context.out_of_time:
        return [Notice("time_limit", "Time ran out, so some starts or profile intervals were skipped.")]
    return []
