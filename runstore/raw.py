"""A run as it was recorded, before any calibration."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


class StoreError(Exception):
    """Something on disk cannot be used. The message names it and the cause."""


@dataclass
class Segment:
    """One unbroken recording, such as the shot itself or the scans through one filter."""

    label: str
    settings: dict[str, Any]
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


@dataclass
class RawRun:
    """`header` is known at the start, `outcome` at the end, and `timing` is worked out from the pulses."""

    header: dict[str, Any]
    segments: list[Segment] = field(default_factory=list)
    outcome: dict[str, Any] = field(default_factory=dict)
    timing: dict[str, Any] = field(default_factory=dict)

    def segment(self, label: str) -> Segment | None:
        return next((segment for segment in self.segments if segment.label == label), None)
