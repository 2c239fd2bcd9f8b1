"""A recorded oxygen run as a calibrated Dataset."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from analysis.instruments.electrode import oxygen_dataset
from analysis.instruments.electrode_calibration import ElectrodeCalibration, block_means
from analysis.instruments.scanner import grouping
from analysis.instruments.scanner.calibration import Calibration
from analysis.instruments.scanner.gates import GateChannels
from analysis.instruments.scanner.stray import stray_transmission, without_stray_light
from analysis.schema.dataset import Floats, add_notice
from runstore.raw import RawRun

TRACE_S = 0.5
# An electrode's signal moves by about 3% for each degree, so this is 1% of pO2.
MAX_BATH_MISS_C = 0.3
MAX_CALIBRATION_AGE_H = 24.0
MAX_NEGATIVE_MMHG = 0.3


def gated_dataset(run: RawRun, calibration: Calibration) -> tuple[xr.Dataset, Floats]:
    """The Dataset, and its absorbances as they were measured."""
    segment = run.segment("oxygen")
    assert segment is not None
    arrays, settings, rig = segment.arrays, segment.settings, run.header["rig"]
    electrode = ElectrodeCalibration.model_validate(run.header["electrode"])
    channels = GateChannels(calibration, rig)
    ends = np.cumsum(arrays["gate_samples"])[:-1]
    gates = zip(
        np.split(arrays["codes"], ends),
        np.split(arrays["sample_ticks"], ends),
        arrays["gate_phase"],
        strict=True,
    )
    averages = [channels.average(codes, ticks, phase, settings) for codes, ticks, phase in gates]
    measured, since_opening_s, samples = map(np.array, zip(*averages, strict=True))
    absorbance, magnified = cleared(measured, channels.calibration)
    per_point = rig["mirror"]["fast"]["samples_per_point"]
    relative = grouping.relative_variance(samples / per_point, rig["amplifier"]["variance_floor"]) / per_point
    variance = channels.calibration.variance(measured, settings["gain"]) * magnified**2 * relative

    time_s, volts, volts_sd = _gate_readings(arrays)
    trace_s, trace_volts = block_means(segment, TRACE_S)
    trace = electrode.scale.po2(trace_volts)
    kept = channels.within(run.header["request"]["spectral_range"])
    dataset = oxygen_dataset(
        absorbance[:, kept],
        np.take(channels.calibration.wavelengths_nm, kept),
        electrode.scale.po2(volts),
        time_s,
        po2_sd=volts_sd * abs(electrode.mmhg_per_volt),
        direction=arrays["gate_direction"],
        point_time=arrays["gate_opened_s"][:, None] + since_opening_s[:, kept],
        variance=variance[:, kept],
        trace=(trace_s, trace),
        response=electrode.response,
        scale=electrode.scale,
    )
    dataset["readings"] = ("po2", arrays["gate_readings"])
    for code, message in _warnings(run, electrode, arrays, dataset["po2"].values):
        add_notice(dataset, code, message)
    return dataset, measured[:, kept]


def cleared(measured: Floats, calibration: Calibration) -> tuple[Floats, Floats]:
    """Of stray light. The sample hardly changes within a gate, so one moment serves for all channels."""
    weights = np.array(calibration.stray_weights)
    transmission = stray_transmission(measured, weights) if weights.any() else np.ones(len(measured))
    return without_stray_light(measured, np.array(calibration.stray_share), transmission[:, None])


def _gate_readings(arrays: Mapping[str, NDArray[Any]]) -> tuple[Floats, Floats, Floats]:
    """Each gate's mean time, its mean volts, and the standard error of those."""
    firsts = np.searchsorted(arrays["electrode_s"], arrays["gate_first_s"])
    rows = []
    for first, count in zip(firsts, arrays["gate_readings"], strict=True):
        time_s, volts = (arrays[name][first : first + count] for name in ("electrode_s", "electrode_volts"))
        # The noise is that of differences round the gate, which no ramp enters. A meter's gate holds too few.
        near = arrays["electrode_volts"][max(first - 20, 0) : first + count + 20].astype(np.float64)
        noise = np.diff(near[2:] - near[:-2]).std() / 2 if len(near) > 5 else 0.0
        rows.append((time_s.mean(), volts.mean(dtype=np.float64), noise / np.sqrt(count)))
    return tuple(np.array(rows).T)


def _warnings(
    run: RawRun, electrode: ElectrodeCalibration, arrays: Mapping[str, NDArray[Any]], po2: Floats
) -> list[tuple[str, str]]:
    warnings = [(warning["code"], warning["message"]) for warning in electrode.warnings]
    if lost := len(arrays.get("lost_gate_s", ())):
        message = (
            f"{lost} spectra had a lost gear tooth, a stray scan pulse or a broken gate, and were left out."
        )
        warnings.append(("scans_dropped", message))
    age = datetime.fromisoformat(run.header["created"]) - datetime.fromisoformat(electrode.created)
    if (age_h := age.total_seconds() / 3600) > MAX_CALIBRATION_AGE_H:
        message = f"The electrode was calibrated {age_h:.0f} hours before the run, and may have drifted."
        warnings.append(("electrode_calibration_old", message))
    if po2.min() < -MAX_NEGATIVE_MMHG:
        message = f"The electrode read {po2.min():.2f} mmHg, so its zero has drifted. Calibrate it again."
        warnings.append(("electrode_zero", message))
    miss_c = np.abs(arrays.get("bath_c", np.empty(0)) - electrode.temperature_c).max(initial=0.0)
    if miss_c > MAX_BATH_MISS_C:
        message = (
            f"The bath was up to {miss_c:.1f} °C from the {electrode.temperature_c:g} °C of the electrode's "
            "calibration. Each degree moves pO2 by about 3%."
        )
        warnings.append(("temperature_drift", message))
    return warnings
