"""Which of the components above the noise are chemistry, and why each of the others is not."""

import numpy as np

from analysis.dataset import Floats
from analysis.rank.edge import Decomposition, noise_edge
from analysis.rank.smoothing import MEDIAN_SQUARE

# A component is confined to a few rows or channels if they hold this share of it.
CONFINED = 0.7
# Shapes can be judged only with this many rows or channels.
ENOUGH = 16
# A component at the very start is a fast step, and not a mixing artefact, from this share of the change.
FAST_STEP = 0.06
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
    "drift": f"it is under {DRIFT:.0%} of the chemical change, in data that has other artefacts, like drift",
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
) -> list[str | None]:
    """For each of the leading components, a key of REASONS, or None if it is chemistry.

    `change` decomposes the data less its mean spectrum, and gives the scale of the reaction.
    """
    rows, channels = len(row_sd), len(channel_sd)
    swing = change.values[0] * np.ptp(change.left[:, 0] * row_sd)
    smooth_spectra = channels >= ENOUGH and _white_share(parts.right[0], channel_sd) < 0.02
    flat_misses = _misses(1 / channel_sd, parts.right[:count])
    slope_misses = (
        _misses(np.gradient(parts.right[0] * channel_sd) / channel_sd, parts.right[:count])
        if smooth_spectra
        else None
    )
    verdicts: list[str | None] = []
    for k in range(count):
        profile, spectrum, size = parts.left[:, k], parts.right[k], parts.values[k]
        height = size * np.max(np.abs(profile * row_sd)) / max(swing, 1e-300)
        pure_profile, pure_spectrum = _purities(size, rows, channels)
        verdict = None
        if k == 0:
            pass
        elif smooth_spectra and _is_narrow(spectrum, channel_sd):
            verdict = "bad_channel"
        elif rows >= ENOUGH and (confined := _confinement(profile, blocks)):
            ends = confined != "middle"
            if not ends or height < FAST_STEP:
                verdict = "mixing_artefact" if confined == "start" else "disturbance"
        elif rows >= ENOUGH and _is_white(_white_share(profile, row_sd, blocks), pure_profile):
            jitter = slope_misses is not None and slope_misses[k + 1] < 0.5 * slope_misses[k]
            verdict = "wavelength_jitter" if jitter else "flicker"
        elif smooth_spectra and _is_white(_white_share(spectrum, channel_sd), pure_spectrum):
            verdict = "rough_spectrum"
        flat = flat_misses[k + 1] < 0.2 * flat_misses[k] and flat_misses[k + 1] < 0.1
        if verdict is None and smooth_spectra and flat and size < BASELINE * change.values[0]:
            verdict = "baseline_drift"
        verdicts.append(verdict)
    aside = [parts.values[k] for k, verdict in enumerate(verdicts) if verdict]
    if len(aside) >= 3 or max(aside, default=0.0) > 1.5 * noise_edge(rows, channels):
        small = parts.values[:count] < DRIFT * change.values[0]
        verdicts = [
            verdict or ("drift" if tiny else None) for verdict, tiny in zip(verdicts, small, strict=True)
        ]
    return verdicts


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
    return _top_share(spectrum, 2) > CONFINED + 0.1 and _top_share(plain, 2) > 0.4


def _confinement(profile: Floats, blocks: list[slice]) -> str | None:
    squares = profile**2
    early = sum(
        squares[block][: int(np.clip((block.stop - block.start) // 30, 1, 5))].sum() for block in blocks
    )
    if early > CONFINED:
        return "start"
    if _top_share(profile, 2) <= CONFINED:
        return None
    peak = int(np.argmax(squares))
    block = next(block for block in blocks if peak < block.stop)
    return "start" if peak - block.start < 3 else "end" if peak == block.stop - 1 else "middle"


def _misses(target: Floats, vectors: Floats) -> Floats:
    """The share of a target's length that the first 0, 1, 2... orthonormal vectors leave unexplained."""
    explained = np.cumsum((vectors @ target) ** 2) / max(target @ target, 1e-300)
    return np.sqrt(np.maximum(1 - np.concatenate([[0.0], explained]), 0.0))
