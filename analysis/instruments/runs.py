"""A recorded run as a calibrated Dataset."""

import io
import json
from typing import Any

import numpy as np
import xarray as xr

from analysis.instruments.oxygen_run import gated_dataset
from analysis.instruments.scanner import grouping
from analysis.instruments.scanner.calibration import Calibration
from analysis.instruments.scanner.grouping import Grouping
from analysis.instruments.scanner.points import point_times_s, point_volts
from analysis.instruments.scanner.stray import stray_transmission, without_stray_light
from analysis.schema.dataset import Floats, add_notice
from analysis.schema.errors import InputError
from runstore.raw import RawRun, Segment, StoreError
from runstore.runfile import read_run

RUN_FORMAT = "stopflow-run"
DEFAULT_GROUPING = Grouping()
# Up to this many times the densest filter's absorbance passes without a warning.
SAFE_EXTRAPOLATION = 1.1


def dataset_from_run_bytes(raw: bytes, name: str, plan: Grouping = DEFAULT_GROUPING) -> xr.Dataset:
    try:
        run = read_run(io.BytesIO(raw), name)
    except StoreError as error:
        raise InputError(str(error)) from error
    if run.header["kind"] == "import":
        from analysis.io.inputs import datasets_of_run

        return datasets_of_run(run)[0]
    return dataset_from_run(run, plan)


def dataset_from_run(run: RawRun, plan: Grouping = DEFAULT_GROUPING) -> xr.Dataset:
    """Times count from mixing. Each point keeps its own time: nothing is interpolated."""
    run_id = run.header["id"]
    if run.header["kind"] == "calibration":
        raise InputError(f"run {run_id} is a calibration, and holds no sample's data")
    if run.header["kind"] == "series":
        raise InputError(f"run {run_id} is a series, whose data is in the runs of its shots")
    if not run.timing.get("scans"):
        raise InputError(f"run {run_id} holds no scan of the sample")
    if run.header["kind"] == "oxygen":
        return _oxygen_dataset(run)
    segments = [segment for segment in run.segments if len(segment.arrays["scan_starts"])]
    calibration = calibration_for(segments[0], Calibration.model_validate(run.header["calibration"]))
    gain = segments[0].settings["gain"]
    parts = [_grouped(segment, calibration, run.timing, plan) for segment in segments]
    measured, age_s, sizes, window_s = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    absorbance, magnified = corrected_for_stray_light(measured, age_s, calibration)
    relative = grouping.relative_variance(sizes, run.header["rig"]["amplifier"]["variance_floor"])
    variance = calibration.variance(measured, gain) * magnified**2 * relative[:, None]
    zero_variance = calibration.variance(np.zeros(measured.shape[1]), calibration.gain) / calibration.scans

    grid = ("time", "spectral")
    dataset = xr.Dataset(
        {
            "data": (grid, absorbance, {"units": "absorbance"}),
            "variance": (grid, variance),
            "point_time": (grid, age_s, {"units": "s"}),
            "averaged": ("time", sizes),
            "window": ("time", window_s, {"units": "s"}),
            "zero_variance": ("spectral", zero_variance),
        },
        coords={
            "time": ("time", age_s.mean(axis=1), {"units": "s", "long_name": "time since mixing"}),
            "spectral": ("spectral", calibration.wavelengths_nm, {"units": "nm"}),
        },
    ).sortby("spectral")
    return _described(dataset, run, calibration, measured, run.header["request"].get("conditions"))


def _oxygen_dataset(run: RawRun) -> xr.Dataset:
    calibration = Calibration.model_validate(run.header["calibration"])
    dataset, measured = gated_dataset(run, calibration)
    conditions = {"temperature_c": run.header["electrode"]["temperature_c"]}
    return _described(dataset, run, calibration, measured, conditions)


def _described(
    dataset: xr.Dataset,
    run: RawRun,
    calibration: Calibration,
    measured: Floats,
    conditions: dict[str, Any] | None,
) -> xr.Dataset:
    run_id, gain = run.header["id"], run.segments[0].settings["gain"]
    dataset.attrs |= {"source": run.header["name"] or run_id, "format": RUN_FORMAT, "run": run_id}
    dataset.attrs["instrument"] = json.dumps(provenance(run, calibration, gain))
    if conditions:
        dataset.attrs["conditions"] = json.dumps(conditions)
    for code, message in _warnings(run, calibration, measured, gain):
        add_notice(dataset, code, message)
    return dataset


