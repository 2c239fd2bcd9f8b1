"""The data as one matrix, with its noise and its rank. This is all that a fit needs to know of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.preprocess.artefacts import IN_FEW_ROWS
from analysis.preprocess.noise import Noise
from analysis.preprocess.rank import Rank, find_rank
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# The sign of the data is judged on about this many rows.
_SAMPLED_ROWS = 200
# A row counts as spoilt by an artefact if it holds this share of what the worst row does.
_SPOILT_ROW = 0.05


def blocks_of(row_counts: Iterable[int]) -> list[slice]:
    """The rows that each experiment takes when they are stacked."""
    ends = np.cumsum(list(row_counts)).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


@dataclass(frozen=True, kw_only=True)
class DataMatrix:
    """Experiments stacked along their first axis. They share their channels."""

    measured: list[Floats]  # for each experiment: rows by channels, with NaN where a point is missing
    noise: Noise
    rank: Rank
    forced_components: int | None = None  # the user's count of absorbers, which overrules the rank
    nonlinearity: float = 0.0  # how far the calibrated scale may bend, as a share of its range
    own_times: bool = False  # whether the points of a spectrum were measured at different times

    @staticmethod
    def with_known_noise(
        data: Floats, row_sd: Floats, channel_sd: Floats, blocks: list[slice]
    ) -> "DataMatrix":
        """For numbers that were derived from measurements, such as the areas of peaks."""
        noise = Noise.known(data, row_sd, channel_sd)
        return DataMatrix(
            measured=[data[block] for block in blocks], noise=noise, rank=find_rank(noise, blocks)
        )

    @property
    def data(self) -> Floats:
        """Rows by channels, with gaps filled, and each row brought to one moment if it was scanned."""
        return self.noise.filled

    @property
    def channel_count(self) -> int:
        return int(self.data.shape[1])

    @cached_property
    def blocks(self) -> list[slice]:
        return blocks_of(map(len, self.measured))

    @property
    def components(self) -> int:
        return self.forced_components or self.rank.m

    @property
    def change(self) -> float:
        """The size of the reaction in units of the noise: the first singular value about the mean spectrum."""
        return float(self.rank.change.values[0])

    @property
    def channel_sd(self) -> Floats:
        return self.noise.channel_sd

    @cached_property
    def row_sd(self) -> Floats:
        """The noise model's, but raised in the few rows that an artefact spoils."""
        parts = self.rank.parts
        artefacts = [k for k, kind in enumerate(self.rank.artefacts) if kind in IN_FEW_ROWS]
        squares = (parts.left[:, artefacts] * parts.values[artefacts]) ** 2
        spoilt = squares > _SPOILT_ROW * squares.max(axis=0, initial=0.0)
        # The artefact lies along one spectrum, so against a few components its whole size counts.
        added_variance = np.where(spoilt, squares, 0.0).sum(axis=1) / max(self.rank.m, 1)
        return np.asarray(self.noise.row_sd * np.sqrt(1 + added_variance))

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
        squared_lengths = self.data**2 @ self.channel_sd**-2
        return float(np.sqrt(squared_lengths.max())) or 1.0

    @cached_property
    def is_difference(self) -> bool:
        """Whether the data is really negative somewhere, by more than a baseline that is a little off."""
        parts = self.rank.parts
        chemical = self.rank.chemical or [0]
        rows = slice(None, None, max(1, len(self.data) // _SAMPLED_ROWS))
        row_sd = self.noise.row_sd[rows, None]
        denoised = (parts.left[rows][:, chemical] * parts.values[chemical]) @ parts.right[chemical]
        below_two_sd = np.minimum(denoised + 2, 0.0)
        negative = np.linalg.norm(below_two_sd * row_sd, axis=1).max()
        whole = np.linalg.norm(denoised * row_sd, axis=1).max()
        return bool(negative > thresholds.DIFFERENCE_DATA * whole)
