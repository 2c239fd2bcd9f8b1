"""A Dataset as a file of another format."""

import xarray as xr

from analysis.io.writing import to_bytes
from analysis.kinetics.scan_correction import at_one_moment
from analysis.preprocess.experiment import experiment_from
from analysis.schema.recipe import Recipe


def exported(dataset: xr.Dataset, format: str) -> bytes:
    """Only netCDF can hold each point's own time. The others get spectra corrected for the scan's speed."""
    if format != "nc" and "point_time" in dataset and dataset["data"].notnull().any():
        experiment = experiment_from(dataset, 1)
        corrected = dataset["data"].transpose(experiment.axis, "spectral").copy()
        corrected.values[experiment.rows[:, None], experiment.channels] = at_one_moment(experiment, Recipe())
        dataset = dataset.assign(data=corrected)
    return to_bytes(dataset, format)
