"""The factor space: the few directions of the weighted data that hold the absorbers, in which every tool works."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.numerics.svd import Decomposition, noise_edge
from analysis.resolution.als import WeightedData
from analysis.schema import thresholds
from analysis.schema.dataset import Floats

# With fewer points than this beyond the factors, the noise model knows better than the residual.
LEAST_SPARE_POINTS = 30
# The residual is never taken for less than this share of what the noise model says.
_LEAST_NOISE = 0.1


@dataclass(frozen=True)
class FactorSpace:
    """data / row_sd / channel_sd ~ (left * values) @ right.T, with orthonormal left and right.

    Profiles and spectra play the same part, so a tool for spectra serves profiles on `transposed`.
    """

    left: Floats  # rows by rank
    values: Floats
    right: Floats  # channels by rank
    row_sd: Floats
    channel_sd: Floats
    noise: float = 1.0  # the standard deviation of a weighted point
    # The same, raised to cover the largest pattern that was left out: drift, flicker, a minor absorber.
    disturbance: float = 1.0
    left_out: float = 0.0  # the weighted sum of squares outside the space
    log_variance: float = 0.0  # the variance of the logarithm of the weights, if they were estimated

    @staticmethod
    def of(parts: Decomposition, chosen: list[int], row_sd: Floats, channel_sd: Floats) -> "FactorSpace":
        """Some of the components of data that was weighted with these deviations."""
        rows, channels = len(row_sd) - len(chosen), len(channel_sd) - len(chosen)
        values = np.maximum(parts.values[chosen], 1e-12 * max(parts.values[0], 1e-100))
        left_out = max(parts.sum_of_squares - float(values @ values), 0.0)
        noise = 1.0
        if rows * channels >= LEAST_SPARE_POINTS:
            noise = max(np.sqrt(left_out / (rows * channels)), _LEAST_NOISE)
        largest_left_out = np.delete(parts.values, chosen).max(initial=0.0)
        disturbance = max(noise, 1.0, largest_left_out / noise_edge(rows, channels))
        left, right = parts.left[:, chosen], parts.right[chosen].T
        return FactorSpace(
            left, values, right, row_sd, channel_sd, float(noise), float(disturbance), left_out
        )

    @property
    def rank(self) -> int:
        return len(self.values)

    @cached_property
    def scores(self) -> Floats:
        """Each weighted row's coordinates. Every entry has the noise of one point."""
        return self.left * self.values

    @cached_property
    def loadings(self) -> Floats:
        """The same for each channel."""
        return self.right * self.values

    @cached_property
    def transposed(self) -> "FactorSpace":
        return replace(self, left=self.right, right=self.left, row_sd=self.channel_sd, channel_sd=self.row_sd)

    @cached_property
    def data(self) -> WeightedData:
        left, right = self.scores * self.row_sd[:, None], self.right * self.channel_sd[:, None]
        return WeightedData(left, right, self.row_sd**-2, self.channel_sd**-2, self.left_out)

    @property
    def noise_within(self) -> float:
        """The sum of squares that noise adds to these factors. A constraint may cost as much by clipping it."""
        return self.rank * (len(self.left) + len(self.right)) * self.disturbance**2

    @property
    def above_noise(self) -> int:
        """How many of the factors are more than noise."""
        rows, channels = len(self.left), len(self.right)
        edges = min(self.noise, 1.0) * np.array(
            [noise_edge(rows - k, channels - k) for k in range(self.rank)]
        )
        return int(np.sum(self.values > thresholds.NEAR_NOISE_EDGE * edges))

    def within(self, channels: slice) -> "FactorSpace":
        """The space of a window of channels, less the directions that hold only noise there."""
        right, values, rotation = np.linalg.svd(self.loadings[channels], full_matrices=False)
        kept = values > self.disturbance * noise_edge(len(right), self.rank)
        return replace(
            self,
            left=self.left @ rotation[kept].T,
            values=values[kept],
            right=right[:, kept],
            channel_sd=self.channel_sd[channels],
        )

    @cached_property
    def change(self) -> "FactorSpace":
        """The S space: that of the data less its weighted mean spectrum."""
        constant = self._constant
        centred = self.scores - np.outer(constant, constant @ self.scores)
        left, values, rotation = np.linalg.svd(centred, full_matrices=False)
        # Taking one direction out lowers the rank by one at most.
        kept = self.rank
        if kept and values[-1] < self.disturbance * noise_edge(len(left), 1):
            kept -= 1
        return replace(self, left=left[:, :kept], values=values[:kept], right=self.right @ rotation[:kept].T)

    @property
    def changing_profiles(self) -> "FactorSpace":
        """The transposed S space with a constant added, since a profile's own level is free there."""
        change = self.change
        # The constant is exact, as if it were a factor far above the noise.
        return replace(
            change,
            left=np.column_stack([change.left, self._constant]),
            values=np.append(change.values, 1e6 * self.values[0]),
            right=np.column_stack([change.right, np.zeros(len(self.right))]),
        ).transposed

    @property
    def _constant(self) -> Floats:
        return np.asarray(1 / self.row_sd / np.linalg.norm(1 / self.row_sd))

    def reweighted(self, row_sd: Floats) -> "FactorSpace":
        """The same data, with other weights on its rows."""
        scores = self.scores * (self.row_sd / row_sd)[:, None]
        left, values, rotation = np.linalg.svd(scores, full_matrices=False)
        return replace(self, left=left, values=values, right=self.right @ rotation.T, row_sd=row_sd)

    def coordinates(self, spectra: Floats) -> Floats:
        """Of each column on `right`, by least squares over the channels where it is not NaN."""
        weighted = spectra / self.channel_sd[:, None]
        found = self.right.T @ np.nan_to_num(weighted)
        for k in np.flatnonzero(np.isnan(weighted).any(axis=0)):
            given = ~np.isnan(weighted[:, k])
            found[:, k] = np.linalg.lstsq(self.right[given], weighted[given, k])[0]
        return found

    def spectra_at(self, coordinates: Floats) -> Floats:
        return np.asarray(self.right @ coordinates * self.channel_sd[:, None])

    def profiles_for(self, spectra: Floats) -> Floats:
        """The profiles that go with these spectra, with no constraint."""
        coordinates = self.coordinates(spectra)
        sizes = np.maximum(np.linalg.norm(coordinates, axis=0), 1e-300)
        weighted = self.scores @ np.linalg.pinv(coordinates / sizes).T / sizes
        return np.asarray(weighted * self.row_sd[:, None])

    def spectra_for(self, profiles: Floats) -> Floats:
        return self.transposed.profiles_for(profiles)
