"""From Datasets to one checked array of injections by retention times by channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from analysis.io.retention_grid import MIN_POINTS, check_channels, common_grid, on_grid
from analysis.preprocess.experiment import LARGEST, Experiment, experiment_from, standing_notices
from analysis.preprocess.screening import check_exclusions, outside, screen_channels
from analysis.schema import thresholds
from analysis.schema.dataset import UNKNOWN_UNIT, Floats, Mask
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe import MAX_EXPERIMENTS, Recipe
from analysis.schema.recipe.conditions import Conditions
from analysis.schema.units import micromolar_per, seconds_per

MAX_POINTS = 40_000_000
MAX_RETENTION_POINTS = 3000
MASS = "mass"


@dataclass(frozen=True)
class Stack:
    """The experiments' injections, one after another. The experiments hold all but the data."""

    experiments: list[Experiment]
    data: Floats  # (injection, retention, channel)
    retention: Floats
    retention_unit: str
    detectors: NDArray[np.str_]  # of each channel


def stack(datasets: Sequence[xr.Dataset], recipe: Recipe) -> Noted[Stack]:
    """On one retention grid, and on the channels that pass screening."""
    if len(datasets) > MAX_EXPERIMENTS:
        raise InputError(f"an analysis takes from 1 to {MAX_EXPERIMENTS} datasets, not {len(datasets)}")
    if recipe.experiments and len(recipe.experiments) != len(datasets):
        raise InputError(
            f"the recipe describes {len(recipe.experiments)} experiments, and there are {len(datasets)} datasets"
        )
    outcomes = [_one_experiment(dataset, number, recipe) for number, dataset in enumerate(datasets, 1)]
    read = [outcome.value for outcome in outcomes]
    notices = [notice for outcome in outcomes for notice in outcome.notices]
    first, experiments = read[0], [each.experiments[0] for each in read]
    for each, experiment in zip(read, experiments, strict=True):
        check_channels(experiment.source, experiment.spectral, experiments[0].source, experiments[0].spectral)
        if (experiment.unit, each.retention_unit) != (experiments[0].unit, first.retention_unit):
            raise InputError(
                f"{experiment.source}: its times or retention times are not in the units of "
                f"{experiments[0].source}; name the units in all of them"
            )
    grid, regridded = common_grid([each.retention for each in read], [e.source for e in experiments])
    notices += regridded
    grid = grid[_within(grid, recipe.multiway.retention_range, "multiway.retention_range")]
    if not MIN_POINTS <= len(grid) <= MAX_RETENTION_POINTS:
        raise InputError(
            f"a chromatogram needs from {MIN_POINTS} to {MAX_RETENTION_POINTS} retention times, and there are "
            f"{len(grid)}; multiway.retention_range crops them"
        )
    if sum(len(each.data) for each in read) * len(grid) * len(first.detectors) > MAX_POINTS:
        raise InputError(f"there are more than {MAX_POINTS:,} points; crop with multiway.retention_range")
    data = np.concatenate([on_grid(each.data, each.retention, grid) for each in read])
    screened, of_screening = _screened(
        Stack(experiments, data, grid, first.retention_unit, first.detectors), recipe
    )
    return Noted(screened, [*notices, *of_screening])


def _one_experiment(dataset: xr.Dataset, number: int, recipe: Recipe) -> Noted[Stack]:
    source = str(dataset.attrs.get("source", f"dataset {number}"))
    if "time" in dataset.coords and not dataset["time"].ndim:
        dataset = dataset.expand_dims("time")
    array = _three_way(dataset, source)
    # The checks of any other Dataset, on one retention time. Channels keep their places, by detector.
    one_slice = array[:, 0].to_dataset(name="data").assign_attrs(dataset.attrs)
    experiment = experiment_from(one_slice, number, recipe.time_unit)
    experiment = experiment.take_channels(np.argsort(experiment.channels))
    notices = standing_notices(dataset, experiment)

    conditions = experiment.conditions
    if dataset.attrs.get("concentration_unit") == "uM":
        conditions = _from_micromolar(conditions, recipe.concentration_unit, source)
    conditions = conditions.updated(recipe.measurement)
    if recipe.experiments:
        conditions = conditions.updated(recipe.experiments[number - 1])

    retention, unit = _retention(array["retention"], experiment.source)
    order = np.argsort(retention)
    data = np.asarray(array.values, dtype=np.float64)[experiment.rows][:, order]
    data[~(np.abs(data) < LARGEST)] = np.nan
    in_range = _within(experiment.values, recipe.time_range, "time_range")
    in_range &= outside(experiment.values, recipe.exclude, "exclude", experiment.source)
    notices += check_exclusions("exclude", recipe.exclude, [experiment.values])
    is_empty = np.isfinite(data).mean(axis=(1, 2)) < thresholds.LEAST_PRESENT
    if (in_range & is_empty).any():
        times = ", ".join(f"{time:g}" for time in experiment.values[in_range & is_empty][:10])
        notices.append(Notice("empty_rows", f"{experiment.source}: the injections at {times} are empty."))
    kept = in_range & ~is_empty
    if not kept.any():
        raise InputError(f"{experiment.source} has nothing to analyse: most of every injection is missing")
    experiment = replace(experiment, conditions=conditions).take_rows(kept)
    detectors = _detectors(array, experiment.spectral)
    return Noted(Stack([experiment], data[kept], retention[order], unit, detectors), notices)


