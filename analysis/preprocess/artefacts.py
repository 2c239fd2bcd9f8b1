"""Which of the components above the noise are chemistry, and why each of the others is not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.numerics.svd import Decomposition, count_before_crowd, noise_edge
from analysis.numerics.variances import MEDIAN_SQUARE
from analysis.schema.dataset import Floats

# A component is confined to a few rows or channels if they hold this share of it.
CONFINED = 0.7
# Shapes can be judged only with this many rows or channels.
ENOUGH = 16
# A component at the very start is a fast step, and not a mixing artefact, from this share of the change.
FAST_STEP = 0.06
# A scanning instrument takes longer over one spectrum than a mixing artefact lasts.
FAST_STEP_IF_SCANNED = 0.01
# In data that shows artefacts, a smooth component below this share of the change is taken for drift.
DRIFT = 0.01
# A flat spectrum is a baseline only while it is below this share of the change.
BASELINE = 0.25

REASONS = {
    "mixing_artefact": "it is small and confined to the first few spectra, like a mixing artefact",
    "disturbance": "it is confined to one or two spectra, like a bubble or a knock",
    "bad_channel": "it is confined to one or two channels",
    "flicker": "it is random from one spectrum to the next, like lamp flicker",
    "wavelength_jitter": "it is random in time and has the shape of the spectrum's slope: wavelength jitter",
    "rough_spectrum": "it is random from one channel to the next, which no absorber's spectrum is",
    "baseline_drift": "its spectrum is flat, like a moving baseline",
    "drift": "it is tiny against the chemical change, in data that has other artefacts, like drift",
    "correlated_noise": "it is one of many weak components of like size, as noise that is correlated gives",
    "calibration": "it is no larger than the errors of the calibration could make it",
}
IN_FEW_ROWS = ("mixing_artefact", "disturbance")


def judge(
    parts: Decomposition,
    count: int,
    change: Decomposition,
    row_sd: Floats,
    channel_sd: Floats,
    blocks: list[slice],
    fast_step: float,
) -> list[str | None]:
    """For each of the leading components, a key of REASONS, or None if it is chemistry.

    `change` decomposes the data less its mean spectrum, and gives the scale of the reaction.
    """
    shapes = _Shapes(parts, change, row_sd, channel_sd, blocks, fast_step)
    verdicts = [shapes.verdict(k) if k else None for k in range(count)]
    shares = parts.values / max(change.values[0], 1e-300)
    for k in range(count_before_crowd(parts.values, count), count):
        if shares[k] < BASELINE:
            verdicts[k] = verdicts[k] or "correlated_noise"
    aside = [k for k, verdict in enumerate(verdicts) if verdict]
    if len(aside) >= 3 or (aside and parts.values[aside[0]] > 1.5 * noise_edge(len(row_sd), len(channel_sd))):
        for k in range(1, count):
            among_artefacts = sum(other < k for other in aside) >= 3 and shares[k] < 5 * DRIFT
            if verdicts[k] is None and (shares[k] < DRIFT or among_artefacts):
                verdicts[k] = "flicker" if _white_share(parts.left[:, k], row_sd, blocks) > 0.3 else "drift"
    return verdicts


@dataclass(frozen=True)
class _Shapes:
    """What each component's own two vectors say of it."""

    parts: Decomposition
    change: Decomposition
    row_sd: Floats
    channel_sd: Floats
    blocks: list[slice]
    fast_step: float

    @cached_property
    def smooth_spectra(self) -> bool:
        """Mass spectra are not, and there a rough vector proves nothing."""
        return len(self.channel_sd) >= ENOUGH and _white_share(self.parts.right[0], self.channel_sd) < 0.02

    def verdict(self, k: int) -> str | None:
        profile, spectrum, size = self.parts.left[:, k], self.parts.right[k], self.parts.values[k]
        rows, channels = len(self.row_sd), len(self.channel_sd)
        pure_profile, pure_spectrum = _purities(size, rows, channels)
        if self.smooth_spectra and _is_narrow(spectrum, self.channel_sd):
            return "bad_channel"
        if rows >= ENOUGH and (confined := _confinement(profile, self.blocks)):
            if confined == "middle":
                return "disturbance"
            if not self._is_fast_step(k, confined):
                return "mixing_artefact" if confined == "start" else "disturbance"
        elif rows >= ENOUGH and _is_white(_white_share(profile, self.row_sd, self.blocks), pure_profile):
            slope = np.gradient(self.parts.right[0] * self.channel_sd) if self.smooth_spectra else None
            return "wavelength_jitter" if slope is not None and self._completes(k, slope, 0.5) else "flicker"
        elif self.smooth_spectra and _is_white(_white_share(spectrum, self.channel_sd), pure_spectrum):
            return "rough_spectrum"
        if self.smooth_spectra and size < BASELINE * self.change.values[0]:
            # As nearly as the noise in its vector allows.
            flat = self._completes(k, np.ones(channels), min(0.5, 0.05 + 2 * np.sqrt(channels) / size))
            return "baseline_drift" if flat else None
        return None

    def _is_fast_step(self, k: int, end: str) -> bool:
        """Whether a component at either end is large, or only one more of several that crowd there."""
        left, change = self.parts.left, self.change
        swing = change.values[0] * np.ptp(change.left[:, 0] * self.row_sd)
        height = self.parts.values[k] * np.max(np.abs(left[:, k] * self.row_sd))
        rows = [block.start if end == "start" else block.stop - 1 for block in self.blocks]
        return bool(height >= self.fast_step * swing or np.sum(left[rows, :k] ** 2) > 0.4)

    def _completes(self, k: int, spectrum: Floats, left_over: float) -> bool:
        """Whether adding this component leaves only that share of what the earlier ones miss of a spectrum."""
        target = spectrum / self.channel_sd
        misses = target @ target - np.cumsum((self.parts.right[: k + 1] @ target) ** 2)
        return bool(misses[k] < left_over**2 * misses[k - 1])


