"""Bands that hold every allowed spectrum, each scaled to unit sum. For profiles, pass the transpose."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.resolution.feasible_region import FeasibleRegion, Side
from analysis.resolution.interior_point import optimise_rotations
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# A spectrum whose sum can fall to this share of its whole size has no useful scale, so its band is open.
_LEAST_SUM = 0.05


@dataclass(frozen=True)
class Band:
    low: Floats  # NaN where open
    high: Floats
    # Half the area between the outermost solutions, without the noise of single points. NaN if open.
    ambiguity: float

    @staticmethod
    def open(points: int) -> "Band":
        return Band(np.full(points, np.nan), np.full(points, np.nan), np.nan)

    @property
    def is_narrow(self) -> bool:
        return self.ambiguity <= thresholds.UNIQUE_SPECTRUM


def closed_form(feasible: FeasibleRegion) -> list[Band]:
    """For one or two absorbers (Cochran 1977, chapter 3, with an allowance for noise).

    With two, a spectrum is an angle in the plane, and every limit allows an arc. The other absorber's
    profile is at right angles to that spectrum, so its arcs bind the spectrum too.
    """
    side = feasible.spectra
    if len(feasible.values) == 1:
        return [_envelope(side, side.vectors, feasible.allowance)]
    side = _with_a_scale(side)
    ends = []
    for k, own in enumerate(side.vectors):
        partners = _arc(feasible.profiles.limits[1 - k], feasible.profiles.vectors[1 - k]) * feasible.values
        normals = partners[:, ::-1] * [1, -1]
        normals *= np.sign(normals[1] @ own)
        both = np.stack([_arc(side.limits[k], own), normals])[:, [0, 2]]
        # As own + t * other, with the angle whose tangent is t.
        parts = np.linalg.solve(side.vectors[[k, 1 - k]].T, both.mT)
        angles = np.sort(np.arctan2(parts[:, 1], parts[:, 0]), axis=1)
        ends.append(np.linspace(min(angles[:, 0].max(), 0), max(angles[:, 1].min(), 0), 9))
    bands = []
    for k, angles in enumerate(ends):
        # The two cannot pass each other.
        apart = np.minimum(angles, np.pi / 2 - ends[1 - k][0])
        vectors = np.column_stack([np.cos(apart), np.sin(apart)]) @ side.vectors[[k, 1 - k]]
        bands.append(_envelope(side, vectors, feasible.allowance))
    return bands


def _arc(limits: Floats, vector: Floats) -> Floats:
    """The furthest that a vector can turn one way, the vector, and the furthest the other way."""
    x = limits[:, 0] + 1j * limits[:, 1]
    now = complex(*vector)
    binding = np.abs(x) > limits[:, 2]
    half = np.arccos(np.clip(-limits[binding, 2] / np.abs(x[binding]), -1, 1))
    middle = np.angle(x[binding] / now)
    most = 0.99 * np.pi
    turned = now * np.exp(
        1j * np.array([np.max(middle - half, initial=-most), 0, np.min(middle + half, initial=most)])
    )
    return np.column_stack([turned.real, turned.imag])


def by_optimisation(feasible: FeasibleRegion, channels: int, deadline: float = np.inf) -> list[Band] | None:
    """Push each spectrum as high and as low as it will go, at some `channels` of the most different kinds."""
    side = _with_a_scale(feasible.spectra)
    rank, natural = len(feasible.values), side.points * side.sd[:, None]
    total = side.total
    sums = side.vectors @ total
    shapes = natural @ side.vectors.T / np.where(sums == 0, 1.0, sums)
    aims, owners = [], []
    for k in range(rank):
        rows = natural[_diverse(np.delete(shapes - shapes[:, [k]], k, axis=1), channels)]
        aims.append(np.vstack([rows, -rows]))
        owners += [k] * len(aims[-1])
    aim, each = np.vstack(aims)[:, :, None], np.arange(len(owners))

    def height(_: Floats, b: Floats) -> tuple[Floats, Floats]:
        heights, sums = (b @ aim)[..., 0], b @ total
        own = sums[each, owners]
        own = np.where(np.abs(own) > 1e-100, own, 1e-100)
        value = heights[each, owners] / own
        slope = np.zeros_like(b)
        slope[each, owners] = (heights - value[:, None] * sums) / own[:, None]
        return value, slope

    found = optimise_rotations(replace(feasible, spectra=side), height, len(owners), deadline)
    if found is None:
        return None
    solutions = np.concatenate([side.vectors[None], found[1]])
    return [_envelope(side, solutions[:, k], feasible.allowance) for k in range(rank)]


def _with_a_scale(side: Side) -> Side:
    """Keep each sum from passing through zero, where a spectrum of unit sum would be infinite."""
    sums, lengths = side.vectors @ side.total, np.linalg.norm(side.vectors, axis=1)
    rows = np.column_stack([np.outer(np.sign(sums), side.total), -1e-3 * np.abs(sums) / lengths])
    return replace(side, limits=np.concatenate([side.limits, rows[:, None]], axis=1))


def _diverse(directions: Floats, count: int) -> list[int]:
    """Rows that point most differently, with a leaning to long ones, where a miss would cost most."""
    lengths = np.maximum(np.linalg.norm(directions, axis=1), 1e-300)
    units = directions / lengths[:, None]
    misses, chosen = np.ones(len(units)), list[int]()
    while len(chosen) < count and (not chosen or misses.max() > 1e-4):
        chosen.append(int(np.argmax(misses * np.sqrt(lengths))))
        misses = np.minimum(misses, 1 - np.abs(units @ units[chosen[-1]]))
    return chosen


def _envelope(side: Side, vectors: Floats, allowance: float) -> Band:
    shapes = vectors @ (side.points * side.sd[:, None]).T
    sums = shapes.sum(axis=1)
    if np.any(sums * np.sign(sums[0]) <= _LEAST_SUM * np.abs(shapes).sum(axis=1)):
        return Band(np.full(len(side.sd), np.nan), np.full(len(side.sd), np.nan), np.nan)
    shapes /= sums[:, None]
    ambiguity = float(np.ptp(shapes, axis=0).sum() / 2)
    # Noise enters a point of unit sum by itself, and through the sum.
    variances = side.sd**2
    noise = np.sqrt(np.maximum(variances * (1 - 2 * shapes) + shapes**2 * variances.sum(), 0.0))
    noise *= (allowance * np.linalg.norm(vectors, axis=1) / np.abs(sums))[:, None]
    return Band((shapes - noise).min(axis=0), (shapes + noise).max(axis=0), ambiguity)
