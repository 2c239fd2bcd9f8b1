"""The noise and the rank of chromatograms, and the data weighted and compressed by them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from analysis.chromatography.clipping import unclip
from analysis.chromatography.stacking import MASS, Stack
from analysis.numerics.svd import count_above_known_noise, count_above_noise, decompose, noise_edge
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.noise import MIN_CHANNELS, Noise, find_noise
from analysis.preprocess.prepared import Context, Study, blocks_of
from analysis.preprocess.rank import Rank, find_rank
from analysis.preprocess.screening import spans
from analysis.schema.dataset import Floats
from analysis.schema.notices import Notice
from analysis.schema.recipe import MAX_COMPONENTS, Recipe
from analysis.schema.recipe.base import KnownSpectrum

# A component whose neighbouring points agree by fewer standard deviations than this is noise, not peaks.
_SMOOTH = 4.0


@dataclass(frozen=True)
class Cube:
    """data * weights / channel_sd ~ scores @ basis.T, in which the noise is at most 1."""

    scores: Floats  # (injection, retention, direction)
    basis: Floats  # (channel, direction), orthonormal
    weights: Floats  # of each injection
    channel_sd: Floats


@dataclass(frozen=True)
class Chromatograms:
    stack: Stack
    flat: Study  # every spectrum of every injection is a row
    summed: Study  # each injection, summed over retention, is a row

    @property
    def data(self) -> Floats:
        return self.flat.data.reshape(self.stack.data.shape)

    def on_channels(self, name: str, spectrum: KnownSpectrum) -> Floats:
        """Pairs of wavelength and value say nothing of masses that happen to have the same numbers."""
        found, is_mass = self.summed.on_channels(name, spectrum), self.stack.detectors == MASS
        return np.where(is_mass & ~is_mass.all() & isinstance(spectrum[0], tuple), np.nan, found)

    def lack_of_fit(self, curves: Floats, spectra: Floats) -> tuple[float, float]:
        """In percent of the data, and as a weighted sum of squares. Both are factors of the flat rows."""
        flat = self.flat
        squares = curves @ spectra
        squares -= flat.data
        np.square(squares, out=squares)
        weighted = float(flat.noise.row_sd**-2 @ squares @ flat.channel_sd**-2)
        # Detectors count in different units, so there only the weighted shares can be added up.
        if len(set(self.stack.detectors)) > 1:
            return 100 * float(np.sqrt(weighted / flat.rank.parts.sum_of_squares)), weighted
        return 100 * float(np.sqrt(squares.sum() / np.vdot(flat.data, flat.data))), weighted

    def cube(self, components: int) -> Cube:
        weights = np.sqrt(self.data.shape[1]) / self.summed.noise.row_sd
        given, rank = self.flat.recipe.multiway.weights, self.flat.rank
        factors = np.array([given.get(name, 1.0) for name in self.stack.detectors])
        channel_sd = self.flat.channel_sd * factors.max() / factors
        chosen = [*rank.chemical, *(k for k in range(len(rank.parts.values)) if k not in rank.chemical)]
        vectors = rank.parts.right[chosen[: max(components, rank.m)]]
        basis = np.linalg.qr((vectors * factors).T)[0]
        return Cube(
            self.data @ (basis / channel_sd[:, None]) * weights[:, None, None], basis, weights, channel_sd
        )


def weigh(stack: Stack, recipe: Recipe, context: Context, notices: list[Notice]) -> Chromatograms:
    points, channels = stack.data.shape[1:]
    first, blocks = stack.experiments[0], blocks_of(stack.experiments)
    clipped = unclip(stack.data).channels
    if clipped.any():
        where = spans(first.spectral, clipped, "")
        message = (
            f"The noise of {clipped.sum()} channels ({where}) is clipped at zero. Its mean was taken out."
        )
        notices.append(Notice("clipped_noise", message))
    rows = stack.data.reshape(-1, channels)
    long_blocks = [slice(block.start * points, block.stop * points) for block in blocks]
    # Detectors count in different units, and the noise model expects neighbouring channels to be alike.
    scale, groups = np.ones(channels), np.unique(stack.detectors, return_inverse=True)[1] * 2 + clipped
    steps = np.abs(np.diff(stack.data[:: max(1, len(stack.data) // 50)], axis=1))
    for group in np.unique(groups) if np.ptp(groups) else ():
        own = np.nan_to_num(steps[:, :, groups == group])
        scale[groups == group] = max(np.median(own), 1e-3 * own.mean(), 1e-150)
    noise = find_noise(rows / scale, np.arange(len(rows), dtype=np.float64), long_blocks)
    # Clipped noise has a long tail. And where no other channel vouches for a peak, its top looks like a
    # spike; but unlike a spike it comes back in other injections.
    flagged = (noise.gaps & ~np.isnan(rows)).reshape(stack.data.shape)
    if flagged.any():
        flagged &= maximum_filter1d(flagged, 7, axis=1).sum(axis=0) < min(3, len(flagged))
    gaps = np.isnan(rows) | (flagged.reshape(rows.shape) & ~clipped & (channels >= MIN_CHANNELS))
    by_injection = np.sqrt(np.mean(noise.row_sd.reshape(-1, points) ** 2, axis=1))
    noise = replace(
        noise,
        row_sd=np.repeat(by_injection, points),
        channel_sd=noise.channel_sd * scale,
        filled=np.where(gaps, noise.filled * scale, rows),
        gaps=gaps,
        spikes=int(np.sum(gaps & ~np.isnan(rows))),
    )
    unfolded = [
        replace(each, values=np.repeat(each.values, points), data=rows[block])
        for each, block in zip(stack.experiments, long_blocks, strict=True)
    ]
    flat = Study(unfolded, noise, _rank(noise), recipe, context, notices)
    sums = noise.filled.reshape(stack.data.shape).sum(axis=1)
    summed = study_of(flat, stack.experiments, sums, by_injection * np.sqrt(points), noise.channel_sd)
    return Chromatograms(stack, flat, summed)


def study_of(
    like: Study, experiments: list[Experiment], data: Floats, row_sd: Floats, channel_sd: Floats
) -> Study:
    """A Study of numbers that were derived from the data, and whose noise is therefore known."""
    blocks = blocks_of(experiments)
    noise = Noise("estimated", row_sd, channel_sd, data, np.zeros(data.shape, dtype=bool), 0)
    filled = [replace(each, data=data[block]) for each, block in zip(experiments, blocks, strict=True)]
    return replace(like, experiments=filled, noise=noise, rank=find_rank(noise, blocks))


def _rank(noise: Noise) -> Rank:
    """The tests for artefacts in a kinetic run do not apply: a peak is in few rows, and an ion in one channel."""
    whitened = noise.whitened()
    rows, channels = whitened.shape
    parts = decompose(whitened)
    if channels < MIN_CHANNELS:
        detected = count_above_known_noise(parts, (rows, channels))
    else:
        detected = count_above_noise(parts, (rows, channels), noise.least_variance)
    products = parts.left[1:, :detected] * parts.left[:-1, :detected]
    smooth = products.sum(axis=0) > np.minimum(_SMOOTH * np.linalg.norm(products, axis=0), 0.5)
    smooth &= np.cumsum(smooth) <= MAX_COMPONENTS
    verdicts = [None if is_peaks else "correlated_noise" for is_peaks in smooth]
    m = int(smooth.sum())
    return Rank(m, m, verdicts, parts, parts, noise_edge(rows - detected, channels - detected))
