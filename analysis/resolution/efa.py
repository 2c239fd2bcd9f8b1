"""Evolving factor analysis (Maeder 1987) and window factor analysis (Malinowski 1992)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.numerics.svd import noise_edge
from analysis.resolution.factor_space import FactorSpace
from analysis.schema.dataset import Floats

_CHUNK = 128
_LANCZOS_STEPS = 4


@dataclass(frozen=True)
class Evolution:
    """Eigenvalues of the weighted rows up to and from each of `rows`, and what noise alone could give."""

    rows: NDArray[np.intp]
    forward: Floats
    backward: Floats
    forward_noise: Floats
    backward_noise: Floats


def evolving_eigenvalues(
    weighted: Floats, directions: Floats, most_rows: int | None = None, noise: float = 1.0
) -> Evolution:
    """`directions` are orthonormal columns that span the signal, and a few more."""
    count = len(weighted)
    rows = np.arange(count)
    if most_rows is not None and count > most_rows:
        # Evenly, and more closely at both ends, where components come in fastest.
        near = np.geomspace(1, count / 2, most_rows // 4).astype(np.intp) - 1
        rows = np.unique(
            [*np.linspace(0, count - 1, most_rows // 2).astype(np.intp), *near, *(count - 1 - near)]
        )
    forward, forward_noise = _growing(weighted, directions, rows + 1, noise)
    backward, backward_noise = _growing(weighted[::-1].copy(), directions, count - rows[::-1], noise)
    return Evolution(rows, forward, backward[::-1], forward_noise, backward_noise[::-1])


def _growing(
    weighted: Floats, directions: Floats, ends: NDArray[np.intp], noise: float
) -> tuple[Floats, Floats]:
    """The leading eigenvalues of the first `ends` rows, and the noise edge, from running sums.

    Compression gives each window's left vectors. Their Rayleigh quotients on the whole rows restore the
    noise of the other channels, and a last term restores the tilt that this noise would give the vectors.
    """
    channels, size = directions.shape
    edges = (noise * np.array([noise_edge(end, channels) for end in ends.tolist()])) ** 2
    scores = weighted @ directions
    detected = int(np.sum(np.sum(scores**2, axis=0) > edges[-1]))
    found = np.zeros((len(ends), size))
    starts = np.append(0, ends[:-1])
    total = np.zeros((size, channels))
    for first in range(0, len(ends), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        sums = np.empty((len(ends[chunk]), size, channels))
        for k, (start, end) in enumerate(zip(starts[chunk].tolist(), ends[chunk].tolist(), strict=True)):
            total = np.add(total, np.dot(scores[start:end].T, weighted[start:end]), out=sums[k])
        squares, vectors = np.linalg.eigh(sums @ directions)
        present = squares > 1e-13 * squares[:, -1:]
        vectors *= (present / np.sqrt(np.where(present, squares, 1.0)))[:, None, :]
        projected = vectors.mT @ sums
        values, vectors = np.linalg.eigh(projected @ projected.mT)
        values, vectors = np.maximum(values[:, ::-1], 0.0), vectors[:, :, ::-1]
        spare_rows, spare_channels = (
            np.maximum(n - size, 0) * noise**2 for n in (ends[chunk, None], channels)
        )
        product = spare_rows * spare_channels
        signal = np.maximum(values - spare_rows - spare_channels, np.sqrt(product) + 1e-300)
        found[chunk] = values + np.where(values > 0, product / signal, 0.0)
        # That term is only an average, which will not do where a component is just rising from the noise.
        heights = found[chunk] / edges[chunk, None]
        rising = (heights > 0.97) & (heights < 1.4) & (product > 0)
        rising &= squares[:, ::-1] > (noise * (np.sqrt(ends[chunk, None]) + np.sqrt(size) + 2)) ** 2
        windows, places = np.nonzero(rising[:, :detected])
        if len(windows):
            right = (vectors[windows] / np.sqrt(values[windows, None] + 1e-300)).mT @ projected[windows]
            found[first + windows, places] = _refined(weighted, ends[first + windows], right, places)
    return found, edges


def _refined(weighted: Floats, ends: NDArray[np.intp], right: Floats, places: NDArray[np.intp]) -> Floats:
    """One eigenvalue of each window, by a few Lanczos steps from its vector, clear of the stronger ones."""
    rows = weighted[: ends.max()]
    inside = np.arange(len(rows)) < ends[:, None]
    basis = np.where((np.arange(right.shape[1]) < places[:, None])[:, :, None], right, 0.0)
    vector, images = right[np.arange(len(places)), places], list[Floats]()
    for _ in range(_LANCZOS_STEPS):
        vector = (images[-1] @ rows) if images else vector
        for _ in range(2):
            vector = vector - (basis.mT @ (basis @ vector[:, :, None]))[:, :, 0]
        lengths = np.linalg.norm(vector, axis=1, keepdims=True)
        vector = vector / np.where(lengths > 1e-6, lengths, np.inf)
        basis = np.concatenate([basis, vector[:, None]], axis=1)
        images.append(vector @ rows.T * inside)
    stacked = np.stack(images, axis=1)
    return np.asarray(np.linalg.eigvalsh(stacked @ stacked.mT)[:, -1])


def _curves(scores: Floats) -> tuple[Floats, Floats]:
    """Forward and backward singular values within the space. Pairs of columns belong to one component."""
    step = -(-len(scores) // 256)
    edges = np.arange(0, len(scores), step)
    products = np.array([scores[k : k + step].T @ scores[k : k + step] for k in edges])
    forward = np.linalg.eigvalsh(np.cumsum(products, axis=0))[:, ::-1]
    # The first to appear is the first to go, so the backward curves are taken smallest first.
    backward = np.linalg.eigvalsh(np.cumsum(products[::-1], axis=0))[::-1]
    forward, backward = (np.repeat(np.sqrt(np.maximum(c, 0)), step, axis=0) for c in (forward, backward))
    return forward[: len(scores)], backward[: len(scores)]


def efa_profiles(space: FactorSpace) -> Floats:
    """A first guess at the profiles of one experiment: the lower of each pair of curves."""
    # Curves of unweighted rows, since weights that change along the run would bend them.
    lower = np.minimum(*_curves(space.scores * space.row_sd[:, None]))
    return np.asarray(lower / np.maximum(lower.max(axis=0), 1e-300))


def concentration_windows(space: FactorSpace) -> list[tuple[int, int]]:
    """The first and last row of each component, if the first to appear is the first to go."""
    count, rank = space.left.shape
    forward, backward = _curves(space.scores)
    edges = space.disturbance * (np.sqrt(np.arange(1, count + 1))[:, None] + np.sqrt(rank) + 1.5)
    risen, lasting = forward > edges, backward > edges[::-1]
    windows = []
    for k in range(rank):
        # A curve cannot rise before there are enough rows, so one that rises at once was there all along.
        first, last = int(risen[:, k].argmax()), count - 1 - int(lasting[::-1, k].argmax())
        first, last = 0 if first <= k else first, count - 1 if last >= count - rank + k else last
        windows.append((first, last) if first <= last else (0, count - 1))
    return windows


def window_profiles(space: FactorSpace, windows: list[tuple[int, int]]) -> Floats:
    """Each profile as the one combination that vanishes outside its window; NaN if there is not just one."""
    count, rank = space.left.shape
    profiles = np.full((count, rank), np.nan)
    for k, (first, last) in enumerate(windows):
        outside = np.vstack([space.scores[:first], space.scores[last + 1 :], np.zeros((rank, rank))])
        _, values, directions = np.linalg.svd(outside, full_matrices=False)
        edge = space.disturbance * noise_edge(len(outside) - rank, rank)
        if np.sum(values > 1.5 * edge) < rank and np.sum(values > 0.7 * edge) >= rank - 1:
            profile = space.scores @ directions[-1] * space.row_sd
            profiles[:, k] = profile / profile[np.abs(profile).argmax()]
    return profiles
