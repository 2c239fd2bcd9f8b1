"""netCDF, classic or version 4: Stopflow's exports, its sealed runs, and other programs' Datasets."""

import io
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from analysis.io import hdf5, limits, names, shapes
from analysis.io.build import Axis, settle_axes, to_seconds, with_notices
from analysis.io.options import ASK_ORIENTATION, TIME_ROWS, ReadOptions
from analysis.io.parts import Candidate, read_candidates
from analysis.schema.dataset import FIRST_AXES, UNKNOWN_UNIT, notices_of
from analysis.schema.errors import InputError
from analysis.schema.units import NANOMETRES, seconds_per

RUN_FILE_ATTRIBUTE = "stopflow_format"
_CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02")
_OPTIONAL = ("variance", "point_time", "averaged", "window")


def is_netcdf(raw: bytes) -> bool:
    return raw.startswith((hdf5.MARK, *_CLASSIC_MARKS))


def read_netcdf(raw: bytes, name: str, options: ReadOptions) -> list[xr.Dataset]:
    is_hdf5 = raw.startswith(hdf5.MARK)
    if is_hdf5:
        with limits.damage_reported(name, "netCDF file"), hdf5.open_checked(raw, name) as (file, _):
            is_run = RUN_FILE_ATTRIBUTE in file.attrs
        if is_run:
            from analysis.instruments.runs import dataset_from_run_bytes

            return [dataset_from_run_bytes(raw, name)]
    with limits.damage_reported(name, "netCDF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        settings: dict[str, Any] = (
            {"engine": "h5netcdf", "phony_dims": "sort"} if is_hdf5 else {"engine": "scipy"}
        )
        with xr.open_dataset(
            io.BytesIO(raw), decode_times=False, decode_timedelta=False, **settings
        ) as opened:
            for variable in opened.variables.values():
                limits.check_count(name, variable.size, limits.MAX_CELLS, "cells")
            whole = opened.load()
    numeric = {str(key): array for key, array in whole.data_vars.items() if array.dtype.kind in "fiu"}
    keys = (
        ["data"]
        if "data" in numeric
        else [key for key in numeric if key not in _OPTIONAL and numeric[key].ndim]
    )
    if not keys:
        raise InputError(f"{name}: no variable in it holds data. The usual one is data(time, spectral).")

    def candidate(key: str) -> Candidate:
        return Candidate(key, whole[key].size, lambda: [_dataset(name, whole, key, options)], whole[key].ndim)

    datasets = read_candidates([candidate(key) for key in keys], "variable", options)
    return [dataset.assign_attrs(format="netcdf") for dataset in datasets]


def plain_attributes(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """The attributes that are text or numbers, which is all that netCDF holds."""
    plain: dict[Hashable, Any] = {}
    for key, value in attrs.items():
        item = value.item() if isinstance(value, np.generic) else value
        if isinstance(item, str | int | float):
            plain[key] = int(item) if isinstance(item, bool) else item
        elif isinstance(item, np.ndarray | list | tuple) and np.asarray(item).dtype.kind in "fiu":
            plain[key] = item
    return plain


def _dataset(name: str, whole: xr.Dataset, key: str, options: ReadOptions) -> xr.Dataset:
    roles = _roles(name, whole[key], options)
    optional = [v for v in whole.data_vars if key == "data" != v and set(whole[v].dims) <= set(roles)]
    dataset = whole[[key, *optional]].drop_encoding().copy()
    # Another variable may bear the name that an axis is about to take.
    clashes = [
        role for dim, role in roles.items() if role != dim and role in dataset.variables and role not in roles
    ]
    dataset = dataset.drop_vars(clashes).rename({key: "data", **roles})
    if "spectral" not in dataset.dims:
        dataset["data"] = dataset["data"].expand_dims("spectral", -1)
    kind = next(role for role in roles.values() if role in FIRST_AXES)
    dataset = dataset.transpose(kind, ..., "spectral")
    data = dataset["data"].astype(float)
    dataset["data"] = data.where(np.isfinite(data))
    for variable in dataset.variables.values():
        variable.attrs = plain_attributes(variable.attrs)
    series, spectral = _axis(name, dataset, kind), _axis(name, dataset, "spectral")
    dataset.attrs = plain_attributes(whole.attrs)
    # These are said again below if they still hold.
    kept = [n for n in notices_of(dataset) if n.code not in ("time_unit", "no_wavelengths", "repeated_times")]
    if series.unit == "s" and not options.time_unit:
        kept += [notice for notice in notices_of(dataset) if notice.code == "time_unit"]
    if notices_of(dataset):
        del dataset.attrs["warnings"]
    seconds = seconds_per(series.unit) or seconds_per(options.time_unit or "")
    for timed in ("point_time", "window"):
        if timed in dataset and seconds and seconds != 1:
            scaled = dataset[timed].copy(data=to_seconds(dataset[timed].values, seconds))
            dataset[timed] = scaled.assign_attrs(units="s")
    return settle_axes(name, with_notices(dataset, kept), series, spectral, options)


def _roles(name: str, array: xr.DataArray, options: ReadOptions) -> dict[Hashable, str]:
    """The name in a Dataset of each dimension of the data."""
    roles: dict[Hashable, str] = {}
    for dim in array.dims:
        kinds = names.kinds_of(str(dim))
        if dim in ("spectral", "retention"):
            roles[dim] = str(dim)
        elif "wavelength" in kinds or "wavenumber" in kinds:
            roles[dim] = "spectral"
        elif found := [kind for kind in FIRST_AXES if kind in kinds]:
            roles[dim] = found[0]
    unknown = [dim for dim in array.dims if dim not in roles]
    if len(unknown) == 2 == array.ndim:
        if not options.orientation:
            raise InputError(f"{name}: its dimensions are not named time and spectral. {ASK_ORIENTATION}")
        first, second = unknown if options.orientation == TIME_ROWS else unknown[::-1]
        roles = {first: "time" if first in array.coords else "step", second: "spectral"}
    elif len(unknown) == 1 and array.ndim == 2:
        roles[unknown[0]] = "step" if "spectral" in roles.values() else "spectral"
    rest = sorted(role for role in roles.values() if role not in FIRST_AXES)
    if (
        len(roles) != array.ndim
        or len(rest) != array.ndim - 1
        or rest not in ([], ["spectral"], ["retention", "spectral"])
    ):
        dims = ", ".join(map(str, array.dims))
        raise InputError(f"{name}: {array.name}({dims}) is not in the form data(time, spectral).")
    return roles


def _axis(name: str, dataset: xr.Dataset, kind: str) -> Axis:
    size = dataset.sizes[kind]
    if kind not in dataset.coords and kind not in ("step", "spectral"):
        raise InputError(f"{name}: the dimension {kind} has no values.")
    if kind not in dataset.coords or (kind == "step" and dataset[kind].dtype.kind not in "fiu"):
        return Axis(kind, np.arange(1.0, size + 1))
    if dataset[kind].dtype.kind not in "fiu" or dataset[kind].dims != (kind,):
        raise InputError(f"{name}: the values of {kind} are not a list of numbers.")
    values = dataset[kind].values.astype(float)
    unit = str(dataset[kind].attrs.get("units", dataset[kind].attrs.get("unit", "")))
    if kind != "spectral":
        return Axis(kind, values, unit.partition(" since ")[0])
    if scale := NANOMETRES.get(unit.casefold()):
        return Axis(kind, values * scale, "nm")
    if not unit and shapes.in_optical_range(values):
        return Axis(kind, values, "nm")
    return Axis(kind, values, "" if unit == UNKNOWN_UNIT else unit)
