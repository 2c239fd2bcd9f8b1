"""The fitted species of chromatograms: spectra with errors, elution shapes and profiles."""

from dataclasses import dataclass

import numpy as np

from analysis.chromatography.hard_model import HardModel
from analysis.chromatography.peak_finding import FoundPeaks
from analysis.chromatography.soft_model import elution_fields
from analysis.chromatography.weighting import Chromatograms, Cube
from analysis.numerics.nnls import solve_nonnegative
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, Mask
from analysis.schema.result.fit import Species


@dataclass(frozen=True)
class PeakSpecies:
    modelled: list[Species]
    unmodelled: list[Species]  # the peaks that no species accounts for
    lack_of_fit_percent: float


@dataclass(frozen=True)
class _PeakSpectra:
    """On all channels, for a unit of each peak's amount."""

    values: Floats  # (peak, channel)
    variances: Floats
    shape_is_determined: Mask
    lack_of_fit_percent: float


def describe_peak_species(
    data: Chromatograms, found: FoundPeaks, hard: HardModel, response_factors: list[Species]
) -> PeakSpecies:
    """A species' spectrum is its peak's times its response factor, whose one-channel "spectrum" is its value."""
    model, x, blocks = hard.model, hard.optimum.x, data.summed.blocks
    kinetics = model.kinetics
    spectra = _peak_spectra(data, found.cube, hard)
    concentrations, responses = model.concentrations(x), model.responses(x)
    places = {pair.species: place for place, pair in enumerate(hard.pairs)}

    modelled = []
    for column, name in enumerate(kinetics.species):
        # Experiments with their own spectra each have a copy of the mechanism's species.
        species = column % len(kinetics.mechanism.species)
        profiles = [concentrations[block, column] for block in blocks]
        if species not in places:
            is_silent = kinetics.mechanism.species[species] in kinetics.settings.silent
            modelled.append(_without_peak(data, name, profiles, is_silent))
            continue
        place = places[species]
        peak, response = hard.pairs[place].peak, responses[column, place]
        size_error = _relative_error(response_factors[int(np.abs(model.design[column, place]).argmax())])
        determined = bool(size_error < thresholds.LOOSE_RESPONSE and spectra.shape_is_determined[peak])
        sd = None
        if determined:
            sd = abs(response) * np.sqrt(spectra.variances[peak] + (size_error * spectra.values[peak]) ** 2)
        modelled.append(
            Species(
                name=name,
                spectrum=response * spectra.values[peak],
                spectrum_sd=sd,
                profiles=profiles,
                determined=determined,
                **elution_fields(data, hard.peaks, peak),
            )
        )
    return PeakSpecies(modelled, _unmodelled(data, found.cube, hard, spectra), spectra.lack_of_fit_percent)


def _peak_spectra(data: Chromatograms, cube: Cube, hard: HardModel) -> _PeakSpectra:
    """By least squares on the elution curves.

    Within the cube's directions, their covariance is that of the whole model. Outside them there is only noise,
    whose variance is the diagonal of (C'C)^-1 for the curves C.
    """
    reduction = hard.model.reduction
    curves = hard.peaks.curves.reshape(-1, hard.peaks.count)
    row_weights = np.repeat(cube.weights, len(data.retention))[:, None]
    gram = curves.T @ curves
    moments = (curves * row_weights).T @ data.unfolded.data
    inverse = np.linalg.pinv(gram, 1e-13, hermitian=True)
    nonnegative = hard.model.kinetics.settings.nonnegative
    spectra = solve_nonnegative(gram, moments.T).T if nonnegative else inverse @ moments

    covariance = reduction.linearised.spectra_covariance(reduction.curvature)
    within = np.maximum(np.einsum("ci,nij,cj->nc", cube.basis, covariance, cube.basis), 0.0)
    share_outside = np.maximum(1 - np.sum(cube.basis**2, axis=1), 0.0)
    variances = (within + np.outer(np.diag(inverse), share_outside)) * cube.channel_sd**2
    shape_is_determined = np.trace(covariance, axis1=1, axis2=2) < thresholds.LOOSE_PEAK_SPECTRUM**2
    lack_of_fit_percent, _ = data.lack_of_fit(curves / row_weights, spectra)
    return _PeakSpectra(spectra, variances, shape_is_determined, lack_of_fit_percent)


def _relative_error(factor: Species) -> float:
    if factor.spectrum_sd is None:
        return np.inf
    return float(factor.spectrum_sd[0] / abs(factor.spectrum[0] or np.inf))


def _without_peak(data: Chromatograms, name: str, profiles: list[Floats], is_silent: bool) -> Species:
    """Its spectrum is known to be zero only if the recipe says so."""
    blank = np.zeros(len(data.detectors))
    return Species(
        name=name,
        spectrum=blank,
        spectrum_sd=blank if is_silent else None,
        profiles=profiles,
        determined=is_silent,
        elution=np.zeros(len(data.retention)),
    )


def _unmodelled(data: Chromatograms, cube: Cube, hard: HardModel, spectra: _PeakSpectra) -> list[Species]:
    """Each with a profile that peaks at 1."""
    left_over = sorted(set(range(hard.peaks.count)) - {pair.peak for pair in hard.pairs})
    species = []
    for number, peak in enumerate(left_over, 1):
        amounts = hard.peaks.amounts[:, peak] / cube.weights
        height = float(np.abs(amounts).max()) or 1.0
        species.append(
            Species(
                name=f"unmodelled {number}",
                spectrum=spectra.values[peak] * height,
                spectrum_sd=None,
                profiles=[amounts[block] / height for block in data.summed.blocks],
                determined=bool(spectra.shape_is_determined[peak]),
                **elution_fields(data, hard.peaks, peak),
            )
        )
    return species
