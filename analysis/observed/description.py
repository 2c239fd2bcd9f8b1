"""The `observed` part of a Result: each experiment's rates, amplitudes, end point, slope and initial rate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from analysis.fitting.budget import ErrorBudget
from analysis.fitting.error_terms import scatter_of_average, standard_budget
from analysis.fitting.intervals import estimate_of, linear_estimate, without_interval
from analysis.fitting.model import as_quantities
from analysis.fitting.surface import ErrorSurface, coverage_factor
from analysis.observed.exponentials import END_POINT, SLOPE
from analysis.observed.first_look import FirstLook
from analysis.observed.fit import PhasesFit, fit_observed
from analysis.observed.stretches import initial_slope, linear_stretches
from analysis.preprocess.experiment import Experiment
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import ErrorSource, Estimate
from analysis.schema.result.observed import Observed, Phase


def describe_observed(
    look: FirstLook, context: Context, *, is_turnover: bool = False
) -> list[Observed | None]:
    """One for each experiment: None for a titration, and where there are too few times."""
    prepared = look.trimmed
    described: list[Observed | None] = []
    for number, (experiment, sketch) in enumerate(zip(prepared.experiments, look.sketches, strict=True)):
        if sketch is None:
            described.append(None)
            continue
        matrix = prepared.of_experiment(number)
        fit = partial(fit_observed, matrix, experiment, sketch, usual=look.usual, deadline=context.deadline)
        deviations = None if look.shots is None else look.shots.deviations_on(prepared)
        count = prepared.recipe.phases
        reader = _Reader(fit(count), deviations, experiment)
        if count is None:
            reader = _without_vague_phases(reader, fit)
        described.append(
            _with_stretches(reader.observed, reader.explained, experiment, is_turnover, count is None)
        )
    return described


def _without_vague_phases(reader: "_Reader", fit: Callable[[int], PhasesFit]) -> "_Reader":
    """Only the whole budget shows whether a rate is determined."""
    while len(phases := reader.observed.phases) > 1 and not all(phase.rate.determined for phase in phases):
        simpler = fit(len(phases) - 1)
        if simpler.fitted.optimum.cost > thresholds.DECISIVE_GAIN * reader.explained.fitted.optimum.cost:
            break
        reader = replace(reader, explained=simpler)
    return reader


def _with_stretches(
    observed: Observed, explained: PhasesFit, experiment: Experiment, is_turnover: bool, may_drop_phases: bool
) -> Observed:
    """Where exponentials do not describe a record, its slopes are read from the points themselves."""
    fitted = explained.fitted
    misses = fitted.misfit > thresholds.SLIGHT_MISFIT and not fitted.misfit_hides_in_noise()
    is_vague = any(not phase.rate.determined for phase in observed.phases)
    if not (misses or is_vague or is_turnover or experiment.measurement.quantity == "oxygen"):
        return observed
    times, trace = experiment.values, fitted.matrix.data[:, fitted.matrix.busiest_channel]
    unit = observed.initial_rate.unit
    stretches = linear_stretches(times, trace, unit)
    changes: dict[str, object] = {}
    if experiment.measurement.quantity == "oxygen":
        changes["stretches"] = stretches
    has_no_rate = not any(phase.rate.determined for phase in observed.phases)
    if is_turnover or is_vague or not observed.initial_rate.determined:
        is_bent = bool(observed.phases) and is_turnover
        changes["initial_rate"] = initial_slope(times, trace, unit, is_bent=is_bent) or observed.initial_rate
    if stretches and may_drop_phases and has_no_rate and (misses or is_vague):
        main = max(stretches, key=lambda stretch: abs(stretch.slope.value) * np.ptp(stretch.range))
        changes |= {"stretches": stretches, "phases": [], "slope": main.slope, "range": main.range}
        changes["end_point"] = without_interval(observed.end_point).model_copy(update={"value": trace[-1]})
    return observed.model_copy(update=changes)


@dataclass(frozen=True)
class _Reader:
    explained: PhasesFit
    deviations: Floats | None  # of the shots that were averaged
    experiment: Experiment

    @cached_property
    def observed(self) -> Observed:
        fitted, experiment = self.explained.fitted, self.experiment
        model, matrix = fitted.model, fitted.matrix
        is_spectra = matrix.channel_count > 1
        wavelengths = experiment.spectral[experiment.measured_channels]
        axes = dict(zip(model.species, np.eye(len(model.species)), strict=True))
        per_time = f"1/{experiment.time_unit}"

        phases = []
        for place in np.argsort(-fitted.x[: model.count]):
            rate, _ = estimate_of(as_quantities(model.parameters)[place], self._surface, self._budget)
            amplitude = self._linear(axes[model.species[place]], "")
            spectrum = experiment.on_all_channels(fitted.spectra[place]) if is_spectra else None
            phases.append(Phase(rate=self._checked(rate), amplitude=amplitude, spectrum=spectrum))
        of_slope = sum((axes[name] for name in (SLOPE, "drift") if name in axes), np.zeros(len(axes)))
        trace = matrix.data[:, matrix.busiest_channel]
        return Observed(
            source=experiment.source,
            phases=phases,
            end_point=self._linear(axes[END_POINT], "", unit_step=float(np.ptp(trace))),
            slope=self._linear(of_slope, per_time) if of_slope.any() else None,
            initial_rate=self._initial_rate(of_slope, per_time),
            range=(experiment.values[0], experiment.values[-1]),
            misfit_percent=100 * fitted.misfit,
            channel=wavelengths[matrix.busiest_channel] if is_spectra else None,
        )

    @cached_property
    def _surface(self) -> ErrorSurface:
        return ErrorSurface.of(self.explained.fitted)

    @cached_property
    def _budget(self) -> ErrorBudget:
        scatters = [] if self.deviations is None else scatter_of_average(self._surface, self.deviations)
        return self.explained.completing(standard_budget(self.explained.fitted, self._surface, scatters))

    def _initial_rate(self, of_slope: Floats, unit: str) -> Estimate:
        """slope - sum of a k exp(-k t), at the first time."""
        fitted = self.explained.fitted
        count, first = fitted.model.count, max(self.experiment.since_mixing[0], 0.0)
        rates = np.exp(fitted.x[:count])
        weights = of_slope.copy()
        weights[:count] = -rates * np.exp(-rates * first)
        by_rates = np.zeros(len(fitted.x))
        by_rates[:count] = (
            weights[:count] * (1 - rates * first) * fitted.spectra[:count, fitted.matrix.busiest_channel]
        )
        return self._linear(weights, unit, by_rates)

    def _linear(
        self, weights: Floats, unit: str, by_rates: Floats | float = 0.0, unit_step: float | None = None
    ) -> Estimate:
        """A weighted sum of the amplitudes at the busiest channel. `by_rates` is its slope while they are held."""
        fitted = self.explained.fitted
        channel = fitted.matrix.busiest_channel
        value = float(weights @ fitted.spectra[:, channel])
        influence, shifts = self._responses
        row_weights = weights @ influence
        gradient = shifts @ weights + by_rates
        variances = self._budget.variances(gradient) if len(fitted.x) else {}

        from_noise = (
            float(row_weights @ row_weights) * fitted.reduced_chi2 * fitted.matrix.channel_sd[channel] ** 2
        )
        direct: dict[ErrorSource, float] = {"noise": from_noise}
        direct["correlated_residuals"] = from_noise * (fitted.structure.inflation - 1)
        half_width = coverage_factor(fitted.degrees_of_freedom) * np.sqrt(sum(direct.values()))
        if self.deviations is not None and len(self.deviations) > 1:
            each = self.deviations[:, :, channel] / fitted.matrix.row_sd @ row_weights
            scatter = each.var(ddof=1) / len(each)
            direct["shot_scatter"] = max(scatter - sum(direct.values()), 0.0)
            half_width = max(half_width, coverage_factor(len(each) - 1) * np.sqrt(scatter))
        half_width = np.hypot(half_width, self._budget.half_width(gradient))
        errors = {s: np.sqrt(variances.get(s, 0.0) + direct.get(s, 0.0)) for s in variances | direct}
        ends = (value - half_width, value + half_width)
        return self._checked(linear_estimate(value, errors, np.inf, unit, unit_step=unit_step, ends=ends))

    @cached_property
    def _responses(self) -> tuple[Floats, Floats]:
        """How each amplitude follows from the weighted rows, and how it moves with each parameter."""
        fitted = self.explained.fitted
        projection, weights = fitted.projection, fitted.problem.observations.weights[0]
        influence = np.zeros((len(fitted.model.species), len(weights)))
        influence[fitted.problem.free] = projection.inverse[0] @ projection.span[0].T
        moves = projection.slopes[:, 0] @ fitted.spectra[:, fitted.matrix.busiest_channel] * weights
        return influence, -moves @ influence.T

    def _checked(self, estimate: Estimate) -> Estimate:
        fitted = self.explained.fitted
        is_hopeless = fitted.misfit >= thresholds.HOPELESS_MISFIT and not fitted.misfit_hides_in_noise()
        is_usable = fitted.optimum.stop == "converged" and fitted.degrees_of_freedom > 0 and not is_hopeless
        return estimate if is_usable else without_interval(estimate)
