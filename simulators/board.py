"""An NI board wired to the spectrometer: its tasks, buffers, counters and watchdog."""

import time

import numpy as np
from nidaqmx.constants import BusType
from numpy.typing import NDArray

from simulators.device import BoardError, Device, Task, codes_for
from simulators.faults import BoardFault
from simulators.sample import Floats
from simulators.spectrometer import Signals, Spectrometer

DEVICE = "SimDev1"
TICK_HZ = 100e6
_GEAR, _SCAN_PULSE, _START_FLAGS, _STOP_FLAG, _GATE = (f"/{DEVICE}/PFI{line}" for line in (0, 1, 2, 3, 12))
_SAMPLE_CLOCK, _START_TRIGGER = f"/{DEVICE}/ai/SampleClock", f"/{DEVICE}/ai/StartTrigger"
_TERMINALS = {"", _SAMPLE_CLOCK, *(f"/{DEVICE}/PFI{line}" for line in range(16))}
_TIMEBASES_HZ = {f"/{DEVICE}/100MHzTimebase": TICK_HZ, f"/{DEVICE}/20MHzTimebase": 20e6}
# How long a USB board takes to hand over its samples, once it has been asked how many there are.
_USB_TRANSFER_S = 0.01
# A flag's pulse lasts this long. One that bounces is followed by another of a few microseconds.
_FLAG_S, _BOUNCE_AFTER_S, _BOUNCE_S = 1e-3, 1.2e-3, 3e-6


