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

from analysis.numerics.variances import noise_sd
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.result.calibration import ElectrodeCalibration, ElectrodeScale
from analysis.schema.result.verdict import as_warnings
from analysis.schema.units import MMHG, ZERO_CELSIUS_K
from runstore.raw import RawRun, Segment

OXYGENATION, DEOXYGENATION = 1, -1
OXYGEN_IN_AIR = 0.20946
# A whole number of mains cycles at 50 and at 60 Hz, so that hum cancels.
BLOCK_S = 0.1

_MIN_STEP_READINGS = 12
_BATCHES = 8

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
class StepResponse:
    tau_s: float
    tau_sd_s: float
    onset_s: float
    misfit: float  # the residual beyond noise, as a share of the step: how far from first order it is


def fit_electrode(run: RawRun) -> ElectrodeCalibration:
    """From a calibration run: settled readings under nitrogen and under air, and a step between them."""
    request = run.header["request"]
    zero, span, step = (_recorded(run, label) for label in ("zero", "span", "step"))
    barometric_mmhg = request["barometric_mmhg"] or run.header["rig"]["electrode"]["barometric_mmhg"]
    _, zero_volts = block_means(zero, BLOCK_S)
    _, span_volts = block_means(span, BLOCK_S)
    scale = calibrate_electrode(
        zero_volts, span_volts, barometric_mmhg, request["temperature_c"], span.settings["oxygen_fraction"]
    )
    response = fit_time_constant(*block_means(step, BLOCK_S))

    notices = []
    span_sd = scale.span_sd
    if request["barometric_mmhg"] is None:
        span_sd = float(np.hypot(span_sd, thresholds.WEATHER))
        message = (
            f"The electrode was calibrated with the rig file's usual pressure, {barometric_mmhg:g} mmHg. The "
            f"intervals allow {thresholds.WEATHER:.0%} for the weather; give the day's barometric_mmhg to "
            "narrow them."
        )
        notices.append(Notice("barometric_assumed", message))
    if response.misfit > thresholds.ELECTRODE_MISFIT:
        message = (
            f"The electrode misses a first-order response by {response.misfit:.0%} of its step, so the "
            "correction of its lag is rough. Check the stirring and the membrane, or use a slower ramp."
        )
        notices.append(Notice("electrode_response", message))
    return ElectrodeCalibration(
        run=run.header["id"],
        created=run.header["created"],
        temperature_c=request["temperature_c"],
        barometric_mmhg=barometric_mmhg,
        zero_volts=scale.zero_volts,
        mmhg_per_volt=scale.mmhg_per_volt,
        zero_sd_mmhg=scale.zero_sd_mmhg,
        span_sd=span_sd,
        tau_s=response.tau_s,
        tau_sd_s=response.tau_sd_s,
        warnings=as_warnings(notices),
    )


def block_means(segment: Segment, block_s: float) -> tuple[Floats, Floats]:
    """Times and volts, as means over about that long. Such a filter leaves a time constant as it is."""
    time_s, volts = segment.arrays["electrode_s"], segment.arrays["electrode_volts"]
    spacing_s = float(np.median(np.diff(time_s[:1000])))
    per_block = min(len(time_s), max(1, round(block_s / spacing_s)))
    used = len(time_s) // per_block * per_block
    mean_time_s = time_s[:used].reshape(-1, per_block).mean(axis=1, dtype=np.float64)
    mean_volts = volts[:used].reshape(-1, per_block).mean(axis=1, dtype=np.float64)
    return mean_time_s, mean_volts


def vapour_pressure_mmhg(temperature_c: float) -> float:
    """Of pure water: ln(p / pc) = (Tc / T) sum a (1 - T / Tc)^n."""
    if not -5 <= temperature_c <= 100:
        raise InputError(f"the cell must be between -5 and 100 degrees Celsius, not {temperature_c:g}")
    reduced = (temperature_c + ZERO_CELSIUS_K) / _CRITICAL_K
    exponent = sum(factor * (1 - reduced) ** power for factor, power in _SATURATION_TERMS) / reduced
    return float(_CRITICAL_KPA * np.exp(exponent) * MMHG["kpa"])


def calibrate_electrode(
    nitrogen_volts: ArrayLike,
    air_volts: ArrayLike,
    barometric_mmhg: float,
    temperature_c: float,
    oxygen_fraction: float = OXYGEN_IN_AIR,
) -> ElectrodeScale:
    """From settled readings under nitrogen, and under air or another gas of that dry oxygen fraction.

    The gas is saturated with water, so its pO2 = oxygen_fraction (barometric pressure - vapour pressure).
    """
    if not 300 <= barometric_mmhg <= 1000:
        raise InputError(f"the barometric pressure must be in mmHg, 300 to 1000, not {barometric_mmhg:g}")
    if not 0 < oxygen_fraction <= 1:
        raise InputError(f"the oxygen fraction must be above 0 and at most 1, not {oxygen_fraction:g}")
    span_mmhg = oxygen_fraction * (barometric_mmhg - vapour_pressure_mmhg(temperature_c))
    if span_mmhg <= 0:
        raise InputError(f"water boils at {temperature_c:g} degrees Celsius and {barometric_mmhg:g} mmHg")

    zero = _readings(nitrogen_volts, "under nitrogen")
    air = _readings(air_volts, "under air")
    span_volts = float(air.mean() - zero.mean())
    if abs(span_volts) <= thresholds.ELECTRODE_SIGNAL_TO_NOISE * max(zero.std(), air.std()):
        raise InputError(
            f"the electrode reads {zero.mean():.4g} V under nitrogen and {air.mean():.4g} V under air, which "
            "its noise or drift hides; check the membrane, the polarising voltage and the gas"
        )
    relative_zero_sd = _standard_error_of_mean(zero) / abs(span_volts)
    relative_air_sd = _standard_error_of_mean(air) / abs(span_volts)
    return ElectrodeScale(
        zero_volts=float(zero.mean()),
        mmhg_per_volt=span_mmhg / span_volts,
        zero_sd_mmhg=relative_zero_sd * span_mmhg,
        span_sd=float(np.hypot(relative_zero_sd, relative_air_sd)),
    )


