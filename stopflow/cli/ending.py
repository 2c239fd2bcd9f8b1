"""Every way in which the service is told to end, short of a kill."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

# Of the five seconds that Windows allows.
_CLOSING_S = 4.0


@dataclass
class Ending:
    asked: threading.Event = field(default_factory=threading.Event)
    closed: threading.Event = field(default_factory=threading.Event)
    make_safe: Callable[[], None] = lambda: None

    def at_once(self) -> None:
        """For when the process ends on return. The main thread may be held up, so the rig does not wait for it."""
        # In this order, or the main thread could close the ports while the valves are being shut.
        self.make_safe()
        self.asked.set()
        self.closed.wait(_CLOSING_S)


@contextmanager
def watching_for_the_end() -> Iterator[Ending]:
    ending = Ending()
    # SIGBREAK is Ctrl-Break on Windows, and what a service manager sends there.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: ending.asked.set())
    if sys.platform == "win32":
        from stopflow.cli.windows import before_ending

        before_ending(ending.at_once)
    elif signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        # The terminal has closed. Under nohup, the service is meant to outlive it.
        signal.signal(signal.SIGHUP, lambda *_: ending.asked.set())
    try:
        yield ending
    finally:
        ending.closed.set()
