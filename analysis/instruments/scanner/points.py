"""From a segment's samples to points: their volts and their times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from analysis.schema.dataset import Floats
from runstore.raw import Segment

_FULL_SCALE = np.iinfo(np.int16).max
# Scans converted at a time, so that a long run needs little more memory than its codes.
_BATCH_SAMPLES = 1 << 21


def volts_from_codes(codes: NDArray[Any], settings: Mapping[str, Any]) -> Floats:
    """A sample at the end of the converter's range, or of the amplifier's, is NaN."""
    values = codes.astype(np.float64)
    volts = np.asarray(polyval(values, settings["volts_from_code"]))
    limit_volts = settings.get("saturation_volts") or np.inf
    volts[(np.abs(values) >= _FULL_SCALE) | (np.abs(volts) >= limit_volts)] = np.nan
    return volts


def sample_volts(segment: Segment, starts: NDArray[Any]) -> Floats:
    """Scans by channels by samples."""
    return volts_from_codes(_gather(segment, "codes", starts), segment.settings)


def point_volts(segment: Segment) -> Floats:
    """Scans by channels."""
    return np.concatenate([sample_volts(segment, starts).mean(axis=2) for starts in _batches(segment)])


def point_times_s(segment: Segment, zero_tick: float) -> Floats:
    """Scans by channels: the mean of the latched times of each point's samples."""
    ticks = [_gather(segment, "sample_ticks", starts).mean(axis=2) for starts in _batches(segment)]
    return np.asarray((np.concatenate(ticks) - zero_tick) / segment.settings["tick_hz"])


def _batches(segment: Segment) -> list[NDArray[Any]]:
    starts = segment.arrays["scan_starts"]
    samples = len(starts) * segment.settings["channels"] * segment.settings["samples_per_point"]
    return np.array_split(starts, 1 + samples // _BATCH_SAMPLES)


def _gather(segment: Segment, name: str, starts: NDArray[Any]) -> NDArray[Any]:
    shape = (segment.settings["channels"], segment.settings["samples_per_point"])
    offsets = np.arange(shape[0] * shape[1]).reshape(shape)
    return np.asarray(segment.arrays[name][starts[:, None, None] + offsets])
