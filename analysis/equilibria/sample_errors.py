"""Errors that the residuals of one fit cannot show, put into the intervals of a Result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, stdtrit

from analysis.fitting.intervals import DETERMINED_RATIO
from analysis.fitting.model import Quantity
from analysis.fitting.optimiser import minimise
from analysis.fitting.selection import Trial
from analysis.schema.dataset import Floats

Entry = dict[str, Any]
MAX_GROUPS = 20
# The error of a constant that only noise holds in place, in natural logarithms.
_UNKNOWN_SD = 3.0
# Leaving out a sample that decides alone overstates the error already.
_LEAST_FREEDOM = 2.0


def add_error(entry: Entry, sd: float) -> None:
    """An independent one, in quadrature."""
    value, low, high = entry["value"], entry["low"], entry["high"]
    if not entry["determined"] or entry["method"] == "fixed" or not sd > 0:
        return
    entry["standard_error"] = float(np.hypot(entry["standard_error"], sd))
    if low > 0:
        reach = np.hypot(np.log([value / low, high / value]), min(1.96 * sd / value, 10.0))
        entry["low"], entry["high"] = value / np.exp(reach[0]), value * np.exp(reach[1])
    else:
        reach = np.hypot([value - low, high - value], 1.96 * sd)
        entry["low"], entry["high"] = value - reach[0], value + reach[1]


def include(entry: Entry, low: float, high: float) -> None:
    """Stretch an interval over values that fit as well."""
    if entry["determined"] and entry["method"] != "fixed":
        before = entry["high"] - entry["low"]
        entry["low"], entry["high"] = min(entry["low"], low), max(entry["high"], high)
        entry["standard_error"] *= (entry["high"] - entry["low"]) / before if before > 0 else 1.0


def allow_for_noisy_spectra(trial: Trial, quantities: Sequence[Quantity], entries: dict[str, Entry]) -> None:
    """A species that is not there still fits some noise in every channel, and its constant then looks sharp.

    Of the fit's curvature, the share f that the noise of the fitted spectra makes is known. A direction's
    variance is 1 / (1 - f)^2 times what it seems, and where f is 1 within chance the data says nothing.
    """
    fitted, x = trial.fitted, trial.optimum.x
    problem, projection = fitted.problem, fitted.projection
    if not len(x) or not problem.free or problem.observations.basis is not None:
        return
    variance = min(fitted.reduced_chi2, fitted.white_variance)
    moves = (projection.slopes * problem.observations.weights[:, :, None])[
        ..., problem.free
    ] @ projection.inverse
    moves = (moves - projection.span @ (projection.span.transpose(0, 2, 1) @ moves)).reshape(len(x), -1)
    jacobian = problem.jacobian(projection).reshape(len(x), -1)
    curvatures, axes = np.linalg.eigh(jacobian @ jacobian.T / max(variance, 1e-24))
    errors = axes / np.sqrt(np.maximum(curvatures, _UNKNOWN_SD**-2))
    shares, turned = np.linalg.eigh(errors.T @ moves @ moves.T @ errors * projection.residual.shape[2])
    errors = errors @ turned
    only_noise = shares * (1 + 5 * np.sqrt(2 / len(fitted.study.spectral))) > 1
    factors = np.where(
        only_noise, _UNKNOWN_SD / np.linalg.norm(errors, axis=0), 1 / (1 - shares.clip(0, 0.99))
    )
    loose = []
    for quantity in quantities:
        entry = entries[quantity.name]
        if entry["determined"] and not quantity.fixed:
            along = _gradient(quantity, x) @ errors
            if np.linalg.norm(along * factors) > 1.05 * np.linalg.norm(along):
                loose += _stretch(
                    entry, quantity, x, 1.96 * float(np.linalg.norm(along * factors)), "sandwich"
                )
    if loose:
        fitted.study.warn(
            "not_determined",
            f"The data does not determine {', '.join(loose)}: the model has more spectra than the data shows, "
            "and the spare ones fit noise. Remove a species, or name the colourless ones as silent.",
        )


def allow_for_samples(
    trial: Trial, quantities: Sequence[Quantity], entries: dict[str, Entry], *, always: bool
) -> None:
    """Where whole samples are off, as by pipetting, the intervals come from leaving out each in turn.

    Hundreds of channels then repeat one error, and would pass for hundreds of independent points. In one
    channel the error sits in the few steep points that decide the constant, and the flat ones hide it.
    """
    fitted, x = trial.fitted, trial.optimum.x
    study, seen, misses = fitted.study, fitted.problem.observations, fitted.signal_residual
    rows, assumed = len(misses), min(fitted.reduced_chi2, fitted.white_variance)
    many = len(study.spectral) > 2 and fitted.reduced_chi2 > 4
    louder = np.sum(misses**2, axis=0).max(initial=0.0) > assumed * chdtri(rows, 1e-4)
    if not len(x) or not (always or many or louder):
        return
    groups = np.array_split(np.arange(rows), min(rows, MAX_GROUPS))
    refits = []
    for group in groups:
        kept = ~np.isin(np.arange(rows), group)
        without = replace(seen, values=seen.values * kept[:, None], weights=seen.weights * kept)
        refits.append(minimise(fitted.problem.on(without), x, study.context.deadline).x)
    full = max(len(groups) - len(x) - 1, 1.0)
    widest, excess, loose = 1.0, 1.0, []
    for quantity in quantities:
        entry = entries[quantity.name]
        if entry["determined"] and not quantity.fixed:
            sd = float(np.std([_scaled(quantity, at, x) for at in refits]) * np.sqrt(len(groups) - 1))
            before = entry["widened"]
            freedom = min(full, _deciding_groups(trial, quantity, groups)) if always else full
            loose += _stretch(entry, quantity, x, stdtrit(freedom, 0.975) * sd, "jackknife")
            widest = max(widest, factor := entry["widened"] / before)
            # What comes of having few deciding samples is no sign of a fault in them.
            excess = max(excess, factor * stdtrit(full, 0.975) / stdtrit(freedom, 0.975))
    # With noise alone, leaving out samples often widens an interval a little by chance.
    if excess > (1.2 if many or louder else 1.7):
        study.warn(
            "sample_errors",
            "Whole spectra miss the model by more than their noise, as errors of concentration, pH or baseline "
            f"would cause, or a wrong model. The intervals were widened up to {widest:.3g} times for that.",
        )
    if loose:
        study.warn(
            "not_determined", f"With the errors of whole samples, {', '.join(loose)} is not determined."
        )


def _deciding_groups(trial: Trial, quantity: Quantity, groups: Sequence[NDArray[np.intp]]) -> float:
    """Satterthwaite's degrees of freedom, if the samples that weigh most also err most, as steep ones do."""
    fitted, x = trial.fitted, trial.optimum.x
    jacobian = fitted.problem.jacobian(fitted.projection)
    pull = np.linalg.pinv(jacobian.reshape(len(x), -1)) @ _gradient(quantity, x)
    weights = np.sum(pull.reshape(jacobian.shape[1:]) ** 2, axis=(0, 2))
    shares = np.array([np.sum((weights[group] / max(weights.max(), 1e-300)) ** 2) for group in groups])
    return max(float(shares.sum() ** 2 / max(shares @ shares, 1e-300)), _LEAST_FREEDOM)


