"""What the electrode says about each spectrum: its true pO2, the errors of that, and the direction.

An electrode of first order with the time constant tau reads r where the true pressure is r + tau dr/dt.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from analysis.instruments.electrode import DEOXYGENATION, OXYGENATION
from analysis.numerics.variances import noise_sd
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.per_row import NamedAxis, column, pressure_scale
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted
from analysis.schema.units import parse_time_unit

MAX_PO2 = 1e6
# An electrode's zero may be off, but a reading this share of the highest below it is no pressure.
_MOST_NEGATIVE = 0.2
# The slope of pO2 comes from the readings within this many time constants, and from about this many.
_WINDOW_TAUS = 1.5
_LEAST_READINGS, _MOST_READINGS = 5, 401


@dataclass(frozen=True)
class Readings:
    """One value for each row of the data."""

    po2: Floats  # mmHg, with the lag corrected
    lag: Floats  # mmHg: what that correction added
    sd: Floats  # the random error of pO2; zero where it is not known
    times: Floats | None  # s from the first spectrum of each experiment
    direction: Floats
    # What one standard error of the time constant, of the zero and of the span adds to pO2: three rows.
    shared_errors: Floats
    tau_s: list[float | None]  # for each experiment


@dataclass(frozen=True)
class _Trace:
    times: Floats
    po2: Floats


def readings_of(
    as_read: Prepared, axis: NamedAxis, datasets: Sequence[xr.Dataset], tau_s: float | None
) -> Noted[Readings]:
    """`as_read` still has the data's own first axis, which may be time. `tau_s` overrules the recorded one."""
    lowest, highest = axis.values.min(), axis.values.max()
    if not 0 < highest < MAX_PO2 or lowest < -_MOST_NEGATIVE * highest:
        raise InputError(f"values from {lowest:g} to {highest:g} cannot be pO2 in mmHg")
    parts, notices = [], []
    for number, experiment in enumerate(as_read.experiments):
        measured = axis.prepared.experiments[number].values
        part, of_units = _of_experiment(experiment, datasets[number], measured, axis.scales[number], tau_s)
        parts.append(part)
        notices += of_units
    times = [part.times for part in parts if part.times is not None]
    readings = Readings(
        po2=np.concatenate([part.po2 for part in parts]),
        lag=np.concatenate([part.lag for part in parts]),
        sd=np.concatenate([part.sd for part in parts]),
        times=np.concatenate(times) if len(times) == len(parts) else None,
        direction=np.concatenate([part.direction for part in parts]),
        shared_errors=np.hstack([part.shared_errors for part in parts]),
        tau_s=[tau for part in parts for tau in part.tau_s],
    )
    return Noted(readings, notices)


def _of_experiment(
    experiment: Experiment, dataset: xr.Dataset, measured: Floats, po2_scale: float, tau_s: float | None
) -> Noted[Readings]:
    notices = []

    def scale_of(name: str) -> float:
        """Pressures that state no unit have that of pO2."""
        if not (unit := dataset[name].attrs.get("units")):
            return po2_scale
        scale, of_unit = pressure_scale(experiment, dataset, unit)
        notices.extend(of_unit)
        return scale

    times = _times(experiment, dataset, measured)
    sd, lag, from_tau = np.zeros((3, len(measured)))
    stated_sd = column(experiment, dataset, "po2_sd")
    if stated_sd is not None:
        sd = np.abs(stated_sd[experiment.rows]) * scale_of("po2_sd")

    tau_sd_s = None
    if tau_s is None:
        tau_s = _attribute(experiment, dataset, "electrode_tau_s")
        tau_sd_s = _attribute(experiment, dataset, "electrode_tau_sd_s")
    if tau_s:
        if times is None:
            raise InputError(f"{experiment.source} gives no times, so the lag cannot be corrected")
        trace = _Trace(times, measured)
        if (recorded := _recorded_trace(experiment, dataset, times)) is not None:
            trace = _Trace(recorded.times, recorded.po2 * scale_of("electrode_po2"))
        slope, slope_sd = _slopes(trace, times, tau_s)
        lag = tau_s * slope
        if tau_sd_s is None:
            tau_sd_s = thresholds.ASSUMED_TAU_ERROR * tau_s
        from_tau = tau_sd_s * slope
        # Without a stated error, the fit finds one from its residuals.
        if stated_sd is not None:
            sd = np.hypot(sd, tau_s * slope_sd)

    from_zero = np.full(len(measured), _attribute(experiment, dataset, "po2_zero_sd") or 0.0)
    from_span = (measured + lag) * (_attribute(experiment, dataset, "po2_span_sd") or 0.0)
    stated_direction = column(experiment, dataset, "direction")
    marks = _turns(measured) if stated_direction is None else stated_direction[experiment.rows]
    readings = Readings(
        po2=measured + lag,
        lag=lag,
        sd=sd,
        times=None if times is None else times - times[0],
        direction=_carried_forward(marks),
        shared_errors=np.array([from_tau, from_zero, from_span]),
        tau_s=[tau_s],
    )
    return Noted(readings, notices)


