"""The whole analysis of chromatograms: Datasets and a recipe in, a Result out."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from analysis.chromatography.amounts import whitening
from analysis.chromatography.fit import fit_chromatograms
from analysis.chromatography.resolve import resolve_chromatograms
from analysis.chromatography.stacking import stack
from analysis.chromatography.structure import Found, find_peaks
from analysis.chromatography.weighting import Chromatograms, weigh
from analysis.numerics.svd import count_above_known_noise, decompose
from analysis.preprocess.description import describe_noise, describe_rank
from analysis.preprocess.prepared import Context
from analysis.preprocess.preview import VERSIONS, describe_experiment
from analysis.schema.errors import InputError
from analysis.schema.json_values import plain
from analysis.schema.notices import Notice
from analysis.schema.recipe import Recipe


def analyse_multiway(datasets: Sequence[xr.Dataset], recipe: Recipe, context: Context) -> dict[str, Any]:
    """Profiles times spectra give back each injection summed over retention, which is what the preview holds."""
    if recipe.equilibrium is not None or recipe.repeats:
        raise InputError("chromatograms take neither [equilibrium] nor repeats; list repeats as experiments")
    notices: list[Notice] = []
    context.progress("Finding the noise and the number of components")
    data = weigh(stack(datasets, recipe, notices), recipe, context, notices)
    found = None
    if data.flat.rank.m or recipe.components:
        context.progress("Resolving the peaks")
        found = find_peaks(data)
        _count_changes(data, found)
    elif recipe.kinetics.mechanism is not None:
        raise InputError("a mechanism cannot be fitted: no peak stands above the noise")
    else:
        data.flat.warn("no_peaks", "No peak stands above the noise.")
    study = data.summed
    result = {
        "spectral": study.spectral,
        "spectral_unit": study.experiments[0].spectral_unit,
        "detector": data.stack.detectors,
        "retention": data.stack.retention,
        "retention_unit": data.stack.retention_unit,
        "experiments": [describe_experiment(study, number) for number in range(len(study.experiments))],
        "noise": _describe_noise(data),
        "rank": describe_rank(data.flat),
        "resolution": None,
        "fit": None,
    }
    if found is not None and "fit" in recipe.steps:
        result["fit"] = fit_chromatograms(data, found)
    if found is not None and "resolution" in recipe.steps:
        result["resolution"] = resolve_chromatograms(data, found)
    # Peaks can be told apart by their retention, so few channels are no limit here.
    result["warnings"] = [
        asdict(notice) for notice in dict.fromkeys(notices) if notice.code != "few_channels"
    ]
    result["recipe"] = recipe.model_dump(mode="json", exclude_defaults=True)
    result["versions"] = VERSIONS
    document: dict[str, Any] = plain(result)
    return document


def _count_changes(data: Chromatograms, found: Found) -> None:
    """Complete the rank: m counts the peaks, and s those whose amounts change independently in an experiment."""
    peaks, weights, rank = found.free.peaks, found.cube.weights, data.flat.rank
    amounts = peaks.amounts @ whitening(found.free, range(peaks.count))
    blocks = data.summed.blocks if len(data.summed.blocks) < len(weights) else [slice(None)]
    for block in blocks:
        level = weights[block] / np.linalg.norm(weights[block])
        amounts[block] -= np.outer(level, level @ amounts[block])
    changing = count_above_known_noise(decompose(amounts), amounts.shape)
    if peaks.count > rank.m and data.flat.recipe.components:
        data.flat.warn(
            "rank_deficient",
            f"{peaks.count} components were asked for, and the spectra show only {rank.m}. Unless some peaks "
            "share a spectrum, the others will split true peaks, and the fit may not settle.",
        )
    m = rank.m if data.flat.recipe.components else peaks.count
    verdicts = rank.verdicts + [None] * (m - rank.m)
    data.flat.rank = replace(rank, m=m, s=min(changing, m), verdicts=verdicts[: len(rank.parts.values)])


def _describe_noise(data: Chromatograms) -> dict[str, Any]:
    """Levels and channels are those of single points. The row factors lead to the noise of the preview's sums."""
    described = describe_noise(data.flat)
    usual = float(np.median(data.flat.noise.row_sd))
    return described | {
        "row_factors": [data.summed.noise.row_sd[block] / usual for block in data.summed.blocks]
    }
