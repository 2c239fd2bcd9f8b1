"""Numbered events, from any thread to any number of viewers. Publishing never waits for a viewer."""

import asyncio
import json
import threading
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from analysis.schema.json_values import plain

# About a minute of a shot. A viewer that falls further behind loses the oldest.
KEPT_EVENTS = 2000
KEEP_ALIVE_S = 15.0


class Hub:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._events: deque[bytes] = deque(maxlen=KEPT_EVENTS)
        self._count = 0
        self._viewers: set[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = set()
        self._closed = False

    @property
    def viewers(self) -> int:
        return len(self._viewers)

    @property
    def latest(self) -> int:
        return self._count

    def publish(self, kind: str, data: Mapping[str, Any]) -> None:
        with self._lock:
            self._count += 1
            self._events.append(encode(self._count, kind, data))
        self._wake()

    def close(self) -> None:
        self._closed = True
        self._wake()

    async def follow(self, after: int) -> AsyncIterator[bytes]:
        """All that is still kept of what came after that number, then each event as it comes."""
        viewer = (asyncio.get_running_loop(), asyncio.Event())
        self._viewers.add(viewer)
        try:
            while not self._closed:
                viewer[1].clear()
                with self._lock:
                    unseen = list(islice(reversed(self._events), max(self._count - after, 0)))
                    after = self._count
                if unseen:
                    yield b"".join(reversed(unseen))
                try:
                    await asyncio.wait_for(viewer[1].wait(), KEEP_ALIVE_S)
                except TimeoutError:
                    yield b": still here\n\n"
        finally:
            self._viewers.discard(viewer)

    def _wake(self) -> None:
        for loop, event in list(self._viewers):
            # Its loop may have closed in the meantime.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(event.set)


def encode(number: int, kind: str, data: Mapping[str, Any]) -> bytes:
    return f"id: {number}\nevent: {kind}\ndata: {json.dumps(plain(dict(data)))}\n\n".encode()
