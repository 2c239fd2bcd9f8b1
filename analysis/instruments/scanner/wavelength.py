"""The wavelength scale: mirror angle to drum setting by a sine, and drum to wavenumber by a polynomial."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from analysis.instruments.scanner.polynomial import choose_polynomial
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError


@dataclass(frozen=True)
class Sweep:
    """drum = half_width sin(2 pi (turns + phase)) + center"""

    half_width: float
    center: float
    phase: float

    def drum(self, turns: Floats) -> Floats:
        return np.asarray(self.half_width * np.sin(2 * np.pi * (turns + self.phase)) + self.center)


def fit_sweep(turns: Floats, drum: Floats) -> Sweep:
    """Least squares. As a sum of a sine and a cosine the fit is linear, and needs no start."""
    if len(np.unique(turns)) < 4:
        raise InputError(f"a wavelength scale needs at least 4 different peaks, not {len(np.unique(turns))}")
    angle = 2 * np.pi * turns
    design = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
    sine, cosine, center = np.linalg.lstsq(design, drum)[0]
    return Sweep(float(np.hypot(sine, cosine)), float(center), float(np.arctan2(cosine, sine) / (2 * np.pi)))


@dataclass(frozen=True)
class Prism:
    wavenumber: Polynomial  # of the drum setting, in 1/cm

    @classmethod
    def from_table(cls, drum: Floats, wavenumber_per_cm: Floats) -> "Prism":
        if len(np.unique(drum)) < 3 or wavenumber_per_cm.min() <= 0:
            raise InputError("the drum table needs at least 3 different settings, with positive wavenumbers")
        return cls(choose_polynomial(drum, wavenumber_per_cm))

    def wavelength_nm(self, drum: Floats) -> Floats:
        wavenumber = self.wavenumber(drum)
        if np.min(wavenumber) <= 0:
            raise InputError("the sweep reaches so far beyond the drum table that it gives no wavelength")
        return np.asarray(1e7 / wavenumber)

    def drum(self, wavelength_nm: Floats) -> Floats:
        low, high = self.wavenumber.domain
        grid = np.linspace(low - 0.15 * (high - low), high + 0.15 * (high - low), 5001)
        wavenumber = self.wavenumber(grid)
        order = np.argsort(wavenumber)
        return np.asarray(np.interp(1e7 / wavelength_nm, wavenumber[order], grid[order]))


def channel_turns(channels: int, samples_per_point: int, samples_per_turn: int) -> Floats:
    """The mirror's angle at the middle of each channel, in turns from the scan pulse."""
    return (np.arange(channels) * samples_per_point + (samples_per_point - 1) / 2) / samples_per_turn
