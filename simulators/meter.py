"""A SCPI multimeter across the electrode's amplifier."""

import numpy as np

from simulators.cell import Cell

_MAINS_HZ = 60.0
_CYCLES = (0.02, 0.2, 1.0, 10.0, 100.0)


class Multimeter:
    """A bad command gets no reply, and leaves an entry in the queue of errors."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._range_volts, self._cycles = 10.0, 10.0
        # Commands that it takes and that change nothing here. Other makers' meters have other ones.
        self.settings = {"INP:IMP:AUTO"}
        self.remote = False
        self._errors: list[str] = []

    def reply(self, line: str) -> str:
        command, _, value = line.strip().upper().partition(" ")
        if command == "*IDN?":
            return "Keysight Technologies,34461A,SIMULATED,A.03.00\n"
        if command == "SYST:ERR?":
            return (self._errors.pop(0) if self._errors else '+0,"No error"') + "\n"
        if command == "READ?":
            return f"{self._read():+.8E}\n"
        try:
            if command == "CONF:VOLT:DC":
                self._range_volts = next(
                    top for top in (0.1, 1.0, 10.0, 100.0, 1000.0) if top >= float(value)
                )
            elif command == "VOLT:DC:NPLC":
                self._cycles = next(cycles for cycles in _CYCLES if cycles >= float(value))
            elif command in ("SYST:REM", "SYST:LOC"):
                self.remote = command == "SYST:REM"
            elif command not in self.settings:
                self._errors.append('-113,"Undefined header"')
        except (ValueError, StopIteration):
            self._errors.append('-222,"Data out of range"')
        return ""

    def _read(self) -> float:
        clock, length_s = self._cell.clock, self._cycles / _MAINS_HZ
        clock.wait(length_s)
        middle_s = np.array([clock.now_s - length_s / 2])
        volts = float(self._cell.electrode_volts(middle_s, max(1.0, 16 * self._cycles))[0])
        return volts if abs(volts) <= 1.2 * self._range_volts else 9.9e37
