"""The noise and the rank of chromatograms, and the data weighted and compressed by them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from analysis.chromatography.clipping import unclip
from analysis.chromatography.stacking import MASS, Stack
from analysis.numerics.svd import count_above_known_noise, count_above_noise, decompose, noise_edge
from analysis.preprocess.artefacts import Artefact
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.matrix import blocks_of
from analysis.preprocess.noise import Noise, find_noise
from analysis.preprocess.prepared import Prepared
from analysis.preprocess.rank import Rank, find_rank
from analysis.preprocess.screening import spans
from analysis.resolution.setup import chemical_first
from analysis.schema import thresholds
from analysis.schema.dataset import Floats, Mask
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe import MAX_COMPONENTS, Recipe
from analysis.schema.recipe.base import KnownSpectrum

# The detectors' scales are compared on about this many injections.
_SAMPLED_INJECTIONS = 50
# What looks like a spike is a peak's top if it comes in this many injections, within this many points.
_RECURRENCES, _SAME_PLACE = 3, 7
# An autocorrelation above this shows peaks, however few points they have.
_SURELY_SMOOTH = 0.5


@dataclass(frozen=True)
class Cube:
    """data * weights / channel_sd ~ scores @ basis.T, in which the noise is at most 1."""

    scores: Floats  # (injection, retention, direction)
    basis: Floats  # (channel, direction), orthonormal
    weights: Floats  # of each injection
    channel_sd: Floats


@dataclass(frozen=True)
class Chromatograms:
    unfolded: Prepared  # every spectrum of every injection is a row
    summed: Prepared  # each injection, summed over retention, is a row
    retention: Floats
    retention_unit: str
    detectors: NDArray[np.str_]  # of each channel

    @property
    def recipe(self) -> Recipe:
        return self.summed.recipe

    @property
    def data(self) -> Floats:
        """(injection, retention, channel)."""
        return self.unfolded.data.reshape(-1, len(self.retention), len(self.detectors))

    def on_channels(self, name: str, spectrum: KnownSpectrum) -> Floats:
        """Pairs of wavelength and value say nothing of masses that happen to have the same numbers."""
        found, is_mass = self.summed.on_channels(name, spectrum), self.detectors == MASS
        if isinstance(spectrum[0], tuple) and not is_mass.all():
            return np.where(is_mass, np.nan, found)
        return found

    def lack_of_fit(self, curves: Floats, spectra: Floats) -> tuple[float, float]:
        """In percent of the data, and as a weighted sum of squares. curves @ spectra models the unfolded data."""
        unfolded = self.unfolded
        squares = curves @ spectra
        squares -= unfolded.data
        np.square(squares, out=squares)
        weighted = float(unfolded.noise.row_sd**-2 @ squares @ unfolded.channel_sd**-2)
        if len(set(self.detectors)) > 1:
            # Detectors count in different units, so only the weighted shares can be added up.
            share = weighted / unfolded.rank.parts.sum_of_squares
        else:
            share = squares.sum() / np.vdot(unfolded.data, unfolded.data)
        return 100 * float(np.sqrt(share)), weighted

    def cube(self, components: int) -> Cube:
        """Compressed to the directions that so many components need, with the recipe's weights on the detectors."""
        rank, given = self.unfolded.rank, self.recipe.multiway.weights
        weights = np.sqrt(len(self.retention)) / self.summed.noise.row_sd
        factors = np.array([given.get(name, 1.0) for name in self.detectors])
        channel_sd = self.unfolded.channel_sd * factors.max() / factors
        directions = rank.parts.right[chemical_first(rank)[: max(components, rank.m)]]
        basis = np.linalg.qr((directions * factors).T).Q
        scores = self.data @ (basis / channel_sd[:, None]) * weights[:, None, None]
        return Cube(scores, basis, weights, channel_sd)


def weigh(stack: Stack, recipe: Recipe) -> Noted[Chromatograms]:
    """Each channel and each injection gets its own level of noise."""
    unclipped = unclip(stack.data)
    points, channels = stack.data.shape[1:]
    rows = unclipped.data.reshape(-1, channels)
    blocks = blocks_of(points * len(experiment.values) for experiment in stack.experiments)
    noise = _noise(unclipped.data, blocks, stack.detectors, unclipped.channels)
    experiments = [
        replace(experiment, values=np.repeat(experiment.values, points), data=rows[block])
        for experiment, block in zip(stack.experiments, blocks, strict=True)
    ]
    unfolded = Prepared.of(experiments, recipe, noise, _rank(noise))

    sums = noise.filled.reshape(stack.data.shape).sum(axis=1)
    sd_of_sums = noise.row_sd[::points] * np.sqrt(points)
    summed = with_derived_data(stack.experiments, recipe, Noise.known(sums, sd_of_sums, noise.channel_sd))
    data = Chromatograms(unfolded, summed, stack.retention, stack.retention_unit, stack.detectors)
    if not unclipped.channels.any():
        return Noted(data, [])
    count, where = unclipped.channels.sum(), spans(summed.spectral, unclipped.channels, "")
    message = f"The noise of {count} channels ({where}) is clipped at zero. Its mean was taken out."
    return Noted(data, [Notice("clipped_noise", message)])


