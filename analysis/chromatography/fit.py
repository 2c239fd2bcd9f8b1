"""The "fit" part of a Result for chromatograms."""

from dataclasses import replace
from typing import Any

import numpy as np

from analysis.chromatography.assignment import Assigned, Assigner
from analysis.chromatography.constrained import Constrained, constrain
from analysis.chromatography.species import describe_species
from analysis.chromatography.structure import Found
from analysis.chromatography.weighting import Chromatograms, study_of
from analysis.fitting.fitted import Fitted
from analysis.fitting.summary import summarise
from analysis.kinetics.candidates import rank_candidates
from analysis.kinetics.chains import Trial
from analysis.kinetics.fit import MIN_ROWS
from analysis.kinetics.model import KineticModel
from analysis.kinetics.parameter_map import RELATIVE_UNIT
from analysis.kinetics.series import add_trends
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

# Injected volumes that vary by more than this are more likely a sign of something else.
_POOR_INJECTOR = 0.03


def fit_chromatograms(data: Chromatograms, found: Found) -> dict[str, Any] | None:
    study = data.summed
    settings, experiments = study.recipe.kinetics, study.experiments
    if len(study.data) < MIN_ROWS or max(each.values[-1] for each in experiments) <= 0:
        reason = f"a fit needs at least {MIN_ROWS} injections, some of them after time zero"
        if settings.mechanism is not None:
            raise InputError(f"a mechanism cannot be fitted: {reason}")
        study.warn("too_few_times", f"No mechanism was fitted: {reason}.")
        return None
    candidates: list[dict[str, Any]] = []
    if settings.mechanism is not None:
        kinetics = _given_model(study)
    elif data.flat.rank.s == 0:
        study.warn("no_change", "No mechanism was fitted: no amount changes beyond the noise.")
        return None
    else:
        ranking = rank_candidates(_of_amounts(data, found))
        kinetics, candidates = ranking.solutions.best.model, ranking.table
    study.context.progress(f"Fitting {kinetics.label}")
    assigner = Assigner(data, found, kinetics)
    best, *others = assigner.search()
    held = constrain(assigner, best)
    model, optimum, trace = held.model, held.optimum, held.model.reduction.trace
    as_one = replace(experiments[0], values=np.arange(1.0, len(trace) + 1), spectral=np.zeros(1))
    reduced = study_of(study, [as_one], trace, np.ones(len(trace)), np.ones(1))
    fit = _summary(reduced, held, kinetics)
    fit |= describe_species(data, found, held, best, fit["species"])
    fit["candidates"] = candidates
    if rivals := [
        row["model"]
        for row in candidates[1:]
        if row["group"] == 1 and len(row["values"]) <= len(optimum.x) + 1
    ]:
        fit["indistinguishable"] = rivals
    fit["alternatives"] = _alternatives(data, found, assigner, best, others)
    fit["injection_scatter_percent"] = 100 * model.reduction.scatter
    _warn(data, held, best, fit)
    if len(experiments) > 1:
        add_trends(study, fit, Trial(kinetics, model.problem, optimum), None)
    return fit


def _given_model(study: Study) -> KineticModel:
    settings = study.recipe.kinetics
    mechanism, initials = settings.parsed(), [each.conditions.concentrations for each in study.experiments]
    assert mechanism is not None
    # A table of injections may name what is mixed in other words than the mechanism does.
    if strangers := sorted({name for initial in initials for name in initial} - set(mechanism.species)):
        raise InputError(
            f"the conditions of {study.experiments[0].source} name {', '.join(strangers)}; the mechanism has "
            f"{', '.join(mechanism.species)}. Rename them, or give `initial` under [[experiments]]"
        )
    if settings.shared_spectra is None:
        settings = settings.model_copy(update={"shared_spectra": True})
    tolerance = float(np.clip(0.03 / max(study.rank.parts.values[0], 1.0), 1e-9, 1e-5))
    return KineticModel(settings, study.experiments, initials, study.recipe.concentration_unit, tolerance)


def _of_amounts(data: Chromatograms, found: Found) -> Study:
    """For choosing among mechanisms: the peaks' areas, as if each were a channel."""
    peaks, weights = found.free.peaks, found.cube.weights
    experiments = [
        replace(each, spectral=np.arange(1.0, peaks.count + 1)) for each in data.summed.experiments
    ]
    sd = np.sqrt(np.diag(found.free.covariance))
    study = study_of(data.summed, experiments, peaks.amounts / weights[:, None], 1 / weights, sd)
    count = min(peaks.count, len(weights))
    rank = replace(study.rank, m=count, s=data.flat.rank.s, verdicts=[None] * count)
    return replace(study, rank=rank, notices=[], recipe=study.recipe.model_copy(update={"components": None}))


