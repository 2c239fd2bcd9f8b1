"""Straight lines through constants that were fitted apart: against temperature, and against concentration."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import Boltzmann, Planck, R, zero_Celsius

from analysis.fitting.intervals import linear_estimate
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.result.estimate import Estimate
from analysis.schema.result.fit import ActivationParameters


@dataclass(frozen=True)
class _Line:
    """By ordinary least squares, with errors from the scatter. (scipy.stats takes longer to import than a fit.)"""

    slope: float
    intercept: float
    slope_error: float
    intercept_error: float
    degrees_of_freedom: int

    @staticmethod
    def through(x: Floats, y: Floats) -> "_Line":
        centred = x - x.mean()
        spread = float(centred @ centred)
        slope = float(centred @ y / spread)
        intercept = float(y.mean() - slope * x.mean())
        degrees_of_freedom = len(x) - 2
        squares = float(np.sum((y - intercept - slope * x) ** 2))
        variance = squares / degrees_of_freedom if degrees_of_freedom else np.inf
        slope_error = np.sqrt(variance / spread)
        intercept_error = np.sqrt(variance * (1 / len(x) + x.mean() ** 2 / spread))
        return _Line(slope, intercept, slope_error, intercept_error, degrees_of_freedom)

    def estimate(self, value: float, error: float, unit: str, unit_step: float | None = None) -> Estimate:
        return linear_estimate(
            value, {"line_scatter": error}, self.degrees_of_freedom, unit, unit_step=unit_step
        )


def activation_entropy(log_prefactor: float) -> float:
    """In J/(mol K), from the intercept of ln(k/T) against 1/T, with k in 1/s."""
    return float(R * (log_prefactor - np.log(Boltzmann / Planck)))


def activation_parameters(temperatures_c: Floats, rates: Floats, unit: str = "1/s") -> ActivationParameters:
    """Arrhenius: ln k = ln A - Ea/(RT). Eyring: ln(k/T) = ln(kB/h) + dS/R - dH/(RT), with dS only for 1/s."""
    if temperatures_c.shape != rates.shape or temperatures_c.ndim != 1:
        raise InputError("there must be one rate for each temperature")
    if not (np.all(np.isfinite(rates) & (rates > 0)) and np.all(temperatures_c > -zero_Celsius)):
        raise InputError("rates must be above zero, and temperatures above absolute zero")
    if len(np.unique(temperatures_c)) < 2:
        raise InputError("an activation energy needs at least two different temperatures")
    kelvin = temperatures_c + zero_Celsius
    arrhenius = _Line.through(1 / kelvin, np.log(rates))
    eyring = _Line.through(1 / kelvin, np.log(rates / kelvin))
    # What a factor of e in the rate, across the range of temperatures, does to the slope and to the intercept.
    slope_step = float(1 / np.ptp(1 / kelvin))
    intercept_step = float(np.hypot(1, np.mean(1 / kelvin) * slope_step))

    def energy(line: _Line) -> Estimate:
        kj = R / 1000
        return line.estimate(-kj * line.slope, kj * line.slope_error, "kJ/mol", kj * slope_step)

    ln10 = np.log(10)
    log10_a = arrhenius.estimate(
        arrhenius.intercept / ln10,
        arrhenius.intercept_error / ln10,
        f"log10 of {unit}",
        intercept_step / ln10,
    )
    entropy = eyring.estimate(
        activation_entropy(eyring.intercept), R * eyring.intercept_error, "J/(mol K)", R * intercept_step
    )
    return ActivationParameters(
        Ea=energy(arrhenius), log10_A=log10_a, dH=energy(eyring), dS=entropy if unit == "1/s" else None
    )


def line_against_concentration(
    amounts: Floats, rates: Floats, amount_unit: str, time_unit: str
) -> tuple[Estimate, Estimate]:
    """k_obs = slope c + intercept. For binding with one partner in excess these are the on and off rates."""
    line = _Line.through(amounts, rates)
    slope = line.estimate(line.slope, line.slope_error, f"1/({amount_unit} {time_unit})")
    intercept = line.estimate(line.intercept, line.intercept_error, f"1/{time_unit}")
    return slope, intercept