def with_derived_data(experiments: list[Experiment], recipe: Recipe, known: Noise) -> Prepared:
    """The experiments with numbers that were derived from the data, and whose noise is therefore known."""
    blocks = blocks_of(len(experiment.values) for experiment in experiments)
    filled = [
        replace(each, data=known.filled[block]) for each, block in zip(experiments, blocks, strict=True)
    ]
    return Prepared.of(filled, recipe, known, find_rank(known, blocks))


def _noise(data: Floats, blocks: list[slice], detectors: NDArray[np.str_], clipped: Mask) -> Noise:
    """The ordinary noise model of the unfolded data, with one row factor for each injection."""
    points, channels = data.shape[1:]
    rows = data.reshape(-1, channels)
    scales = _detector_scales(data, detectors, clipped)
    found = find_noise(rows / scales, np.arange(len(rows), dtype=np.float64), blocks)

    missing = np.isnan(rows)
    suspect = (found.gaps & ~missing).reshape(data.shape)
    spikes = _not_recurring(suspect).reshape(rows.shape)
    # Clipped noise has a long tail. And among few channels, none vouches for another.
    spikes &= ~clipped & (channels >= thresholds.MIN_CHANNELS)
    gaps = missing | spikes
    by_injection = np.sqrt(np.mean(found.row_sd.reshape(-1, points) ** 2, axis=1))
    return replace(
        found,
        row_sd=np.repeat(by_injection, points),
        channel_sd=found.channel_sd * scales,
        filled=np.where(gaps, found.filled * scales, rows),
        gaps=gaps,
        spikes=int(spikes.sum()),
    )


def _detector_scales(data: Floats, detectors: NDArray[np.str_], clipped: Mask) -> Floats:
    """For each channel, the usual step from point to point in channels of its kind.

    Detectors count in different units, and the noise model expects neighbouring channels to be alike. Only the
    order of magnitude matters, and it must not be zero where most points are clipped.
    """
    _, detector_numbers = np.unique(detectors, return_inverse=True)
    kinds = np.where(clipped, -1 - detector_numbers, detector_numbers)
    scales = np.ones(len(detectors))
    if len(np.unique(kinds)) == 1:
        return scales
    sample = data[:: max(1, len(data) // _SAMPLED_INJECTIONS)]
    steps = np.nan_to_num(np.abs(np.diff(sample, axis=1)))
    for kind in np.unique(kinds):
        own = steps[:, :, kinds == kind]
        scales[kinds == kind] = max(np.median(own), 1e-3 * own.mean(), 1e-150)
    return scales


def _not_recurring(suspect: Mask) -> Mask:
    """Where no other channel vouches for a peak, its top looks like a spike. But it comes back in other injections."""
    if not suspect.any():
        return suspect
    injections_with_one = maximum_filter1d(suspect, _SAME_PLACE, axis=1).sum(axis=0)
    return np.asarray(suspect & (injections_with_one < min(_RECURRENCES, len(suspect))))


def _rank(noise: Noise) -> Rank:
    """A component is peaks if its autocorrelation along retention is significant.

    The tests for artefacts in a kinetic run do not apply: a peak is in few rows, and an ion in one channel.
    """
    whitened = noise.whitened()
    rows, channels = whitened.shape
    parts = decompose(whitened)
    if channels < thresholds.MIN_CHANNELS:
        detected = count_above_known_noise(parts, (rows, channels))
    else:
        detected = count_above_noise(parts, (rows, channels), noise.least_variance)
    products = parts.left[1:, :detected] * parts.left[:-1, :detected]
    by_chance = thresholds.SMOOTH_PEAKS * np.linalg.norm(products, axis=0)
    smooth = products.sum(axis=0) > np.minimum(by_chance, _SURELY_SMOOTH)
    smooth &= np.cumsum(smooth) <= MAX_COMPONENTS
    artefacts: list[Artefact | None] = [None if is_peaks else "correlated_noise" for is_peaks in smooth]
    m = int(smooth.sum())
    return Rank(m, m, artefacts, parts, parts, noise_edge(rows - detected, channels - detected))
