"""An X Series board wired to the spectrometer: its tasks, buffers, counters and watchdog."""

import time

import numpy as np
from numpy.typing import NDArray

from simulators.device import BoardError, Device, Task, codes_for
from simulators.faults import BoardFault
from simulators.spectrometer import Signals, Spectrometer

DEVICE = "SimDev1"
TICK_HZ = 100e6
PUSH_LINE = f"{DEVICE}/port0/line0"
_GEAR, _SCAN_PULSE, _START_FLAGS, _STOP_FLAG, _GATE = (f"/{DEVICE}/PFI{line}" for line in (0, 1, 2, 3, 12))
_SAMPLE_CLOCK, _START_TRIGGER = f"/{DEVICE}/ai/SampleClock", f"/{DEVICE}/ai/StartTrigger"
_TERMINALS = {"", _SAMPLE_CLOCK, *(f"/{DEVICE}/PFI{line}" for line in range(16))}


class Board(Device):
    """`speed` is simulated seconds per real second; infinity means as fast as the host reads."""

    def __init__(self, spectrometer: Spectrometer, speed: float) -> None:
        super().__init__(DEVICE, ["ai0", "ctr0", "ctr1", "ctr2", "ctr3", "port0/line0"])
        self.spectrometer = spectrometer
        self.speed = speed
        self.pushes = 0
        self._clock = spectrometer.cell.clock
        self._started = 0.0
        self._gated = False
        self._push_high = False
        self._fed = 0.0
        self._expired = False

    @property
    def fault(self) -> BoardFault | None:
        return self._clock.faults.board

    @property
    def push_is_on(self) -> bool:
        with self._lock:
            self._watch()
            return self._push_high

    def start(self, task: Task) -> None:
        with self._lock:
            if strangers := {task.clock, task.pulse_terminal} - _TERMINALS:
                raise BoardError(-89120, f"No such terminal: {strangers.pop()}")
            super().start(task)
            if task.watchdog_s:
                self._fed = time.monotonic()
            elif task.channel.endswith("/ai0"):
                self._begin_sampling()

    def stop(self, task: Task) -> None:
        with self._lock:
            self._watch()
            super().stop(task)

    def reset(self) -> None:
        with self._lock:
            super().reset()
            self._set_push(False)
            self._expired = False

    def read_codes(self, task: Task, count: int, timeout_s: float) -> NDArray[np.int64]:
        with self._lock:
            self._watch()
            behind_s = time.monotonic() - self._started - self.spectrometer.now_s
            late = self.speed == 1 and behind_s * task.rate_hz > task.buffer_size
            if late or self._clock.faults.buffer_overflow:
                raise BoardError(-200279, "Samples were overwritten before they were read.")
            signals = None
            if task.running and task.clock in ("", _GEAR):
                signals = self.spectrometer.draw(count, None if task.clock else task.rate_hz)
            if signals is not None:
                self._latch(signals)
        if signals is None:
            time.sleep(timeout_s)
            return np.empty(0, dtype=np.int64)
        # In an oxygen run the electrode sets the pace.
        if not self._gated:
            time.sleep(max(0.0, self._started + signals.time_s[-1] / self.speed - time.monotonic()))
        return codes_for(signals.volts)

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

    def _begin_sampling(self) -> None:
        start_s, self._gated = self._clock.now_s, False
        for counter in self._counters():
            # One that does not wait for the start trigger has been counting since its own start.
            armed = counter.arm_trigger == _START_TRIGGER
            counter.tick_offset = 0 if armed else 1_000_003 * (1 + int(counter.channel[-1]))
            self._gated |= counter.pulse_s > 0
            if (counter.start_trigger, counter.pulse_terminal) == (_START_TRIGGER, _GATE):
                start_s = self.spectrometer.cell.open_gate(counter.pulse_s)
        self.spectrometer.begin(start_s)
        self._started = time.monotonic()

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