def _gradient(quantity: Quantity, x: Floats) -> Floats:
    steps = 1e-5 * np.eye(len(x))
    return np.array([(_scaled(quantity, x + s, x) - _scaled(quantity, x - s, x)) / 2e-5 for s in steps])


def _is_logarithmic(quantity: Quantity, best: Floats) -> bool:
    return quantity.logarithmic and quantity.value(best) > 0


def _scaled(quantity: Quantity, x: Floats, best: Floats) -> float:
    value = quantity.value(x)
    return float(np.log(max(value, 1e-300))) if _is_logarithmic(quantity, best) else value


def _stretch(entry: Entry, quantity: Quantity, best: Floats, half: float, method: str) -> list[str]:
    """To at least that half width on the quantity's scale. Its name, if that leaves it undetermined."""
    logarithmic, before = _is_logarithmic(quantity, best), entry["high"] - entry["low"]
    if not 2 * half < (np.log if logarithmic else np.log10)(DETERMINED_RATIO):
        entry |= {"low": None, "high": None, "determined": False, "method": method}
        return [quantity.name]
    ends = _scaled(quantity, best, best) + np.array([-half, half])
    include(entry, *(np.exp(ends) if logarithmic else ends))
    if (factor := (entry["high"] - entry["low"]) / max(before, 1e-300)) > 1:
        entry |= {"method": method, "widened": entry["widened"] * factor}
    return []
