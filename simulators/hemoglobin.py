"""The sample of an oxygen run: hemoglobin that binds by Adair's scheme, and slowly oxidises."""

from functools import cache
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.optimize import brentq

from simulators.sample import Floats

# The customary maxima of human hemoglobin in nm, with heights in 1/(mM cm) per heme. They lie within 15% of
# Prahl's table, and for methemoglobin above 450 nm of Zijlstra's spectrum. The widths are made up.
_PEAKS = {
    "deoxy": ((430, 133.0, 32), (555, 12.5, 50)),
    "oxy": ((276, 34.4, 45), (344, 27.0, 65), (415, 125.0, 32), (541, 13.8, 28), (577, 14.6, 18)),
    "met": ((405, 179.0, 24), (500, 10.0, 62), (631, 4.4, 36)),
}
# Made-up broad bands and shoulders that fill the valleys between those maxima.
_FILLERS = {
    "deoxy": ((275, 30.0, 50), (365, 30.0, 80), (490, 2.6, 110), (590, 3.4, 28), (625, 0.9, 70)),
    "oxy": ((460, 7.0, 90), (555, 2.0, 50)),
    "met": ((275, 31.0, 50), (360, 28.0, 80), (445, 9.0, 50), (542, 3.2, 36), (580, 3.2, 48)),
}

_Constant = Annotated[float, Field(ge=0, le=1e12)]


class Hemoglobin(BaseModel):
    """What is in the stirred 1 cm cell, and how fast the gas and the electrode follow."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    heme_um: float = Field(default=60.0, gt=0, le=1000)
    adair: tuple[_Constant, _Constant, _Constant, Annotated[float, Field(ge=1e-12, le=1e12)]] = Field(
        default=(0.048, 9.4e-4, 1.04e-4, 4.85e-5), description="a1 to a4, for pO2 in mmHg"
    )
    oxidation_per_s: float = Field(default=1e-5, ge=0, le=0.01)
    met_fraction: float = Field(default=0.01, ge=0, lt=1, description="At the start")
    exchange_s: float = Field(default=20.0, ge=1, le=300, description="Between the gas and plain buffer")
    electrode_tau_s: float = Field(default=5.0, ge=0.1, le=120)

    def binding(self, po2: float) -> tuple[float, float]:
        """Saturation, and its slope per mmHg."""
        a1, a2, a3, a4 = self.adair
        total = 1 + po2 * (a1 + po2 * (a2 + po2 * (a3 + po2 * a4)))
        first = a1 + po2 * (2 * a2 + po2 * (3 * a3 + po2 * 4 * a4))
        second = a1 + po2 * (4 * a2 + po2 * (9 * a3 + po2 * 16 * a4))
        return po2 * first / total / 4, (second / total - po2 * (first / total) ** 2) / 4

    def truth(self) -> dict[str, float]:
        p50 = float(np.exp(brentq(lambda x: self.binding(float(np.exp(x)))[0] - 0.5, -70, 70)))
        return {"P50": p50, "hill_n": 4 * p50 * self.binding(p50)[1]}


def absorptivity(wavelength_nm: Floats) -> Floats:
    """Absorbance per micromolar of heme: wavelengths by deoxy, oxy and met."""
    grid_nm, table = _table()
    return np.column_stack([np.interp(wavelength_nm, grid_nm, spectrum) for spectrum in table])


@cache
def _table() -> tuple[Floats, list[Floats]]:
    grid_nm = np.arange(220.0, 900.0, 0.02)
    spectra = []
    for name, peaks in _PEAKS.items():
        centers_nm, heights, _ = np.array(peaks).T
        filling = np.array(_FILLERS[name])
        # Bands overlap, so their own heights are those with which the sum meets the published ones.
        left = heights - _bands(centers_nm, filling) @ filling[:, 1]
        own = np.linalg.solve(_bands(centers_nm, np.array(peaks)), left)
        spectra.append(
            1e-3 * (_bands(grid_nm, np.array(peaks)) @ own + _bands(grid_nm, filling) @ filling[:, 1])
        )
    return grid_nm, spectra


def _bands(wavelength_nm: Floats, bands: Floats) -> Floats:
    return np.asarray(0.5 ** ((2 * (wavelength_nm[:, None] - bands[:, 0]) / bands[:, 2]) ** 2))
