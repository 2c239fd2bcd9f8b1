"""The experiments that may be proposed, as points of a unit cube."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from analysis.planning.scenario import Run, Scenario
from analysis.planning.sources import DEFAULT_POINTS, MAX_SPECTRA
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.base import Section

# A range that starts at zero is searched as if it spanned this ratio.
_FROM_ZERO = 1000.0


def _as_pair(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return given, given
    if len(given) == 2 and all(isinstance(end, int | float) for end in given) and given[0] > given[1]:
        raise ValueError(f"a range runs from low to high, and {given[0]:g} is above {given[1]:g}")
    return given


_Amount = Annotated[float, Field(ge=0, le=1e15)]
_Duration = Annotated[float, Field(ge=1e-15, le=1e12)]


class Bounds(Section):
    """A single number holds a setting, and a pair gives its range."""

    initial: dict[str, Annotated[tuple[_Amount, _Amount], BeforeValidator(_as_pair)]] = {}
    duration_s: Annotated[tuple[_Duration, _Duration], BeforeValidator(_as_pair)] | None = None
    points: int | None = Field(None, ge=2, le=MAX_SPECTRA)


@dataclass(frozen=True)
class Options:
    """A new run takes its temperature, its spacing of times and its noise from the made run `like`."""

    scenario: Scenario
    initial: Mapping[str, tuple[float, float]]
    duration_s: tuple[float, float]
    points: int | None
    like: int

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """A species cannot have a blank in its name, so the duration's key is never one of theirs."""
        return {**self.initial, "the duration": self.duration_s}

    @property
    def varied(self) -> list[str]:
        return [name for name, (low, high) in self.ranges.items() if low < high]

    def run_at(self, place: Floats) -> Run:
        shares = dict(zip(self.varied, np.clip(place, 0.0, 1.0).tolist(), strict=True))
        *amounts, duration_s = (_between(*ends, shares.get(name, 0.0)) for name, ends in self.ranges.items())
        initial = dict(zip(self.initial, amounts, strict=True))
        if not self.scenario.made:
            count = self.points or DEFAULT_POINTS
            return Run(initial, np.linspace(0, duration_s, count + 1)[1:], np.ones(count))
        model = self.scenario.made[self.like]
        old, new = (
            np.linspace(0, 1, count) for count in (len(model.times_s), self.points or len(model.times_s))
        )
        if len(new) == 1:
            times_s = np.array([duration_s])
        else:
            # Nothing is seen sooner than it has been so far: that may be the dead time.
            first = min(self._earliest_s, duration_s / 2)
            span = np.ptp(model.times_s)
            pattern = np.interp(new, old, (model.times_s - model.times_s[0]) / span) if span else new
            times_s = first + pattern * (duration_s - first)
        row_sd = np.interp(new, old, model.row_sd) * self._noise_level(initial) / _level(model)
        return Run(initial, times_s, row_sd, model.temperature_c)

    @cached_property
    def _earliest_s(self) -> float:
        return min(float(run.times_s[0]) for run in self.scenario.made)

    def _noise_level(self, initial: dict[str, float]) -> float:
        """Where the noise so far grew with the signal, it is expected to go on doing so."""
        sizes, levels, power = self._noise_trend
        size = max(np.log(max(self._signal(initial), 1e-300)), sizes.min())
        return float(np.exp(levels.mean() + power * (size - sizes.mean())))

    @cached_property
    def _noise_trend(self) -> tuple[Floats, Floats, float]:
        sizes = np.log([max(self._signal(run.initial), 1e-300) for run in self.scenario.made])
        levels = np.log([_level(run) for run in self.scenario.made])
        power = np.clip(np.polyfit(sizes, levels, 1)[0], 0, 1) if np.log(2) < np.ptp(sizes) < 50 else 0.0
        return sizes, levels, float(power)

    def _signal(self, initial: dict[str, float]) -> float:
        spectra = self.scenario.spectra
        return sum(amount * float(np.linalg.norm(spectra.get(name, 0.0))) for name, amount in initial.items())


def options_for(scenario: Scenario, bounds: Bounds, duration_s: float | None = None) -> list[Options]:
    """One set for each temperature so far. `duration_s` is a typical one, for when no run was made."""
    made = scenario.made
    if made and not any(run.initial for run in made) and bounds.initial:
        raise InputError(
            "the analysis had no initial concentrations, so none can be proposed; "
            "analyse again with `initial` under [[experiments]]"
        )
    initial: dict[str, tuple[float, float]] = {}
    for name in dict.fromkeys(name for run in made for name, amount in run.initial.items() if amount):
        used = [run.initial.get(name, 0.0) for run in made]
        initial[name] = (min(used) / 10, 2 * max(used))
    initial |= bounds.initial
    # A concentration that is itself fitted is one unknown stock, which cannot be set at will.
    unknown = [name for name in initial if f"{name}_0" in scenario.settings.start]
    if held := [name for name in unknown if name in bounds.initial]:
        raise InputError(f"the initial {held[0]} was fitted, so it cannot be chosen; leave it out")
    initial = {name: ends for name, ends in initial.items() if name not in unknown}
    if bounds.duration_s is not None:
        durations = bounds.duration_s
    else:
        so_far = [float(run.times_s[-1]) for run in made if run.times_s[-1] > 0] or [duration_s or 1.0]
        earliest_s = min((float(run.times_s[0]) for run in made), default=0.0)
        durations = (min(max(min(so_far) / 100, 2 * earliest_s), *so_far), 10 * max(so_far))
    last_at = {run.temperature_c: number for number, run in enumerate(made)}
    return [
        Options(scenario, initial, durations, bounds.points, like) for like in list(last_at.values()) or [-1]
    ]


def _between(low: float, high: float, share: float) -> float:
    """Evenly in the logarithm, and to no more digits than anyone would pipette."""
    if share in (0, 1):
        return high if share else low
    value = low * (high / low) ** share if low else high * (_FROM_ZERO**share - 1) / (_FROM_ZERO - 1)
    return float(np.clip(float(f"{value:.3g}"), low, high))


def _level(run: Run) -> float:
    return float(np.sqrt(np.mean(run.row_sd**2)))
