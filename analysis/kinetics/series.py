"""What the experiments say one by one: each repeat's constants, and trends with temperature."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import minimise
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.kinetics.problem import KineticFit, kinetic_problem, rates_of
from analysis.kinetics.starting_values import start_at
from analysis.kinetics.trends import activation_parameters
from analysis.measurement.search import measured
from analysis.measurement.terms import Term, loadings_of
from analysis.preprocess.prepared import Prepared
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import Estimate
from analysis.schema.result.fit import ObservedRates, RepeatedConstant, TemperatureDependence
from analysis.schema.result.observed import SecondaryPlot


def rows_by_conditions(prepared: Prepared) -> list[list[slice]]:
    """The rows of each experiment, with those of repeats together."""
    return [[prepared.blocks[number] for number in loading] for loading in loadings_of(prepared.experiments)]


def rates_apart(joint: KineticFit, deadline: float) -> Floats:
    """Experiments by constants: the same mechanism fitted to each experiment alone. NaN where that fails."""
    model, seen = joint.model, joint.problem.observations
    settings = model.settings.model_copy(
        update={"per_run": [], "temperature_law": None, "shared_spectra": True, "derived": {}}
    )
    rates = np.full((len(model.experiments), len(model.mechanism.reactions)), np.nan)
    for number, (experiment, rows) in enumerate(zip(model.experiments, joint.matrix.blocks, strict=True)):
        alone = KineticModel(settings, [experiment], [model.initials[number]], model.concentration_unit)
        its_rows = replace(seen, values=seen.values[:, rows], weights=seen.weights[:, rows])
        problem = measured(Problem(alone, _rules_for(alone, joint), its_rows), _terms_of(joint, number))
        optimum = minimise(problem, start_at(problem.model, model.rates(joint.x, number), joint), deadline)
        if optimum.stop == "converged":
            rates[number] = alone.rates(optimum.x)
    return rates


def _rules_for(alone: KineticModel, joint: KineticFit) -> SpectraRules:
    rules = joint.problem.rules
    first_copies = {name: joint.model.copies([name])[0] for name in alone.species}
    known = {name: rules.known[copy] for name, copy in first_copies.items() if copy in rules.known}
    silent = frozenset(name for name, copy in first_copies.items() if copy in rules.silent)
    return replace(rules, silent=silent, known=known)


def _terms_of(joint: KineticFit, number: int) -> list[Term]:
    """Those that act on that experiment, held as they were fitted. Offsets and drifts stay free."""
    measurement = joint.model.measurement
    x = joint.x[len(joint.model.parameter_map.parameters) :]
    terms = []
    for term in measurement.terms:
        if number in term.experiments and term in measurement.projected:
            terms.append(replace(term, experiments=(0,)))
        elif number in term.experiments:
            terms.append(replace(term, experiments=(0,), value=measurement.value_of(term, x), sd=0.0))
    return terms


def rates_of_shots(of_average: KineticFit, shots: Prepared, deadline: float) -> Floats:
    """The same for the shots that were averaged."""
    model = of_average.model
    problem = kinetic_problem(shots, model.settings, list(model.initials) * len(shots.experiments))
    start = start_at(problem.model, rates_of(of_average), of_average)
    return rates_apart(KineticFit(shots, problem, replace(of_average.optimum, x=start)), deadline)


def describe_repeats(model: KineticModel, rates: Floats) -> dict[str, RepeatedConstant]:
    repeats = {}
    for name, values in zip(model.mechanism.constants, rates.T, strict=True):
        found = values[values > 0]
        if len(found) > 1 and name not in model.settings.fixed and name not in model.settings.per_run:
            repeats[name] = RepeatedConstant(values=values, mean=found.mean(), sd=found.std(ddof=1))
    return repeats


def temperature_dependence(
    model: KineticModel, x: Floats, estimates: Mapping[str, Estimate]
) -> dict[str, TemperatureDependence] | None:
    """For each constant that is determined at every temperature. None unless each has its own value there."""
    temperatures = [experiment.conditions.temperature_c for experiment in model.experiments]
    if len(set(temperatures)) < 2 or model.settings.temperature_law is not None:
        return None
    rates = np.array([model.rates(x, number) for number in range(len(temperatures))])
    targets = list(zip(model.parameter_map.parameters, model.parameter_map.targets, strict=True))
    found = {}
    for place, name in enumerate(model.mechanism.constants):
        own = [estimates[parameter.name] for parameter, target in targets if target == place]
        if own and all(estimate.determined for estimate in own):
            # Experiments at one temperature share a constant, and so count as one point.
            celsius, values = np.unique(np.array([temperatures, rates[:, place]], dtype=float), axis=1)
            lines = activation_parameters(celsius, values, own[0].unit)
            found[name] = TemperatureDependence(temperature_c=celsius, values=values, **dict(lines))
    return found


def observed_rates(plots: Sequence[SecondaryPlot]) -> dict[str, ObservedRates] | None:
    """Those of the secondary plots that are straight lines of a rate, in the form that programs know them by."""
    found = {}
    for plot in plots:
        if plot.of == "rate" and plot.shape == "line":
            slope, intercept = plot.parameters.values()
            found[f"k{plot.phase}"] = ObservedRates(
                species=plot.species,
                concentrations=plot.concentrations,
                values=plot.values,
                slope=slope,
                intercept=intercept,
            )
    return found or None
