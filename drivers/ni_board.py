"""Analog input on an NI board, with four counters that latch the time of every sample and pulse."""

import time
from contextlib import ExitStack
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, Edge, TaskMode, TerminalConfiguration, TriggerType
from nidaqmx.stream_readers import AnalogUnscaledReader, CounterReader
from numpy.typing import NDArray

from drivers.ni_connection import NOT_YET_AVAILABLE, Connection
from drivers.ni_product import counts_late, describe
from drivers.roles import BoardReport, DeviceError, Reading
from drivers.wiring import BoardWiring, Latch

# Well under half the counters' period (43 s), so that a pulse is never placed a period off.
BUFFER_S = 10.0
READ_TIMEOUT_S = 1.0
PULSE_BUFFER = 10_000
# What a board on USB is given to hand over the samples that it holds.
TRANSFER_S = 0.02
_PERIOD = 1 << 32
_NO_GEAR = "no sample clock arrives; is the mirror turning, and the gear signal connected?"
_NO_SAMPLES = "it takes no samples on its own clock"
_NO_TIMES = "the gear's counter does not note the times of the samples"


class NiBoard:
    def __init__(self, wiring: BoardWiring, connection: Connection) -> None:
        self._wiring = wiring
        self._connection = connection

    def describe(self, rate_hz: float) -> BoardReport:
        return describe(self._connection, self._wiring, rate_hz)

    def acquire(self, rate_hz: float, *, geared: bool) -> "NiAcquisition":
        return NiAcquisition(self._wiring, self._connection, rate_hz, geared)

    def acquire_gated(self, rate_hz: float, gate_s: float) -> "NiAcquisition":
        return NiAcquisition(self._wiring, self._connection, rate_hz, True, gate_s)

    def reset(self) -> None:
        self._connection.reset()

    def close(self) -> None:
        self._connection.close()


