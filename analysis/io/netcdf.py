"""netCDF, classic or version 4: Stopflow's exports, and other programs' Datasets."""

import io
import warnings
from typing import Any

import xarray as xr

from analysis.io import hdf5, limits
from analysis.io.conform import conformed
from analysis.io.parts import Candidate, read_candidates
from analysis.io.registry import OpenedFile
from analysis.schema.errors import InputError

RUN_FILE_ATTRIBUTE = "stopflow_format"
_CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02")
_OPTIONAL = ("variance", "point_time", "averaged", "window")


def is_netcdf(file: OpenedFile) -> bool:
    return file.raw.startswith((hdf5.MARK, *_CLASSIC_MARKS))


def is_run_file(file: OpenedFile) -> bool:
    """Whether it is a sealed run, which is netCDF-4 too."""
    return RUN_FILE_ATTRIBUTE in file.hdf5_attributes


def read_netcdf(file: OpenedFile) -> list[xr.Dataset]:
    """The variable `data`, or else each numeric variable as a part."""
    # Asking also refuses an HDF5 file that is not safe to open.
    if is_run_file(file):
        raise InputError(f"{file.name}: this is one of Stopflow's run files, whose format is stopflow-run.")
    whole = _loaded(file)
    numeric = {str(key): array for key, array in whole.data_vars.items() if array.dtype.kind in "fiu"}
    keys = [key for key, array in numeric.items() if key not in _OPTIONAL and array.ndim]
    if "data" in numeric:
        keys = ["data"]
    if not keys:
        raise InputError(f"{file.name}: no variable in it holds data. The usual one is data(time, spectral).")

    def candidate(key: str) -> Candidate:
        array = numeric[key]
        return Candidate(
            key, array.size, lambda: [conformed(file.name, whole, key, file.options)], array.ndim
        )

    return read_candidates([candidate(key) for key in keys], "variable", file.options)


def _loaded(file: OpenedFile) -> xr.Dataset:
    backend: dict[str, Any] = {"engine": "scipy"}
    if file.raw.startswith(hdf5.MARK):
        backend = {"engine": "h5netcdf", "phony_dims": "sort"}
    with limits.damage_reported(file.name, "netCDF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        with xr.open_dataset(
            io.BytesIO(file.raw), decode_times=False, decode_timedelta=False, **backend
        ) as opened:
            for variable in opened.variables.values():
                limits.check_count(file.name, variable.size, limits.MAX_CELLS, "cells")
            return opened.load()
