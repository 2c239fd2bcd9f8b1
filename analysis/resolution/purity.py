"""The most different spectra and channels of the data, picked one at a time."""

from dataclasses import dataclass

import numpy as np

from analysis.resolution.factor_space import FactorSpace
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# SIMPLISMA's offset is at least this many times the noise that the factors leave in a point.
_OFFSET_IN_NOISE = 3


@dataclass(frozen=True)
class Picks:
    points: list[int]
    curves: Floats  # for each pick, the score of every point; the pick is its highest


def opa(space: FactorSpace) -> Picks:
    """The orthogonal projection approach (Cuesta Sanchez 1994).

    A spectrum's dissimilarity is det(YY'), where Y holds it and the earlier picks. The mean stands in at first.
    """
    spectra = space.scores * space.row_sd[:, None]
    points: list[int] = []
    curves: list[Floats] = []
    for _ in range(space.rank):
        references = spectra[points] if points else spectra.mean(axis=0, keepdims=True)
        dissimilarity = _determinants(spectra, references) if space.rank > 1 else spectra[:, 0] ** 2
        curves.append(dissimilarity)
        points.append(_highest(dissimilarity, points))
    return Picks(points, np.array(curves))


def simplisma(space: FactorSpace) -> Picks:
    """SIMPLISMA (Windig and Guilment 1991).

    A channel's purity is sd / (mean + offset), times the same determinant on channels that are normalised.
    """
    channels, rows = space.loadings, len(space.left)
    mean = np.abs(channels @ space.left.mean(axis=0))
    mean_square = np.sum(channels**2, axis=1) / rows
    variance = np.maximum(mean_square - mean**2, 0.0)
    from_noise = _OFFSET_IN_NOISE * space.noise * np.sqrt(space.rank / rows)
    offset = max(thresholds.PURITY_OFFSET * mean.max(), from_noise)
    purity = np.sqrt(variance) / (mean + offset)
    normalised = channels / np.sqrt(rows * (variance + (mean + offset) ** 2))[:, None]
    points: list[int] = []
    curves: list[Floats] = []
    for _ in range(space.rank):
        curves.append(purity * _determinants(normalised, normalised[points]))
        points.append(_highest(curves[-1], points))
    return Picks(points, np.array(curves))


def _determinants(rows: Floats, references: Floats) -> Floats:
    """For each row, the Gram determinant of itself with the references, which are given unit length.

    That is the references' own determinant times the row's squared distance from their span.
    """
    units = references / np.maximum(np.linalg.norm(references, axis=1, keepdims=True), 1e-300)
    basis, triangle = np.linalg.qr(units.T)
    squared_distances = np.sum((rows - rows @ basis @ basis.T) ** 2, axis=1)
    return np.asarray(squared_distances * np.prod(np.diag(triangle) ** 2))


def _highest(curve: Floats, taken: list[int]) -> int:
    still_open = curve.copy()
    still_open[taken] = -1.0
    return int(still_open.argmax())
