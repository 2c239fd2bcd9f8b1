"""Singular values, and how large pure noise would make them."""

from dataclasses import dataclass

import numpy as np

from analysis.schema.dataset import Floats

# The Tracy-Widom distribution's 99.9% point: noise passes the edge once in a thousand matrices.
TRACY_WIDOM = 3.272
MAX_DETECTED = 30
CROWD, CROWD_SPREAD = 4, 1.7


@dataclass(frozen=True)
class Decomposition:
    """The leading part of a singular value decomposition: matrix ~ (left * values) @ right."""

    left: Floats
    values: Floats
    right: Floats
    sum_of_squares: float  # of the whole matrix

    def part(self, chosen: slice | list[int]) -> Floats:
        return np.asarray((self.left[:, chosen] * self.values[chosen]) @ self.right[chosen])


def decompose(matrix: Floats, count: int = MAX_DETECTED + 2, near: Floats | None = None) -> Decomposition:
    """With `near`, rows that almost span the answer, a large matrix is only iterated from them."""
    count = min(count, *matrix.shape)
    total = float(np.vdot(matrix, matrix))
    if min(matrix.shape) <= max(2 * count, 24):
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return Decomposition(left[:, :count], values[:count], right[:count], total)
    if near is None and min(matrix.shape) <= 1500:
        # The smaller Gram matrix finds the subspace, and the step below restores full precision.
        wide = matrix.shape[0] < matrix.shape[1]
        vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)[1][:, : -count - 1 : -1]
        span = vectors if wide else np.linalg.qr(matrix @ vectors)[0]
    else:
        start = np.random.default_rng(0).standard_normal((count, matrix.shape[1]))
        if near is not None:
            start[: len(near)] = near[:count]
        span = np.linalg.qr(matrix @ start.T)[0]
        for _ in range(1 if near is not None else 12):
            span = np.linalg.qr(matrix @ np.linalg.qr(matrix.T @ span)[0])[0]
    left, values, right = np.linalg.svd(span.T @ matrix, full_matrices=False)
    return Decomposition(span @ left, values, right, total)


def noise_edge(rows: int, columns: int) -> float:
    """The singular value that a matrix of unit noise exceeds by chance 0.1% of the time (Johnstone 2001)."""
    a, b = np.sqrt(max(rows, 1) - 0.5), np.sqrt(max(columns, 1) - 0.5)
    return float(np.sqrt((a + b) ** 2 + TRACY_WIDOM * (a + b) * (1 / a + 1 / b) ** (1 / 3)))


def count_above_noise(parts: Decomposition, shape: tuple[int, int], least_variance: float) -> int:
    """The last component that stands above the edge of what it leaves, with the noise level taken from that.

    Going from the last one up keeps several components of equal size from hiding each other.
    """
    rows, columns = shape
    most = min(MAX_DETECTED, len(parts.values), min(shape) - max(1, min(shape) // 4))
    remaining = parts.sum_of_squares - np.cumsum(parts.values**2)
    for count in range(most, 0, -1):
        freedom = (rows - count) * (columns - count)
        variance = max(remaining[count - 1] / freedom * (1 + 2 / np.sqrt(freedom)), least_variance)
        if parts.values[count - 1] > np.sqrt(variance) * noise_edge(rows - count + 1, columns - count + 1):
            return count
    return 0


def count_before_crowd(values: Floats, count: int) -> int:
    """Where the first `count` singular values turn into a crowd of weak ones of nearly one size.

    Noise that is correlated, or uneven in a way that the weights miss, makes such a crowd. Chemistry
    does not: each further absorber adds much less than the last.
    """
    for first in range(1, count - CROWD + 1):
        if values[first] < CROWD_SPREAD * values[first + CROWD - 1] and values[first] < 0.1 * values[0]:
            return first
    return count


def count_above_known_noise(parts: Decomposition, shape: tuple[int, int]) -> int:
    """The same for noise known to be of unit variance."""
    edges = [noise_edge(shape[0] - before, shape[1] - before) for before in range(len(parts.values))]
    return int(np.sum(np.logical_and.accumulate(parts.values > edges)))
