"""The most different rows of the data: OPA (Cuesta Sanchez 1994) and SIMPLISMA (Windig 1991)."""

from dataclasses import dataclass

import numpy as np

from analysis.resolution.factor_space import FactorSpace
from analysis.schema.dataset import Floats

# Of the largest mean. It keeps rows that hold only noise from looking pure.
OFFSET = 0.03


@dataclass(frozen=True)
class Picks:
    points: list[int]
    curves: Floats  # for each pick, the score of every point; the pick is its highest


def opa(space: FactorSpace) -> Picks:
    """The spectra that most enlarge the determinant of those before. The mean stands in for the first."""
    rows = space.scores * space.row_sd[:, None]
    points, curves = list[int](), list[Floats]()
    for _ in range(space.rank):
        references = rows[points] if points else rows.mean(axis=0, keepdims=True)
        curves.append(_determinants(rows, references) if space.rank > 1 else rows[:, 0] ** 2)
        points.append(_best(curves[-1], points))
    return Picks(points, np.array(curves))


def simplisma(space: FactorSpace) -> Picks:
    """The purest channels: that determinant on normalised channels, times sd / (mean + offset)."""
    channels = space.loadings
    count = len(space.left)
    mean = np.abs(channels @ space.left.mean(axis=0))
    squares = np.sum(channels**2, axis=1) / count
    offset = max(OFFSET * mean.max(), 3 * space.noise * np.sqrt(space.rank / count))
    variance = np.maximum(squares - mean**2, 0.0)
    purity = np.sqrt(variance) / (mean + offset)
    normalised = channels / np.sqrt(count * (variance + (mean + offset) ** 2))[:, None]
    points, curves = list[int](), list[Floats]()
    for _ in range(space.rank):
        curves.append(purity * _determinants(normalised, normalised[points]))
        points.append(_best(curves[-1], points))
    return Picks(points, np.array(curves))


def _determinants(rows: Floats, references: Floats) -> Floats:
    """For each row, the Gram determinant of itself with the references, which are given unit length."""
    units = references / np.maximum(np.linalg.norm(references, axis=1, keepdims=True), 1e-300)
    basis, triangle = np.linalg.qr(units.T)
    return np.asarray(np.sum((rows - rows @ basis @ basis.T) ** 2, axis=1) * np.prod(np.diag(triangle) ** 2))


def _best(curve: Floats, taken: list[int]) -> int:
    open_points = curve.copy()
    open_points[taken] = -1.0
    return int(open_points.argmax())
