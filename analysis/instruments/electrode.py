"""The Dataset of an oxygen run, and the two calibrations of the electrode that it rests on.

    data(po2, spectral)            absorbance, one row for each gate, in the order of measurement
    po2(po2)                       mmHg, as the electrode read it: the mean over the gate, lag not corrected
    time(po2)                      s, the middle of each gate; rising, from any origin
    po2_sd(po2)                    mmHg, the random error of that mean
    direction(po2)                 1 while the gas oxygenates, -1 while it deoxygenates, 0 for neither
    point_time(po2, spectral)      s, on the same clock: the mean time of each point's scans
    variance(po2, spectral)        of each point
    electrode_po2(electrode_time)  mmHg against s: the electrode all through the run, as means of about 0.5 s

    attrs: electrode_tau_s         the electrode's time constant
           electrode_tau_sd_s      its standard error
           po2_zero_sd             mmHg, the standard error of the calibration's zero
           po2_span_sd             the same of its span, as a fraction

Only `data` and `po2` are needed. The lag is corrected if there are `time` and a time constant, with the
slope of `electrode_po2`, or else of `po2` itself. Without `direction`, the turns of pO2 give it.
`oxygen_dataset` builds all this from arrays.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

OXYGENATION, DEOXYGENATION = 1, -1
OXYGEN_IN_AIR = 0.20946
MMHG_PER_KPA = 760 / 101.325
# A span or a step must be this many times the noise of one reading.
CLEAR = 10.0

# Wagner and Pruss, J. Phys. Chem. Ref. Data 22 (1993) 783: coefficient and power of 1 - T/Tc.
_SATURATION_TERMS = (
    (-7.85951783, 1.0),
    (1.84408259, 1.5),
    (-11.7866497, 3.0),
    (22.6807411, 3.5),
    (-15.9618719, 4.0),
    (1.80122502, 7.5),
)
_CRITICAL_K, _CRITICAL_KPA = 647.096, 22064.0


@dataclass(frozen=True)
class ElectrodeScale:
    zero_volts: float
    mmhg_per_volt: float
    zero_sd_mmhg: float = 0.0
    span_sd: float = 0.0  # as a fraction

    def po2(self, volts: ArrayLike) -> Floats:
        return (np.asarray(volts, dtype=np.float64) - self.zero_volts) * self.mmhg_per_volt


@dataclass(frozen=True)
class StepResponse:
    tau_s: float
    tau_sd_s: float
    onset_s: float
    misfit: float  # the residual beyond noise, as a share of the step: how far from first order it is


def vapour_pressure_mmhg(temperature_c: float) -> float:
    """Of pure water."""
    if not -5 <= temperature_c <= 100:
        raise InputError(f"the cell must be between -5 and 100 degrees Celsius, not {temperature_c:g}")
    reduced = (temperature_c + 273.15) / _CRITICAL_K
    exponent = sum(factor * (1 - reduced) ** power for factor, power in _SATURATION_TERMS) / reduced
    return float(_CRITICAL_KPA * np.exp(exponent) * MMHG_PER_KPA)


def calibrate_electrode(
    nitrogen_volts: ArrayLike,
    air_volts: ArrayLike,
    barometric_mmhg: float,
    temperature_c: float,
    oxygen_fraction: float = OXYGEN_IN_AIR,
) -> ElectrodeScale:
    """From settled readings under nitrogen, and under air or another gas of that dry oxygen fraction."""
    if not 300 <= barometric_mmhg <= 1000:
        raise InputError(f"the barometric pressure must be in mmHg, 300 to 1000, not {barometric_mmhg:g}")
    if not 0 < oxygen_fraction <= 1:
        raise InputError(f"the oxygen fraction must be above 0 and at most 1, not {oxygen_fraction:g}")
    span_mmhg = oxygen_fraction * (barometric_mmhg - vapour_pressure_mmhg(temperature_c))
    if span_mmhg <= 0:
        raise InputError(f"water boils at {temperature_c:g} degrees Celsius and {barometric_mmhg:g} mmHg")
    zero, air = _readings(nitrogen_volts, "under nitrogen"), _readings(air_volts, "under air")
    span = float(air.mean() - zero.mean())
    if abs(span) <= CLEAR * max(zero.std(), air.std()):
        raise InputError(
            f"the electrode reads {zero.mean():.4g} V under nitrogen and {air.mean():.4g} V under air, which "
            "its noise or drift hides; check the membrane, the polarising voltage and the gas"
        )
    zero_sd, air_sd = _error_of_mean(zero) / abs(span), _error_of_mean(air) / abs(span)
    return ElectrodeScale(
        float(zero.mean()), span_mmhg / span, zero_sd * span_mmhg, float(np.hypot(zero_sd, air_sd))
    )


def fit_time_constant(times_s: ArrayLike, readings: ArrayLike) -> StepResponse:
    """Of a first-order response to one abrupt step, in any unit. The moment of the step is fitted too."""
    from scipy.optimize import least_squares

    times, values = _readings(times_s, "of time"), _readings(readings, "of the step")
    if len(times) != len(values) or len(times) < 12 or (np.diff(times) <= 0).any():
        raise InputError("a step needs at least 12 readings, each with its own time, in order")
    origin, times = times[0], times - times[0]
    noise = float(np.median(np.abs(np.diff(values))) / 0.954)

    def misses(x: Floats) -> Floats:
        left = np.exp(-np.maximum(times - x[1], 0.0) / np.exp(x[0]))
        left -= left.mean()
        return np.asarray(values - values.mean() - left * (left @ values) / max(left @ left, 1e-300))

    spacing, length = float(np.median(np.diff(times))), float(times[-1])
    taus, onsets = np.log(np.geomspace(spacing, length, 12)), np.linspace(0, 0.8 * length, 17)
    start = min((np.array([t, o]) for t in taus for o in onsets), key=lambda x: np.sum(misses(x) ** 2))
    bounds = ([np.log(spacing / 10), -spacing], [np.log(100 * length), length])
    found = least_squares(misses, start, bounds=bounds, gtol=None)
    tau_s, onset_s = float(np.exp(found.x[0])), float(found.x[1])
    step = float(np.ptp(values - found.fun))
    if step <= CLEAR * min(noise, found.fun.std()) or np.ptp(values) == 0:
        raise InputError("the electrode's readings show no step above their noise")
    if tau_s < spacing:
        raise InputError(f"the step is over within one reading ({spacing:.3g} s); read the electrode faster")
    if length - onset_s < 3 * tau_s:
        raise InputError(f"the electrode had not settled after {length - onset_s:.3g} s; record for longer")
    variance = float(found.fun @ found.fun) / (len(times) - 4)
    # Neighbouring residuals that are alike count for fewer independent readings.
    alike = float(np.clip(found.fun[1:] @ found.fun[:-1] / max(found.fun @ found.fun, 1e-300), 0, 0.999))
    log_variance = np.linalg.pinv(found.jac.T @ found.jac)[0, 0] * variance * (1 + alike) / (1 - alike)
    misfit = float(np.sqrt(variance * alike) / step)
    return StepResponse(tau_s, tau_s * float(np.sqrt(log_variance)), float(origin + onset_s), misfit)


def oxygen_dataset(
    absorbance: ArrayLike,
    wavelengths_nm: ArrayLike,
    po2: ArrayLike,
    times_s: ArrayLike,
    *,
    po2_sd: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    point_time: ArrayLike | None = None,
    variance: ArrayLike | None = None,
    trace: tuple[ArrayLike, ArrayLike] | None = None,
    response: StepResponse | None = None,
    scale: ElectrodeScale | None = None,
) -> xr.Dataset:
    """`trace` is the electrode's times and pO2 all through the run."""
    both = ("po2", "spectral")
    dataset = xr.Dataset(
        {"data": (both, np.asarray(absorbance))},
        {
            "po2": ("po2", np.asarray(po2), {"units": "mmHg"}),
            "spectral": ("spectral", np.asarray(wavelengths_nm), {"units": "nm"}),
            "time": ("po2", np.asarray(times_s), {"units": "s"}),
        },
    )
    if po2_sd is not None:
        dataset["po2_sd"] = ("po2", np.asarray(po2_sd), {"units": "mmHg"})
    if direction is not None:
        dataset["direction"] = ("po2", np.asarray(direction, dtype=np.int8))
    if point_time is not None:
        dataset["point_time"] = (both, np.asarray(point_time), {"units": "s"})
    if variance is not None:
        dataset["variance"] = (both, np.asarray(variance))
    if trace is not None:
        dataset.coords["electrode_time"] = ("electrode_time", np.asarray(trace[0]), {"units": "s"})
        dataset["electrode_po2"] = ("electrode_time", np.asarray(trace[1]), {"units": "mmHg"})
    if response is not None:
        dataset.attrs |= {"electrode_tau_s": response.tau_s, "electrode_tau_sd_s": response.tau_sd_s}
    if scale is not None:
        dataset.attrs |= {"po2_zero_sd": scale.zero_sd_mmhg, "po2_span_sd": scale.span_sd}
    return dataset


def _readings(values: ArrayLike, what: str) -> Floats:
    readings = np.asarray(values, dtype=np.float64).ravel()
    if not len(readings) or not np.isfinite(readings).all():
        raise InputError(f"the electrode's readings {what} are missing or not finite")
    return readings


def _error_of_mean(readings: Floats) -> float:
    """From the means of a few stretches, so that drift counts as well as noise."""
    means = [part.mean() for part in np.array_split(readings, min(len(readings), 8))]
    return float(np.std(means, ddof=1) / np.sqrt(len(means))) if len(means) > 1 else 0.0