def _times(experiment: Experiment, dataset: xr.Dataset, po2: Floats) -> Floats | None:
    if experiment.axis == "time":
        if np.array_equal(experiment.values, po2):
            return None  # an unnamed axis, which is read as time, has turned out to be pO2
        times = experiment.values
    elif (given := column(experiment, dataset, "time")) is not None:
        unit = dataset["time"].attrs.get("units")
        seconds = 1.0 if unit in (None, "", UNKNOWN_UNIT) else parse_time_unit(str(unit))
        times = given[experiment.rows] * seconds
    else:
        return None
    if (np.diff(times) <= 0).any():
        raise InputError(f"{experiment.source}: the spectra must be in the order of their times")
    return times


def _attribute(experiment: Experiment, dataset: xr.Dataset, name: str) -> float | None:
    value = dataset.attrs.get(name)
    if value is None:
        return None
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= value < MAX_PO2:
        raise InputError(f"{experiment.source}: {name} must be a number, and not negative")
    return float(value)


def _recorded_trace(experiment: Experiment, dataset: xr.Dataset, times: Floats) -> _Trace | None:
    """The electrode's own record, in its own unit, if it covers the spectra."""
    if "electrode_po2" not in dataset:
        return None
    recorded = dataset["electrode_po2"]
    if recorded.dims != ("electrode_time",) or "electrode_time" not in recorded.coords:
        raise InputError(f"{experiment.source}: electrode_po2 must run over electrode_time")
    read_at, po2 = recorded["electrode_time"].values, recorded.values
    if read_at.dtype.kind not in "fiu" or po2.dtype.kind not in "fiu":
        raise InputError(f"{experiment.source}: electrode_po2 and electrode_time must hold numbers")
    present = np.isfinite(read_at) & np.isfinite(po2)
    read_at, first_of_each = np.unique(read_at[present].astype(np.float64), return_index=True)
    if len(read_at) < _LEAST_READINGS:
        return None
    # A trace that was cut short is of less use than the readings that go with every spectrum.
    grace_s = 2 * float(np.median(np.diff(read_at))) + 1
    if times[0] < read_at[0] - grace_s or times[-1] > read_at[-1] + grace_s:
        return None
    return _Trace(read_at, po2[present][first_of_each].astype(np.float64))


def _slopes(trace: _Trace, times: Floats, tau_s: float) -> tuple[Floats, Floats]:
    """dpO2/dt and its error at those times, from a local cubic (Savitzky and Golay 1964, for uneven steps)."""
    if len(trace.times) < _LEAST_READINGS:
        raise InputError(f"the lag cannot be corrected with fewer than {_LEAST_READINGS} readings")
    spacing_s = float(np.median(np.diff(trace.times)))
    each_side = max(round(_WINDOW_TAUS * tau_s / spacing_s), _LEAST_READINGS // 2)
    bin_size = 2 * each_side // _MOST_READINGS + 1
    if bin_size > 1 and len(trace.times) >= bin_size * _LEAST_READINGS:
        trace = _Trace(_binned(trace.times, bin_size), _binned(trace.po2, bin_size))
        each_side //= bin_size

    count = min(2 * each_side + 1, len(trace.times))
    first = np.clip(np.searchsorted(trace.times, times) - each_side, 0, len(trace.times) - count)
    windows = first[:, None] + np.arange(count)
    offsets = trace.times[windows] - times[:, None]
    reach = np.abs(offsets).max(axis=1, keepdims=True)
    design = (offsets / reach)[:, :, None] ** np.arange(4)
    transposed = design.transpose(0, 2, 1)
    to_coefficients = np.linalg.pinv(transposed @ design, hermitian=True) @ transposed
    to_slope = to_coefficients[:, 1] / reach
    slopes = np.sum(to_slope * trace.po2[windows], axis=1)
    return slopes, noise_sd(trace.po2, order=3) * np.linalg.norm(to_slope, axis=1)


def _binned(values: Floats, size: int) -> Floats:
    whole_bins = len(values) // size
    return np.asarray(values[: whole_bins * size].reshape(whole_bins, size).mean(axis=1))


def _carried_forward(marks: Floats) -> Floats:
    """Rows of neither direction go with the ramp before them, or with the first."""
    marked = np.flatnonzero(marks)
    if not len(marked):
        return marks
    latest = np.searchsorted(marked, np.arange(len(marks)), side="right") - 1
    return np.sign(marks[marked[np.maximum(latest, 0)]])


def _turns(po2: Floats) -> Floats:
    """The new direction in the row after each turn of pO2, and zero elsewhere."""
    marks = np.zeros(len(po2))
    least_return = thresholds.RAMP_TURN * np.ptp(po2)
    direction = lowest_row = highest_row = 0
    for row, value in enumerate(po2):
        if value < po2[lowest_row]:
            lowest_row = row
        if value > po2[highest_row]:
            highest_row = row
        if direction != OXYGENATION and value > po2[lowest_row] + least_return:
            direction, highest_row = OXYGENATION, row
            marks[lowest_row + 1] = direction
        elif direction != DEOXYGENATION and value < po2[highest_row] - least_return:
            direction, lowest_row = DEOXYGENATION, row
            marks[highest_row + 1] = direction
    return marks if np.count_nonzero(marks) <= thresholds.MAX_LEGS else np.zeros(len(po2))
