"""Bringing another program's Dataset, from a netCDF file or a plug-in reader, to the form that analysis takes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from analysis.io import names, shapes
from analysis.io.build import Axis, settle_axes, to_seconds
from analysis.io.options import ASK_ORIENTATION, TIME_ROWS, ReadOptions
from analysis.schema.dataset import FIRST_AXES, UNKNOWN_UNIT, notices_of, with_notices
from analysis.schema.errors import InputError
from analysis.schema.units import NANOMETRES, seconds_per

# Checking the axes gives these warnings again, if they still hold.
_AXIS_WARNINGS = ("time_unit", "no_wavelengths", "repeated_times")


def conformed(name: str, whole: xr.Dataset, key: str, options: ReadOptions) -> xr.Dataset:
    """A new Dataset with the variable `key` as `data`, and with its axes named, converted and checked."""
    roles = _roles(name, whole[key], options)
    kind = next(role for role in roles.values() if role in FIRST_AXES)
    dataset = _renamed(whole, key, roles).transpose(kind, ..., "spectral")
    data = dataset["data"].astype(float)
    dataset["data"] = data.where(np.isfinite(data))
    for variable in dataset.variables.values():
        variable.attrs = plain_attributes(variable.attrs)
    dataset.attrs = plain_attributes(whole.attrs)
    series = _axis(name, dataset, kind)
    spectral = _axis(name, dataset, "spectral")

    earlier = notices_of(dataset)
    kept = [notice for notice in earlier if notice.code not in _AXIS_WARNINGS]
    if series.unit == "s" and not options.time_unit:
        # Seconds that were only assumed when the file was written are still only assumed.
        kept += [notice for notice in earlier if notice.code == "time_unit"]
    if earlier:
        del dataset.attrs["warnings"]

    seconds = seconds_per(series.unit) or seconds_per(options.time_unit or "")
    for timed in ("point_time", "window"):
        if timed in dataset and seconds and seconds != 1:
            scaled = dataset[timed].copy(data=to_seconds(dataset[timed].values, seconds))
            dataset[timed] = scaled.assign_attrs(units="s")
    return settle_axes(name, with_notices(dataset, kept), series, spectral, options)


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


def _renamed(whole: xr.Dataset, key: str, roles: dict[Hashable, str]) -> xr.Dataset:
    """Only a variable that is already called `data` brings along those that share its dimensions."""
    companions = []
    if key == "data":
        companions = [
            other for other in whole.data_vars if other != key and set(whole[other].dims) <= set(roles)
        ]
    dataset = whole[[key, *companions]].drop_encoding().copy()
    # Another variable may bear the name that an axis is about to take.
    clashes = [role for role in roles.values() if role in dataset.variables and role not in roles]
    dataset = dataset.drop_vars(clashes).rename({key: "data", **roles})
    if "spectral" not in dataset.dims:
        dataset["data"] = dataset["data"].expand_dims("spectral", -1)
    return dataset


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
    if array.ndim == 2 and len(unknown) == 2:
        if not options.orientation:
            raise InputError(f"{name}: its dimensions are not named time and spectral. {ASK_ORIENTATION}")
        first, second = unknown if options.orientation == TIME_ROWS else unknown[::-1]
        roles = {first: "time" if first in array.coords else "step", second: "spectral"}
    elif array.ndim == 2 and len(unknown) == 1:
        roles[unknown[0]] = "step" if "spectral" in roles.values() else "spectral"

    other_axes = sorted(role for role in roles.values() if role not in FIRST_AXES)
    has_one_first_axis = len(roles) == array.ndim and len(other_axes) == array.ndim - 1
    if not has_one_first_axis or other_axes not in ([], ["spectral"], ["retention", "spectral"]):
        dims = ", ".join(map(str, array.dims))
        raise InputError(f"{name}: {array.name}({dims}) is not in the form data(time, spectral).")
    return roles


def _axis(name: str, dataset: xr.Dataset, kind: str) -> Axis:
    counted = Axis(kind, np.arange(1.0, dataset.sizes[kind] + 1))
    if kind not in dataset.coords:
        if kind not in ("step", "spectral"):
            raise InputError(f"{name}: the dimension {kind} has no values.")
        return counted
    coordinate = dataset[kind]
    is_numeric = coordinate.dtype.kind in "fiu"
    if kind == "step" and not is_numeric:
        return counted
    if not is_numeric or coordinate.dims != (kind,):
        raise InputError(f"{name}: the values of {kind} are not a list of numbers.")

    values = coordinate.values.astype(float)
    unit = str(coordinate.attrs.get("units", coordinate.attrs.get("unit", "")))
    if kind != "spectral":
        return Axis(kind, values, unit.partition(" since ")[0])
    if scale := NANOMETRES.get(unit.casefold()):
        return Axis(kind, values * scale, "nm")
    if not unit and shapes.in_optical_range(values):
        return Axis(kind, values, "nm")
    return Axis(kind, values, "" if unit == UNKNOWN_UNIT else unit)
