"""The oxygen electrode on an NI board of its own. A second analog channel takes the spectrometer's gate."""

from contextlib import ExitStack

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, TerminalConfiguration
from nidaqmx.stream_readers import AnalogUnscaledReader
from numpy.polynomial.polynomial import polyval

from drivers.ni_connection import Connection
from drivers.roles import DeviceError, ElectrodeReading
from drivers.wiring import ElectrodeBoardWiring

BUFFER_S = 60.0
READ_TIMEOUT_S = 1.0
# Between the highest low and the lowest high of TTL.
GATE_THRESHOLD_VOLTS = 1.4
_NOT_YET_AVAILABLE = -200284


class NiElectrode:
    def __init__(self, wiring: ElectrodeBoardWiring) -> None:
        self._wiring = wiring
        self._connection = Connection(wiring.device, wiring.server)

    def identify(self) -> str:
        return f"Board {self._wiring.device}"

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
            channels = [
                self._task.ai_channels.add_ai_voltage_chan(
                    connection.channel(name),
                    terminal_config=TerminalConfiguration[wiring.signal_mode.upper()],
                    min_val=-volts,
                    max_val=volts,
                )
                for name, volts in ((wiring.signal, wiring.range_volts), (wiring.gate, 10.0))
            ]
            self._task.timing.cfg_samp_clk_timing(
                wiring.rate_hz,
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=int(wiring.rate_hz * BUFFER_S),
            )
            # The board rounds the rate to one that its timebase can make.
            self._rate_hz = float(self._task.timing.samp_clk_rate)
            self._volts_from_code = [list(channel.ai_dev_scaling_coeff) for channel in channels]
            self._reader = AnalogUnscaledReader(self._task.in_stream)
            self._reader.verify_array_shape = False
            self._task.start()
            opened.pop_all()

    def gate_opens(self, length_s: float) -> None:
        """The board sees that for itself."""

    def read(self, seconds: float) -> ElectrodeReading:
        samples = max(1, round(seconds * self._rate_hz))
        codes = np.empty((2, samples), dtype=np.int16)
        with self._connection.doing("reading the electrode"):
            try:
                self._reader.read_int16(codes, samples, timeout=seconds + READ_TIMEOUT_S)
            except nidaqmx.errors.DaqReadError as error:
                if error.error_code != _NOT_YET_AVAILABLE or not error.samps_per_chan_read:
                    raise
                # A short read packs its channels together at the start of the array.
                samples = error.samps_per_chan_read
                codes = codes.reshape(-1)[: 2 * samples].reshape(2, samples)
        if np.mean(np.abs(codes[0].astype(np.int32)) >= np.iinfo(np.int16).max) > 0.05:
            raise DeviceError(
                f"The electrode's signal is beyond the {self._wiring.range_volts:g} V range of board "
                f"{self._wiring.device}. Check its cable, or turn its amplifier down and calibrate again."
            )
        volts, gate_volts = map(polyval, codes.astype(np.float64), self._volts_from_code)
        time_s = (self._samples + np.arange(1, samples + 1)) / self._rate_hz
        self._samples += samples
        return ElectrodeReading(time_s, volts.astype(np.float64), gate_volts > GATE_THRESHOLD_VOLTS)

    def close(self) -> None:
        self._connection.discard(self._task)
