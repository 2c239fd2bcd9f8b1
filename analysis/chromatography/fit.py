"""The `fit` of chromatograms: the kinetic step, on the amounts of the peaks."""

from dataclasses import replace

import numpy as np

from analysis.chromatography.amounts import AmountModel
from analysis.chromatography.assignment import Assigner, Assignment
from analysis.chromatography.hard_model import HardModel, fit_hard_model
from analysis.chromatography.peak_finding import FoundPeaks
from analysis.chromatography.species import PeakSpecies, describe_peak_species
from analysis.chromatography.weighting import Chromatograms, with_derived_data
from analysis.fitting.description import check_residuals, common_fields
from analysis.fitting.error_terms import standard_budget
from analysis.fitting.estimates import estimate_all
from analysis.fitting.fitted import Fitted
from analysis.fitting.model import values_at
from analysis.fitting.species import describe_species
from analysis.fitting.surface import ErrorSurface
from analysis.kinetics.caveats import check_concentrations
from analysis.kinetics.families import recognise
from analysis.kinetics.fit import MIN_TIMES, without_fit
from analysis.kinetics.model import KineticModel
from analysis.kinetics.problem import integration_tolerance
from analysis.kinetics.selection import select_mechanism
from analysis.kinetics.series import temperature_dependence
from analysis.observed.first_look import FirstLook
from analysis.preprocess.matrix import DataMatrix
from analysis.preprocess.noise import Noise
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.result.fit import Alternative, AlternativeSpectrum, CandidateModel, Fit

# So many other ways of naming the peaks are listed, and so many of them named in the warning.
_ALTERNATIVES_LISTED, _ALTERNATIVES_NAMED = 10, 3


def fit_chromatograms(
    data: Chromatograms, found: FoundPeaks, changing: int, context: Context
) -> Noted[Fit | None]:
    """None if there is nothing to fit. `changing` is how many of the peaks' amounts change independently."""
    summed = data.summed
    if len(summed.data) < MIN_TIMES or all(experiment.values[-1] <= 0 for experiment in summed.experiments):
        reason = f"a fit needs at least {MIN_TIMES} injections, some of them after time zero"
        return without_fit(summed, "too_few_times", reason)
    candidates: list[CandidateModel] = []
    indistinguishable: list[str] = []
    if data.recipe.kinetics.mechanism is not None:
        kinetics = _given_model(summed)
    elif not changing:
        return without_fit(summed, "no_change", "no amount changes beyond the noise")
    else:
        selection = select_mechanism(FirstLook.not_taken(_peak_areas(data, found, changing)), context)
        kinetics = selection.solutions.best.model
        candidates, indistinguishable = list(selection.candidates), list(selection.indistinguishable)

    context.progress(f"Fitting {kinetics.label}")
    assigner = Assigner(data, found, kinetics, context)
    best, *others = assigner.best_assignments()
    hard = fit_hard_model(assigner, best, context.deadline)
    fitted = _on_reduced_data(hard)
    surface = ErrorSurface.of(fitted)
    budget = standard_budget(fitted, surface)
    derived = kinetics.parameter_map.quantities(
        recognise(kinetics.label).customary_for(kinetics.parameter_map.relative)
    )
    estimates, notices = estimate_all(fitted, surface, budget, derived, data.recipe.effort, context)

    # This fit's "spectra" are the response factors, so its warnings about spectra do not apply.
    response_factors = describe_species(fitted, estimates.matrix).value
    species = describe_peak_species(data, found, hard, response_factors)
    notices += [
        *check_residuals(fitted, estimates),
        *_check_assignment(data, found, assigner, best, others),
        *_check_species(hard, species),
        *_check_peak_ends(hard),
        *_check_volumes(hard),
        *check_concentrations(kinetics),
        *kinetics.mechanism.notices,
    ]
    fit = Fit(
        **common_fields(fitted, estimates),
        reactions=kinetics.mechanism.equations,
        rate_laws=kinetics.mechanism.rate_laws,
        lack_of_fit_percent=species.lack_of_fit_percent,
        species=[*species.modelled, *species.unmodelled],
        candidates=candidates,
        alternatives=[_alternative(data, found, assigner, other) for other in others[:_ALTERNATIVES_LISTED]],
        indistinguishable=indistinguishable or None,
        temperature_dependence=temperature_dependence(kinetics, fitted.x, estimates.parameters),
        injection_scatter_percent=100 * hard.model.reduction.volume_scatter,
    )
    return Noted(fit, notices)


def _given_model(summed: Prepared) -> KineticModel:
    settings, experiments = summed.recipe.kinetics, summed.experiments
    mechanism = settings.parsed()
    assert mechanism is not None
    initials = [experiment.conditions.concentrations for experiment in experiments]
    # A table of injections may name what is mixed in other words than the mechanism does.
    if strangers := sorted({name for initial in initials for name in initial} - set(mechanism.species)):
        raise InputError(
            f"the conditions of {experiments[0].source} name {', '.join(strangers)}; the mechanism has "
            f"{', '.join(mechanism.species)}. Rename them, or give `initial` under [[experiments]]"
        )
    if settings.shared_spectra is None:
        settings = settings.model_copy(update={"shared_spectra": True})
    unit = summed.recipe.concentration_unit
    return KineticModel(settings, experiments, initials, unit, integration_tolerance(summed))


