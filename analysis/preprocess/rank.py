"""Weighted M and S analysis (Cochran 1977, chapter 2), with a test for each component."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics.svd import (
    Decomposition,
    count_above_known_noise,
    count_above_noise,
    decompose,
    noise_edge,
)
from analysis.preprocess.artefacts import FAST_STEP, FAST_STEP_IF_SCANNED, judge
from analysis.preprocess.noise import MIN_CHANNELS, MIN_ROWS, Noise
from analysis.schema.dataset import Floats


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


@dataclass(frozen=True)
class Instrument:
    """What is known of the measurement beyond its noise."""

    zero_variance: Floats | None = None  # the calibration's error in each channel's zero
    nonlinearity: float = 0.0  # of the calibrated scale, as a share of its range
    scanned: bool = False


def find_rank(noise: Noise, blocks: list[slice], instrument: Instrument | None = None) -> Rank:
    instrument = instrument or Instrument()
    whitened = noise.whitened()
    rows, channels = whitened.shape
    # Subtracting the weighted mean spectrum takes this one direction out, and leaves the noise white.
    constant = 1 / noise.row_sd / np.linalg.norm(1 / noise.row_sd)
    mean = constant @ whitened
    parts = decompose(whitened)
    change = decompose(whitened - np.outer(constant, mean), near=parts.right)

    def count(found: Decomposition, shape: tuple[int, int]) -> int:
        if channels < MIN_CHANNELS or rows < MIN_ROWS:
            return count_above_known_noise(found, shape)
        return count_above_noise(found, shape, noise.least_variance)

    def verdicts_on(found: Decomposition, shape: tuple[int, int]) -> list[str | None]:
        fast_step = FAST_STEP_IF_SCANNED if instrument.scanned else FAST_STEP
        verdicts = judge(
            found, count(found, shape), change, noise.row_sd, noise.channel_sd, blocks, fast_step
        )
        bent = np.hypot(noise_edge(*shape), instrument.nonlinearity * parts.values[0]) * bool(
            instrument.nonlinearity
        )
        return [
            v or ("calibration" if size < bent else None)
            for v, size in zip(verdicts, found.values, strict=False)
        ]

    verdicts, changing = verdicts_on(parts, (rows, channels)), verdicts_on(change, (rows - 1, channels))
    detected = len(verdicts)
    if (zero_variance := instrument.zero_variance) is not None:
        # Along the mean, that error adds to the noise. Scaled back to unit noise, what it made is gone.
        extra = np.mean(zero_variance / noise.channel_sd**2) * np.sum(noise.row_sd**-2)
        shrunk = whitened - np.outer(constant, mean * (1 - 1 / np.sqrt(1 + extra)))
        for k in range(count(decompose(shrunk), (rows, channels)), detected):
            verdicts[k] = verdicts[k] or "calibration"
    m = verdicts.count(None)
    s = min(max(changing.count(None), m - 1), m) if rows > 1 else 0
    return Rank(m, s, verdicts, parts, change, noise_edge(rows - detected, channels - detected))
