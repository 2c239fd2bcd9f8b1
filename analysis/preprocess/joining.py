"""Groups of experiments with no wavelength in common, joined into one matrix with gaps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.numerics.svd import Decomposition
from analysis.preprocess.artefacts import Artefact
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.matrix import blocks_of
from analysis.preprocess.noise import Noise
from analysis.preprocess.rank import Rank
from analysis.schema.dataset import Floats, Indices


class Place(NamedTuple):
    """Where a group lies in the whole matrix."""

    rows: Indices
    channels: Indices


def sharing_channels(experiments: Sequence[Experiment]) -> list[list[int]]:
    """The numbers of the experiments, grouped by the wavelengths that they measured."""
    groups: dict[bytes, list[int]] = {}
    for number, experiment in enumerate(experiments):
        groups.setdefault(experiment.spectral[experiment.measured_channels].tobytes(), []).append(number)
    return list(groups.values())


def side_by_side(
    groups: list[list[Experiment]], members: list[list[int]]
) -> tuple[list[Experiment], list[Place]]:
    """The experiments in their own order, each on the channels of all, and the place of each group."""
    wavelengths = np.concatenate([group[0].spectral for group in groups])
    ascending = np.argsort(wavelengths, kind="stable")
    columns = [np.argsort(ascending)[own] for own in blocks_of(len(group[0].spectral) for group in groups)]
    widened = {
        number: _widened(experiment, wavelengths[ascending], channels)
        for group, numbers, channels in zip(groups, members, columns, strict=True)
        for number, experiment in zip(numbers, group, strict=True)
    }
    experiments = [widened[number] for number in sorted(widened)]
    owners = np.repeat(sorted(widened), [len(experiment.values) for experiment in experiments])
    rows = [np.flatnonzero(np.isin(owners, numbers)) for numbers in members]
    return experiments, [Place(*place) for place in zip(rows, columns, strict=True)]


def _widened(experiment: Experiment, spectral: Floats, own: Indices) -> Experiment:
    """Its data is missing in the others' channels. All else there is as in its nearest channel."""
    nearest = np.rint(np.interp(np.arange(len(spectral)), own, np.arange(len(own)))).astype(np.intp)
    data = np.full((len(experiment.values), len(spectral)), np.nan)
    data[:, own] = experiment.data
    return replace(experiment.take_channels(nearest), spectral=spectral, data=data)


def by_rows(arrays: list[Floats], places: list[Place]) -> Floats:
    order = np.argsort(np.concatenate([place.rows for place in places]))
    return np.concatenate(arrays)[order]


def _by_channels(arrays: list[Floats], places: list[Place]) -> Floats:
    order = np.argsort(np.concatenate([place.channels for place in places]))
    return np.concatenate(arrays, axis=-1)[..., order]


def joined_noise(noises: list[Noise], places: list[Place]) -> Noise:
    row_sd = by_rows([noise.row_sd for noise in noises], places)
    channel_sd = _by_channels([noise.channel_sd for noise in noises], places)
    shape = (len(row_sd), len(channel_sd))
    filled, gaps, uneven = np.zeros(shape), np.ones(shape, dtype=bool), np.ones(shape)
    for noise, place in zip(noises, places, strict=True):
        own = np.ix_(*place)
        filled[own], gaps[own] = noise.filled, noise.gaps
        if noise.uneven is not None:
            uneven[own] = noise.uneven
    all_measured = all(noise.source == "measured" for noise in noises)
    return Noise(
        "measured" if all_measured else "estimated",
        row_sd,
        channel_sd,
        filled,
        gaps,
        spikes=sum(noise.spikes for noise in noises),
        log_variance=max(noise.log_variance for noise in noises),
        uneven=uneven if all_measured else None,
    )


def joined_rank(ranks: list[Rank], places: list[Place]) -> Rank:
    """There are at least as many absorbers as any one group shows. Artefacts stay with their own group."""
    m = max(rank.m for rank in ranks)
    count = max(m, 1)
    chemistry_first = [[*rank.chemical, *range(rank.detected, len(rank.parts.values))] for rank in ranks]
    parts = _joined([rank.parts for rank in ranks], [order[:count] for order in chemistry_first], places)
    change = _joined([rank.change for rank in ranks], [[0]] * len(ranks), places)
    artefacts: list[Artefact | None] = [None] * m
    return Rank(m, max(rank.s for rank in ranks), artefacts, parts, change, max(rank.edge for rank in ranks))


def _joined(
    decompositions: list[Decomposition], chosen: list[list[int]], places: list[Place]
) -> Decomposition:
    """The groups' first components as one, then their second, and so on.

    Each spectral vector has unit length within each group, so a row's loading on it is what it is in its own
    group. Their product gives back every group's data, and means nothing in the gaps.
    """
    count = max(map(len, chosen))
    loadings, spectra = [], []
    for parts, own in zip(decompositions, chosen, strict=True):
        lacking = (0, count - len(own))
        loadings.append(np.pad(parts.left[:, own] * parts.values[own], ((0, 0), lacking)))
        spectra.append(np.pad(parts.right[own], (lacking, (0, 0))))
    left = by_rows(loadings, places)
    values = np.linalg.norm(left, axis=0)
    total = sum(parts.sum_of_squares for parts in decompositions)
    return Decomposition(left / np.maximum(values, 1e-300), values, _by_channels(spectra, places), total)
