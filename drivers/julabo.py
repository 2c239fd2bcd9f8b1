"""A Julabo circulating bath, over a serial port."""

import math
import re

import serial

from drivers.roles import Clock, DeviceError
from drivers.serial_line import SerialLine
from drivers.wiring import BathWiring

COMMAND_GAP_S = 0.25
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_STATUS = re.compile(r"-?\d\d +\D.*")
_VERSION = re.compile(r"[A-Za-z].*")
_RUNNING = "03"
_ADVICE = {"00": "; put it in remote mode", "01": "; put it in remote mode", "-01": "; fill it up"}


class Julabo:
    def __init__(self, wiring: BathWiring, clock: Clock) -> None:
        self._clock = clock
        self._line = SerialLine(
            "The bath",
            wiring.port,
            b"\n",
            wiring.reply_timeout_s,
            baudrate=wiring.baud,
            bytesize=serial.SEVENBITS,
            parity=serial.PARITY_EVEN,
            rtscts=True,
        )
        self._spoke_s = -math.inf

    def identify(self) -> str:
        version = self._ask("version", _VERSION)
        return f"{version}; {self._expect('02', _RUNNING)}"

    def temperature_c(self) -> float:
        return float(self._ask("in_pv_00", _NUMBER))

    def target_c(self) -> float:
        return float(self._ask("in_sp_00", _NUMBER))

    def hold(self, temperature_c: float) -> None:
        if self._status().startswith(_RUNNING) and abs(self.target_c() - temperature_c) < 0.006:
            return
        # A setting has no reply. Only the status tells whether it was taken.
        self._send(f"out_sp_00 {temperature_c:.2f}")
        self._expect("02", _RUNNING)
        self._send("out_mode_05 1")
        self._expect(_RUNNING)
        # Some models keep only one decimal.
        if abs((target_c := self.target_c()) - temperature_c) > 0.051:
            raise self._line.refusal(f"its target is {target_c:g} after it was told {temperature_c:g}")

    def close(self) -> None:
        self._line.close()

    def _status(self) -> str:
        status = self._ask("status", _STATUS)
        if status.startswith("-"):
            raise self._complaint(status)
        return status

    def _expect(self, *codes: str) -> str:
        if (status := self._status()).split()[0] not in codes:
            raise self._complaint(status)
        return status

    def _complaint(self, status: str) -> DeviceError:
        advice = _ADVICE.get(status.split()[0].replace("-09", "00"), "")
        return self._line.refusal(f"its status is {status!r}{advice}")

    def _send(self, command: str) -> None:
        self._clock.wait(self._spoke_s + COMMAND_GAP_S - self._clock.now_s)
        self._line.send(command)
        self._spoke_s = self._clock.now_s

    def _ask(self, query: str, form: re.Pattern[str]) -> str:
        try:
            return self._ask_once(query, form)
        except DeviceError:
            # Replies come in order, so any that was late has passed once the version is here.
            self._ask_once("version", _VERSION)
            return self._ask_once(query, form)

    def _ask_once(self, query: str, form: re.Pattern[str]) -> str:
        self._send(query)
        reply = next(reply for reply in self._line.replies(query) if form.fullmatch(reply))
        self._spoke_s = self._clock.now_s
        return reply
