"""Time on a real rig, for the devices that keep none of their own."""

import threading
import time


class HostClock:
    @property
    def now_s(self) -> float:
        return time.perf_counter()

    def wait(self, seconds: float, unless: threading.Event | None = None) -> None:
        (unless or threading.Event()).wait(max(seconds, 0.0))
