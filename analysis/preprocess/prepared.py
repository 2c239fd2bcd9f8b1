"""Screened experiments with their noise and rank: what every model and the resolution start from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.instruments.scanner.scan_speed import interpolated_to
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.matrix import DataMatrix, blocks_of
from analysis.preprocess.noise import Noise, find_noise
from analysis.preprocess.rank import Instrument, Rank, find_rank
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe
from analysis.schema.recipe.base import KnownSpectrum


@dataclass(frozen=True, kw_only=True)
class Prepared(DataMatrix):
    """The data matrix, with the experiments that it was made of and the recipe that it was made by."""

    experiments: list[Experiment]
    recipe: Recipe

    @staticmethod
    def of(experiments: list[Experiment], recipe: Recipe, noise: Noise, rank: Rank) -> "Prepared":
        return Prepared(
            experiments=experiments,
            recipe=recipe,
            measured=[experiment.data for experiment in experiments],
            noise=noise,
            rank=rank,
            forced_components=recipe.components,
            nonlinearity=_nonlinearity_of(experiments),
            own_times=any(experiment.point_time is not None for experiment in experiments),
        )

    @property
    def spectral(self) -> Floats:
        return self.experiments[0].spectral

    def on_channels(self, name: str, spectrum: KnownSpectrum) -> Floats:
        """A known spectrum at the channels in use, with NaN where it is not given."""
        if isinstance(spectrum, str):
            raise InputError(f"the spectrum of {name} names a file, which cannot be read from here")
        given = np.array(spectrum, dtype=np.float64)
        if given.ndim == 2:
            wavelengths, values = given[np.argsort(given[:, 0])].T
            # Half a channel's grace at the ends, for wavelengths that were rounded on the way.
            grace = 0.5 * float(np.median(np.diff(wavelengths))) if len(given) > 1 else 0.0
            inside = (self.spectral >= wavelengths[0] - grace) & (self.spectral <= wavelengths[-1] + grace)
            return np.where(inside, np.interp(self.spectral, wavelengths, values), np.nan)
        first = self.experiments[0]
        if len(given) != first.shape_as_read[1]:
            raise InputError(
                f"the spectrum of {name} has {len(given)} values, and {first.source} has "
                f"{first.shape_as_read[1]} channels; give pairs of wavelength and value"
            )
        return np.asarray(given[first.channels])


def prepare(
    experiments: list[Experiment], recipe: Recipe, corrected: Sequence[Floats] | None = None
) -> Prepared:
    """Find the noise and the rank. Scanned spectra are interpolated to one moment, unless they come `corrected`."""
    data = corrected or [interpolated_to_one_moment(experiment, recipe) for experiment in experiments]
    blocks = blocks_of(map(len, data))
    stacked = data[0] if len(data) == 1 else np.concatenate(data)
    axis = np.concatenate([experiment.values for experiment in experiments])
    variances = [experiment.variance for experiment in experiments if experiment.variance is not None]
    all_stated = len(variances) == len(experiments)
    noise = find_noise(stacked, axis, blocks, np.concatenate(variances) if all_stated else None)

    zeros = [experiment.zero_variance for experiment in experiments if experiment.zero_variance is not None]
    instrument = Instrument(
        zero_variance=np.max(zeros, axis=0) if zeros else None,
        nonlinearity=_nonlinearity_of(experiments),
        scanned=all(experiment.point_time is not None for experiment in experiments),
    )
    return Prepared.of(experiments, recipe, noise, find_rank(noise, blocks, instrument))


def needs_scan_correction(experiment: Experiment, recipe: Recipe) -> bool:
    point_time = experiment.point_time
    return (
        point_time is not None and recipe.scan_correction != "none" and bool(np.ptp(point_time, axis=1).any())
    )


def interpolated_to_one_moment(experiment: Experiment, recipe: Recipe) -> Floats:
    """The data as if each spectrum had been taken in an instant, which methods without a model need."""
    point_time = experiment.point_time
    if point_time is None or not needs_scan_correction(experiment, recipe):
        return experiment.data
    degree = 1 if recipe.scan_correction == "linear" else 2
    return interpolated_to(point_time.mean(axis=1), point_time, experiment.data, degree)


def _nonlinearity_of(experiments: list[Experiment]) -> float:
    """Zero where the calibration is not known."""
    shares = [0.0]
    for experiment in experiments:
        calibration = experiment.instrument and experiment.instrument.calibration
        if calibration and calibration.highest_absorbance > 0:
            shares.append(calibration.absorbance_rms / calibration.highest_absorbance)
    return max(shares)
