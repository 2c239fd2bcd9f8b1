"""A shot's newest scans as `spectrum` events."""

from typing import Any

import numpy as np

from analysis.calibration.points import point_times_s, point_volts
from analysis.calibration.record import Calibration
from analysis.calibration.runs import ages_s, calibration_for, corrected_for_stray_light
from api.hub import Hub
from runstore.raw import Segment

# Of the scans in one read. A parked mirror gives hundreds, which no eye could follow.
MOST_AT_ONCE = 4


def publish_scans(
    hub: Hub, run_id: str, calibration: Calibration, scans: Segment, timing: dict[str, Any]
) -> None:
    starts = scans.arrays["scan_starts"]
    scans.arrays["scan_starts"] = starts[:: -(-len(starts) // MOST_AT_ONCE)]
    calibration = calibration_for(scans, calibration)
    age_s = ages_s(point_times_s(scans, timing["flow_end_tick"]), timing)
    measured = calibration.absorbance(point_volts(scans), scans.settings["gain"])
    absorbance, _ = corrected_for_stray_light(measured, age_s, calibration)
    order = np.argsort(calibration.wavelengths_nm)
    spectral = np.take(calibration.wavelengths_nm, order).round(2)
    for times_s, spectrum in zip(age_s, absorbance[:, order].round(5), strict=True):
        hub.publish(
            "spectrum",
            {"run": run_id, "time_s": times_s.mean(), "spectral": spectral, "absorbance": spectrum},
        )
