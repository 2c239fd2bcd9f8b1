"""Local rank: windows of wavelength in which fewer absorbers show. For windows of time, pass the transposed space."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analysis.numerics.svd import noise_edge
from analysis.resolution.factor_space import FactorSpace
from analysis.schema.dataset import Floats, Indices

_MOST_EDGES = 33


@dataclass(frozen=True)
class LocalRanks:
    edges: Indices
    ranks: Indices  # [i, j] is of the channels from edges[i] up to edges[j + 1]; -1 if j < i

    def widest(self, rank: int) -> list[slice]:
        """The windows of this rank that lie within no larger one of that rank or less."""
        is_low = (self.ranks >= 0) & (self.ranks <= rank)
        lasts = np.where(is_low, np.arange(len(is_low)), -1).max(axis=1)
        windows, reached = [], -1
        for first, last in enumerate(lasts.tolist()):
            if last > reached and self.ranks[first, last] == rank:
                windows.append(slice(int(self.edges[first]), int(self.edges[last + 1])))
            reached = max(reached, last)
        return windows


class LoneAbsorber(NamedTuple):
    vector: Floats  # its weighted profile is `scores @ vector`
    strength: float  # in multiples of the noise edge


def local_ranks(
    space: FactorSpace,
    within: slice = slice(None),
    known: Floats | None = None,
    most_edges: int = _MOST_EDGES,
) -> LocalRanks:
    """The rank of every window on a grid. With `known` spectra, the rank of what they leave unexplained.

    A window's Gram matrix is the difference of two running sums, and its rank the count of its eigenvalues above
    the noise edge.
    """
    start, stop, _ = within.indices(len(space.right))
    edges = np.unique(np.linspace(start, stop, most_edges).round().astype(np.intp))
    columns = space.loadings if known is None else _with_known(space, known)
    grams = [columns[low:high].T @ columns[low:high] for low, high in pairwise(edges)]
    running = np.cumsum([np.zeros_like(grams[0]), *grams], axis=0)
    first, last = np.triu_indices(len(grams))
    eigenvalues = np.linalg.eigvalsh(_unexplained(running[last + 1] - running[first], space))

    widths, width_of_window = np.unique(edges[last + 1] - edges[first], return_inverse=True)
    noise_edges = space.disturbance * np.array([noise_edge(width, space.rank) for width in widths.tolist()])
    rounding = 1e-14 * space.values[0] ** 2
    limits = noise_edges[width_of_window] ** 2 + rounding
    ranks = np.full((len(grams), len(grams)), -1)
    ranks[first, last] = np.sum(eigenvalues > limits[:, None], axis=1)
    return LocalRanks(edges, ranks)


def lone_absorber(space: FactorSpace, window: slice, known: Floats) -> LoneAbsorber:
    """For a window with one absorber besides the known ones."""
    columns = _with_known(space, known)[window]
    values, vectors = np.linalg.eigh(_unexplained(columns.T @ columns, space))
    edge = space.disturbance * noise_edge(len(columns), space.rank)
    vector = vectors[:, -1] / space.values
    profile = space.scores @ vector
    sign = np.sign(profile @ np.abs(profile))
    return LoneAbsorber(sign * vector, float(np.sqrt(max(values[-1], 0.0)) / edge))


def _with_known(space: FactorSpace, known: Floats) -> Floats:
    """The loadings, and beside them the weighted spectra at the greatest size that they could have in the data."""
    weighted = np.nan_to_num(known) / space.channel_sd[:, None]
    at_most = weighted * space.values[0] / np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    return np.hstack([space.loadings, at_most])


def _unexplained(grams: Floats, space: FactorSpace) -> Floats:
    """The data's part of each Gram matrix, less what the known spectra can explain: its Schur complement.

    The ridge keeps a far tail, which even at its greatest is lost in the noise, from explaining anything.
    """
    rank = space.rank
    of_data, mixed, of_known = grams[..., :rank, :rank], grams[..., rank:, :rank], grams[..., rank:, rank:]
    if not of_known.size:
        return of_data
    ridge = (space.disturbance**2 + 1e-13 * np.abs(of_known).max()) * np.eye(of_known.shape[-1])
    return np.asarray(of_data - mixed.mT @ np.linalg.solve(of_known + ridge, mixed))
