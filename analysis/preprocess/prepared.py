"""All that the steps of an analysis share: the screened experiments, their noise and their rank."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from analysis.preprocess.artefacts import IN_FEW_ROWS
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.noise import Noise
from analysis.preprocess.rank import Rank
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.recipe import Recipe
from analysis.schema.recipe.base import KnownSpectrum


@dataclass
class Context:
    """How an analysis is being run, as against what it is asked."""

    progress: Callable[[str], None] = lambda text: None
    # Like the built-in map. An executor's spreads bootstrap samples over processes.
    map: Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]] = map
    deadline: float = np.inf  # on time.monotonic

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline


def blocks_of(experiments: list[Experiment]) -> list[slice]:
    ends = np.cumsum([len(experiment.values) for experiment in experiments]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def nonlinearity_of(experiments: list[Experiment]) -> float:
    """How far the calibrated scale may bend, as a share of its range. Zero where that is not known."""
    shares = [0.0]
    for experiment in experiments:
        with suppress(KeyError, TypeError, ZeroDivisionError):
            calibration = (experiment.instrument or {})["calibration"]
            shares.append(calibration["absorbance_rms"] / calibration["highest_absorbance"])
    return max(shares)


@dataclass
class Study:
    """The experiments are stacked along their first axis, and share their channels."""

    experiments: list[Experiment]
    noise: Noise
    rank: Rank
    recipe: Recipe
    context: Context
    notices: list[Notice] = field(default_factory=list)

    @property
    def data(self) -> Floats:
        """Rows by channels, with gaps filled, and each row brought to one moment if it was scanned."""
        return self.noise.filled

    @property
    def spectral(self) -> Floats:
        return self.experiments[0].spectral

    @cached_property
    def blocks(self) -> list[slice]:
        return blocks_of(self.experiments)

    @property
    def nonlinearity(self) -> float:
        return nonlinearity_of(self.experiments)

    @property
    def components(self) -> int:
        return self.recipe.components or self.rank.m

    @cached_property
    def row_sd(self) -> Floats:
        """The noise model's, but raised in the few rows that an artefact spoils."""
        parts = self.rank.parts
        spoilt = [k for k, verdict in enumerate(self.rank.verdicts) if verdict in IN_FEW_ROWS]
        squares = (parts.left[:, spoilt] * parts.values[spoilt]) ** 2
        squares = np.where(squares > 0.05 * squares.max(axis=0, initial=0.0), squares, 0.0)
        # The artefact lies along one spectrum, so against a few components its whole size counts.
        return np.asarray(self.noise.row_sd * np.sqrt(1 + squares.sum(axis=1) / max(self.rank.m, 1)))

    @property
    def channel_sd(self) -> Floats:
        return self.noise.channel_sd

    @cached_property
    def weighted(self) -> Floats:
        """The data in units of its noise. It is shared, so it cannot be written to."""
        values = self.data / self.channel_sd
        values /= self.row_sd[:, None]
        values.flags.writeable = False
        return values

    @cached_property
    def largest_spectrum(self) -> float:
        """The length of the strongest measured spectrum, with its channels weighted."""
        return float(np.sqrt(np.max(self.data**2 @ self.channel_sd**-2))) or 1.0

    @cached_property
    def is_difference(self) -> bool:
        """Whether the data is really negative somewhere, by more than a baseline that is a little off."""
        parts, chemical = self.rank.parts, self.rank.chemical or [0]
        rows = slice(None, None, max(1, len(self.data) // 200))
        smooth = (parts.left[rows][:, chemical] * parts.values[chemical]) @ parts.right[chemical]
        below = np.minimum(smooth + 2, 0.0) * self.noise.row_sd[rows, None]
        scale = np.linalg.norm(smooth * self.noise.row_sd[rows, None], axis=1).max()
        return bool(np.linalg.norm(below, axis=1).max() > 0.05 * scale)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def on_channels(self, name: str, spectrum: KnownSpectrum) -> Floats:
        """A known spectrum at the channels in use, with NaN where it is not given."""
        if isinstance(spectrum, str):
            raise InputError(f"the spectrum of {name} names a file, which cannot be read from here")
        given = np.array(spectrum, dtype=np.float64)
        if given.ndim == 2:
            given = given[np.argsort(given[:, 0])]
            # Half a channel's grace at the ends, for wavelengths that were rounded on the way.
            grace = 0.5 * float(np.median(np.diff(given[:, 0]))) if len(given) > 1 else 0.0
            inside = (self.spectral >= given[0, 0] - grace) & (self.spectral <= given[-1, 0] + grace)
            return np.where(inside, np.interp(self.spectral, *given.T), np.nan)
        first = self.experiments[0]
        if len(given) != first.shape_as_read[1]:
            raise InputError(
                f"the spectrum of {name} has {len(given)} values, and {first.source} has "
                f"{first.shape_as_read[1]} channels; give pairs of wavelength and value"
            )
        return np.asarray(given[first.channels])
