"""Using a calibration: from volts to absorbance, with its variance, and without stray light."""

from typing import Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval

from analysis.instruments.scanner.stray import stray_transmission, without_stray_light
from analysis.instruments.scanner.wavelength import Prism
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.result.calibration import ScannerCalibration

# The absorbance that stands in for a saturated point, which lets next to nothing through.
_SATURATED = 5.0


class Calibration(ScannerCalibration):
    """A stored calibration, with what it is used for."""

    @property
    def prism(self) -> Prism:
        return Prism(Polynomial(self.prism_coefficients, domain=self.prism_domain))

    def drum_for(self, wavelength_nm: float) -> float:
        low, high = min(self.wavelengths_nm), max(self.wavelengths_nm)
        if not low <= wavelength_nm <= high:
            raise InputError(f"{wavelength_nm:g} nm is outside the calibrated {low:.1f} to {high:.1f} nm")
        return float(self.prism.drum(np.array(wavelength_nm)))

    def interpolation_to(self, wavelengths_nm: Floats) -> Floats:
        """The matrix that takes a value for each channel linearly to a value for each of these wavelengths."""
        order = np.argsort(self.wavelengths_nm)
        rising_nm = np.take(self.wavelengths_nm, order)
        unit_vectors = np.eye(len(order))
        return np.column_stack([np.interp(wavelengths_nm, rising_nm, unit[order]) for unit in unit_vectors])

    def at_wavelength(self, wavelength_nm: float) -> Self:
        """A calibration of one channel, between its two neighbours, for a parked mirror."""
        (weights,) = self.interpolation_to(np.array([wavelength_nm]))
        changes = {"wavelengths_nm": [wavelength_nm], "stray_weights": [0.0]}
        for name in ("absorbance_coefficients", "electronic_variance", "photon_variance", "stray_share"):
            between = weights @ np.array(getattr(self, name))
            changes[name] = [between.tolist()]
        return self.model_copy(update=changes)

    def absorbance(self, volts: Floats, gain: int) -> Floats:
        """As measured, stray light included. Channels run along the last axis."""
        coefficients = np.array(self.absorbance_coefficients).T
        return np.asarray(polyval(volts / self.gain_ratios[gain - 1], coefficients, tensor=False))

    def variance(self, absorbance: Floats, gain: int) -> Floats:
        """Of a single scan's point at that measured absorbance: electronic / gain ratio^2 + photon 10^A."""
        electronic = np.array(self.electronic_variance) / self.gain_ratios[gain - 1] ** 2
        photon = np.array(self.photon_variance) * 10.0**absorbance
        return np.asarray(electronic + photon)

    def corrected_for_stray_light(
        self, measured: Floats, age_s: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The true absorbance of spectra by channels, and the factor by which the correction magnifies noise.

        `age_s` is each point's time. Without it, the sample is taken not to change within a spectrum.
        """
        share, weights = np.array(self.stray_share), np.array(self.stray_weights)
        if not (weights.any() and share.any()):
            transmission = np.ones(len(measured))
        elif age_s is None:
            transmission = stray_transmission(measured, weights)
        else:
            # The visible channels are scanned after those that suffer most, so they are interpolated back to then.
            moment_s = age_s @ share / share.sum()
            filled = np.nan_to_num(measured, nan=_SATURATED)
            traces = zip(age_s.T, filled.T, strict=True)
            at_moment = np.column_stack([np.interp(moment_s, times, values) for times, values in traces])
            transmission = stray_transmission(at_moment, weights)
        return without_stray_light(measured, share, transmission[:, None])
