"""Stray light: visible light that the prism scatters into every channel, and that hides absorbance.

With s the stray share of a channel's light and S the part of it that the sample lets through,
the measured transmittance is (1 - s) T + s S.
"""

import numpy as np

from analysis.schema import thresholds
from analysis.schema.dataset import Floats


def stray_transmission(absorbance: Floats, weights: Floats) -> Floats:
    """S, from the visible part of the same spectra. A saturated channel lets nothing through."""
    return np.asarray(np.nan_to_num(10.0**-absorbance) @ weights)


def with_stray_light(absorbance: Floats, share: Floats, transmission: Floats | float) -> Floats:
    return np.asarray(-np.log10((1 - share) * 10.0**-absorbance + share * transmission))


def without_stray_light(measured: Floats, share: Floats, transmission: Floats) -> tuple[Floats, Floats]:
    """The true absorbance, and the factor by which the correction magnifies noise.

    This is Cochran's A = log10((1 - 10^-Af) / (10^-A - 10^-Ac)) taken against the solvent, with Ac
    predicted, so that no second shot has to be spent behind the cut-off filter.
    """
    seen = 10.0**-measured
    direct = seen - share * transmission
    is_measurable = direct > (1 - thresholds.MAX_STRAY_LIGHT) * seen
    direct = np.where(is_measurable, direct, np.nan)
    return -np.log10(direct / (1 - share)), seen / direct
