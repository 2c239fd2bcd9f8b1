"""The electrode's calibration: what is stored with each oxygen run, and how it is worked out."""

from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import BaseModel

from analysis.instruments.electrode import (
    ElectrodeScale,
    StepResponse,
    calibrate_electrode,
    fit_time_constant,
)
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from runstore.raw import RawRun, Segment

# A whole number of mains cycles at 50 and at 60 Hz, so that hum cancels.
BLOCK_S = 0.1
# The weather moves the barometer by about this share.
WEATHER = 0.01
# A step that misses a first-order response by more than this share of its height draws a warning.
MAX_MISFIT = 0.02


class ElectrodeCalibration(BaseModel):
    run: str
    created: str
    temperature_c: float
    barometric_mmhg: float
    zero_volts: float
    mmhg_per_volt: float
    zero_sd_mmhg: float
    span_sd: float  # as a fraction
    tau_s: float
    tau_sd_s: float
    warnings: list[dict[str, str]] = []

    @property
    def scale(self) -> ElectrodeScale:
        return ElectrodeScale(self.zero_volts, self.mmhg_per_volt, self.zero_sd_mmhg, self.span_sd)

    @property
    def response(self) -> StepResponse:
        return StepResponse(self.tau_s, self.tau_sd_s, onset_s=0.0, misfit=0.0)


def fit_electrode(run: RawRun) -> ElectrodeCalibration:
    request = run.header["request"]
    zero, span, step = (_recorded(run, label) for label in ("zero", "span", "step"))
    barometric_mmhg = request["barometric_mmhg"] or run.header["rig"]["electrode"]["barometric_mmhg"]
    scale: dict[str, Any] = asdict(
        calibrate_electrode(
            block_means(zero, BLOCK_S)[1],
            block_means(span, BLOCK_S)[1],
            barometric_mmhg,
            request["temperature_c"],
            span.settings["oxygen_fraction"],
        )
    )
    response = fit_time_constant(*block_means(step, BLOCK_S))
    notices = []
    if request["barometric_mmhg"] is None:
        scale["span_sd"] = float(np.hypot(scale["span_sd"], WEATHER))
        message = (
            f"The electrode was calibrated with the rig file's usual pressure, {barometric_mmhg:g} mmHg. The "
            f"intervals allow {WEATHER:.0%} for the weather; give the day's barometric_mmhg to narrow them."
        )
        notices.append(Notice("barometric_assumed", message))
    if response.misfit > MAX_MISFIT:
        message = (
            f"The electrode misses a first-order response by {response.misfit:.0%} of its step, so the "
            "correction of its lag is rough. Check the stirring and the membrane, or use a slower ramp."
        )
        notices.append(Notice("electrode_response", message))
    return ElectrodeCalibration(
        run=run.header["id"],
        created=run.header["created"],
        temperature_c=request["temperature_c"],
        barometric_mmhg=barometric_mmhg,
        **scale,
        tau_s=response.tau_s,
        tau_sd_s=response.tau_sd_s,
        warnings=[asdict(notice) for notice in notices],
    )


def block_means(segment: Segment, block_s: float) -> tuple[Floats, Floats]:
    """Times and volts, as means over about that long. Such a filter leaves a time constant as it is."""
    time_s, volts = segment.arrays["electrode_s"], segment.arrays["electrode_volts"]
    size = min(len(time_s), max(1, round(block_s / float(np.median(np.diff(time_s[:1000]))))))
    whole = len(time_s) // size * size
    return tuple(
        values[:whole].reshape(-1, size).mean(axis=1, dtype=np.float64) for values in (time_s, volts)
    )


def _recorded(run: RawRun, label: str) -> Segment:
    segment = run.segment(label)
    if segment is None or len(segment.arrays.get("electrode_s", ())) < 2:
        raise InputError(f"the electrode's calibration {run.header['id']} lacks its {label} readings")
    return segment
