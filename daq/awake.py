"""Keeping Windows from going to sleep, when gas would go on flowing with nothing to record or stop it."""

import ctypes
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

ES_CONTINUOUS = 0x8000_0000
ES_SYSTEM_REQUIRED = 0x0000_0001


@contextmanager
def kept_awake() -> Iterator[None]:
    """The request belongs to the calling thread. The screen may still go dark."""
    _set_execution_state(ES_CONTINUOUS | ES_SYSTEM_REQUIRED)
    try:
        yield
    finally:
        _set_execution_state(ES_CONTINUOUS)


def _set_execution_state(flags: int) -> None:
    if sys.platform == "win32" and not ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(flags)):
        log.warning("Windows did not take the request to stay awake. Switch sleep off in its settings.")
