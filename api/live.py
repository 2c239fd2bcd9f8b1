"""A run in progress as events: `spectrum` for a shot's scans, and `oxygen` for the electrode."""

import logging
import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from analysis.instruments.runs import ages_s, calibration_for
from analysis.instruments.scanner.calibration import Calibration
from analysis.instruments.scanner.gates import GateChannels
from analysis.instruments.scanner.points import point_times_s, point_volts
from analysis.schema.result.calibration import ElectrodeCalibration
from api.hub import Hub
from runstore.raw import Segment

# Of the scans in one read. A parked mirror gives hundreds, which no eye could follow.
MOST_AT_ONCE = 4
# Readings between gates are thinned to this, in real time, when a simulated rig is hurried.
READING_EVERY_S = 0.1

log = logging.getLogger(__name__)


class LiveRun:
    def __init__(
        self, hub: Hub, run_id: str, header: dict[str, Any], calibration: Calibration | None
    ) -> None:
        self._hub, self._run_id, self._header, self._calibration = hub, run_id, header, calibration
        electrode = header.get("electrode")
        self._scale = ElectrodeCalibration.model_validate(electrode) if electrode else None
        self._shown = -math.inf

    def show(self, segment: Segment, about: dict[str, Any]) -> None:
        try:
            if segment.label in ("electrode", "gate"):
                self._publish_oxygen(segment, about)
            elif self._calibration is not None:
                publish_scans(self._hub, self._run_id, self._calibration, segment, about)
        except Exception:
            log.exception("Run %s could not be shown; the recording goes on", self._run_id)

    @cached_property
    def _channels(self) -> GateChannels:
        assert self._calibration is not None
        return GateChannels(self._calibration, self._header["rig"])

    def _publish_oxygen(self, segment: Segment, about: dict[str, Any]) -> None:
        if segment.label != "gate" and time.monotonic() - self._shown < READING_EVERY_S:
            return
        self._shown = time.monotonic()
        event = {"run": self._run_id, **about, "po2": self._scale and float(self._scale.po2(about["volts"]))}
        if segment.label == "gate":
            arrays, channels = segment.arrays, self._channels
            measured, *_ = channels.average(
                arrays["codes"], arrays["sample_ticks"], arrays["gate_phase"][0], segment.settings
            )
            kept = channels.within(self._header["request"]["spectral_range"])
            event["spectral"] = np.take(channels.calibration.wavelengths_nm, kept).round(2)
            absorbance, _ = channels.calibration.corrected_for_stray_light(measured[None])
            event["absorbance"] = absorbance[0, kept].round(5)
        self._hub.publish("oxygen", event)


def publish_scans(
    hub: Hub, run_id: str, calibration: Calibration, scans: Segment, timing: dict[str, Any]
) -> None:
    starts = scans.arrays["scan_starts"]
    scans.arrays["scan_starts"] = starts[:: -(-len(starts) // MOST_AT_ONCE)]
    calibration = calibration_for(scans, calibration)
    age_s = ages_s(point_times_s(scans, timing["flow_end_tick"]), timing)
    measured = calibration.absorbance(point_volts(scans), scans.settings["gain"])
    absorbance, _ = calibration.corrected_for_stray_light(measured, age_s)
    order = np.argsort(calibration.wavelengths_nm)
    spectral = np.take(calibration.wavelengths_nm, order).round(2)
    for times_s, spectrum in zip(age_s, absorbance[:, order].round(5), strict=True):
        hub.publish(
            "spectrum",
            {"run": run_id, "time_s": times_s.mean(), "spectral": spectral, "absorbance": spectrum},
        )
