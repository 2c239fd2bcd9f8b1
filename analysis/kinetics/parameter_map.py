"""How the searched parameters give each experiment's rate constants and initial concentrations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from analysis.fitting.constants import derived_value
from analysis.fitting.model import Parameter, Quantity
from analysis.kinetics.formulas import free_parameter, with_slopes
from analysis.kinetics.scales import Scales, SearchLimits
from analysis.kinetics.temperature_law import TemperatureLaw
from analysis.measurement.model import Key
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.joining import sharing_channels
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.expressions import Expression, Powers, parse_expression, unit_text
from analysis.schema.mechanism import Mechanism, Reaction
from analysis.schema.recipe.kinetics import TEMPERATURE, KineticsSettings

# The concentration unit when none is known: the first species at the moment of mixing.
RELATIVE_UNIT = "c0"
_TEMPERATURE_ERROR: Key = ("temperature", "")
# In natural logarithms: how far the search may go from a starting value, or from the range that the data
# spans when a constant is given at a temperature that was not measured.
_AROUND_START, _AT_REFERENCE_TEMPERATURE = 7.0, 20.0


class ParameterMap:
    """Its `names` are the rate constants, the initial concentrations, and then whatever else the formulas use.

    Each of them, or its logarithm, is linear in the parameters. Tied constants are then worked out from the others.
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
        self.relative = not any(initials)
        self.signal = None if settings.signal is None else parse_expression(settings.signal)
        self.parameters: list[Parameter] = []
        # For each parameter: which of `names` it sets, or None for an activation energy.
        self.targets: list[int | None] = []
        self.uncertain_in_loading: list[Key] = []
        self._limits = limits
        self._temperatures = [experiment.conditions.temperature_c for experiment in experiments]
        self._time_unit = next(each.time_unit for each in experiments if each.axis == "time")
        self._amount_unit = RELATIVE_UNIT if self.relative else concentration_unit
        self._count = len(experiments)
        # An amount shows only against an earlier experiment on the same wavelengths.
        self._comparable = sorted(number for group in sharing_channels(experiments) for number in group[1:])
        self._law = TemperatureLaw(settings.temperature_law == "eyring", settings.reference_temperature_c)

        self.names = [*mechanism.constants, *(f"{name}_0" for name in mechanism.species)]
        self._for_engine = len(self.names)
        conditions = _named_conditions(settings, experiments)
        self.names += dict.fromkeys([*settings.formula_names(mechanism), *conditions])
        self._is_logarithm = np.arange(len(self.names)) < self._for_engine
        # One more row than there are experiments: the last stands for the reference temperature.
        self._offsets = np.tile(np.where(self._is_logarithm, -np.inf, 0.0), (self._count + 1, 1))
        self._columns: list[Floats] = []
        self._suffixes: dict[str, list[str]] = {}  # for names that differ between experiments, such as k1_25C
        self._ties = {self.names.index(name): parse_expression(text) for name, text in settings.tied.items()}
        self._add_rates()
        self._add_initials(initials)
        if settings.tied or settings.derived or settings.signal is not None:
            self._add_formula_names(experiments, conditions)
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
        values, slopes = self.all_of_experiment(x, number, {}, [])
        return values[: self._for_engine], slopes[:, : self._for_engine]

    def all_of_experiment(
        self, x: Floats, number: int, errors: Mapping[Key, float], keys: Sequence[Key]
    ) -> tuple[Floats, Floats]:
        """The value of each name under those errors of the loading, and its slopes by the parameters, then by `keys`.

        The slopes of a rate constant are those of its logarithm, as the engine takes them.
        """
        x = x[: len(self.parameters)]
        slopes = np.vstack([self._slopes[number], np.zeros((len(keys), len(self.names)))])
        values = self._offsets[number] + x @ self._slopes[number]
        for key in self.uncertain_in_loading if errors or keys else ():
            direction = self._direction_of(key, x, number)
            if key in errors:
                values += direction * (errors[key] if key == _TEMPERATURE_ERROR else np.log(errors[key]))
            if key in keys:
                slopes[len(x) + keys.index(key)] = direction
        values[self._is_logarithm] = np.exp(values[self._is_logarithm])

        steps = len(self.mechanism.reactions)
        factors = np.where(self._is_logarithm, values, 1.0)
        if self._ties:
            layers = dict(zip(self.names, np.vstack([values, slopes * factors]).T, strict=True))
            for place, expression in self._ties.items():
                tied = with_slopes(expression, layers)
                values[place] = tied[0]
                slopes[:, place] = tied[1:] / tied[0] if tied[0] > 0 else 0.0
        slopes[:, steps:] *= factors[steps:]
        return values, slopes

    def _direction_of(self, key: Key, x: Floats, number: int) -> Floats:
        """What a kelvin more, or a factor of e in a concentration, adds to each name or to its logarithm."""
        name = TEMPERATURE if key == _TEMPERATURE_ERROR else f"{key[1]}_0"
        direction = np.array([each == name for each in self.names], dtype=float)
        for place in self._energy_places if key == _TEMPERATURE_ERROR else ():
            energy_kj = self.parameters[place].value(x[place])
            direction[self.targets[place - 1]] = self._law.per_kelvin(
                self._temperatures[number] or 0.0, energy_kj
            )
        return direction

    @property
    def _energy_places(self) -> list[int]:
        """Each activation energy follows its rate constant."""
        return [place for place, target in enumerate(self.targets) if target is None]

    def quantities(self, customary: Mapping[str, str] | None = None) -> list[Quantity]:
        """All to be reported that is not itself a parameter. The user's names go before the `customary` ones."""
        taken = {*self.names, *self.settings.derived}
        formulas = self.settings.tied | self.settings.derived
        formulas |= {name: text for name, text in (customary or {}).items() if name not in taken}
        units = {name: self._powers(name) for name in self.names}
        found = [
            Quantity.given(name, unit_text(units[name]), value) for name, value in self.settings.fixed.items()
        ]
        expressions: dict[str, Expression] = {}
        suffixes = dict(self._suffixes)
        positive = {name for name, is_so in zip(self.names, self._is_logarithm, strict=True) if is_so}
        for own, (name, _) in self._per_run_names().items():
            units[own] = units.get(name)
            positive |= {own} if name in positive or name in self.settings.tied else set()
        for name, text in formulas.items():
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
        for place in self._energy_places:
            found += self._law.prefactor_of(self.parameters[place - 1], self.parameters[place], place - 1)
        return found

    def _per_run_names(self) -> dict[str, tuple[str, int]]:
        """Such as k1_2 and k1_25C: the name that each stands for, and in which experiment."""
        own = {
            name: [f"_{n + 1}" for n in range(self._count)] for name in self.settings.tied
        } | self._suffixes
        return {
            name + suffix: (name, row)
            for name, suffixes in own.items()
            for row, suffix in enumerate(suffixes)
        }

    def _named_values(self, row: int, x: Floats) -> dict[str, float]:
        values = dict(zip(self.names, self.all_of_experiment(x, row, {}, [])[0], strict=True))
        for own, (name, number) in self._used_per_run_names.items():
            values[own] = self.all_of_experiment(x, number, {}, [])[0][self.names.index(name)]
        return values

    @cached_property
    def _used_per_run_names(self) -> dict[str, tuple[str, int]]:
        used = _names_in(self.settings.derived.values())
        return {own: meaning for own, meaning in self._per_run_names().items() if own in used}

    def _powers(self, name: str) -> Powers:
        place = self.names.index(name)
        if place >= self._for_engine:
            return None
        if place >= len(self.mechanism.reactions):
            return {self._amount_unit: 1.0}
        powers = {self._amount_unit: 1 - self.mechanism.reactions[place].order, self._time_unit: -1.0}
        return {base: power for base, power in powers.items() if power}

    def _add(self, parameter: Parameter, place: int, rows: Floats, *, sets_it: bool = True) -> None:
        """`rows` is the slope of that name, or of its logarithm, by the parameter, in each experiment."""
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
        self._add_copies(Parameter(name, unit_text(self._powers(name)), low, high), suffixes)

    def _add_copies(self, parameter: Parameter, suffixes: list[str]) -> None:
        for suffix in dict.fromkeys(suffixes):
            rows = np.array([other == suffix for other in (*suffixes, suffixes[0])]) * parameter.scale
            self._add(
                replace(parameter, name=parameter.name + suffix), self.names.index(parameter.name), rows
            )
        if any(suffixes):
            self._suffixes[parameter.name] = suffixes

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
        celsius = np.array([*self._temperatures, self.settings.reference_temperature_c], dtype=float)
        energy = self._law.energy_of(self.names[place], celsius)
        self._add(energy, place, self._law.per_kj(celsius) * energy.scale, sets_it=False)
        self._offsets[:, place] += self._law.without_energy(celsius)
        if _TEMPERATURE_ERROR not in self.uncertain_in_loading:
            self.uncertain_in_loading.append(_TEMPERATURE_ERROR)

    def _add_formula_names(
        self, experiments: Sequence[Experiment], conditions: Mapping[str, list[float]]
    ) -> None:
        """Named conditions, and the free and fixed parameters of the formulas."""
        settings, each_run = self.settings, [f"_{n + 1}" for n in range(self._count)]
        for name, values in conditions.items():
            self._offsets[:, self.names.index(name)] = [*values, values[0]]
            if len(set(values)) > 1:
                self._suffixes[name] = each_run
        if (
            TEMPERATURE in _names_in(settings.tied.values())
            and _TEMPERATURE_ERROR not in self.uncertain_in_loading
        ):
            self.uncertain_in_loading.append(_TEMPERATURE_ERROR)
        own = [name for name in self.names[self._for_engine :] if name not in conditions]
        self._suffixes |= {name: each_run for name in own if name in settings.per_run}
        try:
            settings.check_formulas(
                [experiment.conditions for experiment in experiments], self._per_run_names()
            )
        except ValueError as error:
            raise InputError(f"kinetics: {error}") from None

        rough = (
            dict.fromkeys([*self.mechanism.species, *self.names], self.scales.most)
            | settings.start
            | settings.fixed
        )
        guesses = {
            name: np.broadcast_to(value, self._count) for name, value in (rough | dict(conditions)).items()
        }
        signal_size = max(float(np.nanmax(np.abs(each.data), initial=0.0)) for each in experiments) or 1.0
        for name in own:
            place = self.names.index(name)
            if name in settings.fixed:
                self._offsets[:, place] = settings.fixed[name]
                continue
            # A response must be able to grow to what the scarcest species needs, and an exponent must stay tame.
            is_response = self.signal is not None and name not in self.signal.exponents
            amounts = dict.fromkeys(
                self.mechanism.species if is_response else (), np.full(self._count, self.scales.least)
            )
            parameter = free_parameter(
                name, guesses | amounts, list(self._ties.values()), self.signal, signal_size
            )
            self._is_logarithm[place] = parameter.logarithmic
            self._add_copies(parameter, each_run if name in settings.per_run else [""] * self._count)

    def _add_initials(self, initials: Sequence[dict[str, float]]) -> None:
        mechanism, first = self.mechanism, len(self.mechanism.reactions)
        if not self.relative and not all(initials):
            raise InputError("some experiments give initial concentrations and some do not; give all or none")
        # The first of them that absorbs is the unit of concentration.
        needed = sorted(mechanism.starting_species, key=lambda name: name in self.settings.silent)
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
                for number in self._comparable if is_unit and self.settings.shared_spectra else ():
                    amount = Parameter(f"{name}_0_{number + 1}", RELATIVE_UNIT, *self._amount_bounds(name))
                    self._add(amount, place, np.eye(self._count + 1)[number])
            else:
                given = [initial.get(name, 0.0) for initial in (*initials, initials[0])]
                with np.errstate(divide="ignore"):
                    self._offsets[:, place] = np.log(given)
                if any(given):
                    self.uncertain_in_loading.append(("concentration", name))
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


def _names_in(formulas: Iterable[str]) -> set[str]:
    return {name for text in formulas for name in parse_expression(text).names}


def _named_conditions(
    settings: KineticsSettings, experiments: Sequence[Experiment]
) -> dict[str, list[float]]:
    """Those that a formula uses, and that every experiment has."""
    used = _names_in([*settings.tied.values(), *settings.derived.values(), *filter(None, [settings.signal])])
    given = [
        each.conditions.conditions | {TEMPERATURE: each.conditions.temperature_c} for each in experiments
    ]
    found = {name: [each.get(name) for each in given] for name in sorted(used)}
    known = {name: [value for value in values if value is not None] for name, values in found.items()}
    return {name: values for name, values in known.items() if len(values) == len(experiments)}