class Board(Device):
    """`speed` is simulated seconds per real second; infinity means as fast as the host reads."""

    def __init__(self, spectrometer: Spectrometer, speed: float) -> None:
        super().__init__(DEVICE)
        self.spectrometer = spectrometer
        self.speed = speed
        self.pushes = 0
        self.valve_line = "port0/line0"
        self.valve_opens_high = True
        self.flags_go_low = False
        self.flags_bounce = False
        self.external_timebases_hz: dict[str, float] = {}  # by terminal, such as "PFI5"
        self.driven_lines: set[str] = set()
        self._clock = spectrometer.cell.clock
        self._started = 0.0
        self._gated = False
        self._pushing_since: float | None = None
        self._fed = 0.0
        self._expired = False
        self._stalled_s = 0.0

    @property
    def fault(self) -> BoardFault | None:
        return self._clock.faults.board

    @property
    def channels(self) -> list[str]:
        return ["ai0", *(f"ctr{number}" for number in range(self.product.counters)), *self.product.lines]

    @property
    def push_is_on(self) -> bool:
        with self._lock:
            self._watch()
            return self._pushing_since is not None

    def stall(self, seconds: float) -> None:
        """As if the computer had stood still for that long: samples pile up, and the watchdog runs on."""
        with self._lock:
            self._stalled_s += seconds
            self._watch()
            for task in self.tasks.values():
                if task.channel.endswith("/ai0"):
                    self._sample(task, round(seconds * task.rate_hz))

    def start(self, task: Task) -> None:
        with self._lock:
            self._watch()
            if strangers := {task.clock, task.pulse_terminal} - _TERMINALS:
                raise BoardError(-89120, "No such terminal.", f"Source Terminal: {strangers.pop()}")
            if self._expired and not task.watchdog_s:
                raise BoardError(-200681, "No signal can be routed while the watchdog has expired.")
            super().start(task)
            if task.watchdog_s:
                self._fed, task.expired = self._real_s, False
            elif task.channel.endswith("/ai0"):
                self._begin_sampling()

    def stop(self, task: Task) -> None:
        with self._lock:
            self._watch()
            super().stop(task)

    def reset(self) -> None:
        with self._lock:
            super().reset()
            self._set_push(False, self._real_s)
            self._expired = False

    def read_codes(self, task: Task, count: int, timeout_s: float) -> NDArray[np.int64]:
        with self._lock:
            self._watch()
            behind_s = time.monotonic() - self._started - self.spectrometer.now_s
            late = self.speed == 1 and behind_s * task.rate_hz > task.buffer_size
            if late or self._clock.faults.buffer_overflow:
                raise BoardError(-200279, "Samples were overwritten before they were read.")
            self._sample(task, count - len(task.unread))
            codes = task.take(count)
        if len(codes) < count:
            time.sleep(timeout_s)
        elif not self._gated:
            # In an oxygen run the electrode sets the pace.
            time.sleep(max(0.0, self._started + self.spectrometer.now_s / self.speed - time.monotonic()))
        return codes

    def read_counts(self, task: Task, count: int) -> NDArray[np.int64]:
        with self._lock:
            return task.take(count)

    def count_unread(self, task: Task) -> int:
        """Over USB the question only sends for the samples, and the answer is of those sent for earlier."""
        with self._lock:
            if self.product.bus != BusType.USB:
                return len(task.unread)
            asked_s, asked_for = task.asked
            if self._real_s - asked_s >= _USB_TRANSFER_S:
                task.arrived = asked_for
            task.asked = (self._real_s, len(task.unread))
            return task.arrived

    def write_line(self, task: Task, high: bool) -> None:
        with self._lock:
            self._watch()
            if self._expired:
                raise BoardError(-200678, "The watchdog has expired.")
            self._drive(task.channel, high, self._real_s)

    def feed_watchdog(self) -> None:
        with self._lock:
            self._watch()
            if self._expired:
                raise BoardError(-200644, "The watchdog has expired.")
            self._fed = self._real_s

    def clear_expiration(self, task: Task) -> None:
        """NI shows this only on a running task, so the harder case for a driver is to refuse it on others."""
        with self._lock:
            self._watch()
            if not task.running:
                raise BoardError(-200983, "The task is not running.")
            self._expired = False

    @property
    def _real_s(self) -> float:
        return time.monotonic() + self._stalled_s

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
            expiry_s = self._fed + task.watchdog_s
            if task.watchdog_s and task.running and not task.expired and self._real_s > expiry_s:
                task.expired = self._expired = True
                self._drive(task.guarded_line, task.expiry_high, expiry_s)

    def _drive(self, channel: str, high: bool, real_s: float) -> None:
        line = channel.partition("/")[2]
        self.driven_lines.add(line)
        if line == self.valve_line:
            self._set_push(high == self.valve_opens_high, real_s)

    def _set_push(self, on: bool, real_s: float) -> None:
        if on and self._pushing_since is None:
            self._pushing_since = real_s
            self.pushes += 1
            self.spectrometer.begin_push()
        elif not on and self._pushing_since is not None:
            self.spectrometer.end_push(real_s - self._pushing_since)
            self._pushing_since = None

    def _sample(self, task: Task, count: int) -> None:
        if count <= 0 or not task.running or task.clock not in ("", _GEAR):
            return
        signals = self.spectrometer.draw(count, None if task.clock else task.rate_hz)
        if signals is not None:
            task.unread = np.concatenate([task.unread, codes_for(signals.volts)])
            self._latch(signals)

    def _counters(self) -> list[Task]:
        return [task for task in self.tasks.values() if task.running and "/ctr" in task.channel]

    def _latch(self, signals: Signals) -> None:
        for counter in self._counters():
            ticks = (self._edges_s(counter, signals) * self._counted_hz(counter)).astype(np.int64)
            counter.unread = np.concatenate([counter.unread, (ticks + counter.tick_offset) % (1 << 32)])

    def _counted_hz(self, counter: Task) -> float:
        if self.product.in_ni_max:
            return 0.0
        external_hz = self.external_timebases_hz.get(counter.counts.rpartition("/")[2], 0.0)
        return _TIMEBASES_HZ.get(counter.counts, external_hz)

    def _edges_s(self, counter: Task, signals: Signals) -> Floats:
        """A filter passes an edge once the new level has lasted `filter_s`, and so delays it by that."""
        filter_s = counter.filter_s if counter.filtered else 0.0
        flags_s = {_START_FLAGS: signals.start_flags_s, _STOP_FLAG: signals.stop_flags_s}.get(counter.clock)
        if flags_s is None:
            others_s = {_SAMPLE_CLOCK: signals.time_s, _SCAN_PULSE: signals.scan_pulses_s}
            return others_s.get(counter.clock, np.empty(0)) + filter_s
        edges_s = flags_s if counter.clock_falls == self.flags_go_low else flags_s + _FLAG_S
        if self.flags_bounce and filter_s <= _BOUNCE_S:
            edges_s = np.sort(np.concatenate([edges_s, flags_s + _BOUNCE_AFTER_S]))
        return edges_s + filter_s
