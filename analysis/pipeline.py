"""The whole analysis: Datasets and a recipe in, a Result out."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import xarray as xr
from threadpoolctl import ThreadpoolController

from analysis.chromatography.analyse import analyse_multiway
from analysis.equilibria.fit import fit_equilibrium
from analysis.kinetics.fit import fit_kinetics
from analysis.kinetics.scan_correction import prepare
from analysis.preprocess.description import describe_noise, describe_rank
from analysis.preprocess.experiment import experiment_from, standing_notices
from analysis.preprocess.prepared import Context, Study
from analysis.preprocess.preview import VERSIONS, describe_experiment
from analysis.preprocess.repeats import average_repeats
from analysis.preprocess.screening import screen
from analysis.resolution.resolve import resolve
from analysis.schema.errors import InputError
from analysis.schema.json_values import plain
from analysis.schema.notices import Notice
from analysis.schema.recipe import MAX_EXPERIMENTS, Recipe

_THREADS = ThreadpoolController()


def run_analysis(
    datasets: Sequence[xr.Dataset], recipe: Recipe, context: Context | None = None
) -> dict[str, Any]:
    # The matrices are too small for threads to pay, and they would take the cores that acquisition needs.
    with _THREADS.limit(limits=1):
        return _analyse(
            datasets, recipe, replace(context or Context(), deadline=time.monotonic() + recipe.time_limit_s)
        )


def _analyse(datasets: Sequence[xr.Dataset], recipe: Recipe, context: Context) -> dict[str, Any]:
    if any("data" in dataset and "retention" in dataset["data"].dims for dataset in datasets):
        return analyse_multiway(datasets, recipe, context)
    study, shots = study_of(datasets, recipe, context)
    result: dict[str, Any] = {
        "spectral": study.spectral,
        "spectral_unit": study.experiments[0].spectral_unit,
        "experiments": [],
        "noise": describe_noise(study),
        "rank": describe_rank(study),
        "resolution": None,
        "fit": None,
    }
    # The fit goes first, as it should have the time if there is too little for both.
    if "fit" in recipe.steps:
        if recipe.equilibrium is not None or (
            study.experiments[0].axis in ("ph", "po2") and not recipe.kinetics.mechanism
        ):
            result |= fit_equilibrium(study, datasets)
        else:
            result["fit"] = fit_kinetics(study, shots)
    if "resolution" in recipe.steps:
        context.progress("Resolving spectra and profiles")
        context.deadline = max(context.deadline, time.monotonic() + min(2.0, recipe.time_limit_s))
        result["resolution"] = resolve(study)
        # Nearly every resolution is ambiguous. Beside a model that fits, that is no cause for a warning.
        fits = result["fit"] is not None and not any(notice.code == "misfit" for notice in study.notices)
        if fits and not recipe.model_fields_set & {"steps", "resolution"}:
            study.notices[:] = [notice for notice in study.notices if notice.code != "not_unique"]
    # Only now, as an equilibrium fit may have found out what an unnamed axis is.
    result["experiments"] = [describe_experiment(study, number) for number in range(len(study.experiments))]
    result["warnings"] = [asdict(notice) for notice in dict.fromkeys(study.notices)]
    result["recipe"] = recipe.model_dump(mode="json", exclude_defaults=True)
    result["versions"] = VERSIONS
    document: dict[str, Any] = plain(result)
    return document


def study_of(datasets: Sequence[xr.Dataset], recipe: Recipe, context: Context) -> tuple[Study, Study | None]:
    """The study to analyse and, if it is an average of repeats, the study of the single shots."""
    if not 0 < len(datasets) <= MAX_EXPERIMENTS:
        raise InputError(f"an analysis takes from 1 to {MAX_EXPERIMENTS} datasets, not {len(datasets)}")
    repeats = recipe.repeats
    if repeats is None:
        repeats = all(dataset.attrs.get("part_kind") == "repeat" for dataset in datasets)
        repeats &= len({dataset.attrs.get("source") for dataset in datasets}) == 1
    conditions = (
        recipe.experiments * len(datasets) if repeats and len(recipe.experiments) == 1 else recipe.experiments
    )
    if conditions and len(conditions) != len(datasets):
        raise InputError(
            f"the recipe describes {len(conditions)} experiments, and there are {len(datasets)} datasets"
        )
    experiments = [experiment_from(dataset, n, recipe.time_unit) for n, dataset in enumerate(datasets, 1)]
    for number, given in enumerate(conditions):
        experiments[number] = replace(
            experiments[number], conditions=experiments[number].conditions.updated(given)
        )
    notices: list[Notice] = []
    for dataset, experiment in zip(datasets, experiments, strict=True):
        notices += standing_notices(dataset, experiment)
    context.progress("Finding the noise and the number of absorbers")
    experiments = screen(experiments, recipe, notices)
    shots = None
    if repeats and len(experiments) > 1:
        mean, kept = average_repeats(experiments, notices)
        experiments, shots = [mean], prepare(kept, recipe, context, [])
    study = prepare(experiments, recipe, context, notices)
    if (
        recipe.components is not None
        and recipe.components > min(study.data.shape)
        and len(study.spectral) > 1
    ):
        raise InputError(
            f"{recipe.components} components cannot be found in {len(study.data)} spectra of "
            f"{len(study.spectral)} channels"
        )
    return study, shots
