"""A recorded run as a calibrated Dataset."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from analysis.instruments.oxygen_run import gated_dataset
from analysis.instruments.scanner import grouping
from analysis.instruments.scanner.calibration import Calibration
from analysis.instruments.scanner.grouping import DEFAULT_GROUPING, Grouping
from analysis.instruments.scanner.points import point_times_s, point_volts
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, with_notices
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.result.calibration import ElectrodeCalibration, Provenance, RunTiming
from runstore.raw import RawRun, Segment

RUN_FORMAT = "stopflow-run"


class _Spectra(NamedTuple):
    """Averages of scans, before stray light is taken out."""

    measured: Floats  # spectra by channels
    age_s: Floats  # each point's time since mixing
    averaged: grouping.Counts  # the scans in each spectrum
    window_s: Floats  # from the first of them to the last


def dataset_from_run(run: RawRun, plan: Grouping = DEFAULT_GROUPING) -> xr.Dataset:
    """Times count from mixing. Each point keeps its own time: nothing is interpolated."""
    run_id, kind = run.header["id"], run.header["kind"]
    if kind == "calibration":
        raise InputError(f"run {run_id} is a calibration, and holds no sample's data")
    if kind == "series":
        raise InputError(f"run {run_id} is a series, whose data is in the runs of its shots")
    if not run.timing.get("scans"):
        raise InputError(f"run {run_id} holds no scan of the sample")

    calibration = Calibration.model_validate(run.header["calibration"])
    electrode = None
    if kind == "oxygen":
        electrode = ElectrodeCalibration.model_validate(run.header["electrode"])
        dataset, measured = gated_dataset(run, calibration, electrode)
        conditions = {"temperature_c": electrode.temperature_c}
    else:
        segments = [segment for segment in run.segments if len(segment.arrays["scan_starts"])]
        calibration = calibration_for(segments[0], calibration)
        dataset, measured = _scanned_dataset(run, segments, calibration, plan)
        conditions = run.header["request"].get("conditions")

    provenance = Provenance(
        run=run_id,
        created=run.header["created"],
        rig=run.header["rig"]["name"],
        simulated=run.header.get("simulated", False),
        gain=run.segments[0].settings["gain"],
        timing=RunTiming.model_validate(run.timing),
        calibration=calibration.summary(),
        electrode=electrode,
    )
    dataset.attrs |= {"source": run.header["name"] or run_id, "format": RUN_FORMAT, "run": run_id}
    dataset.attrs["instrument"] = json.dumps(provenance.to_document())
    if conditions:
        dataset.attrs["conditions"] = json.dumps(conditions)
    return with_notices(dataset, _notices(run, calibration, measured, provenance.gain))


def calibration_for(segment: Segment, calibration: Calibration) -> Calibration:
    """That of the one wavelength, if the mirror was parked."""
    wavelength_nm = segment.settings.get("wavelength_nm")
    return calibration if wavelength_nm is None else calibration.at_wavelength(wavelength_nm)


def ages_s(since_flow_s: Floats, timing: Mapping[str, Any]) -> Floats:
    """Time since mixing. While the liquid flows, what is in the cell stays one dead time old."""
    return np.asarray(timing["dead_time_s"] + np.maximum(since_flow_s, 0.0))


def _scanned_dataset(
    run: RawRun, segments: list[Segment], calibration: Calibration, plan: Grouping
) -> tuple[xr.Dataset, Floats]:
    """The Dataset of a shot or a static spectrum, and its absorbances as they were measured."""
    by_segment = [_grouped(segment, calibration, run.timing, plan) for segment in segments]
    spectra = _Spectra(*(np.concatenate(arrays) for arrays in zip(*by_segment, strict=True)))
    absorbance, noise_gain = calibration.corrected_for_stray_light(spectra.measured, spectra.age_s)

    scan_variance = calibration.variance(spectra.measured, segments[0].settings["gain"])
    averaging = grouping.relative_variance(spectra.averaged, run.header["rig"]["amplifier"]["variance_floor"])
    variance = scan_variance * noise_gain**2 * averaging[:, None]
    solvent = np.zeros(len(calibration.wavelengths_nm))
    zero_variance = calibration.variance(solvent, calibration.gain) / calibration.scans

    grid = ("time", "spectral")
    dataset = xr.Dataset(
        {
            "data": (grid, absorbance, {"units": "absorbance"}),
            "variance": (grid, variance),
            "point_time": (grid, spectra.age_s, {"units": "s"}),
            "averaged": ("time", spectra.averaged),
            "window": ("time", spectra.window_s, {"units": "s"}),
            "zero_variance": ("spectral", zero_variance),
        },
        coords={
            "time": ("time", spectra.age_s.mean(axis=1), {"units": "s", "long_name": "time since mixing"}),
            "spectral": ("spectral", calibration.wavelengths_nm, {"units": "nm"}),
        },
    )
    return dataset.sortby("spectral"), spectra.measured


def _grouped(
    segment: Segment, calibration: Calibration, timing: Mapping[str, Any], plan: Grouping
) -> _Spectra:
    """A shot's scans are grouped by the plan. Those of any other segment make one spectrum."""
    absorbance = calibration.absorbance(point_volts(segment), segment.settings["gain"])
    sizes = np.array([len(absorbance)])
    if segment.label == "static":
        age_s = np.zeros_like(absorbance)
    else:
        since_flow_s = point_times_s(segment, timing["flow_end_tick"])
        age_s = ages_s(since_flow_s, timing)
        if segment.label == "shot":
            sizes = plan.sizes(since_flow_s)
    return _Spectra(
        measured=grouping.average(absorbance, sizes),
        age_s=grouping.average(age_s, sizes),
        averaged=sizes,
        window_s=grouping.windows_s(age_s.mean(axis=1), sizes),
    )


def _notices(run: RawRun, calibration: Calibration, measured: Floats, gain: int) -> list[Notice]:
    notices = [Notice(code, message) for code, message in run.timing["warnings"].items()]
    notices += calibration.notices
    if run.outcome.get("state", "complete") != "complete":
        notices.append(Notice("run_cut_short", f"The run did not end as planned. {run.outcome['reason']}"))

    if saturated := int(np.isnan(measured).sum()):
        message = f"The amplifier was saturated at {saturated} points, which are left out. Use a lower gain."
        notices.append(Notice("amplifier_saturated", message))

    highest = np.nanmax(measured, initial=0.0)
    if highest > thresholds.SAFE_EXTRAPOLATION * calibration.highest_absorbance:
        message = (
            f"The absorbance reaches {highest:.2f}, and the calibration filters only "
            f"{calibration.highest_absorbance:.2f}. The highest values are extrapolated."
        )
        notices.append(Notice("beyond_calibration", message))

    if gain not in calibration.measured_gains:
        message = (
            f"Gain {gain} was not measured in the calibration, so absorbances rest on its nominal value."
        )
        notices.append(Notice("gain_not_measured", message))

    is_parked = len(calibration.stray_share) == 1
    if is_parked and calibration.stray_share[0] > thresholds.NOTABLE_STRAY_LIGHT:
        message = (
            f"{calibration.stray_share[0]:.1%} of the light here is stray. At one wavelength the correction "
            "has to assume that the sample is clear in the visible; a scanning shot need not."
        )
        notices.append(Notice("stray_light", message))
    return notices
