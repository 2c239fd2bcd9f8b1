"""A Dataset from a caller's own arrays."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from analysis.io import build
from analysis.io.options import DEFAULTS
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError, validated
from analysis.schema.recipe import Conditions
from analysis.schema.units import parse_time_unit


def make_dataset(
    data: ArrayLike,
    *,
    time: ArrayLike | None = None,
    time_unit: str | None = "s",
    ph: ArrayLike | None = None,
    po2: ArrayLike | None = None,
    wavelengths: ArrayLike | None = None,
    variance: ArrayLike | None = None,
    initial: Mapping[str, float] | None = None,
    temperature_c: float | None = None,
    source: str = "data",
    part: str | None = None,
) -> xr.Dataset:
    """A checked Dataset, for `stopflow.analyze` or for a reader to return. Times become seconds.

    Args:
        data: The signal, with a row for each time and a column for each wavelength. A flat list is one
            trace, or one spectrum if it has only `wavelengths`. NaN or None marks a missing point.
        time: Each row's time since mixing. Give one of `time`, `ph` and `po2`, or none for numbered steps.
        time_unit: "fs", "ps", "ns", "us", "ms", "s", "min", "h" or "d". A reader whose file names no unit
            gives None, and the user's option `time_unit` then settles it.
        ph: Each row's pH.
        po2: Each row's oxygen pressure, in mmHg.
        wavelengths: Each column's wavelength in nm, in any order. Without them, the channels are numbered.
        variance: Each point's variance, in the shape of `data`. Without it, the noise is estimated.
        initial: Concentrations at the moment of mixing, in the recipe's `concentration_unit` (uM by default).
        temperature_c: The temperature in degrees Celsius.
        source: What messages and Results call the data. A reader's Datasets get the name of their file.
        part: For one of several measurements in a file, the name by which the option `part` chooses it.

    Raises:
        ValueError: If the shapes do not agree, times are out of order, a wavelength is given twice, or the like.

    Example:
        >>> trace = make_dataset([0.52, 0.31, 0.19], time=[10, 20, 30], time_unit="ms", wavelengths=450)
        >>> trace["time"].values
        array([0.01, 0.02, 0.03])
    """
    given = {
        kind: values for kind, values in (("time", time), ("ph", ph), ("po2", po2)) if values is not None
    }
    if len(given) > 1:
        raise InputError(f"give only one of time, ph and po2, not {' and '.join(given)}")
    if time_unit is not None:
        parse_time_unit(time_unit)
    conditions = validated(Conditions, {"initial": initial or {}, "temperature_c": temperature_c}, source)

    signal = _numbers(data, "data")
    if signal.ndim not in (1, 2) or not np.isfinite(signal).any():
        raise InputError("data must be a list of numbers, or a table with a row for each time")
    shape_given = signal.shape
    if signal.ndim == 1:
        is_spectrum = not given and wavelengths is not None and _numbers(wavelengths, "wavelengths").size > 1
        signal = signal[None, :] if is_spectrum else signal[:, None]
    rows, columns = signal.shape

    series = build.steps(rows)
    units = {"time": time_unit or "", "ph": "", "po2": "mmHg"}
    for kind, values in given.items():
        series = build.Axis(kind, _axis_values(values, kind, rows, "row"), units[kind])
    spectral = build.channels(columns)
    if wavelengths is not None:
        spectral = build.wavelengths(_axis_values(wavelengths, "wavelengths", columns, "column"))
    variances = None if variance is None else _variances(variance, shape_given).reshape(signal.shape)

    dataset = build.build_dataset(source, signal, series, spectral, DEFAULTS, variances)
    dataset.attrs["source"] = source
    if conditions != Conditions():
        dataset.attrs["conditions"] = conditions.model_dump_json(exclude_defaults=True)
    if part is not None:
        dataset.attrs["part"] = str(part)
    return dataset


def _numbers(values: ArrayLike, what: str) -> Floats:
    """A copy, with NaN for None and for a masked point."""
    try:
        array = np.asanyarray(values)
        # NumPy would also turn dates, durations and complex numbers into floats.
        if array.dtype.kind in "fiuO":
            return np.asarray(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must hold only real numbers, in rows of equal length")


def _axis_values(values: ArrayLike, what: str, count: int, line: str) -> Floats:
    numbers = np.atleast_1d(_numbers(values, what))
    if numbers.shape != (count,):
        size = " by ".join(map(str, numbers.shape))
        raise InputError(f"{what} needs one value for each {line} of data, which has {count}; it has {size}")
    return numbers


def _variances(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    variances = _numbers(values, "variance")
    if variances.shape != shape:
        raise InputError(f"variance must have the shape of data, {shape}, not {variances.shape}")
    if (variances < 0).any():
        raise InputError("a variance is negative")
    return variances
