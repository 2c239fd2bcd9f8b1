"""Whether traces with the same stated conditions can be repeats of one another."""

from collections.abc import Sequence

import numpy as np

from analysis.observed.phases import Phases, fit_phases
from analysis.observed.start import Sketch
from analysis.preprocess.experiment import Experiment
from analysis.schema import thresholds

# Among many repeats, one in this many may have misfired.
_SHOTS_PER_ODD_ONE = 6
_LEAST_BINS = 6


def are_unlike(experiments: Sequence[Experiment], sketches: Sequence[Sketch | None]) -> bool:
    groups: dict[object, list[Phases]] = {}
    for experiment, found in zip(experiments, sketches, strict=True):
        if found is not None and (found.phases.count or found.phases.has_slope):
            # Other wavelengths show other phases.
            alike = (experiment.conditions.mixture, experiment.measured_channels.tobytes())
            groups.setdefault(alike, []).append(found.phases)
    return any(_are_unlike(group) for group in groups.values() if len(group) > 1)


def _are_unlike(shots: list[Phases]) -> bool:
    """Straight lines are compared by their slopes, and curves by one exponential through each."""
    lines = [shot for shot in shots if shot.is_steady]
    if 2 * len(lines) > len(shots):
        return _differ(
            [(shot.change_of_slope / np.ptp(shot.binned.times), shot.slope_error) for shot in lines]
        )
    # Repeats on a longer time base show slower phases, so only the times that they share can be compared.
    start = np.median([shot.binned.times[0] for shot in shots])
    ends = sorted(shot.binned.times[-1] for shot in shots)
    windows = [ends[(len(ends) - 1) // 2]]
    if ends[0] < 0.8 * windows[0]:
        windows.append(ends[0])
    return any(_differ(_paces(shots, float(start), end)) for end in windows)


def _paces(shots: list[Phases], start: float, end: float) -> list[tuple[float, float]]:
    paces = []
    for shot in shots:
        times = shot.binned.times
        first, stop = np.searchsorted(times, [0.8 * start, 1.05 * end])
        if stop - first >= _LEAST_BINS and times[-1] >= 0.8 * end:
            is_whole = (first, stop, shot.count, shot.has_slope) == (0, len(times), 1, False)
            single = (
                shot
                if is_whole
                else fit_phases(shot.binned.from_bin(first, stop), np.array([shot.main_rate]), False)
            )
            paces.append((single.rates[0], single.rate_errors[0]))
    return paces


def _differ(paces: list[tuple[float, float]]) -> bool:
    """Each is a value and its relative standard error."""
    if len(paces) < 2:
        return False
    values, errors = np.transpose(paces)
    at_least, at_most = np.sort(np.log(values) - 3 * errors), np.sort(np.log(values) + 3 * errors)
    odd = len(paces) // _SHOTS_PER_ODD_ONE
    return bool(at_least[-1 - odd] - at_most[odd] > np.log(thresholds.UNLIKE_SHOTS))
