"""Experiments on different wavelengths: which of them can share channels, and putting those on the same ones."""

from dataclasses import replace

import numpy as np

from analysis.preprocess.experiment import Experiment
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.notices import Noted, Notice


def overlapping_groups(experiments: list[Experiment]) -> list[list[int]]:
    """All in one if they have any wavelength in common. Else those that cover much the same range go together."""
    if len(_common_channels(experiments)):
        return [list(range(len(experiments)))]
    groups: list[list[int]] = []
    for number, experiment in enumerate(experiments):
        for group in groups:
            if _mostly_overlap([*(experiments[member] for member in group), experiment]):
                group.append(number)
                break
        else:
            groups.append([number])
    return groups


def on_common_channels(experiments: list[Experiment]) -> Noted[list[Experiment]]:
    """Those of the first, as far as all the others cover them."""
    first = experiments[0].spectral
    if all(np.array_equal(experiment.spectral, first) for experiment in experiments):
        return Noted(experiments, [])
    common = _common_channels(experiments)
    message = (
        f"The experiments have different wavelengths. All were put on those of {experiments[0].source}, "
        f"from {common[0]:.5g} to {common[-1]:.5g}."
    )
    interpolated = [_on_channels(experiment, common) for experiment in experiments]
    return Noted(interpolated, [Notice("wavelengths_differ", message)])


def _on_channels(experiment: Experiment, spectral: Floats) -> Experiment:
    place = np.interp(spectral, experiment.spectral, np.arange(len(experiment.spectral)))
    below = np.floor(place).astype(np.intp)
    above = np.ceil(place).astype(np.intp)
    share = place - below
    data = experiment.data[:, below] * (1 - share) + experiment.data[:, above] * share
    nearest = experiment.take_channels(np.rint(place).astype(np.intp))
    return replace(nearest, spectral=spectral, data=data)


def _common_channels(experiments: list[Experiment]) -> Floats:
    first = experiments[0].spectral
    low = max(experiment.spectral[0] for experiment in experiments)
    high = min(experiment.spectral[-1] for experiment in experiments)
    rounding = float(np.median(np.diff(first))) / 10 if len(first) > 1 else 0.0
    return np.asarray(first[(first >= low - rounding) & (first <= high + rounding)])


def _mostly_overlap(experiments: list[Experiment]) -> bool:
    common = _common_channels(experiments)
    widest = max(np.ptp(experiment.spectral) for experiment in experiments)
    return bool(len(common) and np.ptp(common) >= thresholds.SHARED_RANGE * widest)
