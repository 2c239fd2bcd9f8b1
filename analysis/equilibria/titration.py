"""Fitting an acid or a set of complexes to the spectra of a titration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from analysis.equilibria.acid import AcidModel
from analysis.equilibria.complexes import ComplexesModel
from analysis.equilibria.ph_error import scores_with_ph_error
from analysis.equilibria.sample_errors import allow_for_noisy_spectra, allow_for_samples
from analysis.equilibria.solutions import TitrationModel, rules_of, solutions
from analysis.equilibria.weights import equally_weighted, weighted_by_errors, with_steep_points
from analysis.fitting import observations
from analysis.fitting.constants import derived_quantities
from analysis.fitting.fitted import Fitted, search_problem
from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import search
from analysis.fitting.projection import Problem
from analysis.fitting.selection import Trial, ranked, scores
from analysis.fitting.summary import summarise
from analysis.kinetics.scan_correction import prepare
from analysis.kinetics.starting_values import TRIES
from analysis.preprocess.noise import MIN_CHANNELS
from analysis.preprocess.per_row import adopt_axis, as_read, kept
from analysis.preprocess.prepared import Study
from analysis.preprocess.screening import Mask, spans
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import MAX_PROTONS, EquilibriumSettings

PH_RANGE = (-15.0, 30.0)  # wide enough for acidity functions
# No solution is as concentrated as this, so such totals are in some other unit.
MOLAR_LIMIT = 60.0


def fit_titration(
    whole: Study, datasets: Sequence[xr.Dataset], settings: EquilibriumSettings
) -> dict[str, Any]:
    ph = None
    if settings.kind != "complexes" or settings.proton is not None:
        ph = adopt_axis(whole, datasets, "ph", settings.ph)[0]
        if ph.min() < PH_RANGE[0] or ph.max() > PH_RANGE[1]:
            raise InputError(f"values from {ph.min():g} to {ph.max():g} cannot be pH")
    totals = _totals(whole, datasets, settings)
    study = _as_asked(whole, settings)
    candidates: list[dict[str, Any]] = []
    model: TitrationModel
    if settings.kind == "complexes":
        model = ComplexesModel(settings.species, totals, ph, settings.fixed)
        starts = model.starts()
    else:
        assert ph is not None
        model, starts, candidates = _acid(study, settings, ph, next(iter(totals.values())))
    study.context.progress(f"Fitting {model.label}")
    if settings.start:
        starts.insert(0, model.constants.starting_at(settings.start, np.median(starts, axis=0)))
    best, others = solutions(study, settings, model, starts, trust_first=bool(settings.start or candidates))
    if best.fitted.freedom < 1:
        raise InputError(
            f"{len(study.data)} spectra are too few for the species and constants of {model.label}"
        )
    if settings.weighted and (evener := weighted_by_errors(best.fitted)) is not None:
        study = evener
        starts = [trial.optimum.x for trial in (best, *others)] + starts
        best, others = solutions(study, settings, model, starts, trust_first=True)
    derived = derived_quantities(settings.derived, model.constants.values, of_logarithms=True)
    fit = summarise(best.fitted, best.optimum, [*model.constants.given(), *derived])
    quantities = [*model.constants.found(), *derived]
    allow_for_noisy_spectra(best, quantities, fit["parameters"])
    # These have no channels to spare, by which an error of a whole sample could be told from noise.
    blind = len(study.spectral) < (2 if ph is None else MIN_CHANNELS)
    allow_for_samples(best, quantities, fit["parameters"], always=blind)
    fit["candidates"] = candidates
    fit["alternatives"] = _alternatives(study, model, others, fit)
    if len(study.spectral) < len(whole.spectral):
        fit["wavelengths"] = study.spectral
        _on_all_channels(whole, settings, best.fitted, fit)
    return fit


def _totals(study: Study, datasets: Sequence[xr.Dataset], settings: EquilibriumSettings) -> dict[str, Floats]:
    """In each sample, after dilution."""
    if settings.stocks:
        volumes = np.array(
            [kept(study, as_read(study, datasets, s.volume, "stocks")) for s in settings.stocks]
        )
        if (volumes < 0).any() or not volumes.any(axis=0).all():
            raise InputError("stocks: no volume may be negative, and every sample needs some volume")
        shares = volumes / volumes.sum(axis=0)
        totals = {
            name: np.array([stock.contains.get(name, 0.0) for stock in settings.stocks]) @ shares
            for name in settings.components
        }
    else:
        given = settings.totals or {"A": 1.0}
        totals = {n: kept(study, as_read(study, datasets, given[n], f"totals.{n}")) for n in given}
    if settings.volume is not None:
        each = as_read(study, datasets, settings.volume, "volume")
        if not all(volume[0] > 0 for volume in each) or not (kept(study, each) > 0).all():
            raise InputError("volume is the whole volume of each sample, and must be above zero")
        dilution = kept(study, [volume / volume[0] for volume in each])
        totals = {name: total / dilution for name, total in totals.items()}
    for name, total in totals.items():
        if settings.kind == "complexes" and total.max() > MOLAR_LIMIT:
            raise InputError(f"the total of {name} reaches {total.max():g}; totals must be in mol/L")
        if settings.kind != "complexes" and (total.min() < 0 or not total.any()):
            raise InputError(f"the total of {name} must be above zero")
    return totals


def _channels(study: Study, settings: EquilibriumSettings) -> Mask:
    """Those that were asked for, as far as every known spectrum covers them."""
    chosen = np.full(len(study.spectral), not settings.wavelengths)
    spacing = float(np.median(np.diff(study.spectral))) if len(study.spectral) > 1 else 0.0
    for wavelength in settings.wavelengths:
        distances = np.abs(study.spectral - wavelength)
        if distances.min() > spacing:
            raise InputError(f"wavelengths: no usable channel is near {wavelength:g}")
        chosen[distances.argmin()] = True
    for name, spectrum in rules_of(study, settings).known.items():
        if (lacking := chosen & np.isnan(spectrum)).any():
            where = spans(study.spectral, lacking, study.experiments[0].spectral_unit)
            chosen &= ~lacking
            if settings.wavelengths or not chosen.any():
                raise InputError(f"the known spectrum of {name} does not cover {where}")
            study.warn("channels_not_covered", f"The fit leaves out {where}, where {name} is not known.")
    return chosen


def _as_asked(study: Study, settings: EquilibriumSettings) -> Study:
    """On the channels that can be used, and with equal weights if the recipe says so."""
    if not (chosen := _channels(study, settings)).all():
        experiments = [experiment.take_channels(chosen) for experiment in study.experiments]
        study = prepare(experiments, study.recipe, study.context, study.notices)
    study = with_steep_points(study)
    return study if settings.weighted else equally_weighted(study)


def _acid(
    study: Study, settings: EquilibriumSettings, ph: Floats, total: Floats
) -> tuple[AcidModel, list[Floats], list[dict[str, Any]]]:
    """The model, its starts, and the table of candidates if the number of protons was left to the data."""
    levels = len(np.unique(ph))
    if levels < (needed := 2 + (settings.protons or 1)):
        raise InputError(f"this acid needs at least {needed} different pH values, and there are {levels}")
    forced = settings.protons or (study.recipe.components and max(study.recipe.components - 1, 1))
    most = forced or min(MAX_PROTONS, max((levels - 2) // 2, 1))
    # Each acid grows from the one before. All see the same columns, or their costs could not be compared.
    trials: list[Trial] = []
    tries = min(TRIES[study.recipe.effort] + 1, 3)
    wary = study.rank.detected > study.rank.m
    for protons in range(1, min(most, MAX_PROTONS) + 1):
        model = AcidModel(protons, ph, total, {})
        problem = search_problem(study, model, SpectraRules(), max(study.components, 1))
        starts = model.starts(trials[-1].optimum.x if trials else np.empty(0))
        optimum = search(problem, starts, tries, study.context.deadline, trust_first=False)[0]
        trials.append(Trial(Fitted(study, problem, optimum.x), optimum))
        found = scores(trials, wary=wary or trials[-1].fitted.structure.significant)
        # One more proton may gain little and two a lot, above all while the rank shows a form to be missing.
        spent = np.argmin(found) < protons - 2 and protons >= study.rank.s
        if not forced and (spent or study.context.out_of_time):
            break
    best, table = trials[-1], list[dict[str, Any]]()
    if not forced:
        best, table = _fewest_protons(study, trials, found)
    model = AcidModel(len(best.optimum.x), ph, total, settings.fixed)
    return model, [best.optimum.x[model.constants.places], *model.starts()], table


def _fewest_protons(
    study: Study, trials: list[Trial], found: list[float]
) -> tuple[Trial, list[dict[str, Any]]]:
    """A proton must gain more than noise would give it, and more than errors of pH would."""
    best, table = ranked(trials, found)
    smaller = trials[: len(best.optimum.x)]
    simpler, other_table = ranked(smaller, scores_with_ph_error(smaller))
    if simpler is best:
        return best, table
    study.warn(
        "sample_errors",
        f"The data is closer to {table[0]['model']}, but by no more than errors of pH could explain, so "
        f"{other_table[0]['model']} was fitted. Give protons if you know their number.",
    )
    return simpler, other_table


def _alternatives(
    study: Study, model: TitrationModel, others: list[Trial], fit: dict[str, Any]
) -> list[dict[str, Any]]:
    found = []
    for other in others:
        values = model.constants.values(other.optimum.x)
        entries = [(fit["parameters"][name], value) for name, value in values.items()]
        if any(
            entry["determined"] and not entry["low"] <= value <= entry["high"] for entry, value in entries
        ):
            found.append({"values": values})
    if found:
        shown = ", ".join(f"{name} = {value:.4g}" for name, value in list(found[0]["values"].items())[:6])
        study.warn(
            "other_solutions",
            f"The solution is not unique: {shown} fits as well. A known spectrum would settle it.",
        )
    return found


def _on_all_channels(
    study: Study, settings: EquilibriumSettings, fitted: Fitted, fit: dict[str, Any]
) -> None:
    """The constants came from some of the channels, and give the spectra at all of them."""
    rules = replace(rules_of(study, settings), silent=fitted.problem.rules.silent)
    uncovered = np.isnan(sum(rules.known.values(), np.zeros(len(study.spectral))))
    rules = replace(rules, known={name: np.nan_to_num(spectrum) for name, spectrum in rules.known.items()})
    spectra = Fitted(study, Problem(fitted.problem.model, rules, observations.whole(study)), fitted.x).spectra
    for entry, spectrum in zip(fit["species"], spectra, strict=True):
        entry |= {"spectrum": np.where(uncovered, np.nan, spectrum), "spectrum_sd": None}
