"""Bands that hold every feasible spectrum, each scaled to unit sum. For profiles, pass the transposed region."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.resolution.feasible_region import FeasibleRegion, ModeRegion
from analysis.resolution.interior_point import optimise_rotations
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# An arc of feasible spectra is sampled at this many angles.
_ANGLES = 9
# Short of a half turn, so that an arc without an end does not meet itself.
_WIDEST_TURN = 0.99 * np.pi
# A spectrum's sum is kept above this share of what it is in the solution in hand.
_LEAST_SUM = 1e-3
# No further channel is optimised once each is within this of a chosen one, as one minus their cosine.
_SAME_DIRECTION = 1e-4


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


def closed_form(region: FeasibleRegion) -> list[Band]:
    """For one or two absorbers (Cochran 1977, chapter 3, with an allowance for noise).

    With two, a spectrum is cos(angle) times the one in hand plus sin(angle) times the other, and every
    inequality allows an arc of angles.
    """
    if len(region.values) == 1:
        return [_envelope(region.spectra, region.spectra.vectors, region.allowance)]
    spectra = _with_positive_sums(region.spectra)
    arcs = [_feasible_angles(region, spectra, k) for k in (0, 1)]
    bands = []
    for k, other in ((0, 1), (1, 0)):
        # The two cannot pass each other.
        angles = np.minimum(np.linspace(*arcs[k], _ANGLES), np.pi / 2 - arcs[other][0])
        vectors = np.column_stack([np.cos(angles), np.sin(angles)]) @ spectra.vectors[[k, other]]
        bands.append(_envelope(spectra, vectors, region.allowance))
    return bands


def _feasible_angles(region: FeasibleRegion, spectra: ModeRegion, k: int) -> tuple[float, float]:
    """The other absorber's profile is at right angles to this spectrum, so its arc binds the spectrum too."""
    other, own = 1 - k, spectra.vectors[k]
    own_arc = _arc(spectra.inequalities[k], own)
    profile_arc = _arc(region.profiles.inequalities[other], region.profiles.vectors[other]) * region.values
    at_right_angles = profile_arc[:, ::-1] * [1, -1]
    at_right_angles *= np.sign(at_right_angles[1] @ own)
    ends = np.stack([own_arc, at_right_angles])[:, [0, 2]]
    cosines, sines = np.linalg.solve(spectra.vectors[[k, other]].T, ends.mT).transpose(1, 0, 2)
    lows, highs = np.sort(np.arctan2(sines, cosines), axis=1).T
    return min(lows.max(), 0.0), max(highs.min(), 0.0)


def _arc(inequalities: Floats, vector: Floats) -> Floats:
    """The furthest that a vector can turn one way, the vector, and the furthest the other way.

    x.v + z|v| >= 0 holds while the angle between v and x is at most arccos(-z / |x|).
    """
    x, z = inequalities[:, 0] + 1j * inequalities[:, 1], inequalities[:, 2]
    present = complex(*vector)
    can_bind = np.abs(x) > z
    x, z = x[can_bind], z[can_bind]
    half_widths = np.arccos(np.clip(-z / np.abs(x), -1, 1))
    centres = np.angle(x / present)
    least = np.max(centres - half_widths, initial=-_WIDEST_TURN)
    most = np.min(centres + half_widths, initial=_WIDEST_TURN)
    turned = present * np.exp(1j * np.array([least, 0, most]))
    return np.column_stack([turned.real, turned.imag])


def by_optimisation(region: FeasibleRegion, channels: int, deadline: float = np.inf) -> list[Band] | None:
    """Push each spectrum as high and as low as it will go, at some `channels` of the most different kinds.

    Each problem minimises h.b / total.b for one component, where h is plus or minus one channel's row.
    None if time ran out.
    """
    spectra = _with_positive_sums(region.spectra)
    rank, unweighted, total = len(region.values), spectra.unweighted, spectra.total
    sums = spectra.vectors @ total
    shapes = unweighted @ spectra.vectors.T / np.where(sums == 0, 1.0, sums)
    rows, components = [], []
    for k in range(rank):
        # What mixing in each of the others does to each channel.
        effects = np.delete(shapes - shapes[:, [k]], k, axis=1)
        chosen = unweighted[_most_different(effects, channels)]
        rows += [chosen, -chosen]
        components += [k] * (2 * len(chosen))
    h, problems = np.vstack(rows)[:, :, None], np.arange(len(components))

    def height(_: Floats, b: Floats) -> tuple[Floats, Floats]:
        heights, sums = (b @ h)[..., 0], b @ total
        own_sum = sums[problems, components]
        own_sum = np.where(np.abs(own_sum) > 1e-100, own_sum, 1e-100)
        value = heights[problems, components] / own_sum
        gradient = np.zeros_like(b)
        gradient[problems, components] = (heights - value[:, None] * sums) / own_sum[:, None]
        return value, gradient

    found = optimise_rotations(replace(region, spectra=spectra), height, len(problems), deadline)
    if found is None:
        return None
    solutions = np.concatenate([spectra.vectors[None], found.b])
    return [_envelope(spectra, solutions[:, k], region.allowance) for k in range(rank)]


def _with_positive_sums(mode: ModeRegion) -> ModeRegion:
    """Keep each sum from passing through zero, where a spectrum of unit sum would be infinite."""
    sums, lengths = mode.vectors @ mode.total, np.linalg.norm(mode.vectors, axis=1)
    x = np.outer(np.sign(sums), mode.total)
    z = -_LEAST_SUM * np.abs(sums) / lengths
    added = np.column_stack([x, z])[:, None]
    return replace(mode, inequalities=np.concatenate([mode.inequalities, added], axis=1))


def _most_different(directions: Floats, count: int) -> list[int]:
    """Rows that point most differently, with a leaning to long ones, where a miss would cost most."""
    lengths = np.maximum(np.linalg.norm(directions, axis=1), 1e-300)
    units = directions / lengths[:, None]
    distances = np.ones(len(units))  # to the nearest that is chosen
    chosen: list[int] = []
    while len(chosen) < count and distances.max() > _SAME_DIRECTION:
        pick = int(np.argmax(distances * np.sqrt(lengths)))
        chosen.append(pick)
        distances = np.minimum(distances, 1 - np.abs(units @ units[pick]))
    return chosen


def _envelope(mode: ModeRegion, vectors: Floats, allowance: float) -> Band:
    """Of these solutions for one component, each scaled to unit sum and widened by its noise.

    With u = s / sum(s), and variances v in the points of s, var(u) = (v (1 - 2u) + u^2 sum(v)) / sum(s)^2.
    """
    curves = vectors @ mode.unweighted.T
    sums = curves.sum(axis=1)
    if np.any(sums * np.sign(sums[0]) <= thresholds.OPEN_BAND * np.abs(curves).sum(axis=1)):
        return Band.open(len(mode.sd))
    shapes = curves / sums[:, None]
    ambiguity = float(np.ptp(shapes, axis=0).sum() / 2)
    variances = mode.sd**2
    noise = np.sqrt(np.maximum(variances * (1 - 2 * shapes) + shapes**2 * variances.sum(), 0.0))
    noise *= (allowance * np.linalg.norm(vectors, axis=1) / np.abs(sums))[:, None]
    return Band((shapes - noise).min(axis=0), (shapes + noise).max(axis=0), ambiguity)
