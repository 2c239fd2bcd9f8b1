"""Weighted M and S analysis (Cochran 1977, chapter 2), with a test for each component."""

from dataclasses import dataclass

import numpy as np

from analysis.dataset import Floats
from analysis.rank.artefacts import judge
from analysis.rank.edge import (
    Decomposition,
    count_above_known_noise,
    count_above_noise,
    decompose,
    noise_edge,
)
from analysis.rank.noise import MIN_CHANNELS, MIN_ROWS, Noise


@dataclass(frozen=True)
class Rank:
    m: int  # the least number of absorbers
    s: int  # the least number that change independently
    verdicts: list[str | None]  # for each component above the noise: why it is not chemistry, if so
    parts: Decomposition  # M analysis: of the whitened data
    change: Decomposition  # S analysis: of the same, less its mean spectrum
    edge: float

    @property
    def detected(self) -> int:
        return len(self.verdicts)

    @property
    def chemical(self) -> list[int]:
        return [k for k, verdict in enumerate(self.verdicts) if verdict is None]


def find_rank(noise: Noise, blocks: list[slice], zero_variance: Floats | None = None) -> Rank:
    """`zero_variance` is the calibration's error in each channel's zero, which every spectrum shares."""
    whitened = noise.whitened()
    rows, channels = whitened.shape
    # Subtracting the weighted mean spectrum takes this one direction out, and leaves the noise white.
    constant = 1 / noise.row_sd / np.linalg.norm(1 / noise.row_sd)
    mean = constant @ whitened
    parts = decompose(whitened)
    change = _less_mean(whitened, parts, constant, mean)

    def count(found: Decomposition, shape: tuple[int, int]) -> int:
        if channels < MIN_CHANNELS or rows < MIN_ROWS:
            return count_above_known_noise(found, shape)
        return count_above_noise(found, shape, noise.least_variance)

    detected = count(parts, (rows, channels))
    verdicts = judge(parts, detected, change, noise.row_sd, noise.channel_sd, blocks)
    changing = judge(
        change, count(change, (rows - 1, channels)), change, noise.row_sd, noise.channel_sd, blocks
    )
    if zero_variance is not None:
        # Along the mean, that error adds to the noise. Scaled back to unit noise, what it made is gone.
        extra = np.mean(zero_variance / noise.channel_sd**2) * np.sum(noise.row_sd**-2)
        shrunk = whitened - np.outer(constant, mean * (1 - 1 / np.sqrt(1 + extra)))
        for k in range(count(decompose(shrunk), (rows, channels)), detected):
            verdicts[k] = verdicts[k] or "calibration"
    m = verdicts.count(None)
    s = min(max(changing.count(None), m - 1), m) if rows > 1 else 0
    return Rank(m, s, verdicts, parts, change, noise_edge(rows - detected, channels - detected))


def _less_mean(whitened: Floats, parts: Decomposition, constant: Floats, mean: Floats) -> Decomposition:
    centred = whitened - np.outer(constant, mean)
    return decompose(centred, near=parts.right)
