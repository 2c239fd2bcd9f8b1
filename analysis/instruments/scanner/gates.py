"""From the samples of one gate to a spectrum, with the mirror's forward and backward sweeps together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from analysis.instruments.scanner.calibration import Calibration
from analysis.instruments.scanner.wavelength import Prism, Sweep
from analysis.schema.dataset import Floats

_FULL_SCALE = np.iinfo(np.int16).max


class GateChannels:
    """A channel is a stretch of the sweep, which the mirror passes twice in each turn.

    The rig is calibrated on the fast sweep's channels. `calibration` is that, carried over to these finer
    ones by wavelength, with the variance of a single sample.
    """

    def __init__(self, fast: Calibration, rig: Mapping[str, Any]) -> None:
        slow = rig["mirror"]["slow"]
        self._per_turn, self._count = (
            slow["samples_per_turn"],
            slow["samples_per_turn"] // 2 // slow["samples_per_point"],
        )
        sweep = Sweep(**fast.sweep)
        turns = np.arange(self._per_turn) / self._per_turn
        from_the_end = np.abs((turns + sweep.phase - 0.25 + 0.5) % 1 - 0.5)
        self._channel = np.minimum((2 * from_the_end * self._count).astype(np.intp), self._count - 1)
        prism = Prism(Polynomial(fast.prism_coefficients, domain=fast.prism_domain))
        nm = np.bincount(self._channel, prism.wavelength_nm(sweep.drum(turns))) / np.bincount(self._channel)

        order = np.argsort(fast.wavelengths_nm)
        known_nm = np.take(fast.wavelengths_nm, order)
        shares = np.column_stack([np.interp(nm, known_nm, row[order]) for row in np.eye(len(order))])
        per_point = rig["mirror"]["fast"]["samples_per_point"]
        factors = {"absorbance_coefficients": 1, "stray_share": 1, "stray_weights": 1}
        factors |= {"electronic_variance": per_point, "photon_variance": per_point}
        lists = {name: factor * shares @ np.array(getattr(fast, name)) for name, factor in factors.items()}
        lists["stray_weights"] /= lists["stray_weights"].sum() or 1.0
        update = {name: values.tolist() for name, values in lists.items()} | {"wavelengths_nm": nm.tolist()}
        self.calibration = fast.model_copy(update=update)

    def within(self, spectral_range: tuple[float, float]) -> NDArray[np.intp]:
        """Those channels, by rising wavelength."""
        nm = np.array(self.calibration.wavelengths_nm)
        order = np.argsort(nm)
        return order[(nm[order] >= spectral_range[0]) & (nm[order] <= spectral_range[1])]

    def average(
        self, codes: NDArray[Any], ticks: NDArray[Any], phase: int, settings: Mapping[str, Any]
    ) -> tuple[Floats, Floats, Floats]:
        """Each channel's measured absorbance, its mean time from the gate's opening, and its samples."""
        channel = self._channel[(phase + np.arange(len(codes))) % self._per_turn]
        values = codes.astype(np.float64)
        values[np.abs(values) >= _FULL_SCALE] = np.nan
        counts = np.bincount(channel, minlength=self._count).astype(np.float64)
        volts = np.bincount(channel, polyval(values, settings["volts_from_code"])) / counts
        time_s = np.bincount(channel, ticks) / counts / settings["tick_hz"]
        return self.calibration.absorbance(volts, settings["gain"]), time_s, counts
