"""How the searched parameters give each experiment's rate constants and initial concentrations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.constants import R, zero_Celsius

from analysis.fitting.model import Parameter, Quantity
from analysis.kinetics.trends import activation_entropy
from analysis.measurement.sampling import origin_of
from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.errors import InputError
from analysis.schema.expressions import Expression, Powers, parse_expression, unit_text
from analysis.schema.mechanism import Mechanism
from analysis.schema.recipe.kinetics import KineticsSettings

# The concentration unit when none is known: the first species at the moment of mixing.
RELATIVE_UNIT = "c0"


@dataclass(frozen=True)
class Scales:
    """The sizes that the experiments span, which bound and start the search."""

    shortest_s: float
    longest_s: float
    least: float  # concentration
    most: float

    @classmethod
    def of(cls, experiments: Sequence[Experiment], initials: Sequence[dict[str, float]]) -> "Scales":
        times = np.concatenate([e.values - origin_of(e) for e in experiments])
        if not (times > 0).any():
            raise InputError("no time lies after zero, the moment of mixing, so no rate can be fitted")
        amounts = [amount for initial in initials for amount in initial.values() if amount > 0] or [1.0]
        first, steps = float(times[times > 0].min()), np.diff(np.unique(times))
        # A record that starts late may still show faster steps, as far as their exponentials can be computed.
        shortest = float(np.clip(steps.min(initial=first), first / 8, first))
        return cls(shortest, float(times.max()), min(amounts), max(amounts))


class Constants:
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
    ) -> None:
        self.mechanism, self.settings = mechanism, settings
        self.scales = Scales.of(experiments, initials)
        self.names = [*mechanism.constants, *(f"{name}_0" for name in mechanism.species)]
        self.relative = not any(initials)
        self.parameters: list[Parameter] = []
        # For each parameter: which of `names` it sets, or None for an activation energy.
        self.targets: list[int | None] = []
        self._temperatures = [experiment.conditions.temperature_c for experiment in experiments]
        self._time_unit = "time unit" if experiments[0].unit == UNKNOWN_UNIT else "s"
        self._amount_unit = RELATIVE_UNIT if self.relative else concentration_unit
        self._count = len(experiments)
        # One more row than there are experiments: the last stands for the reference temperature.
        self._offsets = np.full((self._count + 1, len(self.names)), -np.inf)
        self._columns: list[Floats] = []
        self._suffixes: dict[str, list[str]] = {}
        self._ties = {self.names.index(name): parse_expression(text) for name, text in settings.tied.items()}
        self._add_rates()
        self._add_initials(initials)
        self._slopes = np.array(self._columns).reshape(-1, *self._offsets.shape).transpose(1, 0, 2)

    def of_experiment(self, x: Floats, number: int) -> tuple[Floats, Floats]:
        """The constants then the initial concentrations, and the engine's direction for each parameter."""
        slopes = self._slopes[number].copy()
        values = np.exp(self._offsets[number] + x @ slopes)
        for place, expression in self._ties.items():
            known = dict(zip(self.names, values, strict=True))
            values[place] = expression.value(known)
            for name in expression.names if values[place] > 0 else ():
                nudged = [expression.value(known | {name: known[name] * (1 + d)}) for d in (1e-6, -1e-6)]
                slopes[:, place] += (
                    (nudged[0] - nudged[1]) / 2e-6 / values[place] * slopes[:, self.names.index(name)]
                )
        count = len(self.mechanism.reactions)
        slopes[:, count:] *= values[count:]
        return values, slopes

    def quantities(self) -> list[Quantity]:
        """All to be reported that is not itself a parameter."""
        settings, units = self.settings, {name: self._powers(name) for name in self.names}
        found = [
            Quantity(name, unit_text(units[name]), partial(_constant, value), fixed=True)
            for name, value in settings.fixed.items()
        ]
        expressions: dict[str, Expression] = {}
        suffixes = dict(self._suffixes)
        for name, text in (settings.tied | settings.derived).items():
            expression = expressions[name] = parse_expression(text)
            units.setdefault(name, expression.powers(units))
            varying = [suffixes[used] for used in sorted(expression.names) if used in suffixes]
            rows = {"": self._count}
            if varying:
                suffixes[name] = max(varying, key=lambda group: len(set(group)))
                rows = {suffix: suffixes[name].index(suffix) for suffix in suffixes[name]}
            for suffix, row in rows.items():
                value = partial(self._derived, dict(expressions), name, row)
                found.append(Quantity(name + suffix, unit_text(units[name]), value))
        return found + self._law_quantities()

    def _derived(self, expressions: dict[str, Expression], name: str, row: int, x: Floats) -> float:
        known = dict(zip(self.names, self.of_experiment(x, row)[0], strict=True))
        for earlier, expression in expressions.items():
            known[earlier] = expression.value(known)
        return float(known[name])

    def _powers(self, name: str) -> Powers:
        place = self.names.index(name)
        if place >= len(self.mechanism.reactions):
            return {self._amount_unit: 1.0}
        powers = {self._amount_unit: 1 - self.mechanism.reactions[place].order, self._time_unit: -1.0}
        return {base: power for base, power in powers.items() if power}

    def _add(self, parameter: Parameter, place: int, rows: Floats, *, sets_it: bool = True) -> None:
        column = np.zeros_like(self._offsets)
        column[:, place] = rows
        self._offsets[rows != 0, place] = np.nan_to_num(self._offsets[rows != 0, place], neginf=0.0)
        self.parameters.append(parameter)
        self.targets.append(place if sets_it else None)
        self._columns.append(column)

    def _add_for_groups(self, place: int, suffixes: list[str], low: float, high: float) -> None:
        name = self.names[place]
        if name in self.settings.start:
            start = np.log(self.settings.start[name])
            low, high = min(low, start - 7), max(high, start + 7)
        for suffix in dict.fromkeys(suffixes):
            rows = np.array([other == suffix for other in (*suffixes, suffixes[0])], dtype=np.float64)
            self._add(Parameter(name + suffix, unit_text(self._powers(name)), low, high), place, rows)
        if any(suffixes):
            self._suffixes[name] = suffixes

    def _add_rates(self) -> None:
        settings, scales = self.settings, self.scales
        shared = [""] * self._count
        by_temperature = shared
        if len(set(self._temperatures)) > 1 or settings.temperature_law:
            if None in self._temperatures or len(set(self._temperatures)) < 2:
                raise InputError(
                    "to compare temperatures, every experiment needs temperature_c, and not all alike"
                )
            by_temperature = [f"_{celsius:g}C" for celsius in self._temperatures]
        linear = self.mechanism.is_first_order
        irreversible = not any(name.endswith("r") for name in self.mechanism.constants)
        for place, reaction in enumerate(self.mechanism.reactions):
            name = reaction.constant
            if name in settings.fixed:
                self._offsets[:, place] = np.log(settings.fixed[name]) if settings.fixed[name] else -np.inf
            if name in settings.fixed or name in settings.tied:
                continue
            per_amount = np.log([scales.least, scales.most]) * (1 - reaction.order)
            # A lone step that is over long before the first point only spoils the arithmetic.
            fastest = (
                30 if linear and irreversible else 1e5 * scales.most / scales.least
            ) / scales.shortest_s
            low, high = np.log(1e-4 / scales.longest_s) + per_amount.min(), np.log(fastest) + per_amount.max()
            if name in settings.per_run:
                self._add_for_groups(place, [f"_{n + 1}" for n in range(self._count)], low, high)
            elif settings.temperature_law is None:
                self._add_for_groups(place, by_temperature, low, high)
            else:
                self._add_for_groups(place, shared, low - 20, high + 20)
                self._add_law(place)

    def _add_law(self, place: int) -> None:
        """ln k = ln k_ref - E/R (1/T - 1/T_ref), and by Eyring also + ln(T / T_ref)."""
        kelvin = (
            np.array([*self._temperatures, self.settings.reference_temperature_c], dtype=float) + zero_Celsius
        )
        per_kj = -1000 / R * (1 / kelvin - 1 / kelvin[-1])
        scale = float(1 / np.ptp(per_kj))
        eyring = self.settings.temperature_law == "eyring"
        name = f"{'dH' if eyring else 'Ea'}_{self.names[place]}"
        self._add(
            Parameter(name, "kJ/mol", -600 / scale, 600 / scale, False, scale),
            place,
            per_kj * scale,
            sets_it=False,
        )
        if eyring:
            self._offsets[:, place] += np.log(kelvin / kelvin[-1])

    def _law_quantities(self) -> list[Quantity]:
        found = []
        for energy in (i for i, target in enumerate(self.targets) if target is None):
            rate = self.parameters[energy - 1]
            value = partial(self._prefactor, energy)
            if self.settings.temperature_law == "arrhenius":
                found.append(Quantity(f"log10_A_{rate.name}", f"log10 of {rate.unit}", value, False))
            elif rate.unit == "1/s":
                found.append(Quantity(f"dS_{rate.name}", "J/(mol K)", value, False))
        return found

    def _prefactor(self, energy: int, x: Floats) -> float:
        kelvin = self.settings.reference_temperature_c + zero_Celsius
        log_prefactor = x[energy - 1] + 1000 * self.parameters[energy].value(x[energy]) / (R * kelvin)
        if self.settings.temperature_law == "arrhenius":
            return float(log_prefactor / np.log(10))
        return activation_entropy(float(log_prefactor - np.log(kelvin)))

    def _add_initials(self, initials: Sequence[dict[str, float]]) -> None:
        mechanism, first = self.mechanism, len(self.mechanism.reactions)
        if not self.relative and not all(initials):
            raise InputError("some experiments give initial concentrations and some do not; give all or none")
        linear = mechanism.is_first_order
        # The first of them that absorbs is the unit of concentration.
        needed = sorted(starting_species(mechanism), key=lambda name: name in self.settings.silent)
        low, high = np.log(self.scales.least) - 12, np.log(self.scales.most) + 9
        for place, name in enumerate(mechanism.species, first):
            given = [initial.get(name, 0.0) for initial in (*initials, initials[0])]
            unknown = self.relative and name in needed
            if f"{name}_0" in self.settings.start or (unknown and not linear and name != needed[0]):
                self._add_for_groups(place, [""] * self._count, low, high)
            elif unknown:
                self._offsets[:, place] = 0.0
                if name == needed[0] and self.settings.shared_spectra:
                    # Experiments that share spectra may still have been at different concentrations.
                    for number in range(1, self._count):
                        scale = Parameter(f"{name}_0_{number + 1}", RELATIVE_UNIT, low, high)
                        self._add(scale, place, np.eye(self._count + 1)[number])
            else:
                with np.errstate(divide="ignore"):
                    self._offsets[:, place] = np.log(given)
                if len(set(given)) > 1:
                    self._suffixes[f"{name}_0"] = [f"_{n + 1}" for n in range(self._count)]
        if np.isneginf(self._offsets[:-1, first:]).all() and all(r.orders for r in mechanism.reactions):
            raise InputError("every initial concentration is zero, so nothing reacts")


def starting_species(mechanism: Mechanism) -> list[str]:
    """Those that must be there at the start for every step to run, in the order written."""
    needed: list[str] = []
    present: set[str] = set()
    for reaction in mechanism.reactions:
        needed += [name for name in reaction.orders if name not in present]
        present |= {*reaction.orders, *reaction.changes}
    return needed


def _constant(value: float, _: Floats) -> float:
    return value