class NiAcquisition:
    """With a gate, no flags are latched: the stop flag's counter makes the gate's pulse."""

    def __init__(
        self, wiring: BoardWiring, connection: Connection, rate_hz: float, geared: bool, gate_s: float = 0.0
    ) -> None:
        self.tick_hz = wiring.timebase_hz
        self._wiring = wiring
        self._connection = connection
        self._last_tick = 0
        self._if_starved = _NO_GEAR if geared else _NO_SAMPLES
        buffer = int(rate_hz * BUFFER_S)
        # An external clock is declared at the highest rate that it may reach.
        top_rate_hz = rate_hz * 1.2 if geared else rate_hz
        with ExitStack() as self._tasks, connection.doing("starting to sample"):
            self._counts_late = counts_late(connection)
            self._signal = self._new_task()
            channel = self._signal.ai_channels.add_ai_voltage_chan(
                connection.channel(wiring.signal),
                terminal_config=TerminalConfiguration[wiring.signal_mode.upper()],
                min_val=-wiring.range_volts,
                max_val=wiring.range_volts,
            )
            if channel.ai_raw_samp_size > 16:
                raise DeviceError(
                    f"Board {wiring.device} has samples of more than 16 bits, which a run cannot store. It can "
                    "read the electrode, but the spectrometer needs a 16-bit board."
                )
            self._clock_by(self._signal, wiring.gear if geared else None, top_rate_hz, buffer)
            self.volts_from_code = [float(term) for term in channel.ai_dev_scaling_coeff]
            sample_clock = Latch(terminal="ai/SampleClock", counter=wiring.gear.counter)
            self._clock = self._latch(sample_clock, top_rate_hz, buffer)
            latches = [wiring.scan_pulse, *(() if gate_s else (wiring.start_flags, wiring.stop_flag))]
            self._pulses = [self._latch(latch, top_rate_hz, PULSE_BUFFER) for latch in latches]
            # A filter passes an edge only once the new level has lasted that long.
            self._delays = [round(latch.filter_s * self.tick_hz) for latch in latches]
            self._followers = [self._clock, *self._pulses]
            if gate_s:
                self._followers.append(self._gate(gate_s))
                # A committed task keeps its counters and routes from one gate to the next.
                for task in (*self._followers, self._signal):
                    task.control(TaskMode.TASK_COMMIT)
            else:
                self.start()
            started = self._tasks.pop_all()
        self._tasks = started

    def start(self) -> None:
        self._last_tick = 0
        with self._connection.doing("starting to sample"):
            # The signal is last, because its start trigger arms the counters and so gives them all one zero.
            for task in (*self._followers, self._signal):
                task.start()

    def stop(self) -> None:
        with self._connection.doing("sampling"):
            for task in (self._signal, *self._followers):
                task.stop()

    def read(self, samples: int) -> Reading:
        with self._connection.doing("sampling", self._if_starved):
            codes = self._read_codes(samples)
        with self._connection.doing("sampling", _NO_TIMES):
            ticks = self._read_ticks(len(codes))
            waiting = self._count_unread(self._pulses)
            pulses, *flags = map(self._read_pulses, self._pulses, waiting, self._delays)
        return Reading(codes, ticks, pulses, *(flags or (pulses[:0], pulses[:0])))

    def backlog(self) -> int:
        with self._connection.doing("sampling"):
            return self._count_unread([self._signal])[0]

    def close(self) -> None:
        self._tasks.close()

    def _new_task(self) -> Any:
        task = self._connection.task()
        self._tasks.callback(self._connection.discard, task)
        return task

    def _clock_by(self, task: Any, latch: Latch | None, rate_hz: float, buffer: int) -> None:
        """Sample at each edge of the latch's terminal, or without one on the board's own clock."""
        task.timing.cfg_samp_clk_timing(
            rate_hz,
            source=self._connection.terminal(latch.terminal) if latch else "",
            active_edge=Edge[latch.edge.upper()] if latch else Edge.RISING,
            sample_mode=AcquisitionType.CONTINUOUS,
            samps_per_chan=buffer,
        )
        if latch and latch.filter_s:
            task.timing.samp_clk_dig_fltr_min_pulse_width = latch.filter_s
            task.timing.samp_clk_dig_fltr_enable = True

    def _latch(self, latch: Latch, rate_hz: float, buffer: int) -> Any:
        """A counter that counts the timebase, and stores its count at each edge of the terminal."""
        task = self._new_task()
        channel = task.ci_channels.add_ci_count_edges_chan(self._connection.channel(latch.counter))
        channel.ci_count_edges_term = self._connection.terminal(self._wiring.timebase)
        self._clock_by(task, latch, rate_hz, buffer)
        task.triggers.arm_start_trigger.trig_type = TriggerType.DIGITAL_EDGE
        task.triggers.arm_start_trigger.dig_edge_src = self._connection.terminal("ai/StartTrigger")
        return task

    def _gate(self, gate_s: float) -> Any:
        task = self._new_task()
        channel = task.co_channels.add_co_pulse_chan_time(
            self._connection.channel(self._wiring.stop_flag.counter), low_time=1e-6, high_time=gate_s
        )
        channel.co_pulse_term = self._connection.terminal(self._wiring.gate_terminal)
        task.timing.cfg_implicit_timing(AcquisitionType.FINITE, samps_per_chan=1)
        task.triggers.start_trigger.cfg_dig_edge_start_trig(self._connection.terminal("ai/StartTrigger"))
        return task

    def _read_codes(self, samples: int) -> NDArray[np.int16]:
        reader = AnalogUnscaledReader(self._signal.in_stream)
        reader.verify_array_shape = False
        codes = np.empty((1, samples), dtype=np.int16)
        try:
            reader.read_int16(codes, samples, timeout=READ_TIMEOUT_S)
        except nidaqmx.errors.DaqReadError as error:
            # Keep what came before the clock stopped. The next read then fails with nothing.
            if error.error_code != NOT_YET_AVAILABLE or not error.samps_per_chan_read:
                raise
            samples = error.samps_per_chan_read
        return codes.reshape(-1)[:samples]

    def _read_ticks(self, samples: int) -> NDArray[np.int64]:
        counts = _read_counts(self._clock, samples)
        # Every wait in a run is measured in ticks, and would never end.
        if samples > 1 and not np.diff(counts).any():
            raise DeviceError(
                f"The counters of board {self._wiring.device} do not count. Check that the timebase, "
                f"{self._wiring.timebase}, has a signal, and that the board is not one that NI MAX simulates."
            )
        steps = np.diff(counts, prepend=self._last_tick) % _PERIOD
        ticks: NDArray[np.int64] = self._last_tick + np.cumsum(steps)
        self._last_tick = int(ticks[-1])
        return ticks

    def _count_unread(self, tasks: list[Any]) -> list[int]:
        counts = [task.in_stream.avail_samp_per_chan for task in tasks]
        if self._counts_late:
            time.sleep(TRANSFER_S)
            counts = [task.in_stream.avail_samp_per_chan for task in tasks]
        return counts

    def _read_pulses(self, task: Any, count: int, delay: int) -> NDArray[np.int64]:
        """Pulses are too rare to unwrap among themselves, so each goes to the period nearest the samples."""
        counts = _read_counts(task, count) - delay
        return self._last_tick + (counts - self._last_tick + _PERIOD // 2) % _PERIOD - _PERIOD // 2


def _read_counts(task: Any, samples: int) -> NDArray[np.int64]:
    counts = np.empty(samples, dtype=np.uint32)
    if samples:
        reader = CounterReader(task.in_stream)
        reader.verify_array_shape = False
        reader.read_many_sample_uint32(counts, samples, timeout=READ_TIMEOUT_S)
    return counts.astype(np.int64)
