"""A rate constant against temperature: ln k = ln k_ref - E/R (1/T - 1/T_ref), and by Eyring also + ln(T / T_ref)."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import R, zero_Celsius

from analysis.fitting.model import Parameter, Quantity
from analysis.kinetics.trends import activation_entropy
from analysis.schema.dataset import Floats

MAX_ENERGY_KJ = 600.0


@dataclass(frozen=True)
class TemperatureLaw:
    is_eyring: bool
    reference_c: float

    def per_kj(self, celsius: Floats) -> Floats:
        """The slope of ln k by the energy."""
        return np.asarray(-1000 / R * (1 / (celsius + zero_Celsius) - 1 / (self.reference_c + zero_Celsius)))

    def without_energy(self, celsius: Floats) -> Floats:
        """What ln k gains even if the energy is zero."""
        return np.asarray(
            self.is_eyring * np.log((celsius + zero_Celsius) / (self.reference_c + zero_Celsius))
        )

    def per_kelvin(self, celsius: float, energy_kj: float) -> float:
        """The slope of ln k by the temperature."""
        kelvin = celsius + zero_Celsius
        return float(1000 * energy_kj / (R * kelvin**2) + self.is_eyring / kelvin)

    def energy_of(self, constant: str, celsius: Floats) -> Parameter:
        """A step of 1 is the energy that changes the rate by a factor of e over the range of temperatures."""
        scale = float(1 / np.ptp(self.per_kj(celsius)))
        name = f"{'dH' if self.is_eyring else 'Ea'}_{constant}"
        return Parameter(name, "kJ/mol", -MAX_ENERGY_KJ / scale, MAX_ENERGY_KJ / scale, False, scale)

    def prefactor_of(self, rate: Parameter, energy: Parameter, place: int) -> list[Quantity]:
        """`place` is that of the rate constant among the parameters, and the energy's is the next."""
        if self.is_eyring and rate.unit != "1/s":
            return []
        name, unit = f"log10_A_{rate.name}", f"log10 of {rate.unit}"
        if self.is_eyring:
            name, unit = f"dS_{rate.name}", "J/(mol K)"
        return [Quantity(name, unit, _Prefactor(self, energy, place), logarithmic=False)]


@dataclass(frozen=True)
class _Prefactor:
    law: TemperatureLaw
    energy: Parameter
    place: int

    def __call__(self, x: Floats) -> float:
        kelvin = self.law.reference_c + zero_Celsius
        log_prefactor = x[self.place] + 1000 * self.energy.value(x[self.place + 1]) / (R * kelvin)
        if self.law.is_eyring:
            return activation_entropy(float(log_prefactor - np.log(kelvin)))
        return float(log_prefactor / np.log(10))
