"""The second board: the electrode on ai0, and the spectrometer's gate on ai1."""

import time

import numpy as np
from numpy.typing import NDArray

from simulators.cell import Cell
from simulators.device import BoardError, Device, Task, codes_for
from simulators.faults import BoardFault
from simulators.sample import Floats

DEVICE = "SimDev2"
_TIMEBASE_HZ = 100e6


class ElectrodeBoard(Device):
    def __init__(self, cell: Cell) -> None:
        super().__init__(DEVICE)
        # With one wire for the gate, the minus input of a differential channel floats.
        self.gate_has_one_wire = False
        self._cell = cell
        self._started_s = 0.0
        self._samples = 0

    @property
    def fault(self) -> BoardFault | None:
        return self._cell.clock.faults.electrode_board

    @property
    def channels(self) -> list[str]:
        return [f"ai{number}" for number in range(4)]

    def start(self, task: Task) -> None:
        super().start(task)
        self._started_s, self._samples = self._cell.clock.now_s, 0

    def read_codes(self, task: Task, count: int, timeout_s: float) -> NDArray[np.int64]:
        if not task.running:
            time.sleep(timeout_s)
            return np.empty(0, dtype=np.int64)
        clock, rate_hz = self._cell.clock, coerced_hz(task.rate_hz)
        time_s = self._started_s + (self._samples + np.arange(1, count + 1)) / rate_hz
        if (clock.now_s - time_s[0]) * rate_hz > task.buffer_size or clock.faults.buffer_overflow:
            raise BoardError(-200279, "Samples were overwritten before they were read.")
        self._samples += count
        clock.wait(time_s[-1] - clock.now_s)
        return codes_for(np.concatenate([self._volts(task, name, time_s) for name in task.channels]))

    def _volts(self, task: Task, channel: str, time_s: Floats) -> Floats:
        if channel.endswith("/ai0"):
            return self._cell.electrode_volts(time_s)
        volts = np.full(len(time_s), 0.08)
        if self.gate_has_one_wire and channel in task.differential:
            return np.asarray(3 * np.sin(2 * np.pi * 50 * time_s))
        for start_s, end_s in reversed(self._cell.gates_s) if channel.endswith("/ai1") else ():
            if end_s < time_s[0]:
                break
            volts[(time_s >= start_s) & (time_s < end_s)] = 4.6
        return volts


def coerced_hz(rate_hz: float) -> float:
    """An internal clock is the timebase over a whole number, rounded toward the faster."""
    return _TIMEBASE_HZ / int(_TIMEBASE_HZ / rate_hz)
