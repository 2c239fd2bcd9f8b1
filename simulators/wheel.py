"""A Thorlabs FW102C filter wheel in the spectrometer's beam."""

import time

from simulators.board import Board

FILTERS = (
    "open", "nd0.1", "nd0.2", "nd0.3", "nd0.6", "nd0.7", "nd0.8", "nd1.0", "nd1.3",
    "holmium", "didymium", "cutoff",
)  # fmt: skip
_STEP_S = 0.3


class Wheel:
    """Gives its prompt at once and arrives later, which is the harder case for a driver."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._position = self._target = 1
        self._arrival = 0.0
        self.sensors_lit = True
        # What noise on the line left in its buffer. It spoils the next command.
        self.noise = ""

    def reply(self, command: str) -> str:
        noise, self.noise = self.noise, ""
        if time.monotonic() >= self._arrival:
            self._position = self._target
            self._board.spectrometer.wheel_filter = FILTERS[self._position - 1]
        return f"{command}\r{self._answer(noise + command)}> "

    def _answer(self, command: str) -> str:
        answers = {
            "*idn?": "THORLABS FW102C/FW212C Filter Wheel (simulated)",
            "pos?": self._position,
            "pcount?": len(FILTERS),
            "sensors?": int(self.sensors_lit),
        }
        if command in answers:
            return f"{answers[command]}\r"
        if command in ("sensors=0", "sensors=1"):
            self.sensors_lit = command == "sensors=1"
            return ""
        name, _, value = command.partition("=")
        if name != "pos":
            return "Command error CMD_NOT_DEFINED\r"
        if value not in map(str, range(1, len(FILTERS) + 1)):
            return "Command error CMD_ARG_INVALID\r"
        self._target = int(value)
        steps = abs(self._target - self._position)
        self._arrival = time.monotonic() + min(steps, len(FILTERS) - steps) * _STEP_S / self._board.speed
        return ""
