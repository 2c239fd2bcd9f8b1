"""What the electrode says about each spectrum: its true pO2, the errors of that, and the direction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from analysis.instruments.electrode import DEOXYGENATION, OXYGENATION
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.per_row import adopt_axis, column
from analysis.preprocess.prepared import Study
from analysis.preprocess.pressure import mmhg_per
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.equilibrium import EquilibriumSettings
from analysis.schema.units import parse_time_unit

# A time constant that comes without an error is taken to be this unsure.
TAU_DOUBT = 0.05
MAX_PO2 = 1e6
# pO2 has turned once it has come back by this share of its range. More legs than these are no ramp.
TURN, MAX_LEGS = 0.3, 8
_LEAST_READINGS, _MOST_READINGS = 5, 401


@dataclass(frozen=True)
class Readings:
    """One value for each row of the study."""

    po2: Floats  # with the lag corrected
    lag: Floats  # mmHg: what that correction added
    sd: Floats  # zero where it is not known
    times: Floats | None  # s from the first spectrum of each experiment
    direction: Floats
    shifts: list[Floats]  # errors that rows share, each as what one standard error of it adds to pO2
    tau_s: list[float | None]  # for each experiment


def readings_of(study: Study, datasets: Sequence[xr.Dataset], settings: EquilibriumSettings) -> Readings:
    axes = list(study.experiments)
    measured, scales = adopt_axis(study, datasets, "po2", settings.po2)
    if not 0 < measured.max() < MAX_PO2 or measured.min() < -0.2 * measured.max():
        raise InputError(f"values from {measured.min():g} to {measured.max():g} cannot be pO2 in mmHg")
    po2_is_axis = [np.array_equal(e.values, measured[b]) for e, b in zip(axes, study.blocks, strict=True)]
    lag, sd, direction = np.zeros((3, len(measured)))
    shifts = np.zeros((3, len(measured)))
    clocks: list[Floats | None] = []
    taus: list[float | None] = []
    each = zip(axes, datasets, study.blocks, po2_is_axis, scales, strict=False)
    for experiment, dataset, block, unnamed, scale in each:
        times = None if experiment.axis == "time" and unnamed else _times(experiment, dataset)
        if (stated := column(experiment, dataset, "po2_sd")) is not None:
            sd[block] = np.abs(stated[experiment.rows]) * _scale(study, experiment, dataset["po2_sd"], scale)
        tau_s, tau_sd_s = settings.electrode_tau_s, None
        if tau_s is None:
            tau_s, tau_sd_s = (_attribute(experiment, dataset, f"electrode_tau{s}_s") for s in ("", "_sd"))
        if tau_s:
            if times is None:
                raise InputError(f"{experiment.source} gives no times, so the lag cannot be corrected")
            at, po2 = times, measured[block]
            if (trace := _trace(experiment, dataset, times)) is not None:
                at, po2 = trace[0], trace[1] * _scale(study, experiment, dataset["electrode_po2"], scale)
            slope, slope_sd = _slopes(at, po2, times, tau_s)
            lag[block] = tau_s * slope
            # Without a stated error, the fit finds one from its residuals.
            sd[block] = np.hypot(sd[block], tau_s * slope_sd) if stated is not None else 0.0
            shifts[0, block] = slope * (TAU_DOUBT * tau_s if tau_sd_s is None else tau_sd_s)
        shifts[1, block] = _attribute(experiment, dataset, "po2_zero_sd") or 0.0
        shifts[2, block] = measured[block] * (_attribute(experiment, dataset, "po2_span_sd") or 0.0)
        given = column(experiment, dataset, "direction")
        direction[block] = _turns(measured[block]) if given is None else _filled(given[experiment.rows])
        clocks.append(None if times is None else times - times[0])
        taus.append(tau_s)
    timed = [clock for clock in clocks if clock is not None]
    every_time = np.concatenate(timed) if len(timed) == len(clocks) else None
    return Readings(measured + lag, lag, sd, every_time, direction, [s for s in shifts if s.any()], taus)


def _scale(study: Study, experiment: Experiment, pressures: xr.DataArray, of_po2: float) -> float:
    """Pressures that state no unit have that of pO2."""
    unit = pressures.attrs.get("units")
    return mmhg_per(study, unit, experiment.source) if unit else of_po2


def _times(experiment: Experiment, dataset: xr.Dataset) -> Floats | None:
    if experiment.axis == "time":
        times = experiment.values
    elif (given := column(experiment, dataset, "time")) is not None:
        unit = dataset["time"].attrs.get("units")
        times = given[experiment.rows] * (
            1.0 if unit in (None, "", "unknown") else parse_time_unit(str(unit))
        )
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


def _trace(experiment: Experiment, dataset: xr.Dataset, times: Floats) -> tuple[Floats, Floats] | None:
    if "electrode_po2" not in dataset:
        return None
    trace = dataset["electrode_po2"]
    if trace.dims != ("electrode_time",) or "electrode_time" not in trace.coords:
        raise InputError(f"{experiment.source}: electrode_po2 must run over electrode_time")
    at, po2 = trace["electrode_time"].values, trace.values
    if at.dtype.kind not in "fiu" or po2.dtype.kind not in "fiu":
        raise InputError(f"{experiment.source}: electrode_po2 and electrode_time must hold numbers")
    present = np.isfinite(at) & np.isfinite(po2)
    at, first = np.unique(at[present].astype(np.float64), return_index=True)
    if len(at) < _LEAST_READINGS:
        return None
    # A trace that was cut short is of less use than the gates, which go with every spectrum.
    grace = 2 * float(np.median(np.diff(at))) + 1
    covers = at[0] - grace <= times[0] and times[-1] <= at[-1] + grace
    return (at, po2[present][first].astype(np.float64)) if covers else None


def _slopes(at: Floats, po2: Floats, times: Floats, tau_s: float) -> tuple[Floats, Floats]:
    """dpO2/dt and its error, from a cubic through the readings within 1.5 time constants of each time."""
    if len(at) < _LEAST_READINGS:
        raise InputError(f"the lag cannot be corrected with fewer than {_LEAST_READINGS} readings")
    half = max(round(1.5 * tau_s / float(np.median(np.diff(at)))), _LEAST_READINGS // 2)
    if (merged := 2 * half // _MOST_READINGS + 1) > 1 and len(at) >= merged * _LEAST_READINGS:
        at, po2 = (a[: len(a) // merged * merged].reshape(-1, merged).mean(axis=1) for a in (at, po2))
        half //= merged
    count = min(2 * half + 1, len(at))
    first = np.clip(np.searchsorted(at, times) - half, 0, len(at) - count)
    near = first[:, None] + np.arange(count)
    offsets = at[near] - times[:, None]
    width = np.abs(offsets).max(axis=1)
    design = (offsets / width[:, None])[:, :, None] ** np.arange(4)
    across = design.transpose(0, 2, 1)
    weights = (np.linalg.pinv(across @ design, hermitian=True) @ across)[:, 1] / width[:, None]
    noise = np.median(np.abs(np.diff(po2, 3))) / 0.6745 / np.sqrt(20)
    return np.sum(weights * po2[near], axis=1), noise * np.linalg.norm(weights, axis=1)


def _filled(direction: Floats) -> Floats:
    """Rows of neither direction go with the ramp before them, or with the first."""
    known = np.flatnonzero(direction)
    if not len(known):
        return direction
    before = np.searchsorted(known, np.arange(len(direction)), side="right") - 1
    return np.sign(direction[known[np.maximum(before, 0)]])


def _turns(po2: Floats) -> Floats:
    marks = np.zeros(len(po2))
    least, going, lowest, highest = TURN * np.ptp(po2), 0, 0, 0
    for row, value in enumerate(po2):
        lowest, highest = (row if value < po2[lowest] else lowest), (row if value > po2[highest] else highest)
        if going != OXYGENATION and value > po2[lowest] + least:
            going, highest = OXYGENATION, row
            marks[lowest + 1] = going
        elif going != DEOXYGENATION and value < po2[highest] - least:
            going, lowest = DEOXYGENATION, row
            marks[highest + 1] = going
    return _filled(marks) if np.count_nonzero(marks) <= MAX_LEGS else np.zeros(len(po2))
