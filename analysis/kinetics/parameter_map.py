"""How the searched parameters give each experiment's rate constants and initial concentrations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.constants import R, zero_Celsius

from analysis.fitting.constants import derived_value
from analysis.fitting.model import Parameter, Quantity
from analysis.kinetics.trends import activation_entropy
from analysis.measurement.time_zero import time_zero_of
from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.errors import InputError
from analysis.schema.expressions import Expression, Powers, parse_expression, unit_text
from analysis.schema.mechanism import Mechanism, Reaction
from analysis.schema.recipe.kinetics import KineticsSettings

# The concentration unit when none is known: the first species at the moment of mixing.
RELATIVE_UNIT = "c0"
MAX_ENERGY_KJ = 600.0
# In natural logarithms: how far the search may go from a starting value, or from the range that the data
# spans when a constant is given at a temperature that was not measured.
_AROUND_START, _AT_REFERENCE_TEMPERATURE = 7.0, 20.0


@dataclass(frozen=True)
class Scales:
    """The sizes that the experiments span, which bound and start the search."""

    shortest_s: float
    longest_s: float
    least: float  # concentration
    most: float

    @classmethod
    def of(cls, experiments: Sequence[Experiment], initials: Sequence[dict[str, float]]) -> "Scales":
        times = np.concatenate([experiment.values - time_zero_of(experiment) for experiment in experiments])
        if not (times > 0).any():
            raise InputError("no time lies after zero, the moment of mixing, so no rate can be fitted")
        amounts = [amount for initial in initials for amount in initial.values() if amount > 0] or [1.0]
        first = float(times[times > 0].min())
        spacing = np.diff(np.unique(times)).min(initial=first)
        # A record that starts late may still show faster steps, as far as their exponentials can be computed.
        shortest = float(max(spacing, first / 8))
        return cls(shortest, float(times.max()), min(amounts), max(amounts))


@dataclass(frozen=True)
class SearchLimits:
    """Bounds that are tighter than those which the data itself sets."""

    fastest_rate: float = np.inf
    initial_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by species


class ParameterMap:
    """The logarithm of every rate constant and initial concentration is linear in the parameters.

    Tied constants are then worked out from the others.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        settings: KineticsSettings,
        experiments: Sequence[Experiment],
        initials: Sequence[dict[str, float]],
        concentration_unit: str,
        limits: SearchLimits,
    ) -> None:
        self.mechanism, self.settings = mechanism, settings
        self.scales = Scales.of(experiments, initials)
        self.names = [*mechanism.constants, *(f"{name}_0" for name in mechanism.species)]
        self.relative = not any(initials)
        self.parameters: list[Parameter] = []
        # For each parameter: which of `names` it sets, or None for an activation energy.
        self.targets: list[int | None] = []
        self._limits = limits
        self._temperatures = [experiment.conditions.temperature_c for experiment in experiments]
        self._time_unit = "time unit" if experiments[0].unit == UNKNOWN_UNIT else "s"
        self._amount_unit = RELATIVE_UNIT if self.relative else concentration_unit
        self._count = len(experiments)
        # One more row than there are experiments: the last stands for the reference temperature.
        self._offsets = np.full((self._count + 1, len(self.names)), -np.inf)
        self._columns: list[Floats] = []
        self._suffixes: dict[str, list[str]] = {}  # for names that differ between experiments, such as k1_25C
        self._ties = {self.names.index(name): parse_expression(text) for name, text in settings.tied.items()}
        self._add_rates()
        self._add_initials(initials)
        self._slopes = np.array(self._columns).reshape(-1, *self._offsets.shape).transpose(1, 0, 2)

    @property
    def rate_places(self) -> list[int]:
        """Of the parameters that are logarithms of rate constants."""
        reactions = len(self.mechanism.reactions)
        return [
            place for place, target in enumerate(self.targets) if target is not None and target < reactions
        ]

    def of_experiment(self, x: Floats, number: int) -> tuple[Floats, Floats]:
        """The constants then the initial concentrations, and the engine's direction for each parameter."""
        slopes = self._slopes[number].copy()
        values = np.exp(self._offsets[number] + x @ slopes)
        for place, expression in self._ties.items():
            known = dict(zip(self.names, values, strict=True))
            values[place] = expression.value(known)
            for name in expression.names if values[place] > 0 else ():
                above = expression.value(known | {name: known[name] * (1 + 1e-6)})
                below = expression.value(known | {name: known[name] * (1 - 1e-6)})
                elasticity = (above - below) / 2e-6 / values[place]
                slopes[:, place] += elasticity * slopes[:, self.names.index(name)]
        # The engine takes changes of the initial concentrations themselves, not of their logarithms.
        reactions = len(self.mechanism.reactions)
        slopes[:, reactions:] *= values[reactions:]
        return values, slopes

    def quantities(self) -> list[Quantity]:
        """All to be reported that is not itself a parameter."""
        units = {name: self._powers(name) for name in self.names}
        found = [
            Quantity.given(name, unit_text(units[name]), value) for name, value in self.settings.fixed.items()
        ]
        expressions: dict[str, Expression] = {}
        suffixes = dict(self._suffixes)
        positive = set(self.names)
        for name, text in (self.settings.tied | self.settings.derived).items():
            expression = expressions[name] = parse_expression(text)
            units.setdefault(name, expression.powers(units))
            if expression.is_positive(positive):
                positive.add(name)
            # It differs between experiments as the most varied of the names in it does.
            row_of_suffix = {"": self._count}
            if varying := [suffixes[used] for used in sorted(expression.names) if used in suffixes]:
                suffixes[name] = max(varying, key=lambda group: len(set(group)))
                row_of_suffix = {suffix: suffixes[name].index(suffix) for suffix in suffixes[name]}
            for suffix, row in row_of_suffix.items():
                value = partial(derived_value, name, dict(expressions), partial(self._named_values, row))
                found.append(Quantity(name + suffix, unit_text(units[name]), value, name in positive))
        return found + self._law_quantities()

    def _named_values(self, row: int, x: Floats) -> dict[str, float]:
        values, _ = self.of_experiment(x, row)
        return dict(zip(self.names, values, strict=True))

    def _powers(self, name: str) -> Powers:
        place = self.names.index(name)
        if place >= len(self.mechanism.reactions):
            return {self._amount_unit: 1.0}
        powers = {self._amount_unit: 1 - self.mechanism.reactions[place].order, self._time_unit: -1.0}
        return {base: power for base, power in powers.items() if power}

    def _add(self, parameter: Parameter, place: int, rows: Floats, *, sets_it: bool = True) -> None:
        """`rows` is the slope of that name's logarithm by the parameter, in each experiment."""
        column = np.zeros_like(self._offsets)
        column[:, place] = rows
        self._offsets[rows != 0, place] = np.nan_to_num(self._offsets[rows != 0, place], neginf=0.0)
        self.parameters.append(parameter)
        self.targets.append(place if sets_it else None)
        self._columns.append(column)

    def _add_for_groups(self, place: int, suffixes: list[str], low: float, high: float) -> None:
        """One parameter for each different suffix, shared by the experiments that have it."""
        name = self.names[place]
        if name in self.settings.start:
            start = np.log(self.settings.start[name])
            low, high = min(low, start - _AROUND_START), max(high, start + _AROUND_START)
        for suffix in dict.fromkeys(suffixes):
            rows = np.array([other == suffix for other in (*suffixes, suffixes[0])], dtype=np.float64)
            self._add(Parameter(name + suffix, unit_text(self._powers(name)), low, high), place, rows)
        if any(suffixes):
            self._suffixes[name] = suffixes

    def _add_rates(self) -> None:
        settings = self.settings
        shared = by_temperature = [""] * self._count
        if len(set(self._temperatures)) > 1 or settings.temperature_law:
            if None in self._temperatures or len(set(self._temperatures)) < 2:
                raise InputError(
                    "to compare temperatures, every experiment needs temperature_c, and not all alike"
                )
            by_temperature = [f"_{celsius:g}C" for celsius in self._temperatures]
        for place, reaction in enumerate(self.mechanism.reactions):
            name = reaction.constant
            if settings.fixed.get(name):
                self._offsets[:, place] = np.log(settings.fixed[name])
            if name in settings.fixed or name in settings.tied:
                continue
            low, high = self._rate_bounds(reaction)
            if name in settings.per_run:
                self._add_for_groups(place, [f"_{n + 1}" for n in range(self._count)], low, high)
            elif settings.temperature_law is None:
                self._add_for_groups(place, by_temperature, low, high)
            else:
                self._add_for_groups(
                    place, shared, low - _AT_REFERENCE_TEMPERATURE, high + _AT_REFERENCE_TEMPERATURE
                )
                self._add_law(place)

    def _rate_bounds(self, reaction: Reaction) -> tuple[float, float]:
        """In natural logarithms: from far too slow to show in the record, to far too fast."""
        scales, mechanism = self.scales, self.mechanism
        fastest = 1e5 * scales.most / scales.least / scales.shortest_s
        if mechanism.is_first_order and mechanism.step_count == len(mechanism.reactions):
            # An irreversible step that is over long before the first point only spoils the arithmetic.
            fastest = 30 / scales.shortest_s
        per_amount = np.log([scales.least, scales.most]) * (1 - reaction.order)
        low = np.log(1e-4 / scales.longest_s) + per_amount.min()
        high = np.log(fastest) + per_amount.max()
        return low, max(min(high, np.log(self._limits.fastest_rate)), low + 1)

    def _add_law(self, place: int) -> None:
        """ln k = ln k_ref - E/R (1/T - 1/T_ref), and by Eyring also + ln(T / T_ref)."""
        celsius = np.array([*self._temperatures, self.settings.reference_temperature_c], dtype=float)
        kelvin = celsius + zero_Celsius
        per_kj = -1000 / R * (1 / kelvin - 1 / kelvin[-1])
        # A step of 1 is the energy that changes the rate by a factor of e over the range of temperatures.
        scale = float(1 / np.ptp(per_kj))
        eyring = self.settings.temperature_law == "eyring"
        name = f"{'dH' if eyring else 'Ea'}_{self.names[place]}"
        limit = MAX_ENERGY_KJ / scale
        energy = Parameter(name, "kJ/mol", -limit, limit, logarithmic=False, scale=scale)
        self._add(energy, place, per_kj * scale, sets_it=False)
        if eyring:
            self._offsets[:, place] += np.log(kelvin / kelvin[-1])

    def _law_quantities(self) -> list[Quantity]:
        found = []
        for energy in (i for i, target in enumerate(self.targets) if target is None):
            rate = self.parameters[energy - 1]
            value = partial(self._prefactor, energy)
            if self.settings.temperature_law == "arrhenius":
                found.append(
                    Quantity(f"log10_A_{rate.name}", f"log10 of {rate.unit}", value, logarithmic=False)
                )
            elif rate.unit == "1/s":
                found.append(Quantity(f"dS_{rate.name}", "J/(mol K)", value, logarithmic=False))
        return found

    def _prefactor(self, energy: int, x: Floats) -> float:
        """`energy` is the place of an activation energy. That of its rate constant is the one before."""
        kelvin = self.settings.reference_temperature_c + zero_Celsius
        log_prefactor = x[energy - 1] + 1000 * self.parameters[energy].value(x[energy]) / (R * kelvin)
        if self.settings.temperature_law == "arrhenius":
            return float(log_prefactor / np.log(10))
        return activation_entropy(float(log_prefactor - np.log(kelvin)))

    def _add_initials(self, initials: Sequence[dict[str, float]]) -> None:
        mechanism, first = self.mechanism, len(self.mechanism.reactions)
        if not self.relative and not all(initials):
            raise InputError("some experiments give initial concentrations and some do not; give all or none")
        # The first of them that absorbs is the unit of concentration.
        needed = sorted(starting_species(mechanism), key=lambda name: name in self.settings.silent)
        for place, name in enumerate(mechanism.species, first):
            unknown = self.relative and name in needed
            is_unit = unknown and name == needed[0]
            # In a first-order network an amount only scales a spectrum, and so cannot be found.
            is_partner = unknown and not is_unit and not mechanism.is_first_order
            if is_partner or f"{name}_0" in self.settings.start:
                self._add_for_groups(place, [""] * self._count, *self._amount_bounds(name))
            elif unknown:
                self._offsets[:, place] = 0.0
                # Experiments that share spectra may still have been at different concentrations.
                for number in range(1, self._count) if is_unit and self.settings.shared_spectra else ():
                    amount = Parameter(f"{name}_0_{number + 1}", RELATIVE_UNIT, *self._amount_bounds(name))
                    self._add(amount, place, np.eye(self._count + 1)[number])
            else:
                given = [initial.get(name, 0.0) for initial in (*initials, initials[0])]
                with np.errstate(divide="ignore"):
                    self._offsets[:, place] = np.log(given)
                if len(set(given)) > 1:
                    self._suffixes[f"{name}_0"] = [f"_{n + 1}" for n in range(self._count)]
        nothing_mixed = np.isneginf(self._offsets[:-1, first:]).all()
        if nothing_mixed and all(reaction.orders for reaction in mechanism.reactions):
            raise InputError("every initial concentration is zero, so nothing reacts")

    def _amount_bounds(self, species: str) -> tuple[float, float]:
        if species in self._limits.initial_ranges:
            low, high = np.log(self._limits.initial_ranges[species])
            return low, high
        return np.log(self.scales.least) - 12, np.log(self.scales.most) + 9


def starting_species(mechanism: Mechanism) -> list[str]:
    """Those that must be there at the start for every step to run, in the order written."""
    needed: list[str] = []
    present: set[str] = set()
    for reaction in mechanism.reactions:
        needed += [name for name in reaction.orders if name not in present]
        present |= {*reaction.orders, *reaction.changes}
    return needed
