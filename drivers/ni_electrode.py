"""The oxygen electrode on an NI board of its own. A second analog channel takes the spectrometer's gate."""

from contextlib import ExitStack
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, TerminalConfiguration
from nidaqmx.stream_readers import AnalogMultiChannelReader

from drivers.ni_connection import NOT_YET_AVAILABLE, Connection
from drivers.roles import DeviceError, ElectrodeReading
from drivers.wiring import ElectrodeBoardWiring, InputMode

BUFFER_S = 60.0
READ_TIMEOUT_S = 1.0
# Between the highest low and the lowest high of TTL.
GATE_THRESHOLD_VOLTS = 1.4
# A converter's highest code lies up to one step short of its range, which is 0.05% at 12 bits.
CLIPPED_FROM = 0.999


class NiElectrode:
    def __init__(self, wiring: ElectrodeBoardWiring) -> None:
        self._wiring = wiring
        self._connection = Connection(wiring.device, wiring.server)

    def identify(self) -> str:
        with self._connection.doing("being identified"):
            return f"{self._wiring.device} ({self._connection.system_device().product_type})"

    def acquire(self) -> "NiElectrodeStream":
        return NiElectrodeStream(self._wiring, self._connection)

    def reset(self) -> None:
        self._connection.reset()

    def close(self) -> None:
        self._connection.close()


class NiElectrodeStream:
    def __init__(self, wiring: ElectrodeBoardWiring, connection: Connection) -> None:
        self._wiring, self._connection = wiring, connection
        self._samples = 0
        with ExitStack() as opened, connection.doing("starting to read the electrode"):
            self._task = connection.task()
            opened.callback(connection.discard, self._task)
            signal = self._add_channel(wiring.signal, wiring.signal_mode, wiring.range_volts)
            self._add_channel(wiring.gate, wiring.gate_mode or wiring.signal_mode, 10.0)
            self._task.timing.cfg_samp_clk_timing(
                wiring.rate_hz,
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=int(wiring.rate_hz * BUFFER_S),
            )
            # The board rounds the rate to one that its timebase can make.
            self._rate_hz = float(self._task.timing.samp_clk_rate)
            # Likewise it takes the next range up that it has.
            self._range_volts = float(signal.ai_max)
            self._reader = AnalogMultiChannelReader(self._task.in_stream)
            self._reader.verify_array_shape = False
            self._task.start()
            opened.pop_all()

    def gate_opens(self, length_s: float) -> None:
        """The board sees that for itself."""

    def read(self, seconds: float) -> ElectrodeReading:
        samples = max(1, round(seconds * self._rate_hz))
        both = np.empty((2, samples))
        with self._connection.doing("reading the electrode"):
            try:
                self._reader.read_many_sample(both, samples, timeout=seconds + READ_TIMEOUT_S)
            except nidaqmx.errors.DaqReadError as error:
                if error.error_code != NOT_YET_AVAILABLE or not error.samps_per_chan_read:
                    raise
                # A short read packs its channels together at the start of the array.
                samples = error.samps_per_chan_read
                both = both.reshape(-1)[: 2 * samples].reshape(2, samples)
        volts, gate_volts = both
        if np.mean(np.abs(volts) >= CLIPPED_FROM * self._range_volts) > 0.05:
            raise DeviceError(
                f"The electrode's signal is beyond the {self._range_volts:g} V range of board "
                f"{self._wiring.device}. Check its cable, or turn its amplifier down and calibrate again."
            )
        time_s = (self._samples + np.arange(1, samples + 1)) / self._rate_hz
        self._samples += samples
        return ElectrodeReading(time_s, volts, gate_volts > GATE_THRESHOLD_VOLTS)

    def close(self) -> None:
        self._connection.discard(self._task)

    def _add_channel(self, name: str, mode: InputMode, range_volts: float) -> Any:
        return self._task.ai_channels.add_ai_voltage_chan(
            self._connection.channel(name),
            terminal_config=TerminalConfiguration[mode.upper()],
            min_val=-range_volts,
            max_val=range_volts,
        )
