"""Numbers that go with each spectrum, from the recipe or the Datasets, for the rows left after screening."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from analysis.preprocess.experiment import Experiment
from analysis.preprocess.prepared import Study
from analysis.preprocess.pressure import mmhg_per
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import PerStep

_AXES = {"ph": ("pH", ""), "po2": ("pO2", "mmHg")}


def column(experiment: Experiment, dataset: xr.Dataset, name: str) -> Floats | None:
    """A variable or coordinate that runs along the first axis, for every row as it was read."""
    along = _along(dataset)
    if name not in along:
        return None
    found = dataset[name].values
    if found.dtype.kind in "mM":
        found = (found - found[0]) / np.timedelta64(1, "s")
    if found.dtype.kind not in "fiu" or not np.isfinite(found[experiment.rows]).all():
        raise InputError(f"{experiment.source}: {name} must hold a number for every spectrum")
    return np.asarray(found, dtype=np.float64)


def as_read(study: Study, datasets: Sequence[xr.Dataset], given: PerStep, key: str) -> list[Floats]:
    """For each experiment. A list runs through all experiments in order, or serves each of them."""
    counts = [experiment.shape_as_read[0] for experiment in study.experiments]
    if isinstance(given, str):
        columns = []
        for experiment, dataset in zip(study.experiments, datasets, strict=False):
            if (found := column(experiment, dataset, given)) is None:
                choices = ", ".join(_along(dataset)) or "none"
                raise InputError(f"{key}: {experiment.source} has no column {given}; it has {choices}")
            columns.append(found)
        return columns
    values = np.atleast_1d(np.array(given, dtype=np.float64))
    if len(values) == sum(counts):
        return np.split(values, np.cumsum(counts)[:-1])
    if len(values) == 1 or set(counts) == {len(values)}:
        return [np.broadcast_to(values, count) for count in counts]
    raise InputError(f"{key} has {len(values)} values, and there are {sum(counts)} spectra")


def kept(study: Study, values: list[Floats]) -> Floats:
    return np.concatenate([each[e.rows] for each, e in zip(values, study.experiments, strict=True)])


def adopt_axis(
    study: Study, datasets: Sequence[xr.Dataset], axis: str, given: PerStep | None
) -> tuple[Floats, list[float]]:
    """The pH or pO2 (mmHg) of every row, and the factor that each experiment's unit took.

    The study's experiments are given it as their axis.
    """
    label, unit = _AXES[axis]
    name = given if isinstance(given, str) else None
    stated: list[object] = [experiment.unit for experiment in study.experiments]
    if given is not None:
        values = kept(study, as_read(study, datasets, given, axis))
        stated = [name and dataset[name].attrs.get("units") for dataset in datasets]
    elif study.experiments[0].axis == axis:
        values = np.concatenate([experiment.values for experiment in study.experiments])
    elif all(axis in _along(dataset) for dataset in datasets):
        values = kept(study, as_read(study, datasets, axis, axis))
        stated = [dataset[axis].attrs.get("units") for dataset in datasets]
    else:
        for experiment, dataset in zip(study.experiments, datasets, strict=False):
            if not _is_unnamed(experiment, dataset):
                raise InputError(
                    f"{experiment.source} runs over {experiment.axis} and gives no {label}; "
                    f"list one for each spectrum as {axis} under [equilibrium]"
                )
        values = np.concatenate([experiment.values for experiment in study.experiments])
        stated = [e.unit if e.axis == "step" and e.unit != UNKNOWN_UNIT else None for e in study.experiments]
        taken = f"{label} {unit and (stated[0] or unit)}".strip()
        study.warn("axis_assumed", f"The first axis has no name, and was taken for {taken}.")
    scales = [1.0] * len(study.experiments)
    if axis == "po2":
        scales = [mmhg_per(study, u, e.source) for e, u in zip(study.experiments, stated, strict=False)]
        values = np.concatenate([values[b] * s for b, s in zip(study.blocks, scales, strict=True)])
    study.notices[:] = [n for n in study.notices if n.code not in ("time_unit", "no_time_axis")]
    study.experiments[:] = [
        replace(experiment, axis=axis, unit=unit, values=values[block])
        for experiment, block in zip(study.experiments, study.blocks, strict=True)
    ]
    return values, scales


def _along(dataset: xr.Dataset) -> list[str]:
    first = tuple(name for name in dataset["data"].dims if name != "spectral")
    return [str(name) for name, variable in dataset.variables.items() if variable.dims == first]


def _is_unnamed(experiment: Experiment, dataset: xr.Dataset) -> bool:
    if experiment.axis == "time":
        return dataset["time"].attrs.get("units") in (None, "", UNKNOWN_UNIT) and (
            dataset["time"].dtype.kind != "m"
        )
    # Steps that only count the spectra say nothing about them.
    counts = any(np.array_equal(experiment.values, experiment.rows + first) for first in (0, 1))
    return experiment.axis == "step" and not counts
