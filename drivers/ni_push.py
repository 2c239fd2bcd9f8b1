"""The push output: one digital line, which the board's watchdog drops if this program stalls or dies."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import nidaqmx
from nidaqmx.constants import Level
from nidaqmx.stream_writers import DigitalSingleChannelWriter
from nidaqmx.system.watchdog import DOExpirationState

from drivers.ni_connection import Connection
from drivers.roles import DeviceError
from drivers.wiring import BoardWiring

_WATCHDOG_EXPIRED = (-200644, -200678)


class NiPush:
    def __init__(self, wiring: BoardWiring, connection: Connection) -> None:
        self._connection = connection
        self.is_on = False
        self._line = connection.channel(wiring.push_line)
        self._watchdog_s = wiring.watchdog_s
        self._lock = threading.Lock()
        self._output: Any = None
        self._watchdog: Any = None

    def arm(self) -> None:
        self.release()
        with self._lock, self._connection.doing("arming the push"):
            if self._watchdog_s:
                self._watchdog = self._connection.watchdog(self._watchdog_s)
                self._watchdog.cfg_watchdog_do_expir_states([DOExpirationState(self._line, Level.LOW)])
                # A process that died in mid-push has left it expired, which blocks every write.
                self._watchdog.clear_expiration()
            self._output = self._connection.task()
            self._output.do_channels.add_do_chan(self._line)
            _write(self._output, False)
            self.is_on = False
            if self._watchdog is not None:
                self._watchdog.start()

    def fire(self) -> None:
        with self._lock, self._connection.doing("pushing"):
            if self._output is None:
                raise DeviceError("The push output is not armed")
            self.is_on = True
            _write(self._output, True)

    def keep_alive(self) -> None:
        with self._lock, self._connection.doing("pushing"), self._unless_expired():
            if self._watchdog is not None:
                self._watchdog.reset_timer()

    def release(self) -> None:
        with self._lock:
            output, watchdog = self._output, self._watchdog
            self._output = self._watchdog = None
            if output is not None:
                try:
                    with self._connection.doing("switching the push off"), self._unless_expired():
                        _write(output, False)
                    self.is_on = False
                except DeviceError:
                    # The watchdog stays on, runs out and drops the line.
                    if watchdog is not None:
                        self._connection.abandon(watchdog)
                    raise
                finally:
                    self._connection.discard(output)
            if watchdog is not None:
                self._connection.discard(watchdog)

    @contextmanager
    def _unless_expired(self) -> Iterator[None]:
        """A watchdog that ran out has dropped the line. The sample is spent, so recording must go on."""
        try:
            yield
        except nidaqmx.errors.DaqError as error:
            if error.error_code not in _WATCHDOG_EXPIRED:
                raise
            self.is_on = False


def _write(task: Any, high: bool) -> None:
    writer = DigitalSingleChannelWriter(task.out_stream, auto_start=True)
    writer.write_one_sample_one_line(high, timeout=1.0)