def _summary(reduced: Study, held: Constrained, kinetics: KineticModel) -> dict[str, Any]:
    """The ordinary one. What it says of spectra is said of response factors, so that is told afresh."""
    own = replace(reduced, notices=[])
    fitted = Fitted(own, held.model.problem, held.optimum.x)
    fit = summarise(fitted, held.optimum, kinetics.constants.quantities())
    reduced.notices += [
        n for n in own.notices if n.code not in ("spectra_not_determined", "negative_spectrum")
    ]
    return fit


def _alternatives(
    data: Chromatograms, found: Found, assigner: Assigner, best: Assigned, others: list[Assigned]
) -> list[dict[str, Any]]:
    """Other ways of naming the peaks that fit as well."""
    kinetics, names = assigner.kinetics, assigner.names
    apexes = data.stack.retention[found.free.peaks.apexes]
    spectra: Floats = found.free.peaks.spectra @ found.cube.basis.T * found.cube.channel_sd
    alternatives = []
    for other in others[:10]:
        x = other.optimum.x
        responses = assigner.model(other.owners).factors(x)
        alternatives.append(
            {
                "values": {p.name: p.value(at) for p, at in zip(kinetics.parameters, x, strict=True)},
                "species": [
                    {"name": names[s], "spectrum": responses[s, i] * spectra[n], "retention": apexes[n]}
                    for i, (s, n) in enumerate(other.owners)
                ],
            }
        )
    if others:
        taken, *rest = (
            ", ".join(f"{names[s]} at {apexes[n]:.4g}" for s, n in each.owners)
            for each in (best, *others[:3])
        )
        data.summed.warn(
            "peak_assignment",
            f"The data does not say which peak is which species. It was taken as {taken}, but {'; or '.join(rest)} "
            "fits as well, with other constants. Give retention times under multiway.peaks.",
        )
    return alternatives


def _warn(data: Chromatograms, held: Constrained, best: Assigned, fit: dict[str, Any]) -> None:
    study, kinetics = data.summed, held.model.kinetics
    names, seen = kinetics.mechanism.species, {species for species, _ in best.owners}
    unseen = [name for i, name in enumerate(names) if i not in seen and name not in kinetics.settings.silent]
    if unseen:
        study.warn(
            "species_not_seen",
            f"No peak was found for {', '.join(unseen)}, which the fit therefore takes for colourless. "
            "Name such species as silent, or set components if a peak was missed.",
        )
    if loose := [s["name"] for s in fit["species"] if not s["determined"] and s["spectrum"].any()]:
        study.warn(
            "spectra_not_determined",
            f"The data does not determine the spectra of {', '.join(loose)}, in size or in shape. Known spectra, "
            "or experiments under other conditions, would.",
        )
    if extra := fit["species"][len(kinetics.species) :]:
        where = ", ".join(f"{each['retention']:.4g}" for each in extra)
        study.warn(
            "unmodelled_peaks", f"No species accounts for the peaks at {where}. Their amounts were left free."
        )
    shapes = held.peaks.shapes
    at_edge = (shapes[[0, -1]].max(axis=0) > 0.1 * shapes.max(axis=0)) & ~held.peaks.trilinear
    if cut := [names[species] for species, n in best.owners if at_edge[n]]:
        study.warn(
            "peak_cut",
            f"The peak of {', '.join(cut)} drifts, and reaches the end of the retention range. The share of it "
            "that is lost may vary, which would bias the constants. Widen the range.",
        )
    if held.model.reduction.scatter > _POOR_INJECTOR:
        study.warn(
            "injection_scatter",
            f"The injections' totals scatter about the mechanism by {held.model.reduction.scatter:.0%} or more. "
            "The intervals allow for that as an error of volume, but the mechanism may be at fault.",
        )
    if not kinetics.engine.is_first_order and any(
        RELATIVE_UNIT in p["unit"] for p in fit["parameters"].values()
    ):
        study.warn(
            "no_concentrations",
            f"Concentrations count in {RELATIVE_UNIT}, that of the first reactant at mixing, as none is known. "
            "Give them in the table of injections, or as `initial` under [[experiments]].",
        )
