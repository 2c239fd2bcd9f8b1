"""The "fit" part of a Result, and the warnings that go with it."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from analysis.fitting.bootstrap import SAMPLES, bootstrap
from analysis.fitting.combinations import determined_combinations
from analysis.fitting.fitted import NEGLIGIBLE, Fitted, search_problem
from analysis.fitting.intervals import Interval, Landscape
from analysis.fitting.model import Parameter, Quantity
from analysis.fitting.optimiser import Optimum
from analysis.fitting.species import describe_species
from analysis.schema.dataset import Floats

_PROFILES = {"quick": "never", "normal": "doubtful", "thorough": "always"}
# Systematic residuals above this share of the change in the data are called a misfit.
MISFIT = 0.002
# Beyond this share, the model does not describe the data at all, and no interval is given.
HOPELESS = 0.25


def summarise(fitted: Fitted, optimum: Optimum, derived: Sequence[Quantity] = ()) -> dict[str, Any]:
    study, model = fitted.study, fitted.problem.model
    effort = study.recipe.effort
    study.context.progress("Working out the intervals")
    # Weights that were themselves estimated make the parameters a little less sure than they look.
    variance = max(min(fitted.reduced_chi2, fitted.white_variance), 1e-24) * (1 + study.noise.doubt)
    landscape = Landscape(
        fitted.problem,
        fitted.x,
        fitted.projection,
        variance,
        fitted.freedom,
        fitted.structure,
        study.context.deadline,
        2 * study.nonlinearity,
    )
    landscape.explore_plateaus()
    quantities = [
        Quantity(parameter.name, parameter.unit, partial(_own_value, parameter, place), parameter.logarithmic)
        for place, parameter in enumerate(model.parameters)
    ] + list(derived)
    intervals = {quantity.name: landscape.interval(quantity, "never") for quantity in quantities}
    if _PROFILES[effort] != "never":
        # The loosest first, because what their profiles find bears on the others.
        for quantity in sorted(quantities, key=lambda quantity: intervals[quantity.name].determined):
            intervals[quantity.name] = landscape.interval(quantity, _PROFILES[effort])
    trusted = optimum.stop == "converged" and fitted.freedom > 0 and fitted.misfit < HOPELESS
    parameters = {
        quantity.name: _entry(intervals[quantity.name], quantity.unit, trusted) for quantity in quantities
    }
    loose = [name for name, interval in intervals.items() if not interval.determined]
    combinations = determined_combinations(landscape, loose)
    if effort == "thorough":
        _add_bootstrap(fitted, quantities, parameters)
    covariance = _within_intervals(landscape.covariance, model.parameters, intervals)
    species = describe_species(fitted, covariance)
    _warn(fitted, optimum, intervals, list(combinations))
    all_determined = all(one["determined"] for one in species)
    if all_determined and fitted.negativity > 3 * NEGLIGIBLE and not study.is_difference:
        study.warn(
            "negative_spectrum",
            "A fitted spectrum is clearly negative although the data is not, so this mechanism is "
            "unlikely to be the true one, even if its rates describe the data.",
        )
    fitted_data = fitted.problem.model.profiles(fitted.x, False)[0][0] @ fitted.spectra
    misses = study.data - fitted_data
    if fitted.problem.rules.unmodelled:
        misses -= sum(
            np.outer(np.concatenate(s["profiles"]), s["spectrum"]) for s in species[len(model.species) :]
        )
    return {
        "model": model.label,
        "reduced_chi2": fitted.reduced_chi2,
        "lack_of_fit_percent": 100 * np.sqrt(np.vdot(misses, misses) / np.vdot(study.data, study.data)),
        "misfit_percent": 100 * fitted.misfit,
        "converged": optimum.stop == "converged",
        "stopped": optimum.stop,
        "steps": optimum.steps,
        "parameters": parameters,
        "determined_combinations": {
            text: _entry(found, "", trusted)
            for text, found in combinations.items()
            if not any(
                np.isclose(found.value, other.value, rtol=1e-9, atol=0) for other in intervals.values()
            )
        },
        "covariance": {"of": [p.name for p in model.parameters], "matrix": covariance},
        "species": species,
        "candidates": [],
    }


def _within_intervals(
    covariance: Floats, parameters: Sequence[Parameter], intervals: dict[str, Interval]
) -> Floats:
    """Shrunk where a profile found less room than the curvature suggests, as it does for equal rates."""
    found = [
        intervals[p.name].standard_error / (intervals[p.name].value if p.logarithmic else p.scale)
        for p in parameters
    ]
    shrink = np.minimum(1.0, np.abs(found) / np.sqrt(np.diag(covariance)))
    return np.asarray(covariance * np.outer(shrink, shrink))


def _own_value(parameter: Parameter, place: int, x: Floats) -> float:
    return parameter.value(x[place])


def _entry(interval: Interval, unit: str, trusted: bool) -> dict[str, Any]:
    entry = asdict(interval) | {"unit": unit}
    # Away from an optimum, far from the data, or with no freedom left, the curvature says nothing.
    return (
        entry
        if trusted or interval.method == "fixed"
        else entry | {"low": None, "high": None, "determined": False}
    )


def _add_bootstrap(fitted: Fitted, quantities: list[Quantity], parameters: dict[str, Any]) -> None:
    study, problem = fitted.study, search_problem(fitted.study, fitted.problem.model, fitted.problem.rules)
    memory = fitted.structure.memory if fitted.structure.significant else 1.0
    samples = bootstrap(problem, fitted.x, memory, SAMPLES, study.context)
    if len(samples) < SAMPLES:
        study.warn("time_limit", f"Time ran out after {len(samples)} of {SAMPLES} bootstrap samples.")
    for quantity in quantities:
        values = np.array([quantity.value(x) for x in samples])
        if parameters[quantity.name]["determined"] and not quantity.fixed and np.isfinite(values).all():
            low, high = np.quantile(values, [0.025, 0.975])
            parameters[quantity.name]["bootstrap"] = {"low": low, "high": high, "samples": len(samples)}


def _warn(fitted: Fitted, optimum: Optimum, intervals: dict[str, Interval], combinations: list[str]) -> None:
    study = fitted.study
    if optimum.stop != "converged":
        study.warn(
            "not_converged",
            f"The fit did not converge ({optimum.stop}). Its best point is given, with no intervals. "
            "Try other starting values, or a larger time_limit_s.",
        )
    elif study.context.out_of_time:
        study.warn("time_limit", "Time ran out, so some starts or profile intervals were skipped.")
    if loose := [name for name, interval in intervals.items() if not interval.determined]:
        fixes = f" It does fix {' and '.join(combinations)}." if combinations else ""
        study.warn("not_determined", f"The data does not determine {', '.join(loose)}.{fixes}")
    widened = max((interval.widened for interval in intervals.values()), default=1.0)
    allowed = (
        f"The intervals were widened up to {widened:.2g} times" if widened > 1.05 else "The intervals stand"
    )
    if fitted.misfit >= HOPELESS:
        study.warn(
            "misfit",
            f"The model does not describe this data: it misses by {fitted.misfit:.0%} of the change, so no "
            "constant is given an interval. Look for jumps, a lag, or points from before mixing, and set "
            "time_range or another mechanism.",
        )
    elif fitted.misfit > MISFIT:
        study.warn(
            "misfit",
            f"The model misses the data systematically, or the noise is slow: {fitted.misfit:.1%} of the change "
            f"is left. {allowed}, "
            "but they cannot allow for a wrong mechanism: take the constants as descriptive.",
        )
    elif widened > 1.2:
        study.warn("correlated_residuals", f"The residuals are not independent noise. {allowed} for that.")
