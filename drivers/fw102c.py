"""The Thorlabs FW102C filter wheel, over a serial port."""

import contextlib
import time

import serial

from drivers.roles import DeviceError
from drivers.wiring import WheelWiring

REPLY_TIMEOUT_S = 1.0


class Fw102c:
    """Opens the port on first use, and again after any failure, so that a late reply is never misread."""

    def __init__(self, wiring: WheelWiring) -> None:
        self._wiring = wiring
        self._port: serial.Serial | None = None
        self._arrives_by = 0.0

    def identify(self) -> str:
        return self._ask("*idn?")

    def positions(self) -> int:
        return self._number("pcount?")

    def move_to(self, position: int) -> None:
        if self._number("pos?") == position:
            return
        positions = self.positions()
        if not 1 <= position <= positions:
            raise self._failure(f"it has {positions} positions, and the rig file asks for {position}")
        deadline = self._arrives_by = time.monotonic() + self._wiring.move_timeout_s
        self._ask(f"pos={position}")
        # The prompt may come back before the wheel has arrived.
        while (now_at := self._number("pos?")) != position:
            if time.monotonic() > deadline:
                raise self._failure(f"it stays at position {now_at} and does not reach {position}")
            time.sleep(0.02)
        self._arrives_by = 0.0

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def _number(self, query: str) -> int:
        reply = self._ask(query)
        if not (reply.isascii() and reply.isdigit()):
            raise self._failure(f"it answered {reply!r} to {query!r}")
        return int(reply)

    def _ask(self, command: str) -> str:
        """Send a command; return a query's answer.

        The wheel echoes the command, answers, and ends with a prompt that sometimes goes missing.
        So this reads by lines, and takes any prompt as the start of the next line.
        """
        try:
            port = self._open()
            port.write(command.encode("ascii") + b"\r")
            echo = self._line(port, command)
            if echo != command:
                # A setting has no answer, so its refusal turns up here, ahead of the next echo.
                raise self._failure(f"it answered {echo!r}")
            answer = self._line(port, command) if command.endswith("?") else ""
        except (OSError, ValueError) as error:
            raise self._failure(str(error)) from error
        if answer.startswith("Command error"):
            raise self._failure(f"it answered {answer!r} to {command!r}")
        return answer

    def _open(self) -> serial.Serial:
        if self._port is None:
            self._port = serial.serial_for_url(
                self._wiring.port, self._wiring.baud, timeout=REPLY_TIMEOUT_S, write_timeout=REPLY_TIMEOUT_S
            )
            self._port.reset_input_buffer()
            # Noise on the line may have left bytes in the wheel, which spoil the first command.
            if not self._darken_sensors(self._port) and not self._darken_sensors(self._port):
                raise self._failure("it does not switch off its position sensors when told 'sensors=0'")
        return self._port

    def _darken_sensors(self, port: serial.Serial) -> bool:
        """Their lamps would leak light into the beam. False if the wheel refused."""
        port.write(b"sensors=0\r")
        self._line(port, "sensors=0")
        port.write(b"sensors?\r")
        # A refusal of the setting comes ahead of the query's echo.
        if self._line(port, "sensors?") != "sensors?":
            self._line(port, "sensors?")
        return self._line(port, "sensors?") == "0"

    def _line(self, port: serial.Serial, command: str) -> str:
        # A wheel that is moving answers only once it has arrived.
        deadline = max(self._arrives_by, time.monotonic() + REPLY_TIMEOUT_S)
        line = b""
        while not line.endswith(b"\r"):
            if time.monotonic() >= deadline or len(line) > 200:
                raise self._failure(f"no proper reply to {command!r} (got {line[:40]!r})")
            line += port.read_until(b"\r", 200)
        return line.decode("ascii", errors="replace").strip("> \r\n")

    def _failure(self, cause: str) -> DeviceError:
        self.close()
        return DeviceError(f"The filter wheel on {self._wiring.port} failed: {cause}")
