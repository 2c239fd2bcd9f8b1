"""A seam through which a simulated rig can fill the disk, with no knowledge of the store."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

from runstore.journal import Journal


class CheckedJournal:
    """`check` is called before each write, and raises the OSError that the write is to fail with."""

    def __init__(self, journal: Journal, check: Callable[[], None]) -> None:
        self._journal, self._check = journal, check

    def begin_segment(self, label: str, settings: Mapping[str, Any]) -> None:
        self._check()
        self._journal.begin_segment(label, settings)

    def append(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._check()
        self._journal.append(arrays)

    def close(self, outcome: Mapping[str, Any]) -> None:
        self._journal.close(outcome)
