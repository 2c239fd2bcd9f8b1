"""The one clock of all simulated devices, and the faults that strike by it."""

import threading
import time

from simulators.faults import NO_FAULTS, Faults

# After a longer pause than this, the work that follows does not hurry to make up for it.
_CATCH_UP_S = 0.25


class Clock:
    """It moves only as samples are drawn or waits are made, so a slow computer changes no result.

    `speed` is simulated seconds per real second, for the work that takes minutes: gas and bath.
    """

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self.now_s = 0.0
        self.planned = NO_FAULTS
        self._strike_s = 0.0
        self._due = self._moved = time.monotonic()
        self._idle_s = 0.0

    @property
    def faults(self) -> Faults:
        return self.planned if self.now_s >= self._strike_s else NO_FAULTS

    def plan(self, faults: Faults) -> None:
        self._strike_s, self.planned = self.now_s + faults.after_s, faults

    def reach(self, time_s: float) -> None:
        """Move on with no delay, for a device that keeps its own pace."""
        self._note_idleness()
        self.now_s = max(self.now_s, time_s)

    def wait(self, seconds: float, unless: threading.Event | None = None) -> None:
        if seconds > 0:
            self.reach(self.now_s + seconds)
            self._due = max(self._due, time.monotonic() - _CATCH_UP_S) + seconds / self.speed
            if (ahead_s := self._due - time.monotonic()) > 0.002 and (unless or threading.Event()).wait(
                ahead_s
            ):
                self._due = time.monotonic()
            self._moved = time.monotonic()

    def take_idle_s(self) -> float:
        """The simulated time that long pauses in the work stood for, since the last call."""
        self._note_idleness()
        idle_s, self._idle_s = self._idle_s, 0.0
        return idle_s

    def _note_idleness(self) -> None:
        now = time.monotonic()
        if now - max(self._moved, self._due) > 2.0:
            self._idle_s += (now - self._moved) * self.speed
        self._moved = now
