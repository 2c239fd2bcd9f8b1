"""Windows of wavelength in which fewer absorbers show. For windows of time, pass the transposed space."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from analysis.numerics.svd import noise_edge
from analysis.resolution.factor_space import FactorSpace
from analysis.schema.dataset import Floats

MOST_EDGES = 33


@dataclass(frozen=True)
class LocalRanks:
    edges: NDArray[np.intp]
    ranks: NDArray[np.intp]  # [i, j] is of the channels from edges[i] up to edges[j + 1]; -1 if j < i

    def widest(self, rank: int) -> list[slice]:
        """The windows of this rank that lie within no larger one of that rank or less."""
        low = (self.ranks >= 0) & (self.ranks <= rank)
        last = np.where(low.any(axis=1), low.shape[1] - 1 - low[:, ::-1].argmax(axis=1), -1)
        reached = np.append(-1, np.maximum.accumulate(last)[:-1])
        starts = [i for i in np.flatnonzero(last > reached) if self.ranks[i, last[i]] == rank]
        return [slice(int(self.edges[i]), int(self.edges[last[i] + 1])) for i in starts]


def local_ranks(
    space: FactorSpace, within: slice = slice(None), known: Floats | None = None, most_edges: int = MOST_EDGES
) -> LocalRanks:
    """The rank of every window on a grid. With `known` spectra, the rank of what they leave unexplained."""
    start, stop, _ = within.indices(len(space.right))
    edges = np.unique(np.linspace(start, stop, most_edges).round().astype(np.intp))
    columns = space.loadings if known is None else np.hstack([space.loadings, _at_most(space, known)])
    pieces = [columns[low:high].T @ columns[low:high] for low, high in pairwise(edges)]
    running = np.cumsum([np.zeros_like(pieces[0]), *pieces], axis=0)
    first, last = np.triu_indices(len(edges) - 1)
    widths = edges[last + 1] - edges[first]
    grams = _unexplained(running[last + 1] - running[first], space.rank, space.disturbance)
    limits = np.array([noise_edge(width, space.rank) for width in range(widths.min(), widths.max() + 1)])
    limits = (space.disturbance * limits[widths - widths.min()]) ** 2 + 1e-14 * space.values[0] ** 2
    ranks = np.full((len(edges) - 1, len(edges) - 1), -1)
    ranks[first, last] = np.sum(np.linalg.eigvalsh(grams) > limits[:, None], axis=1)
    return LocalRanks(edges, ranks)


def lone_profile(space: FactorSpace, window: slice, known: Floats) -> tuple[Floats, float]:
    """For a window with one absorber besides the known ones: its a, and how far it stands above the noise."""
    columns = np.hstack([space.loadings, _at_most(space, known)])[window]
    values, vectors = np.linalg.eigh(_unexplained(columns.T @ columns, space.rank, space.disturbance))
    strength = np.sqrt(max(values[-1], 0.0)) / (space.disturbance * noise_edge(len(columns), space.rank))
    vector = vectors[:, -1] / space.values
    profile = space.scores @ vector
    return vector * np.sign(profile @ np.abs(profile)), float(strength)


def _at_most(space: FactorSpace, known: Floats) -> Floats:
    """Weighted spectra at the greatest size that they could have in the data."""
    weighted = np.nan_to_num(known) / space.channel_sd[:, None]
    return np.asarray(weighted * space.values[0] / np.maximum(np.linalg.norm(weighted, axis=0), 1e-300))


def _unexplained(grams: Floats, rank: int, noise: float) -> Floats:
    """The data's part of each Gram matrix, less what the known spectra can explain.

    The ridge keeps a far tail, which even at its greatest is lost in the noise, from explaining anything.
    """
    own, mixed, known = grams[..., :rank, :rank], grams[..., rank:, :rank], grams[..., rank:, rank:]
    if not known.size:
        return own
    ridge = (noise**2 + 1e-13 * np.abs(known).max()) * np.eye(known.shape[-1])
    return np.asarray(own - mixed.mT @ np.linalg.solve(known + ridge, mixed))
