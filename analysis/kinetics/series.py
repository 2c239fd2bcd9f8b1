"""What the experiments say one by one: shot-to-shot scatter, and trends with temperature or concentration."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri, stdtrit

from analysis.fitting.optimiser import minimise
from analysis.fitting.projection import Problem
from analysis.kinetics.chains import Trial, start_at
from analysis.kinetics.model import KineticModel
from analysis.kinetics.trends import concentration_dependence, temperature_dependence
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import UNKNOWN_UNIT, Floats


def rates_apart(study: Study, trial: Trial) -> Floats:
    """Experiments by constants: the same mechanism fitted to each experiment alone."""
    joint, seen, rules = trial.model, trial.problem.observations, trial.problem.rules
    settings = joint.settings.model_copy(
        update={"per_run": [], "temperature_law": None, "shared_spectra": True}
    )
    steps = len(joint.mechanism.reactions)
    known = {name: rules.known[joint.copies([name])[0]] for name in settings.spectra}
    rules = replace(rules, silent=frozenset(settings.silent), known=known)
    rates = []
    for number, (experiment, block) in enumerate(zip(study.experiments, study.blocks, strict=True)):
        model = KineticModel(settings, [experiment], [joint.initials[number]], joint.concentration_unit)
        alone = replace(seen, values=seen.values[:, block], weights=seen.weights[:, block])
        start = start_at(model, joint.constants.of_experiment(trial.optimum.x, number)[0][:steps], trial)
        optimum = minimise(Problem(model, rules, alone), start, study.context.deadline)
        found = model.constants.of_experiment(optimum.x, 0)[0][:steps]
        rates.append(found if optimum.stop == "converged" else np.full(steps, np.nan))
    return np.array(rates)


def add_scatter(study: Study, fit: dict[str, Any], names: tuple[str, ...], rates: Floats) -> None:
    """Report the scatter of repeat shots, and let no interval be narrower than it supports."""
    fit["repeats"] = {}
    widened = []
    for name, values in zip(names, rates.T, strict=True):
        found, parameter = values[values > 0], fit["parameters"].get(name)
        if len(found) < 2 or parameter is None or parameter["method"] == "fixed":
            continue
        fit["repeats"][name] = {"values": values, "mean": found.mean(), "sd": found.std(ddof=1)}
        error = float(np.log(found).std(ddof=1) / np.sqrt(len(found)))
        # Scatter that noise alone could give says nothing new, and from few shots is a poor guide.
        by_chance = np.sqrt(chdtri(len(found) - 1, 0.05) / (len(found) - 1))
        if parameter["determined"] and error > by_chance * parameter["standard_error"] / parameter["value"]:
            factor = float(np.exp(min(stdtrit(len(found) - 1, 0.975) * error, 50.0)))
            parameter["low"] = min(parameter["low"], parameter["value"] / factor)
            parameter["high"] = max(parameter["high"], parameter["value"] * factor)
            parameter |= {"standard_error": error * parameter["value"], "method": "shot-to-shot scatter"}
            parameter["determined"] = factor < 5
            widened.append(f"{name} by {found.std(ddof=1) / found.mean():.1%}")
    if widened:
        study.warn(
            "shot_scatter",
            f"The shots scatter more than their noise explains ({', '.join(widened)}), so those intervals "
            "come from the scatter. Derived quantities do not include it.",
        )


def add_trends(study: Study, fit: dict[str, Any], trial: Trial, observed: Trial | None) -> None:
    """`observed` is a first-order fit, whose rates in each experiment are the observed rates."""
    conditions = [experiment.conditions for experiment in study.experiments]
    model, x = trial.model, trial.optimum.x
    temperatures = np.array([c.temperature_c for c in conditions], dtype=np.float64)
    if len(np.unique(temperatures[np.isfinite(temperatures)])) > 1 and model.settings.temperature_law is None:
        rates = np.array([model.constants.of_experiment(x, number)[0] for number in range(len(conditions))])
        fit["temperature_dependence"] = {}
        for place, name in enumerate(model.mechanism.constants):
            # Experiments at one temperature share a constant, and so count as one point.
            points = np.unique(np.column_stack([temperatures, rates[:, place]]), axis=0)
            own = [
                p.name for p, t in zip(model.parameters, model.constants.targets, strict=True) if t == place
            ]
            if own and all(fit["parameters"][each]["determined"] for each in own):
                unit = fit["parameters"][own[0]]["unit"]
                line = temperature_dependence(points[:, 0], points[:, 1], unit)
                fit["temperature_dependence"][name] = {
                    "temperature_c": points[:, 0],
                    "values": points[:, 1],
                    **line,
                }
        return
    names = {name for c in conditions for name in c.concentrations}
    amounts = {
        name: np.array([c.concentrations.get(name, 0.0) for c in conditions]) for name in sorted(names)
    }
    varied = [name for name, values in amounts.items() if np.ptp(values) > 0]
    if len(varied) != 1 or observed is None or len(set(temperatures[np.isfinite(temperatures)])) > 1:
        return
    units = (
        study.recipe.concentration_unit,
        "time unit" if study.experiments[0].unit == UNKNOWN_UNIT else "s",
    )
    for name, values in zip(observed.model.mechanism.constants, rates_apart(study, observed).T, strict=True):
        line = concentration_dependence(amounts[varied[0]], values, *units)
        # More substrate takes an enzyme longer. Such a rate falls, and a line through it means nothing.
        if np.isfinite(values).all() and (line["slope"]["value"] > 0 or observed is trial):
            about = {"species": varied[0], "concentrations": amounts[varied[0]], "values": values}
            fit.setdefault("observed_rates", {})[name] = about | line