def _peak_areas(data: Chromatograms, found: FoundPeaks, changing: int) -> Prepared:
    """For choosing among mechanisms: each peak's area as if it were a channel, with the rank that the peaks show."""
    peaks, weights = found.free.peaks, found.cube.weights
    peak_numbers = np.arange(1.0, peaks.count + 1)
    experiments = [replace(experiment, spectral=peak_numbers) for experiment in data.summed.experiments]
    sd = np.sqrt(np.diag(found.free.amount_covariance))
    known = Noise.known(peaks.amounts / weights[:, None], 1 / weights, sd)
    areas = with_derived_data(experiments, data.recipe.model_copy(update={"components": None}), known)
    m = min(peaks.count, len(weights))
    return replace(areas, rank=replace(areas.rank, m=m, s=changing, artefacts=[None] * m))


def _on_reduced_data(hard: HardModel) -> Fitted[AmountModel]:
    trace = hard.model.reduction.trace
    matrix = DataMatrix.with_known_noise(trace, np.ones(len(trace)), np.ones(1), [slice(0, len(trace))])
    return Fitted(matrix, hard.model.problem, hard.optimum)


def _alternative(
    data: Chromatograms, found: FoundPeaks, assigner: Assigner, other: Assignment
) -> Alternative:
    peaks, x = found.free.peaks, other.optimum.x
    apexes = data.retention[peaks.apexes]
    spectra = peaks.spectra @ found.cube.basis.T * found.cube.channel_sd
    responses = assigner.model(other.pairs).responses(x)
    species = [
        AlternativeSpectrum(
            name=assigner.names[pair.species],
            spectrum=responses[pair.species, place] * spectra[pair.peak],
            retention=apexes[pair.peak],
        )
        for place, pair in enumerate(other.pairs)
    ]
    return Alternative(values=values_at(assigner.kinetics.parameters, x), species=species)


def _check_assignment(
    data: Chromatograms, found: FoundPeaks, assigner: Assigner, best: Assignment, others: list[Assignment]
) -> list[Notice]:
    if not others:
        return []
    apexes = data.retention[found.free.peaks.apexes]

    def in_words(assignment: Assignment) -> str:
        return ", ".join(
            f"{assigner.names[species]} at {apexes[peak]:.4g}" for species, peak in assignment.pairs
        )

    rivals = "; or ".join(map(in_words, others[:_ALTERNATIVES_NAMED]))
    message = (
        f"The data does not say which peak is which species. It was taken as {in_words(best)}, but {rivals} "
        "fits as well, with other constants. Give retention times under multiway.peaks."
    )
    return [Notice("peak_assignment", message)]


def _check_species(hard: HardModel, species: PeakSpecies) -> list[Notice]:
    kinetics, notices = hard.model.kinetics, []
    names = kinetics.mechanism.species
    accounted_for = {names[pair.species] for pair in hard.pairs} | set(kinetics.settings.silent)
    if unseen := [name for name in names if name not in accounted_for]:
        message = (
            f"No peak was found for {', '.join(unseen)}, which the fit therefore takes for colourless. "
            "Name such species as silent, or set components if a peak was missed."
        )
        notices.append(Notice("species_not_seen", message))
    every = [*species.modelled, *species.unmodelled]
    if loose := [one.name for one in every if not one.determined and one.spectrum.any()]:
        message = (
            f"The data does not determine the spectra of {', '.join(loose)}, in size or in shape. Known spectra, "
            "or experiments under other conditions, would."
        )
        notices.append(Notice("spectra_not_determined", message))
    if species.unmodelled:
        where = ", ".join(f"{one.retention:.4g}" for one in species.unmodelled)
        message = f"No species accounts for the peaks at {where}. Their amounts were left free."
        notices.append(Notice("unmodelled_peaks", message))
    return notices


def _check_peak_ends(hard: HardModel) -> list[Notice]:
    shapes, names = hard.peaks.shapes, hard.model.kinetics.mechanism.species
    reaches_an_end = shapes[[0, -1]].max(axis=0) > thresholds.PEAK_CUT * shapes.max(axis=0)
    is_cut = reaches_an_end & ~hard.peaks.trilinear
    cut = [names[species] for species, peak in hard.pairs if is_cut[peak]]
    if not cut:
        return []
    message = (
        f"The peak of {', '.join(cut)} drifts, and reaches the end of the retention range. The share of it "
        "that is lost may vary, which would bias the constants. Widen the range."
    )
    return [Notice("peak_cut", message)]


def _check_volumes(hard: HardModel) -> list[Notice]:
    scatter = hard.model.reduction.volume_scatter
    if scatter <= thresholds.POOR_INJECTOR:
        return []
    message = (
        f"The injections' totals scatter about the mechanism by {scatter:.0%} or more. "
        "The intervals allow for that as an error of volume, but the mechanism may be at fault."
    )
    return [Notice("injection_scatter", message)]
