"""The stages of the analysis of chromatograms: stack, weigh, find the peaks, fit a mechanism, resolve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from analysis.chromatography.amounts import whitening
from analysis.chromatography.fit import fit_chromatograms
from analysis.chromatography.peak_finding import FoundPeaks, find_peaks
from analysis.chromatography.soft_model import resolve_chromatograms
from analysis.chromatography.stacking import stack
from analysis.chromatography.weighting import Chromatograms, weigh
from analysis.numerics.svd import count_above_known_noise, decompose
from analysis.preprocess.description import describe_noise, describe_rank
from analysis.preprocess.prepared import Prepared
from analysis.preprocess.rank import Rank
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe import Recipe
from analysis.schema.result.data import NoiseSummary, RankSummary
from analysis.schema.result.fit import Fit
from analysis.schema.result.resolution import Resolution


@dataclass(frozen=True)
class ChromatogramFindings:
    """The parts of a Result. Profiles times spectra give back the `summed` data, which its preview holds."""

    summed: Prepared  # each injection, summed over retention, is a row
    detectors: list[str]
    retention: Floats
    retention_unit: str
    noise: NoiseSummary
    rank: RankSummary
    resolution: Resolution | None
    fit: Fit | None


def analyse_chromatograms(
    datasets: Sequence[xr.Dataset], recipe: Recipe, context: Context
) -> Noted[ChromatogramFindings]:
    if recipe.equilibrium is not None or recipe.repeats:
        raise InputError("chromatograms take neither [equilibrium] nor repeats; list repeats as experiments")
    context.progress("Finding the noise and the number of components")
    data, notices = _weighed(datasets, recipe)
    found, of_peaks = _peaks(data, context)
    rank = data.unfolded.rank if found is None else _rank_of_peaks(data, found)
    noise_summary, of_noise = _describe_noise(data)
    rank_summary, of_rank = describe_rank(replace(data.unfolded, rank=rank))
    notices += [*of_peaks, *of_noise, *of_rank]

    fit = resolution = None
    if found is not None and "fit" in recipe.steps:
        fit, of_fit = fit_chromatograms(data, found, rank.s, context)
        notices += of_fit
    if found is not None and "resolution" in recipe.steps:
        resolution, of_resolution = resolve_chromatograms(data, found, context.deadline)
        notices += of_resolution
    findings = ChromatogramFindings(
        summed=data.summed,
        detectors=data.detectors.tolist(),
        retention=data.retention,
        retention_unit=data.retention_unit,
        noise=noise_summary,
        rank=rank_summary,
        resolution=resolution,
        fit=fit,
    )
    return Noted(findings, notices)


def _weighed(datasets: Sequence[xr.Dataset], recipe: Recipe) -> Noted[Chromatograms]:
    """The stacked array is as large as the data, and is let go when this returns."""
    stacked, of_stacking = stack(datasets, recipe)
    data, of_weighing = weigh(stacked, recipe)
    return Noted(data, [*of_stacking, *of_weighing])


def _peaks(data: Chromatograms, context: Context) -> Noted[FoundPeaks | None]:
    if data.unfolded.components:
        context.progress("Resolving the peaks")
        found, notices = find_peaks(data, context)
        return Noted(found, notices)
    if data.recipe.kinetics.mechanism is not None:
        raise InputError("a mechanism cannot be fitted: no peak stands above the noise")
    return Noted(None, [Notice("no_peaks", "No peak stands above the noise.")])


def _rank_of_peaks(data: Chromatograms, found: FoundPeaks) -> Rank:
    """m counts the peaks, and s those whose amounts change independently within an experiment."""
    peaks, weights, spectral = found.free.peaks, found.cube.weights, data.unfolded.rank
    changes = peaks.amounts @ whitening(found.free, range(peaks.count))
    # With one injection to an experiment, the change is that between the experiments.
    one_each = len(data.summed.blocks) == len(weights)
    for block in [slice(None)] if one_each else data.summed.blocks:
        constant = weights[block] / np.linalg.norm(weights[block])
        changes[block] -= np.outer(constant, constant @ changes[block])
    changing = count_above_known_noise(decompose(changes), changes.shape)
    m = spectral.m if data.recipe.components else peaks.count
    artefacts = spectral.artefacts + [None] * (m - spectral.m)
    return replace(spectral, m=m, s=min(changing, m), artefacts=artefacts[: len(spectral.parts.values)])


def _describe_noise(data: Chromatograms) -> Noted[NoiseSummary]:
    """Levels and channels are those of single points. The row factors lead to the noise of the preview's sums."""
    of_points, notices = describe_noise(data.unfolded)
    usual_row = float(np.median(data.unfolded.noise.row_sd))
    row_factors = [data.summed.noise.row_sd[block] / usual_row for block in data.summed.blocks]
    return Noted(of_points.model_copy(update={"row_factors": row_factors}), notices)
