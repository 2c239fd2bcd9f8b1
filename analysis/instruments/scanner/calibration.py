"""A calibration: what is stored with each run, and how it turns volts into absorbance."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from pydantic import BaseModel

from analysis.instruments.scanner.wavelength import Prism
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError


class Calibration(BaseModel):
    """Lists run over the channels in the order of the scan."""

    run: str
    created: str
    wavelengths_nm: list[float]
    sweep: dict[str, float]
    peaks: list[dict[str, Any]]
    wavelength_rms_nm: float
    prism_coefficients: list[float]
    prism_domain: tuple[float, float]
    gain: int
    gain_ratios: list[float]  # each setting over `gain`
    measured_gains: list[int]
    absorbance_coefficients: list[list[float]]  # in volts, constant term first
    absorbance_rms: float
    highest_absorbance: float
    scans: int
    # The variance of one scan's point is electronic + photon * 10^absorbance.
    electronic_variance: list[float]
    photon_variance: list[float]
    stray_share: list[float]
    stray_weights: list[float]  # each channel's part in the light that strays
    warnings: list[dict[str, str]] = []

    def summary(self) -> dict[str, Any]:
        names = (
            "run",
            "created",
            "wavelengths_nm",
            "wavelength_rms_nm",
            "absorbance_rms",
            "highest_absorbance",
        )
        return self.model_dump(include={*names, "warnings"})

    def drum_for(self, wavelength_nm: float) -> float:
        low, high = min(self.wavelengths_nm), max(self.wavelengths_nm)
        if not low <= wavelength_nm <= high:
            raise InputError(f"{wavelength_nm:g} nm is outside the calibrated {low:.1f} to {high:.1f} nm")
        prism = Prism(Polynomial(self.prism_coefficients, domain=self.prism_domain))
        return float(prism.drum(np.array(wavelength_nm)))

    def at_wavelength(self, wavelength_nm: float) -> "Calibration":
        """A calibration of one channel, between its two neighbours, for a parked mirror."""
        order = np.argsort(self.wavelengths_nm)
        shares = np.array(
            [
                np.interp(wavelength_nm, np.take(self.wavelengths_nm, order), row[order])
                for row in np.eye(len(order))
            ]
        )
        lists = ("absorbance_coefficients", "electronic_variance", "photon_variance", "stray_share")
        between = {name: [(shares @ np.array(getattr(self, name))).tolist()] for name in lists}
        return self.model_copy(update=between | {"wavelengths_nm": [wavelength_nm], "stray_weights": [0.0]})

    def absorbance(self, volts: Floats, gain: int) -> Floats:
        """As measured, stray light included. Channels run along the last axis."""
        coefficients = np.array(self.absorbance_coefficients).T
        return np.asarray(polyval(volts / self.gain_ratios[gain - 1], coefficients, tensor=False))

    def variance(self, absorbance: Floats, gain: int) -> Floats:
        """Of a single scan's point at that measured absorbance."""
        electronic = np.array(self.electronic_variance) / self.gain_ratios[gain - 1] ** 2
        return np.asarray(electronic + np.array(self.photon_variance) * 10.0**absorbance)
