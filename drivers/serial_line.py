"""A serial port that carries commands and replies as lines of text."""

import contextlib
import time
from collections.abc import Iterator

import serial

from drivers.roles import DeviceError
from drivers.wiring import SerialSettings

MAX_LINE = 300
# Some devices send these round a reply even when the handshake is another.
_XON_XOFF = b"\x11\x13"
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class SerialLine:
    """Opens on first use, and again after a silence or an error. `device` starts each of its error messages."""

    def __init__(
        self, device: str, port: str, reply_end: bytes, timeout_s: float, settings: SerialSettings
    ) -> None:
        self._device, self._url, self._reply_end, self._timeout_s = device, port, reply_end, timeout_s
        self._settings = settings
        self._port: serial.Serial | None = None

    def send(self, command: str) -> None:
        """Whatever has come unasked is thrown away first, as it answers an earlier command."""
        with self._guarded():
            if self._port is None:
                self._port = self._open()
            self._port.reset_input_buffer()
            self._port.write(command.encode("ascii") + b"\r")

    def replies(self, command: str) -> Iterator[str]:
        """Each line that comes in time. To ask for one more than comes is a failure."""
        deadline, last = time.monotonic() + self._timeout_s, b""
        while self._port is not None:
            with self._guarded():
                line = self._port.read_until(self._reply_end, MAX_LINE)
            last = line.translate(None, _XON_XOFF) or last
            # At its time-out the port hands over a fragment, with no error.
            if line.endswith(self._reply_end):
                yield line.translate(None, _XON_XOFF).decode("ascii", errors="replace").strip()
            if time.monotonic() >= deadline or not line.endswith(self._reply_end):
                break
        if last:
            raise self.refusal(
                f"no proper reply to {command!r} (got {last[:60]!r}); check the baud rate and the parity"
            )
        raise self.failure(f"no reply to {command!r}; check that it is switched on and connected")

    def failure(self, cause: str) -> DeviceError:
        self.close()
        return self.refusal(cause)

    def refusal(self, cause: str) -> DeviceError:
        """For a device that does answer, so that the port can stay open."""
        return DeviceError(f"{self._device} on {self._url} failed: {cause}")

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def _open(self) -> serial.Serial:
        settings = self._settings
        # The time-out is set only here: some ports cannot change it while at 7 data bits.
        return serial.serial_for_url(
            self._url,
            timeout=self._timeout_s,
            write_timeout=self._timeout_s,
            baudrate=settings.baud,
            bytesize=settings.data_bits,
            parity=_PARITIES[settings.parity],
            stopbits=settings.stop_bits,
            rtscts=settings.handshake == "rts_cts",
            dsrdtr=settings.handshake == "dtr_dsr",
            xonxoff=settings.handshake == "xon_xoff",
        )

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Besides OSError, pyserial lets through ValueError and, from a dead port, termios.error.
            raise self.failure(str(error)) from error
