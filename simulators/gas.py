"""Three Alicat MC flow controllers on one serial line, feeding the cell."""

from dataclasses import dataclass
from typing import Literal

from simulators.cell import AIR, Cell

FULL_SCALE = 100.0
_GAS_NAMES = {"0": "Air", "8": "N2", "11": "O2"}
Series = Literal["MC", "GP", "BC"]  # GP: the MC's oldest firmware


@dataclass
class Controller:
    oxygen_fraction: float  # of its cylinder
    error: float  # true flow over the flow that it reports
    setpoint: float = 0.0
    gas: str = "Air"
    held: bool = False
    cylinder_empty: bool = False
    series: Series = "MC"
    firmware: tuple[int, int] | None = (10, 20)  # None: it does not answer the question
    source: str = "S"  # of the setpoint: analog, or serial and then saved or unsaved
    ramp_step: float = FULL_SCALE  # the most that the setpoint moves from one frame to the next
    target: float = 0.0
    saved_setpoint: float = 0.0  # the one that it starts with after a loss of power
    locked: bool = False
    setpoints_written: int = 0
    setpoints_saved: int = 0

    def lose_power(self) -> None:
        self.setpoint = self.target = self.saved_setpoint
        self.held = False

    @property
    def flow(self) -> float:
        return 0.0 if self.held or self.cylinder_empty else self.setpoint


class GasControllers:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.units = {"A": Controller(0.0, 1.004), "B": Controller(1.0, 0.993), "C": Controller(AIR, 1.002)}

    @property
    def oxygen_flows(self) -> bool:
        return any(unit.flow > 0 and unit.oxygen_fraction > 0 for unit in self.units.values())

    def reply(self, line: str) -> str:
        letter, command = line.upper()[:1], line.upper()[1:].strip()
        if (unit := self.units.get(letter)) is None:
            return ""
        if command == "VE":
            return _version(letter, unit)
        if command.startswith("LSS") and (unit.firmware or (0, 0)) >= (10, 5):
            unit.source = command[3:].strip() or unit.source
            return f"{letter} {unit.source}\r"
        if not _obey(unit, command):
            return "?\r"
        if command.startswith("S") or unit.ramp_step < FULL_SCALE:
            unit.setpoint += min(max(unit.target - unit.setpoint, -unit.ramp_step), unit.ramp_step)
        flows = [(one.flow * one.error, one.oxygen_fraction) for one in self.units.values()]
        total = sum(flow for flow, _ in flows)
        with self._cell.now():
            self._cell.gas_fraction = sum(flow * share for flow, share in flows) / total if total else None
        columns = (14.46, 24.1, unit.flow * 1.013, unit.flow, unit.setpoint)
        if unit.series == "BC":
            # Temperature, flow, total, setpoint and the valve's drive.
            columns = (24.1, unit.flow, 0.0, unit.setpoint, unit.flow * 0.55)
        numbers = " ".join(f"{x:+07.2f}" for x in columns)
        return f"{letter} {numbers} {unit.gas}{' HLD' * unit.held}{' LCK' * unit.locked}\r"


def _version(letter: str, unit: Controller) -> str:
    if unit.firmware is None:
        return ""
    major, minor = unit.firmware
    return f"{letter}   {major}v{minor:02d}.0-R24 Jan  1 2025,00:00:00\r"


def _obey(unit: Controller, command: str) -> bool:
    if command in ("HC", "C"):
        unit.held = command == "HC"
    elif command.startswith("G") and command[1:] in _GAS_NAMES:
        unit.gas = _GAS_NAMES[command[1:]]
    elif command.startswith("L"):
        # Older firmware takes any command that starts so for the one that locks the display.
        unit.locked = True
    elif command.startswith("S") and unit.series == "MC":
        # The other series have other commands for this.
        try:
            setpoint = float(command[1:])
        except ValueError:
            return False
        if not 0 <= setpoint <= FULL_SCALE:
            return False
        _set(unit, round(setpoint / FULL_SCALE * 64000) * FULL_SCALE / 64000)
    elif command not in ("", "V"):
        return False
    return True


def _set(unit: Controller, setpoint: float) -> None:
    unit.setpoints_written += 1
    if unit.source != "A":
        unit.target = setpoint
    if unit.source == "S":
        unit.saved_setpoint = setpoint
        unit.setpoints_saved += 1
