"""Averaging more and more scans into each spectrum as the reaction slows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.schema.dataset import Floats
from analysis.schema.recipe import GroupingSettings

Counts = NDArray[np.int64]

FACTOR = GroupingSettings().factor
# The default gives about this many spectra, and never fewer than this many in a group.
TARGET_SPECTRA = 150
MIN_PER_GROUP = 20


def group_sizes(scans: int, factor: int = FACTOR, per_group: int | None = None) -> Counts:
    """Scans in each spectrum: factor^(n-1) in group n. The last spectrum takes what is left."""
    if factor == 1:
        return np.ones(scans, dtype=np.int64)
    if per_group is None:
        per_group = _default_per_group(scans, factor)
    sizes: list[int] = []
    left = scans
    while left > 0:
        group = len(sizes) // per_group
        sizes.append(min(left, factor**group))
        left -= sizes[-1]
    return np.array(sizes, dtype=np.int64)


def _default_per_group(scans: int, factor: int) -> int:
    """The most that keeps to the target. g groups of n spectra hold n (factor^g - 1) / (factor - 1) scans."""
    for per_group in range(TARGET_SPECTRA, MIN_PER_GROUP, -1):
        spectra = per_group * np.log1p(scans * (factor - 1) / per_group) / np.log(factor)
        if spectra <= TARGET_SPECTRA:
            return per_group
    return MIN_PER_GROUP


def average(scans: Floats, sizes: Counts) -> Floats:
    """Along the first axis. A spectrum's point is NaN if it is so in any of its scans."""
    sums = np.add.reduceat(scans, np.cumsum(sizes) - sizes, axis=0)
    return np.asarray((sums.T / sizes).T)


def windows_s(times_s: Floats, sizes: Counts) -> Floats:
    """From each spectrum's first scan to its last.

    n evenly spaced times over a window w have the variance w^2 (n + 1) / (12 (n - 1)). The window is found
    from that, so that it still serves when a scan was dropped.
    """
    deviations_s = times_s - np.repeat(average(times_s, sizes), sizes)
    variance = average(deviations_s**2, sizes)
    return np.asarray(np.sqrt(12 * variance * (sizes - 1) / (sizes + 1)))


def relative_variance(sizes: Counts, floor: float) -> Floats:
    """The variance of a mean of n scans over that of one: 1/n, down to a floor that the converter sets."""
    return np.asarray(np.maximum(1 / sizes, floor))


@dataclass(frozen=True)
class Grouping:
    factor: int = FACTOR
    per_group: int | None = None

    @classmethod
    def of(cls, settings: GroupingSettings) -> "Grouping":
        return cls(settings.factor, settings.per_group)

    def sizes(self, since_flow_s: Floats) -> Counts:
        """Scans that lie wholly within the flow all see the same age, and make one first spectrum."""
        flowing = int(np.sum(since_flow_s.max(axis=1) <= 0))
        later = group_sizes(len(since_flow_s) - flowing, self.factor, self.per_group)
        return np.concatenate([[flowing], later]) if flowing else later


DEFAULT_GROUPING = Grouping()
