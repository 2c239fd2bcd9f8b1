"""An oxygen run or a saturation curve: its "fit" and "oxygen" sections, and their warnings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
import xarray as xr

from analysis.equilibria.sample_errors import add_error, include
from analysis.equilibria.weights import with_steep_points
from analysis.fitting.constants import derived_quantities
from analysis.fitting.model import Quantity
from analysis.fitting.selection import Trial
from analysis.fitting.summary import summarise
from analysis.instruments.electrode import DEOXYGENATION, OXYGENATION
from analysis.kinetics.scan_correction import prepare
from analysis.oxygen.curves import Curves, fit_curves, has_plausible_sites, model_of, refitted
from analysis.oxygen.electrode import Readings, readings_of
from analysis.oxygen.three_species import composition_of, oxidation_rate
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats
from analysis.schema.recipe.equilibrium import EquilibriumSettings

MEASURES = {"P50": "mmHg", "hill_n": ""}
DIRECTIONS = {OXYGENATION: "oxygenation", DEOXYGENATION: "deoxygenation"}
# Two results disagree if they are this far apart, and further than their intervals allow.
DISAGREEMENT = {"P50": 0.02, "hill_n": 0.05}
# An electrode is first order to about a fifteenth, so a lag of this share of pO2 may cost 1% of P50.
MAX_LAG = 0.15
# The curve is covered if saturation runs from below the first to above the second, with this many between.
COVERED, MIN_POINTS = (0.15, 0.85), 4
MAX_REFERENCE_MISFIT_PERCENT = 3.0


def fit_oxygen(study: Study, datasets: Sequence[xr.Dataset], settings: EquilibriumSettings) -> dict[str, Any]:
    readings = readings_of(study, datasets, settings)
    study = with_steep_points(study)
    composition = composition_of(study, settings) if settings.spectra else None
    curves = fit_curves(study, readings, settings)
    trial, model, x = curves.common, model_of(curves.common), curves.common.optimum.x
    fit = _summary(trial, _quantities(trial, settings), readings)
    fit["candidates"] = curves.candidates
    _allow_for_rivals(curves, readings, fit["parameters"])
    directions = _directions(study, curves, readings, fit)
    _allow_for_free_ends(curves, readings, settings, fit["parameters"], directions)
    saturation, amounts = model.saturation(x), model.amounts(x[None], model.po2)[0]

    def by_experiment(values: Floats | None) -> list[Floats] | None:
        return None if values is None else [values[block] for block in study.blocks]

    oxygen = {name: fit["parameters"][name] for name in MEASURES} | {
        "directions": directions,
        "oxidation_rate": fit["parameters"].get("oxidation_rate"),
        "electrode_tau_s": readings.tau_s,
        "lag_percent": _check_ramp(study, readings, saturation),
        "time": by_experiment(readings.times),
        "po2": by_experiment(readings.po2),
        "direction": by_experiment(readings.direction.astype(int)),
        "saturation": by_experiment(saturation + _saturation_misses(trial)),
        "fitted_saturation": by_experiment(saturation),
        "met_fraction": by_experiment(amounts[:, -1] / amounts.sum(axis=1) if model.oxidation else None),
        "three_species": None,
    }
    _check_coverage(study, saturation)
    if not has_plausible_sites(trial):
        study.warn(
            "site_spectra",
            "The spectra of T and R sites differ far more than hemoglobin's do, so they stand for something "
            "else or for noise, and P50 may be far off. Compare with the adair model.",
        )
    if composition is not None:
        met = composition.met_fraction
        timed = met is not None and readings.times is not None
        oxygen["three_species"] = _on_saturation(study, readings, composition.saturation, model.label) | {
            "oxidation_rate": oxidation_rate(met, readings.times, study.blocks) if timed else None,  # type: ignore[arg-type]
            "lack_of_fit_percent": composition.lack_of_fit_percent,
            "saturation": by_experiment(composition.saturation),
            "met_fraction": by_experiment(met),
            "amounts": {name: by_experiment(amount) for name, amount in composition.amounts.items()},
        }
        _check_references(study, oxygen)
    return {"fit": fit, "oxygen": oxygen}


def _quantities(trial: Trial, settings: EquilibriumSettings) -> list[Quantity]:
    model = model_of(trial)
    measures = _measures(trial, 0, "") if model.label != "hill" else []
    derived = derived_quantities(settings.derived, model.values, of_logarithms=False)
    return [*model.constants.given(), *measures, *derived]


def _measures(trial: Trial, leg: int, suffix: str) -> list[Quantity]:
    model = model_of(trial)
    known = {parameter.name for parameter in model.curve} <= model.fixed.keys()
    return [
        Quantity(name + suffix, unit, partial(model.measure, name, leg), fixed=known or name in model.fixed)
        for name, unit in MEASURES.items()
    ]


def _summary(trial: Trial, quantities: list[Quantity], readings: Readings) -> dict[str, Any]:
    """With the errors that all rows share, of the time constant and the calibration, in the intervals."""
    fit = summarise(trial.fitted, trial.optimum, quantities)
    model, x = model_of(trial), trial.optimum.x

    def values(at: Floats) -> dict[str, float]:
        return model.constants.values(at) | {quantity.name: quantity.value(at) for quantity in quantities}

    moved = [
        values(refitted(trial, replace(model, po2=model.po2 + s), [x]).optimum.x) for s in readings.shifts
    ]
    for name, entry in fit["parameters"].items():
        add_error(entry, float(np.linalg.norm([other[name] - entry["value"] for other in moved])))
    return fit


def _aside(trial: Trial) -> Trial:
    """A side fit, whose warnings would only repeat those of the main one."""
    study = trial.fitted.study
    aside = replace(study, notices=[], recipe=study.recipe.model_copy(update={"effort": "quick"}))
    return replace(trial, fitted=replace(trial.fitted, study=aside))


def _quietly(trial: Trial, legs: int, readings: Readings) -> list[dict[str, Any]]:
    """P50 and hill_n of each leg of a side fit."""
    quantities = [quantity for leg in range(legs) for quantity in _measures(trial, leg, f" of {leg}")]
    found = _summary(_aside(trial), quantities, readings)
    return [{name: found["parameters"][f"{name} of {leg}"] for name in MEASURES} for leg in range(legs)]


def _allow_for_rivals(curves: Curves, readings: Readings, entries: dict[str, Any]) -> None:
    """P50 and hill_n must hold for any model that the data allows."""
    for rival in curves.rivals:
        for name, entry in _quietly(rival, 1, readings)[0].items():
            if entry["determined"]:
                include(entries[name], entry["low"], entry["high"])


def _allow_for_free_ends(
    curves: Curves,
    readings: Readings,
    settings: EquilibriumSettings,
    entries: dict[str, Any],
    legs: list[dict[str, Any]],
) -> None:
    """Absorbance that ends near 1 looks just like saturation, and its constants are not the same."""
    for trial in curves.free_ends:
        same = model_of(trial).label == model_of(curves.common).label
        quantities = _quantities(trial, settings if same else EquilibriumSettings())
        for name, free in _summary(_aside(trial), quantities, readings)["parameters"].items():
            if name not in entries:
                continue
            # A constant that free ends leave open says nothing against the fixed ones.
            if free["determined"]:
                include(entries[name], free["low"], free["high"])
            elif name in MEASURES:
                include(entries[name], free["low"] or free["value"], free["high"] or free["value"])
    for leg, name in product(legs if curves.free_ends else [], MEASURES):
        if (common := entries[name])["determined"]:
            ratio = leg[name]["value"] / common["value"]
            include(leg[name], common["low"] * ratio, common["high"] * ratio)


def _directions(
    study: Study, curves: Curves, readings: Readings, fit: dict[str, Any]
) -> list[dict[str, Any]]:
    found = [{name: fit["parameters"][name] for name in MEASURES}]
    if len(curves.legs) > 1:
        found = _quietly(curves.apart, len(curves.legs), readings)
        for leg, entries in enumerate(found):
            # The steadier value is given, and the interval of the freer fit goes with it.
            for name, entry in entries.items():
                value = model_of(curves.steadied).measure(name, leg, curves.steadied.optimum.x)
                ratio = value / entry["value"]
                entry |= {key: entry[key] and entry[key] * ratio for key in ("value", "low", "high")}
    rows = [
        {"experiment": leg.experiment, "direction": DIRECTIONS[leg.direction], "spectra": leg.rows.sum()}
        | each
        for leg, each in zip(curves.legs, found, strict=False)
    ]
    for first, second in combinations(rows, 2):
        if not (differences := _differences(first, second)):
            continue
        if first["experiment"] == second["experiment"]:
            cause = (
                "The electrode's lag was not corrected, as its time constant is not known"
                if readings.tau_s[first["experiment"] - 1] is None
                else "The electrode's time constant may be wrong, the ramp too fast, or the sample changing"
            )
            opening = f"{first['direction'].capitalize()} and {second['direction']} disagree"
            study.warn("directions_disagree", f"{opening}: {differences}. {cause}.")
        elif all(notice.code != "runs_disagree" for notice in study.notices):
            opening = f"Experiments {first['experiment']} and {second['experiment']} disagree"
            study.warn("runs_disagree", f"{opening}: {differences}. The fit gives them one curve.")
    return rows


def _differences(first: dict[str, Any], second: dict[str, Any]) -> str:
    found = []
    for name, limit in DISAGREEMENT.items():
        a, b = first[name], second[name]
        gap = abs(a["value"] - b["value"])
        chance = 2.6 * np.hypot(a["standard_error"], b["standard_error"])
        if gap > max(limit * (a["value"] + b["value"]) / 2, chance):
            found.append(f"{name} is {a['value']:.4g} against {b['value']:.4g}")
    return ", and ".join(found)


def _check_ramp(study: Study, readings: Readings, saturation: Floats) -> float | None:
    """The lag correction as a percentage of pO2, where the curve is steep, in the faster direction."""
    if readings.times is not None and None in readings.tau_s:
        study.warn(
            "lag_not_corrected",
            "The electrode's time constant is not known, so its lag was not corrected. Give "
            "electrode_tau_s under [equilibrium]; 0 says that there is no lag.",
        )
    if not readings.lag.any():
        return None
    lag = 0.0
    for direction in np.unique(readings.direction):
        weights = (readings.direction == direction) * (saturation * (1 - saturation)) ** 2
        if weights.max() > 0.01 or weights.max() == np.max((saturation * (1 - saturation)) ** 2):
            lag = max(
                lag, float(weights @ np.abs(readings.lag) / max(weights @ np.abs(readings.po2), 1e-300))
            )
    if lag > MAX_LAG:
        study.warn(
            "ramp_too_fast",
            f"The ramp is too fast for the electrode, which was {lag:.0%} behind near half saturation. That "
            "was corrected, but P50 rests on the correction. "
            f"Make the ramp {lag / MAX_LAG * 1.5:.2g} times slower.",
        )
    return 100 * lag


def _check_coverage(study: Study, saturation: Floats) -> None:
    between = int(np.sum((saturation > COVERED[0]) & (saturation < COVERED[1])))
    if saturation.min() > COVERED[0] or saturation.max() < COVERED[1]:
        study.warn(
            "incomplete_curve",
            f"Saturation runs only from {saturation.min():.0%} to {saturation.max():.0%}, so the constants "
            "rest on the model's shape beyond the data.",
        )
    elif between < MIN_POINTS:
        study.warn("few_points", f"Only {between} points lie on the steep part of the curve.")


def _saturation_misses(trial: Trial) -> Floats:
    """How much more saturated than the curve each spectrum looks."""
    model, projection = model_of(trial), trial.fitted.projection
    sites = len(model.species) - bool(model.oxidation)
    spectra, profiles = projection.spectra[0], projection.profiles[0]
    seen = trial.fitted.problem.observations
    misses = seen.values[0] / seen.weights[0][:, None] - profiles @ spectra
    change = np.outer(profiles[:, :sites].sum(axis=1), spectra[sites - 1] - spectra[0])
    # A spectrum's own gain is fitted too where the channels allow, as a ratio of amounts would do.
    design = np.stack([change, profiles @ spectra][: 1 + (len(trial.fitted.study.spectral) > 4)], axis=2)
    return np.asarray((np.linalg.pinv(design, rcond=1e-3) @ misses[:, :, None])[:, 0, 0])


def _on_saturation(study: Study, readings: Readings, saturation: Floats, kind: str) -> dict[str, Any]:
    """P50 and hill_n of a saturation curve that was worked out from the study."""
    experiments = [
        replace(e.take_channels(np.array([0])), data=saturation[block, None].clip(-0.19, 1.19), variance=None)
        for e, block in zip(study.experiments, study.blocks, strict=True)
    ]
    experiments = [replace(e, point_time=None, zero_variance=None) for e in experiments]
    curve = prepare(experiments, study.recipe.model_copy(update={"components": None}), study.context, [])
    settings = EquilibriumSettings.model_validate({"model": kind.removesuffix("-tr"), "saturation": True})
    as_one = replace(readings, direction=np.zeros(len(saturation)))
    return _quietly(fit_curves(curve, as_one, settings).common, 1, readings)[0]


def _check_references(study: Study, oxygen: dict[str, Any]) -> None:
    classical = oxygen["three_species"]
    faults = []
    if classical["lack_of_fit_percent"] > MAX_REFERENCE_MISFIT_PERCENT:
        faults.append(f"they miss the data by {classical['lack_of_fit_percent']:.2g}%")
    if differences := _differences(classical, oxygen):
        faults.append(f"with them {differences} without")
    if faults:
        study.warn(
            "reference_spectra",
            f"The known spectra do not suit this run: {'; '.join(faults)}. Check the wavelength scale and "
            "the baseline. The main fit does not use them.",
        )
