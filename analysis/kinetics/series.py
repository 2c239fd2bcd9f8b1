"""What the experiments say one by one: each repeat's constants, and trends with temperature or concentration."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from analysis.fitting.optimiser import minimise
from analysis.fitting.projection import Problem
from analysis.kinetics.model import KineticModel
from analysis.kinetics.problem import KineticFit, kinetic_problem, rates_of
from analysis.kinetics.starting_values import start_at
from analysis.kinetics.trends import activation_parameters, line_against_concentration
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.prepared import Prepared
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.result.estimate import Estimate
from analysis.schema.result.fit import ObservedRates, RepeatedConstant, TemperatureDependence


def rows_by_conditions(prepared: Prepared) -> list[list[slice]]:
    """The rows of each experiment, with those of repeats together."""
    groups: dict[object, list[slice]] = {}
    for experiment, rows in zip(prepared.experiments, prepared.blocks, strict=True):
        conditions = experiment.conditions
        present = frozenset(pair for pair in conditions.concentrations.items() if pair[1])
        groups.setdefault((present, conditions.temperature_c), []).append(rows)
    return list(groups.values())


def rates_apart(joint: KineticFit, deadline: float) -> Floats:
    """Experiments by constants: the same mechanism fitted to each experiment alone. NaN where that fails."""
    model, seen, rules = joint.model, joint.problem.observations, joint.problem.rules
    settings = model.settings.model_copy(
        update={"per_run": [], "temperature_law": None, "shared_spectra": True}
    )
    known = {name: rules.known[model.copies([name])[0]] for name in settings.spectra}
    rules = replace(rules, silent=frozenset(settings.silent), known=known)
    rates = np.full((len(model.experiments), len(model.mechanism.reactions)), np.nan)
    for number, (experiment, rows) in enumerate(zip(model.experiments, joint.matrix.blocks, strict=True)):
        alone = KineticModel(settings, [experiment], [model.initials[number]], model.concentration_unit)
        its_rows = replace(seen, values=seen.values[:, rows], weights=seen.weights[:, rows])
        start = start_at(alone, model.rates(joint.x, number), joint)
        optimum = minimise(Problem(alone, rules, its_rows), start, deadline)
        if optimum.stop == "converged":
            rates[number] = alone.rates(optimum.x)
    return rates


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
    targets = list(zip(model.parameters, model.parameter_map.targets, strict=True))
    found = {}
    for place, name in enumerate(model.mechanism.constants):
        own = [estimates[parameter.name] for parameter, target in targets if target == place]
        if own and all(estimate.determined for estimate in own):
            # Experiments at one temperature share a constant, and so count as one point.
            celsius, values = np.unique(np.array([temperatures, rates[:, place]], dtype=float), axis=1)
            lines = activation_parameters(celsius, values, own[0].unit)
            found[name] = TemperatureDependence(temperature_c=celsius, values=values, **dict(lines))
    return found


def varied_species(experiments: Sequence[Experiment]) -> str | None:
    """The one whose concentration differs, if nothing else does."""
    if len({experiment.conditions.temperature_c for experiment in experiments}) > 1:
        return None
    mixtures = [experiment.conditions.concentrations for experiment in experiments]
    names = {name for mixture in mixtures for name in mixture}
    varied = [name for name in names if len({mixture.get(name, 0.0) for mixture in mixtures}) > 1]
    return varied[0] if len(varied) == 1 else None


def observed_rates(
    first_order: KineticFit, species: str, deadline: float, *, may_fall: bool
) -> dict[str, ObservedRates] | None:
    """The rates of a first-order fit in each experiment alone, against the concentration of that species."""
    model = first_order.model
    amounts = np.array(
        [experiment.conditions.concentrations.get(species, 0.0) for experiment in model.experiments]
    )
    time_unit = "time unit" if model.experiments[0].unit == UNKNOWN_UNIT else "s"
    found = {}
    for name, values in zip(model.mechanism.constants, rates_apart(first_order, deadline).T, strict=True):
        if not np.isfinite(values).all():
            continue
        slope, intercept = line_against_concentration(amounts, values, model.concentration_unit, time_unit)
        if slope.value > 0 or may_fall:
            found[name] = ObservedRates(
                species=species, concentrations=amounts, values=values, slope=slope, intercept=intercept
            )
    return found or None