def provenance(run: RawRun, calibration: Calibration, gain: int) -> dict[str, Any]:
    """What a methods section needs to say of the measurement."""
    return {
        "run": run.header["id"],
        "created": run.header["created"],
        "rig": run.header["rig"]["name"],
        "simulated": run.header.get("simulated", False),
        "gain": gain,
        "timing": {
            key: value for key, value in run.timing.items() if key not in ("warnings", "flow_end_tick")
        },
        "calibration": calibration.summary(),
    } | ({"electrode": run.header["electrode"]} if "electrode" in run.header else {})


def calibration_for(segment: Segment, calibration: Calibration) -> Calibration:
    wavelength_nm = segment.settings.get("wavelength_nm")
    return calibration if wavelength_nm is None else calibration.at_wavelength(wavelength_nm)


def ages_s(since_flow_s: Floats, timing: dict[str, Any]) -> Floats:
    """Time since mixing. While the liquid flows, what is in the cell stays one dead time old."""
    return np.asarray(timing["dead_time_s"] + np.maximum(since_flow_s, 0.0))


def corrected_for_stray_light(
    measured: Floats, age_s: Floats, calibration: Calibration
) -> tuple[Floats, Floats]:
    share, weights = np.array(calibration.stray_share), np.array(calibration.stray_weights)
    transmission = np.ones(len(measured))
    if weights.any() and share.any():
        # The visible channels are scanned after those that suffer most, so take them back to that moment.
        moment_s = age_s @ share / share.sum()
        opaque = np.nan_to_num(measured, nan=5.0)
        then = [np.interp(moment_s, times, values) for times, values in zip(age_s.T, opaque.T, strict=True)]
        transmission = stray_transmission(np.column_stack(then), weights)
    return without_stray_light(measured, share, transmission[:, None])


def _grouped(
    segment: Segment, calibration: Calibration, timing: dict[str, Any], plan: Grouping
) -> tuple[Floats, Floats, grouping.Counts, Floats]:
    absorbance = calibration.absorbance(point_volts(segment), segment.settings["gain"])
    sizes = np.array([len(absorbance)])
    if segment.label == "static":
        age_s = np.zeros_like(absorbance)
    else:
        since_flow_s = point_times_s(segment, timing["flow_end_tick"])
        age_s = ages_s(since_flow_s, timing)
        sizes = plan.sizes(since_flow_s) if segment.label == "shot" else sizes
    window_s = grouping.windows_s(age_s.mean(axis=1), sizes)
    return grouping.average(absorbance, sizes), grouping.average(age_s, sizes), sizes, window_s


def _warnings(run: RawRun, calibration: Calibration, measured: Floats, gain: int) -> list[tuple[str, str]]:
    warnings = [*run.timing["warnings"].items(), *((w["code"], w["message"]) for w in calibration.warnings)]
    if run.outcome.get("state", "complete") != "complete":
        warnings.append(("run_cut_short", f"The run did not end as planned. {run.outcome['reason']}"))
    if saturated := int(np.isnan(measured).sum()):
        message = f"The amplifier was saturated at {saturated} points, which are left out. Use a lower gain."
        warnings.append(("amplifier_saturated", message))
    if (highest := np.nanmax(measured, initial=0.0)) > SAFE_EXTRAPOLATION * calibration.highest_absorbance:
        message = (
            f"The absorbance reaches {highest:.2f}, and the calibration filters only "
            f"{calibration.highest_absorbance:.2f}. The highest values are extrapolated."
        )
        warnings.append(("beyond_calibration", message))
    if gain not in calibration.measured_gains:
        message = (
            f"Gain {gain} was not measured in the calibration, so absorbances rest on its nominal value."
        )
        warnings.append(("gain_not_measured", message))
    if len(calibration.stray_share) == 1 and calibration.stray_share[0] > 0.005:
        message = (
            f"{calibration.stray_share[0]:.1%} of the light here is stray. At one wavelength the correction "
            "has to assume that the sample is clear in the visible; a scanning shot need not."
        )
        warnings.append(("stray_light", message))
    return warnings