def _purities(size: float, rows: int, channels: int) -> tuple[float, float]:
    """The share of signal, as against noise, in the two vectors of a component of that singular value."""
    half = (size**2 - rows - channels) / 2
    strength = half + np.sqrt(max(half**2 - rows * channels, 0.0))
    shared = max(strength - rows * channels / max(strength, 1e-9), 0.0)
    return shared / (strength + rows), shared / (strength + channels)


def _is_white(share: float, purity: float) -> bool:
    """Noise alone makes 1 - purity of a vector white. This asks whether most of the rest is too."""
    return share > 1 - 0.5 * purity


def _white_share(vector: Floats, sd: Floats, blocks: list[slice] | None = None) -> float:
    """How much of a unit vector is random from point to point. A few sharp features do not count."""
    squares = []
    for block in blocks or [slice(0, len(vector))]:
        variances = sd[block] ** 2
        spread = variances[:-2] + 4 * variances[1:-1] + variances[2:]
        squares.append(np.diff(vector[block] * sd[block], 2) ** 2 / spread)
    bends = np.concatenate(squares)
    if len(bends) < ENOUGH // 2:
        return 0.0
    # The mean with its top tenth cut off, which for normal noise is 0.62 of the variance.
    trimmed = np.sort(bends)[: int(0.9 * len(bends))].mean() / 0.62
    return float(min(trimmed, 2 * np.median(bends) / MEDIAN_SQUARE) * len(vector))


def _top_share(vector: Floats, count: int) -> float:
    return float(np.sum(np.sort(vector**2)[-count:]))


def _is_narrow(spectrum: Floats, sd: Floats) -> bool:
    """In absorbance as well as whitened, or a broad band would do that crosses one quiet channel."""
    plain = spectrum * sd / np.linalg.norm(spectrum * sd)
    count = 2 if len(spectrum) >= 4 * ENOUGH else 1
    return _top_share(spectrum, count) > CONFINED + 0.1 and _top_share(plain, count) > 0.5


def _confinement(profile: Floats, blocks: list[slice]) -> str | None:
    squares = profile**2
    early = sum(
        squares[block][: int(np.clip((block.stop - block.start) // 30, 1, 5))].sum() for block in blocks
    )
    if early > CONFINED or sum(squares[block.start] for block in blocks) > 0.5:
        return "start"
    if _top_share(profile, 2) <= CONFINED:
        return None
    peak = int(np.argmax(squares))
    block = next(block for block in blocks if peak < block.stop)
    return "start" if peak - block.start < 3 else "end" if peak == block.stop - 1 else "middle"
