"""An X Series board wired to the spectrometer: its tasks, buffers, counters and watchdog."""

import threading
import time
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from simulators.spectrometer import Signals, Spectrometer

DEVICE = "SimDev1"
TICK_HZ = 100e6
VOLTS_FROM_CODE = (1.3e-3, 3.22e-4, 1.0e-14, -2.0e-18)
PUSH_LINE = f"{DEVICE}/port0/line0"
_CHANNELS = {f"{DEVICE}/{name}" for name in ("ai0", "ctr0", "ctr1", "ctr2", "ctr3")} | {PUSH_LINE}
_GEAR, _SCAN_PULSE, _START_FLAGS, _STOP_FLAG = (f"/{DEVICE}/PFI{line}" for line in range(4))
_SAMPLE_CLOCK = f"/{DEVICE}/ai/SampleClock"
_TERMINALS = {_SAMPLE_CLOCK, *(f"/{DEVICE}/PFI{line}" for line in range(16))}


class BoardError(Exception):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass
class Task:
    name: str
    channel: str = ""
    clock: str = ""
    rate_hz: float = 0.0
    buffer_size: int = 0
    counts: str = ""  # the terminal whose edges a counter counts
    arm_trigger: str = ""
    watchdog_s: float = 0.0
    guarded_line: str = ""
    running: bool = False
    tick_offset: int = 0
    unread: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, dtype=np.int64))


class Board:
    """`speed` is simulated seconds per real second; infinity means as fast as the host reads."""

    def __init__(self, spectrometer: Spectrometer, speed: float) -> None:
        self.spectrometer = spectrometer
        self.speed = speed
        self.tasks: dict[str, Task] = {}
        self.pushes = 0
        self._lock = threading.RLock()
        self._made = 0
        self._started = 0.0
        self._push_high = False
        self._fed = 0.0
        self._expired = False

    @property
    def push_is_on(self) -> bool:
        with self._lock:
            self._watch()
            return self._push_high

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
        if not channel.startswith(f"{DEVICE}/"):
            raise BoardError(-200220, f"No such device: {channel}")
        if channel not in _CHANNELS:
            raise BoardError(-200170, f"No such physical channel: {channel}")
        task.channel = channel

    def start(self, task: Task) -> None:
        with self._lock:
            if task.clock and task.clock not in _TERMINALS:
                raise BoardError(-89120, f"No such terminal: {task.clock}")
            if task.channel and any(t.running and t.channel == task.channel for t in self.tasks.values()):
                raise BoardError(-50103, f"{task.channel} is reserved.")
            task.running = True
            if task.watchdog_s:
                self._fed = time.monotonic()
            elif task.channel.endswith("/ai0"):
                self.spectrometer.begin()
                self._started = time.monotonic()
                for counter in self._counters():
                    # One that does not wait for the start trigger has been counting since its own start.
                    armed = counter.arm_trigger == f"/{DEVICE}/ai/StartTrigger"
                    counter.tick_offset = 0 if armed else 1_000_003 * (1 + int(counter.channel[-1]))

    def clear(self, task: Task) -> None:
        with self._lock:
            self._watch()
            task.running = False
            self.tasks.pop(task.name, None)

    def reset(self) -> None:
        with self._lock:
            for task in list(self.tasks.values()):
                self.clear(task)
            self._set_push(False)
            self._expired = False

    def read_codes(self, task: Task, count: int, timeout_s: float) -> NDArray[np.int64]:
        """Up to `count` codes; fewer only once the time-out has passed."""
        with self._lock:
            self._watch()
            behind_s = time.monotonic() - self._started - self.spectrometer.now_s
            if self.speed == 1 and behind_s * task.rate_hz > task.buffer_size:
                raise BoardError(-200279, "Samples were overwritten before they were read.")
            signals = None
            if task.running and task.clock in ("", _GEAR):
                signals = self.spectrometer.draw(count, None if task.clock else task.rate_hz)
            if signals is not None:
                self._latch(signals)
        if signals is None:
            time.sleep(timeout_s)
            return np.empty(0, dtype=np.int64)
        time.sleep(max(0.0, self._started + signals.time_s[-1] / self.speed - time.monotonic()))
        codes = (signals.volts - VOLTS_FROM_CODE[0]) / VOLTS_FROM_CODE[1]
        codes -= (VOLTS_FROM_CODE[2] * codes**2 + VOLTS_FROM_CODE[3] * codes**3) / VOLTS_FROM_CODE[1]
        return np.asarray(np.clip(np.rint(codes), -32768, 32767), dtype=np.int64)

    def read_counts(self, task: Task, count: int) -> NDArray[np.int64]:
        with self._lock:
            counts, task.unread = task.unread[:count], task.unread[count:]
            return counts

    def write_line(self, task: Task, high: bool) -> None:
        with self._lock:
            self._watch()
            if self._expired:
                raise BoardError(-200678, "The watchdog has expired.")
            if task.channel == PUSH_LINE:
                self._set_push(high)

    def feed_watchdog(self) -> None:
        with self._lock:
            self._watch()
            if self._expired:
                raise BoardError(-200644, "The watchdog has expired.")
            self._fed = time.monotonic()

    def clear_expiration(self) -> None:
        with self._lock:
            self._watch()
            self._expired = False

    def _watch(self) -> None:
        """The watchdog guards against a stalled host, so it runs on real time at any speed."""
        for task in self.tasks.values():
            if task.watchdog_s and task.running and time.monotonic() - self._fed > task.watchdog_s:
                task.running, self._expired = False, True
                if task.guarded_line == PUSH_LINE:
                    self._set_push(False)

    def _set_push(self, high: bool) -> None:
        if high != self._push_high:
            self._push_high = high
            self.pushes += high
            self.spectrometer.set_push(high)

    def _counters(self) -> list[Task]:
        return [task for task in self.tasks.values() if task.running and "/ctr" in task.channel]

    def _latch(self, signals: Signals) -> None:
        edges_s = {
            _SAMPLE_CLOCK: signals.time_s,
            _SCAN_PULSE: signals.scan_pulses_s,
            _START_FLAGS: signals.start_flags_s,
            _STOP_FLAG: signals.stop_flags_s,
        }
        for counter in self._counters():
            rate_hz = TICK_HZ if counter.counts == f"/{DEVICE}/100MHzTimebase" else 0.0
            ticks = (edges_s.get(counter.clock, np.empty(0)) * rate_hz).astype(np.int64)
            counter.unread = np.concatenate([counter.unread, (ticks + counter.tick_offset) % (1 << 32)])