def _three_way(dataset: xr.Dataset, source: str) -> xr.DataArray:
    """Its data(time, retention, spectral). A detector with one channel need not have the last."""
    dims = set(dataset["data"].dims) if "data" in dataset else set()
    if dims - {"spectral"} != {"time", "retention"} or not dataset["data"].size:
        raise InputError(
            f"{source} must have data(time, retention, spectral), as chromatograms are being analysed"
        )
    array = dataset["data"]
    if "spectral" not in array.coords and "spectral" not in dims:
        array = array.expand_dims(spectral=[0.0])
    elif "spectral" not in dims:
        array = array.expand_dims("spectral")
    return array.transpose("time", "retention", "spectral")


def _from_micromolar(conditions: Conditions, unit: str, source: str) -> Conditions:
    factor = micromolar_per(unit)
    if factor is None:
        raise InputError(f"{source} gives molar concentrations, which are not in {unit}")
    initial = {name: concentration / factor for name, concentration in conditions.concentrations.items()}
    return conditions.model_copy(update={"initial": initial})


def _retention(axis: xr.DataArray, source: str) -> tuple[Floats, str]:
    """The retention times and their unit, which is seconds if any unit of time is named."""
    unit, values = str(axis.attrs.get("units", "")), axis.values
    if values.dtype.kind == "m":
        unit, values = "s", values / np.timedelta64(1, "s")
    are_numbers = values.dtype.kind in "fiu" and np.all(np.abs(values) < LARGEST)
    if not are_numbers or len(set(values)) < len(values):
        raise InputError(f"{source}: its retention times must be numbers, all different and none missing")
    if seconds := seconds_per(unit):
        return values * seconds, "s"
    return values.astype(np.float64), unit or UNKNOWN_UNIT


def _detectors(array: xr.DataArray, spectral: Floats) -> NDArray[np.str_]:
    """As named; else an axis that starts over, once, is taken for masses after the wavelengths."""
    if "detector" in array.coords and array["detector"].dims == ("spectral",):
        return np.char.lower(array["detector"].values.astype(str))
    restarts = np.cumsum(np.diff(spectral, prepend=-np.inf) <= 0)
    if array["spectral"].attrs.get("units") == "m/z":
        is_mass = np.ones(len(spectral), dtype=bool)
    elif restarts[-1] == 1 and len(spectral) > 2:
        is_mass = restarts > 0
    else:
        is_mass = np.zeros(len(spectral), dtype=bool)
    return np.where(is_mass, MASS, "dad")


def _within(values: Floats, ends: tuple[float, float] | None, key: str) -> Mask:
    low, high = ends or (-np.inf, np.inf)
    inside = (values >= low) & (values <= high)
    if not inside.any():
        raise InputError(
            f"{key} {low:g} to {high:g} holds nothing of {values.min():.5g} to {values.max():.5g}"
        )
    return inside


def _screened(whole: Stack, recipe: Recipe) -> Noted[Stack]:
    names = _detectors_in_use(whole, recipe)
    if isinstance(recipe.baseline, str):
        raise InputError("for chromatograms, baseline can only be a range of wavelengths")
    if recipe.exclude_spectral and names == [MASS]:
        raise InputError("exclude_spectral leaves out wavelengths; for masses, use multiway.mass_range")
    outcomes = [_screened_detector(whole, name, recipe) for name in names]
    channels = np.concatenate([outcome.value.channels for outcome in outcomes])
    unfolded = np.hstack([outcome.value.data for outcome in outcomes])
    notices = [notice for outcome in outcomes for notice in outcome.notices]

    unit = "m/z" if names == [MASS] else whole.experiments[0].spectral_unit
    experiments = [replace(each.take_channels(channels), spectral_unit=unit) for each in whole.experiments]
    data = np.ascontiguousarray(unfolded).reshape(*whole.data.shape[:2], -1)
    return Noted(
        replace(whole, experiments=experiments, data=data, detectors=whole.detectors[channels]), notices
    )


def _detectors_in_use(whole: Stack, recipe: Recipe) -> list[str]:
    names, weights = list(dict.fromkeys(whole.detectors.tolist())), recipe.multiway.weights
    if strangers := sorted(set(weights) - set(names)):
        raise InputError(
            f"multiway.weights names {', '.join(strangers)}; the detectors are {', '.join(names)}"
        )
    if in_use := [name for name in names if weights.get(name, 1.0) > 0]:
        return in_use
    raise InputError("multiway.weights leaves out every detector")


def _screened_detector(whole: Stack, name: str, recipe: Recipe) -> Noted[Experiment]:
    """Its channels after the ordinary screening, with all injections end to end."""
    first = whole.experiments[0]
    own = np.flatnonzero(whole.detectors == name)
    own = own[np.argsort(first.spectral[own], kind="stable")]
    unit = first.spectral_unit
    not_applying: dict[str, object] = {"time_range": None, "exclude": []}
    if name == MASS:
        own = own[_within(first.spectral[own], recipe.multiway.mass_range, "multiway.mass_range")]
        unit = "m/z"
        not_applying |= {"spectral_range": None, "exclude_spectral": [], "baseline": None}
    data = whole.data.reshape(-1, len(whole.detectors))[:, own]
    rows = np.arange(len(data))
    end_to_end = Experiment(
        source=first.source,
        axis="step",
        unit="",
        values=rows.astype(np.float64),
        spectral=first.spectral[own],
        spectral_unit=unit,
        data=data,
        rows=rows,
        channels=own,
        conditions=first.conditions,
    )
    (screened,), notices = screen_channels([end_to_end], recipe.model_copy(update=not_applying))
    return Noted(screened, notices)
