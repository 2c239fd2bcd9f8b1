"""From Datasets to one checked array of injections by retention times by channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from analysis.io.retention_grid import MIN_POINTS, check_channels, common_grid, on_grid
from analysis.preprocess.experiment import LARGEST, Experiment, experiment_from, standing_notices
from analysis.preprocess.screening import screen
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.recipe import MAX_EXPERIMENTS, Recipe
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


def stack(datasets: Sequence[xr.Dataset], recipe: Recipe, notices: list[Notice]) -> Stack:
    if len(datasets) > MAX_EXPERIMENTS:
        raise InputError(f"an analysis takes from 1 to {MAX_EXPERIMENTS} datasets, not {len(datasets)}")
    if recipe.experiments and len(recipe.experiments) != len(datasets):
        raise InputError(
            f"the recipe describes {len(recipe.experiments)} experiments, and there are {len(datasets)} datasets"
        )
    read = [_one(dataset, number, recipe, notices) for number, dataset in enumerate(datasets, 1)]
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
    return _screened(Stack(experiments, data, grid, first.retention_unit, first.detectors), recipe, notices)


def _one(dataset: xr.Dataset, number: int, recipe: Recipe, notices: list[Notice]) -> Stack:
    source = str(dataset.attrs.get("source", f"dataset {number}"))
    dims = set(dataset["data"].dims) if "data" in dataset else set()
    if "time" not in dims and "time" in dataset.coords and not dataset["time"].ndim:
        dataset, dims = dataset.expand_dims("time"), dims | {"time"}
    if dims - {"spectral"} != {"time", "retention"} or not dataset["data"].size:
        raise InputError(
            f"{source} must have data(time, retention, spectral), as chromatograms are being analysed"
        )
    array = dataset["data"]
    if "spectral" not in dims:
        array = (
            array.expand_dims("spectral") if "spectral" in array.coords else array.expand_dims(spectral=[0.0])
        )
    array = array.transpose("time", "retention", "spectral")
    # The checks of any other Dataset, on one retention time. Channels keep their places, by detector.
    experiment = experiment_from(
        array[:, 0].to_dataset(name="data").assign_attrs(dataset.attrs), number, recipe.time_unit
    )
    experiment = experiment.take_channels(np.argsort(experiment.channels))
    notices += standing_notices(dataset, experiment)
    conditions = experiment.conditions
    if dataset.attrs.get("concentration_unit") == "uM" and recipe.concentration_unit != "uM":
        if (factor := micromolar_per(recipe.concentration_unit)) is None:
            raise InputError(
                f"{source} gives molar concentrations, which are not in {recipe.concentration_unit}"
            )
        initial = {name: c / factor for name, c in conditions.initial.items()}
        conditions = conditions.model_copy(update={"initial": initial})
    if recipe.experiments:
        conditions = conditions.updated(recipe.experiments[number - 1])
    retention, unit = _retention(array["retention"], experiment.source)
    order = np.argsort(retention)
    data = np.asarray(array.values, dtype=np.float64)[experiment.rows][:, order]
    data[~(np.abs(data) < LARGEST)] = np.nan
    kept = _within(experiment.values, recipe.time_range, "time_range")
    if (empty := kept & (np.isnan(data).mean(axis=(1, 2)) > 0.5)).any():
        times = ", ".join(f"{time:g}" for time in experiment.values[empty][:10])
        notices.append(Notice("empty_rows", f"{experiment.source}: the injections at {times} are empty."))
    if not (kept := kept & ~empty).any():
        raise InputError(f"{experiment.source} has nothing to analyse: most of every injection is missing")
    experiment = replace(experiment, conditions=conditions).take_rows(kept)
    return Stack([experiment], data[kept], retention[order], unit, _detectors(array, experiment.spectral))


def _retention(axis: xr.DataArray, source: str) -> tuple[Floats, str]:
    unit, values = str(axis.attrs.get("units", "")), axis.values
    if values.dtype.kind == "m":
        unit, values = "s", values / np.timedelta64(1, "s")
    if (
        values.dtype.kind not in "fiu"
        or not np.all(np.abs(values) < LARGEST)
        or len(set(values)) < len(values)
    ):
        raise InputError(f"{source}: its retention times must be numbers, all different and none missing")
    if seconds := seconds_per(unit):
        return values * seconds, "s"
    return values.astype(np.float64), unit or UNKNOWN_UNIT


def _detectors(array: xr.DataArray, spectral: Floats) -> NDArray[np.str_]:
    """As named; else an axis that starts over is taken for masses after the wavelengths."""
    if "detector" in array.coords and array["detector"].dims == ("spectral",):
        return np.char.lower(array["detector"].values.astype(str))
    restarts = np.cumsum(np.diff(spectral, prepend=-np.inf) <= 0)
    is_mass = (restarts > 0) & (restarts[-1] == 1) & (len(spectral) > 2)
    return np.where(is_mass | (array["spectral"].attrs.get("units") == "m/z"), MASS, "dad")


def _within(values: Floats, ends: tuple[float, float] | None, key: str) -> NDArray[np.bool_]:
    low, high = ends or (-np.inf, np.inf)
    inside = (values >= low) & (values <= high)
    if not inside.any():
        raise InputError(
            f"{key} {low:g} to {high:g} holds nothing of {values.min():.5g} to {values.max():.5g}"
        )
    return inside


def _screened(whole: Stack, recipe: Recipe, notices: list[Notice]) -> Stack:
    """Each detector goes through the ordinary screening, with all injections end to end."""
    first, settings, names = (
        whole.experiments[0],
        recipe.multiway,
        list(dict.fromkeys(whole.detectors.tolist())),
    )
    if strangers := sorted(set(settings.weights) - set(names)):
        raise InputError(
            f"multiway.weights names {', '.join(strangers)}; the detectors are {', '.join(names)}"
        )
    if isinstance(recipe.baseline, str):
        raise InputError("for chromatograms, baseline can only be a range of wavelengths")
    if not (names := [name for name in names if settings.weights.get(name, 1.0) > 0]):
        raise InputError("multiway.weights leaves out every detector")
    flat = whole.data.reshape(-1, len(whole.detectors))
    rows, chosen = np.arange(len(flat)), []
    for name in names:
        own = np.flatnonzero(whole.detectors == name)
        own = own[np.argsort(first.spectral[own], kind="stable")]
        own = own[
            _within(first.spectral[own], settings.mass_range if name == MASS else None, "multiway.mass_range")
        ]
        unit = "m/z" if name == MASS else first.spectral_unit
        block = Experiment(
            first.source,
            "step",
            "",
            rows.astype(np.float64),
            first.spectral[own],
            unit,
            flat[:, own],
            rows=rows,
            channels=own,
        )
        dropped = ("time_range", *(("spectral_range", "baseline") if name == MASS else ()))
        found: list[Notice] = []
        block = screen([block], recipe.model_copy(update=dict.fromkeys(dropped)), found)[0]
        # Rows that it finds empty stay as they are: here they are points of a chromatogram.
        notices += [notice for notice in found if notice.code != "empty_rows"]
        flat[np.ix_(block.rows, block.channels)] = block.data
        chosen.append(block.channels)
    channels = np.concatenate(chosen)
    unit = "m/z" if names == [MASS] else first.spectral_unit
    experiments = [replace(each.take_channels(channels), spectral_unit=unit) for each in whole.experiments]
    data = np.ascontiguousarray(flat[:, channels]).reshape(*whole.data.shape[:2], -1)
    return replace(whole, experiments=experiments, data=data, detectors=whole.detectors[channels])