def fit_time_constant(times_s: ArrayLike, readings: ArrayLike) -> StepResponse:
    """Fit y = a + b exp(-max(t - onset, 0) / tau) to the response to one abrupt step, in any unit.

    a and b are solved for at each ln(tau) and onset (variable projection). The variance of ln(tau) is
    s^2 (J'J)^-1 times (1 + r) / (1 - r), the variance inflation of AR(1) residuals whose lag-1
    autocorrelation is r (Bartlett 1935).
    """
    from scipy.optimize import least_squares

    times = _readings(times_s, "of time")
    values = _readings(readings, "of the step")
    if len(times) != len(values) or len(times) < _MIN_STEP_READINGS or (np.diff(times) <= 0).any():
        raise InputError(
            f"a step needs at least {_MIN_STEP_READINGS} readings, each with its own time, in order"
        )
    origin_s = times[0]
    times = times - origin_s
    spacing_s = float(np.median(np.diff(times)))
    length_s = float(times[-1])

    def residuals_at(parameters: Floats) -> Floats:
        log_tau, onset = parameters
        decay = np.exp(-np.maximum(times - onset, 0.0) / np.exp(log_tau))
        decay -= decay.mean()
        fitted = decay * (decay @ values) / max(decay @ decay, 1e-300)
        return np.asarray(values - values.mean() - fitted)

    log_taus = np.log(np.geomspace(spacing_s, length_s, 12))
    onsets = np.linspace(0, 0.8 * length_s, 17)
    starts = [np.array([log_tau, onset]) for log_tau in log_taus for onset in onsets]
    start = min(starts, key=lambda parameters: np.sum(residuals_at(parameters) ** 2))
    lower = [np.log(spacing_s / 10), -spacing_s]
    upper = [np.log(100 * length_s), length_s]
    solution = least_squares(residuals_at, start, bounds=(lower, upper), gtol=None)
    tau_s = float(np.exp(solution.x[0]))
    onset_s = float(solution.x[1])
    residuals = solution.fun

    height = float(np.ptp(values - residuals))
    noise = float(noise_sd(values, order=1))
    if height <= thresholds.ELECTRODE_SIGNAL_TO_NOISE * min(noise, residuals.std()) or np.ptp(values) == 0:
        raise InputError("the electrode's readings show no step above their noise")
    if tau_s < spacing_s:
        raise InputError(
            f"the step is over within one reading ({spacing_s:.3g} s); read the electrode faster"
        )
    followed_s = length_s - onset_s
    if followed_s < thresholds.ELECTRODE_SETTLED * tau_s:
        raise InputError(f"the electrode had not settled after {followed_s:.3g} s; record for longer")

    sum_of_squares = float(residuals @ residuals)
    variance = sum_of_squares / (len(times) - 4)
    autocorrelation = residuals[1:] @ residuals[:-1] / max(sum_of_squares, 1e-300)
    autocorrelation = float(np.clip(autocorrelation, 0, 0.999))
    covariance = np.linalg.pinv(solution.jac.T @ solution.jac) * variance
    log_tau_variance = covariance[0, 0] * (1 + autocorrelation) / (1 - autocorrelation)
    return StepResponse(
        tau_s=tau_s,
        tau_sd_s=tau_s * float(np.sqrt(log_tau_variance)),
        onset_s=float(origin_s + onset_s),
        misfit=float(np.sqrt(variance * autocorrelation) / height),
    )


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
    response: StepResponse | ElectrodeCalibration | None = None,
    scale: ElectrodeScale | None = None,
) -> xr.Dataset:
    """`trace` is the electrode's times and pO2 all through the run."""
    grid = ("po2", "spectral")
    dataset = xr.Dataset(
        {"data": (grid, np.asarray(absorbance))},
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
        dataset["point_time"] = (grid, np.asarray(point_time), {"units": "s"})
    if variance is not None:
        dataset["variance"] = (grid, np.asarray(variance))
    if trace is not None:
        trace_s, trace_po2 = trace
        dataset.coords["electrode_time"] = ("electrode_time", np.asarray(trace_s), {"units": "s"})
        dataset["electrode_po2"] = ("electrode_time", np.asarray(trace_po2), {"units": "mmHg"})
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


def _standard_error_of_mean(readings: Floats) -> float:
    """By the method of batch means, so that drift counts as well as noise."""
    batches = np.array_split(readings, min(len(readings), _BATCHES))
    if len(batches) == 1:
        return 0.0
    means = [batch.mean() for batch in batches]
    return float(np.std(means, ddof=1) / np.sqrt(len(means)))


def _recorded(run: RawRun, label: str) -> Segment:
    segment = run.segment(label)
    if segment is None or len(segment.arrays.get("electrode_s", ())) < 2:
        raise InputError(f"the electrode's calibration {run.header['id']} lacks its {label} readings")
    return segment
