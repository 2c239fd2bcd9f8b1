"""The calibrations of a rig, as Results and run files hold them."""

from typing import Any

ScannerCalibration = dict[str, Any]
ElectrodeCalibration = dict[str, Any]
