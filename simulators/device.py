"""What the two simulated NI boards share: named tasks, the converter, and the ways in which a board fails."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from simulators.faults import BoardFault
from simulators.sample import Floats

VOLTS_FROM_CODE = (1.3e-3, 3.22e-4, 1.0e-14, -2.0e-18)


class BoardError(Exception):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass
class Task:
    name: str
    channels: list[str] = field(default_factory=list)
    clock: str = ""
    rate_hz: float = 0.0
    buffer_size: int = 0
    counts: str = ""  # the terminal whose edges a counter counts
    arm_trigger: str = ""
    start_trigger: str = ""
    pulse_s: float = 0.0
    pulse_terminal: str = ""
    watchdog_s: float = 0.0
    guarded_line: str = ""
    running: bool = False
    tick_offset: int = 0
    unread: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @property
    def channel(self) -> str:
        return ", ".join(self.channels)


class Device(ABC):
    def __init__(self, name: str, channels: list[str]) -> None:
        self.name = name
        self.tasks: dict[str, Task] = {}
        self._channels = {f"{name}/{channel}" for channel in channels}
        self._lock = threading.RLock()
        self._made = 0

    @property
    @abstractmethod
    def fault(self) -> BoardFault | None: ...

    @abstractmethod
    def read_codes(self, task: Task, count: int, timeout_s: float) -> NDArray[np.int64]:
        """Up to `count` codes of each channel in turn; fewer only once the time-out has passed."""

    def create(self, name: str, watchdog_s: float = 0.0) -> Task:
        with self._lock:
            self._made += 1
            name = name or f"_unnamedTask<{self._made}>"
            if name in self.tasks:
                raise BoardError(-200089, "A task of that name exists already.")
            self.tasks[name] = Task(name, watchdog_s=watchdog_s)
            return self.tasks[name]

    def task(self, name: str) -> Task:
        try:
            return self.tasks[name]
        except KeyError:
            raise BoardError(-200088, "The task does not exist.") from None

    def add_channel(self, task: Task, channel: str) -> None:
        if not channel.startswith(f"{self.name}/"):
            raise BoardError(-200220, f"No such device: {channel}")
        if channel not in self._channels:
            raise BoardError(-200170, f"No such physical channel: {channel}")
        task.channels.append(channel)

    def start(self, task: Task) -> None:
        with self._lock:
            if any(t.running and set(t.channels) & set(task.channels) for t in self.tasks.values()):
                raise BoardError(-50103, f"{task.channel} is reserved.")
            task.running = True

    def stop(self, task: Task) -> None:
        with self._lock:
            task.running, task.unread = False, task.unread[:0]

    def clear(self, task: Task) -> None:
        with self._lock:
            self.stop(task)
            self.tasks.pop(task.name, None)

    def reset(self) -> None:
        with self._lock:
            for task in list(self.tasks.values()):
                self.clear(task)


def codes_for(volts: Floats) -> NDArray[np.int64]:
    codes = (volts - VOLTS_FROM_CODE[0]) / VOLTS_FROM_CODE[1]
    codes -= (VOLTS_FROM_CODE[2] * codes**2 + VOLTS_FROM_CODE[3] * codes**3) / VOLTS_FROM_CODE[1]
    return np.asarray(np.clip(np.rint(codes), -32768, 32767), dtype=np.int64)
