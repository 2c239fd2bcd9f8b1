"""Warnings that arise while a run is recorded. They go into its journal, so that a crash keeps them too."""

import json

import numpy as np
from numpy.typing import NDArray

from runstore.raw import RawRun

_ARRAY = "warnings_utf8"


def as_arrays(code: str, message: str) -> dict[str, NDArray[np.uint8]]:
    """One line of JSON, to append to the current segment."""
    line = json.dumps([code, message]) + "\n"
    return {_ARRAY: np.frombuffer(line.encode(), dtype=np.uint8)}


def recorded_warnings(run: RawRun) -> dict[str, str]:
    """The latest message for each code."""
    texts = [segment.arrays[_ARRAY].tobytes() for segment in run.segments if _ARRAY in segment.arrays]
    return dict(json.loads(line) for text in texts for line in text.splitlines())
