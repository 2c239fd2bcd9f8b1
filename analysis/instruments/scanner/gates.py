"""From the samples of one gate to a spectrum, with the mirror's forward and backward sweeps together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.instruments.scanner.calibration import Calibration
from analysis.instruments.scanner.points import volts_from_codes
from analysis.schema.dataset import Floats, Indices


class GateChannels:
    """A channel is a stretch of the sweep, which the mirror passes twice in each turn.

    The rig is calibrated on the fast sweep's channels. `calibration` is that, carried over to these finer
    ones by wavelength, with the variance of a single sample.
    """

    def __init__(self, fast: Calibration, rig: Mapping[str, Any]) -> None:
        slow = rig["mirror"]["slow"]
        self._samples_per_turn = slow["samples_per_turn"]
        self._count = self._samples_per_turn // 2 // slow["samples_per_point"]

        turns = np.arange(self._samples_per_turn) / self._samples_per_turn
        # The sweep turns round at the crest of its sine. Samples equally far from there share a wavelength.
        past_crest = turns + fast.sweep.phase - 0.25
        from_crest = np.abs((past_crest + 0.5) % 1 - 0.5)
        channel = (2 * from_crest * self._count).astype(np.intp)
        self._channel_of_sample = np.minimum(channel, self._count - 1)

        sample_nm = fast.prism.wavelength_nm(fast.sweep.drum(turns))
        channel_nm = np.bincount(self._channel_of_sample, sample_nm) / np.bincount(self._channel_of_sample)
        self.calibration = _carried_over(fast, channel_nm, rig["mirror"]["fast"]["samples_per_point"])

    def within(self, spectral_range: tuple[float, float]) -> Indices:
        """Those channels, by rising wavelength."""
        low_nm, high_nm = spectral_range
        order = np.argsort(self.calibration.wavelengths_nm)
        rising_nm = np.take(self.calibration.wavelengths_nm, order)
        return order[(rising_nm >= low_nm) & (rising_nm <= high_nm)]

    def average(
        self, codes: NDArray[Any], ticks: NDArray[Any], phase: int, settings: Mapping[str, Any]
    ) -> tuple[Floats, Floats, Floats]:
        """Each channel's measured absorbance, its mean time from the gate's opening, and its samples."""
        place_in_turn = (phase + np.arange(len(codes))) % self._samples_per_turn
        channel = self._channel_of_sample[place_in_turn]
        counts = np.bincount(channel, minlength=self._count).astype(np.float64)
        volts = np.bincount(channel, volts_from_codes(codes, settings)) / counts
        time_s = np.bincount(channel, ticks) / counts / settings["tick_hz"]
        return self.calibration.absorbance(volts, settings["gain"]), time_s, counts


def _carried_over(fast: Calibration, wavelengths_nm: Floats, samples_per_point: int) -> Calibration:
    interpolation = fast.interpolation_to(wavelengths_nm)
    # One sample has that many times the variance of a point.
    per_sample = samples_per_point * interpolation
    stray_weights = interpolation @ np.array(fast.stray_weights)
    if stray_weights.any():
        stray_weights /= stray_weights.sum()
    changes = {
        "wavelengths_nm": wavelengths_nm,
        "absorbance_coefficients": interpolation @ np.array(fast.absorbance_coefficients),
        "electronic_variance": per_sample @ np.array(fast.electronic_variance),
        "photon_variance": per_sample @ np.array(fast.photon_variance),
        "stray_share": interpolation @ np.array(fast.stray_share),
        "stray_weights": stray_weights,
    }
    return fast.model_copy(update={name: values.tolist() for name, values in changes.items()})
