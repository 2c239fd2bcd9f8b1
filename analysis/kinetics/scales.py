"""The ranges within which a mechanism's constants are searched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from analysis.preprocess.experiment import Experiment
from analysis.schema.errors import InputError


@dataclass(frozen=True)
class Scales:
    """The sizes that the experiments span, which bound and start the search."""

    shortest_s: float
    longest_s: float
    least: float  # concentration
    most: float

    @classmethod
    def of(cls, experiments: Sequence[Experiment], initials: Sequence[dict[str, float]]) -> "Scales":
        times = np.concatenate([each.since_mixing for each in experiments if each.axis == "time"])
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
