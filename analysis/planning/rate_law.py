"""The steady-state rate law: integrated, fitted to initial rates, and solved for the four constants."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from analysis.fitting.intervals import linear_estimate
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError


def log_remaining(lag: float, saturation: float, progress: Floats) -> Floats:
    """The w <= 0 for which lag w + saturation (exp(w) - 1) = -progress.

    This is Lambert's W in a form that cannot overflow, and that also holds for a negative saturation.
    The left side rises and bends one way only, so Newton's method needs no safeguard.
    """
    w = np.zeros_like(progress)
    for _ in range(200):
        step = (lag * w + saturation * np.expm1(w) + progress) / (lag + saturation * np.exp(w))
        w = w - step
        if np.all(np.abs(step) <= 1e-13 * np.abs(w)):
            break
    return w


def substrate_left(
    times_s: Floats, substrate: float, forward: tuple[float, float], reverse: tuple[float, float]
) -> Floats:
    """Solves dS/dt = -(Vf S/Kf - Vr P/Kr) / (1 + S/Kf + P/Kr) with S + P constant. Each pair is V and K."""
    there, back = forward[0] / forward[1], reverse[0] / reverse[1]
    at_rest = substrate * back / (there + back)
    lag = 1 + at_rest / forward[1] + (substrate - at_rest) / reverse[1]
    saturation = (substrate - at_rest) * (1 / forward[1] - 1 / reverse[1])
    return at_rest + (substrate - at_rest) * np.exp(log_remaining(lag, saturation, (there + back) * times_s))


def fit_rates(substrate: Floats, rates: Floats) -> dict[str, Any]:
    """Least squares on v = Vmax S / (Km + S) itself: the reciprocal plots would distort the noise."""
    if substrate.shape != rates.shape:
        raise InputError("there must be one rate for each concentration")
    if substrate.min() < 0 or len(np.unique(substrate[substrate > 0])) < 2 or len(rates) < 3:
        raise InputError("Vmax and Km need three rates or more, at two or more concentrations above zero")

    def at(log_km: float) -> tuple[float, float]:
        shape = substrate / (np.exp(log_km) + substrate)
        vmax = float(shape @ rates / (shape @ shape))
        return float(np.sum((rates - vmax * shape) ** 2)), vmax

    grid = np.linspace(np.log(substrate[substrate > 0].min()) - 12, np.log(substrate.max()) + 12, 200)
    best = int(np.clip(np.argmin([at(point)[0] for point in grid]), 1, len(grid) - 2))
    bounds = grid[[best - 1, best + 1]]
    log_km = minimize_scalar(lambda point: at(point)[0], bounds=bounds, options={"xatol": 1e-10}).x
    (cost, vmax), km = at(log_km), float(np.exp(log_km))
    if vmax <= 0:
        raise InputError("the rates must be above zero; give the substrate's loss as a positive rate")
    fitted, degrees_of_freedom = vmax * substrate / (km + substrate), len(rates) - 2
    _, sizes, turn = np.linalg.svd(np.column_stack([fitted, -fitted * km / (km + substrate)]), False)
    # Exact rates that never bend must still leave Km open.
    variance = max(cost / degrees_of_freedom, (1e-5 * fitted.max()) ** 2)
    covariance = variance * (turn.T / np.maximum(sizes, 1e-14 * sizes[0]) ** 2) @ turn
    return {
        "Vmax": _estimate(vmax, covariance[0, 0], degrees_of_freedom),
        "Km": _estimate(km, covariance[1, 1], degrees_of_freedom),
        "log_covariance": covariance,
        "freedom": degrees_of_freedom,
    }


def four_constants(enzyme: float, forward: Mapping[str, Any], reverse: Mapping[str, Any]) -> dict[str, Any]:
    """k2 = Vf/E0, k1r = Vr/E0, k1 = (Vf + Vr)/(E0 Kf) and k2r = (Vf + Vr)/(E0 Kr)."""
    (vf, kf), (vr, kr) = limits_of(forward, "forward"), limits_of(reverse, "reverse")
    share = vf / (vf + vr)
    # Each value, and the slopes of its logarithm by those of Vf, Kf, Vr and Kr.
    found: dict[str, tuple[float, list[float]]] = {
        "k1": ((vf + vr) / (enzyme * kf), [share, -1, 1 - share, 0]),
        "k1r": (vr / enzyme, [0, 0, 1, 0]),
        "k2": (vf / enzyme, [1, 0, 0, 0]),
        "k2r": ((vf + vr) / (enzyme * kr), [share, 0, 1 - share, -1]),
        "Keq": (vf * kr / (vr * kf), [1, -1, -1, 1]),
    }
    if not all("log_covariance" in study for study in (forward, reverse)):
        return {name: _estimate(value, np.inf, 1) for name, (value, _) in found.items()}
    constants = {}
    for name, (value, slopes) in found.items():
        halves = zip(np.reshape(slopes, (2, 2)), (forward, reverse), strict=True)
        parts = np.array([half @ np.array(study["log_covariance"]) @ half for half, study in halves])
        # Welch and Satterthwaite's degrees of freedom for a sum of two estimated variances.
        degrees_of_freedom = parts.sum() ** 2 / np.sum(parts**2 / [forward["freedom"], reverse["freedom"]])
        constants[name] = _estimate(value, float(parts.sum()), float(degrees_of_freedom))
    return constants


def limits_of(study: Mapping[str, Any], what: str) -> tuple[float, float]:
    """Vmax and Km, whether they are plain numbers or estimates."""
    try:
        given = [study[key] for key in ("Vmax", "Km")]
        vmax, km = (float(each["value"] if isinstance(each, Mapping) else each) for each in given)
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(f'{what} must be given as {{"Vmax": number, "Km": number}}') from None
    if not (1e-100 < vmax < 1e100 and 1e-100 < km < 1e100):
        raise InputError(f"{what}: Vmax and Km must be finite and above zero")
    return vmax, km


def _estimate(value: float, log_variance: float, degrees_of_freedom: float) -> dict[str, Any]:
    error = value * float(np.sqrt(log_variance))
    return linear_estimate(value, {"noise": error}, degrees_of_freedom, "", logarithmic=True).to_document()
