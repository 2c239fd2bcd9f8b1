"""The error budget of a binding curve: the residuals, the electrode, and other fits that the data allows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from analysis.fitting.budget import ErrorBudget, ErrorTerm
from analysis.fitting.constants import derived_quantities
from analysis.fitting.error_terms import standard_budget
from analysis.fitting.estimates import estimate_all
from analysis.fitting.model import Quantity, as_quantities
from analysis.fitting.optimiser import minimise
from analysis.fitting.surface import ErrorSurface, Scaled
from analysis.oxygen.curves import Curves
from analysis.oxygen.electrode import Readings
from analysis.oxygen.hemoglobin import MEASURES, Hemoglobin
from analysis.oxygen.search import CurveFit
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import ErrorSource, Estimate
from analysis.schema.result.oxygen import CurveMeasures


@dataclass(frozen=True)
class _Allowed:
    """Values of a quantity that fit as well, and that its interval must therefore hold."""

    quantity: Quantity
    values: Sequence[float]


def reported_quantities(model: Hemoglobin, formulas: Mapping[str, str]) -> list[Quantity]:
    """All but the searched parameters: the fixed ones, P50 and `hill_n`, and the user's own."""
    measures = [] if model.label == "hill" else [_measure(model, name) for name in MEASURES]
    positive_names = [*MEASURES, *(each.name for each in model.constants.every if each.logarithmic)]
    return [*model.constants.given(), *measures, *derived_quantities(formulas, model.values, positive_names)]


def common_budget(
    curves: Curves, surface: ErrorSurface, readings: Readings, formulas: Mapping[str, str], deadline: float
) -> ErrorBudget:
    """Of the one curve for all the data."""
    common = curves.common
    measures = [_measure(common.model, name) for name in MEASURES]
    budget = _with_electrode(standard_budget(common, surface), common, readings, deadline)

    # P50 and hill_n must hold for any kind of curve that the data allows.
    by_rivals = []
    for rival in curves.rivals:
        found = _side_estimates(rival, reported_quantities(rival.model, {}), readings, deadline)
        for measure in measures:
            if found[measure.name].determined:
                by_rivals.append(_Allowed(measure, _ends(found[measure.name])))
    budget = _reaching(budget, "rival_models", common.x, by_rivals, measures)

    # Absorbance that ends near 1 looks just like saturation, and its constants are not the same.
    own = [*as_quantities(common.model.parameters), *reported_quantities(common.model, formulas)]
    by_free_ends = []
    for free in curves.free_ends:
        usable_formulas = formulas if free.model.label == common.model.label else {}
        found = _side_estimates(free, reported_quantities(free.model, usable_formulas), readings, deadline)
        for quantity in own:
            estimate = found.get(quantity.name)
            # A constant that free ends leave open says nothing against the fixed ones.
            if estimate is not None and (estimate.determined or quantity.name in MEASURES):
                by_free_ends.append(_Allowed(quantity, _ends(estimate)))
    return _reaching(budget, "free_ends", common.x, by_free_ends, measures)


def measures_of(fitted: CurveFit, readings: Readings, deadline: float) -> CurveMeasures:
    """Of a fit beside the main one."""
    found = _side_estimates(fitted, reported_quantities(fitted.model, {}), readings, deadline)
    return CurveMeasures(P50=found["P50"], hill_n=found["hill_n"])


def measures_by_leg(
    curves: Curves, common: Mapping[str, Estimate], readings: Readings, deadline: float
) -> list[CurveMeasures]:
    """Each has the value of the steadier fit, with the relative errors of the freer one."""
    if len(curves.legs) < 2:
        return [CurveMeasures(P50=common["P50"], hill_n=common["hill_n"]) for _ in curves.legs]
    free, steady = curves.by_leg, curves.by_leg_steady
    legs = range(len(curves.legs))
    quantities, by_free_ends = {}, []
    for leg in legs:
        for name, value in steady.model.measures(steady.x, leg).items():
            scale = value / free.model.measures(free.x, leg)[name]
            quantity = replace(_measure(free.model, name, leg, scale), name=f"{name} of leg {leg}")
            quantities[name, leg] = quantity
            if curves.free_ends and common[name].determined:
                # The ends are no surer for one leg than for the whole run.
                ratios = np.divide(_ends(common[name]), common[name].value)
                by_free_ends.append(_Allowed(quantity, list(value * ratios)))
    found = _side_estimates(free, list(quantities.values()), readings, deadline, by_free_ends)
    estimates = {key: found[quantity.name] for key, quantity in quantities.items()}
    return [CurveMeasures(P50=estimates["P50", leg], hill_n=estimates["hill_n", leg]) for leg in legs]


def _side_estimates(
    fitted: CurveFit,
    quantities: Sequence[Quantity],
    readings: Readings,
    deadline: float,
    by_free_ends: Sequence[_Allowed] = (),
) -> dict[str, Estimate]:
    """With linearised intervals, and no warnings, which would only repeat those of the main fit."""
    surface = ErrorSurface.of(fitted)
    budget = _with_electrode(standard_budget(fitted, surface), fitted, readings, deadline)
    budget = _reaching(budget, "free_ends", fitted.x, by_free_ends, [each.quantity for each in by_free_ends])
    estimates, _ = estimate_all(fitted, surface, budget, quantities, "quick", Context(deadline=deadline))
    return estimates.parameters


def _with_electrode(
    budget: ErrorBudget, fitted: CurveFit, readings: Readings, deadline: float
) -> ErrorBudget:
    """The fit is repeated with the time constant, the zero and the span each off by one standard error."""
    shifts = np.zeros((len(readings.shared_errors), len(fitted.x)))
    for row, po2_error in enumerate(readings.shared_errors):
        if po2_error.any():
            shifted = replace(fitted.problem, model=replace(fitted.model, po2=fitted.model.po2 + po2_error))
            shifts[row] = minimise(shifted, fitted.x, deadline).x - fitted.x
    return budget.plus(ErrorTerm.of_shifts("electrode", shifts))


def _reaching(
    budget: ErrorBudget,
    source: ErrorSource,
    x: Floats,
    allowed: Iterable[_Allowed],
    measures: Sequence[Quantity],
) -> ErrorBudget:
    """Each of the `measures` goes as far as its own allowed values, and is not taken further by another's."""
    gradients = {measure.name: Scaled.of(measure, x).gradient(x) for measure in measures}
    # The measures come first, as they take the constants part of their way.
    for each in sorted(allowed, key=lambda each: each.quantity.name not in gradients):
        scaled = Scaled.of(each.quantity, x)
        values = np.log(each.values) if scaled.logarithmic else np.array(each.values)
        furthest = float(np.abs(values - scaled.at(x)).max())
        others = [gradient for name, gradient in gradients.items() if name != each.quantity.name]
        budget = budget.reaching(source, [(scaled.gradient(x), furthest)], holding=others)
    return budget


def _ends(estimate: Estimate) -> list[float]:
    """Of its interval. The value stands in for an open one."""
    return [estimate.value if end is None else end for end in (estimate.low, estimate.high)]


def _measure(model: Hemoglobin, name: str, leg: int = 0, scale: float = 1.0) -> Quantity:
    """P50 or `hill_n`."""
    is_fixed = name in model.fixed or all(parameter.name in model.fixed for parameter in model.curve)
    return Quantity(name, MEASURES[name], partial(_scaled_measure, model, name, leg, scale), fixed=is_fixed)


def _scaled_measure(model: Hemoglobin, name: str, leg: int, scale: float, x: Floats) -> float:
    return scale * model.measures(x, leg)[name]
