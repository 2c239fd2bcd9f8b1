"""Straight lines through constants that were fitted apart: against temperature, and against concentration."""

from typing import Any

import numpy as np
from scipy.constants import Boltzmann, Planck, R, zero_Celsius
from scipy.special import stdtrit

from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError


def activation_entropy(log_prefactor: float) -> float:
    """In J/(mol K), from the intercept of ln(k/T) against 1/T, with k in 1/s."""
    return float(R * (log_prefactor - np.log(Boltzmann / Planck)))


def straight_line(x: Floats, y: Floats) -> tuple[tuple[float, float], tuple[float, float], float]:
    """Slope and intercept, each with its standard error from the scatter, and the 95% multiplier."""
    spread = float(np.sum((x - x.mean()) ** 2))
    slope = float((x - x.mean()) @ y / spread)
    intercept = float(y.mean() - slope * x.mean())
    if len(x) < 3:
        return (slope, np.inf), (intercept, np.inf), np.inf
    variance = float(np.sum((y - intercept - slope * x) ** 2)) / (len(x) - 2)
    errors = np.sqrt(variance * np.array([1 / spread, 1 / len(x) + x.mean() ** 2 / spread]))
    return (slope, float(errors[0])), (intercept, float(errors[1])), float(stdtrit(len(x) - 2, 0.975))


def temperature_dependence(temperatures_c: Floats, rates: Floats, unit: str = "1/s") -> dict[str, Any]:
    """Arrhenius's and Eyring's parameters. The entropy is given only for rates in 1/s."""
    if temperatures_c.shape != rates.shape or temperatures_c.ndim != 1:
        raise InputError("there must be one rate for each temperature")
    if not (np.all(np.isfinite(rates) & (rates > 0)) and np.all(temperatures_c > -zero_Celsius)):
        raise InputError("rates must be above zero, and temperatures above absolute zero")
    if len(np.unique(temperatures_c)) < 2:
        raise InputError("an activation energy needs at least two different temperatures")
    kelvin = temperatures_c + zero_Celsius
    slope, intercept, multiplier = straight_line(1 / kelvin, np.log(rates))
    found = {
        "Ea": _estimate(slope, -R / 1000, multiplier, "kJ/mol"),
        "log10_A": _estimate(intercept, 1 / np.log(10), multiplier, f"log10 of {unit}"),
    }
    slope, intercept, _ = straight_line(1 / kelvin, np.log(rates / kelvin))
    found["dH"] = _estimate(slope, -R / 1000, multiplier, "kJ/mol")
    if unit == "1/s":
        entropy = (activation_entropy(intercept[0]), R * intercept[1])
        found["dS"] = _estimate(entropy, 1.0, multiplier, "J/(mol K)")
    return found


def concentration_dependence(
    amounts: Floats, rates: Floats, amount_unit: str, time_unit: str
) -> dict[str, Any]:
    """k_obs = slope c + intercept. For binding with one partner in excess these are the on and off rates."""
    slope, intercept, multiplier = straight_line(amounts, rates)
    return {
        "slope": _estimate(slope, 1.0, multiplier, f"1/({amount_unit} {time_unit})"),
        "intercept": _estimate(intercept, 1.0, multiplier, f"1/{time_unit}"),
    }


def _estimate(found: tuple[float, float], factor: float, multiplier: float, unit: str) -> dict[str, Any]:
    value, error = float(found[0] * factor), float(found[1] * abs(factor))
    closed = bool(np.isfinite(error))
    return {
        "value": value,
        "low": value - multiplier * error if closed else None,
        "high": value + multiplier * error if closed else None,
        "standard_error": error if closed else None,
        "unit": unit,
        "determined": closed and multiplier * error < abs(value),
    }
