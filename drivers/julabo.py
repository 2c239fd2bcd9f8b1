"""A Julabo circulating bath, over a serial port."""

import math
import re
from dataclasses import dataclass

from drivers.roles import Clock, DeviceError
from drivers.serial_line import SerialLine
from drivers.wiring import BathWiring

COMMAND_GAP_S = 0.25
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_STATUS = re.compile(r"-?\d\d +\D.*")
_VERSION = re.compile(r"[A-Za-z].*")
_SWITCH = re.compile(r"[01]")
# With these the bath runs on: a limit is near, the condenser is dusty, a compressor stage is off, the level is low.
_WARNINGS = ("-03", "-04", "-13", "-20", "-21", "-26", "-40")
_REMOTE_MODE = "; put it in remote mode"
_ADVICE = {"00": _REMOTE_MODE, "01": _REMOTE_MODE, "-09": _REMOTE_MODE, "-01": "; fill it up"}


@dataclass(frozen=True)
class _Status:
    """The numbers differ from model to model, so the words count first."""

    text: str

    @property
    def code(self) -> str:
        return self.text.split()[0]

    @property
    def warning(self) -> str | None:
        warns = self.says("WARNING") or self.code in _WARNINGS
        return self.text if warns and not self.says("ALARM") else None

    def says(self, words: str) -> bool:
        return words in self.text.upper()


class Julabo:
    def __init__(self, wiring: BathWiring, clock: Clock) -> None:
        self._clock = clock
        self._line = SerialLine("The bath", wiring.port, b"\n", wiring.reply_timeout_s, wiring)
        self._upper_case = wiring.commands == "upper"
        self._spoke_s = -math.inf

    def identify(self) -> str:
        version = self._ask("version", _VERSION)
        return f"{version}; {self._status().text}"

    def temperature_c(self) -> float:
        return float(self._ask("in_pv_00", _NUMBER))

    def target_c(self) -> float:
        return float(self._ask("in_sp_00", _NUMBER))

    def hold(self, temperature_c: float) -> str | None:
        status = self._status()
        if self._runs(status) and abs(self.target_c() - temperature_c) < 0.006:
            return status.warning
        # A setting has no reply. Only the status tells whether it was taken, unless a warning hides that.
        self._send(f"out_sp_00 {temperature_c:.2f}")
        self._status()
        self._send("out_mode_05 1")
        status = self._status()
        advice = _REMOTE_MODE if status.warning else ""
        if not self._runs(status):
            raise self._line.refusal(f"it does not start, and its status is {status.text!r}{advice}")
        # Some models keep only one decimal.
        if abs((target_c := self.target_c()) - temperature_c) > 0.051:
            raise self._line.refusal(
                f"its target is {target_c:g} after it was told {temperature_c:g}{advice}"
            )
        return status.warning

    def close(self) -> None:
        self._line.close()

    def _status(self) -> _Status:
        """Any status but remote mode or a warning is a failure."""
        status = _Status(self._ask("status", _STATUS))
        if not (status.warning or status.says("REMOTE START") or status.says("REMOTE STOP")):
            raise self._line.refusal(f"its status is {status.text!r}{_ADVICE.get(status.code, '')}")
        return status

    def _runs(self, status: _Status) -> bool:
        if status.warning:
            return self._ask("in_mode_05", _SWITCH) == "1"
        return status.says("REMOTE START")

    def _send(self, command: str) -> None:
        self._clock.wait(self._spoke_s + COMMAND_GAP_S - self._clock.now_s)
        self._line.send(command.upper() if self._upper_case else command)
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
