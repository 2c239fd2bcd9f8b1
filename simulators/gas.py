"""Three Alicat MC flow controllers on one serial line, feeding the cell."""

from dataclasses import dataclass

from simulators.cell import AIR, Cell

FULL_SCALE = 100.0
_GAS_NAMES = {"0": "Air", "8": "N2", "11": "O2"}


@dataclass
class Controller:
    oxygen_fraction: float  # of its cylinder
    error: float  # true flow over the flow that it reports
    setpoint: float = 0.0
    gas: str = "Air"
    held: bool = False
    cylinder_empty: bool = False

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
        if not _obey(unit, command):
            return "?\r"
        flows = [(one.flow * one.error, one.oxygen_fraction) for one in self.units.values()]
        total = sum(flow for flow, _ in flows)
        with self._cell.now():
            self._cell.gas_fraction = sum(flow * share for flow, share in flows) / total if total else None
        numbers = " ".join(f"{x:+07.2f}" for x in (14.46, 24.1, unit.flow * 1.013, unit.flow, unit.setpoint))
        return f"{letter} {numbers} {unit.gas}{' HLD' * unit.held}\r"


def _obey(unit: Controller, command: str) -> bool:
    if command in ("HC", "C"):
        unit.held = command == "HC"
    elif command.startswith("G") and command[1:] in _GAS_NAMES:
        unit.gas = _GAS_NAMES[command[1:]]
    elif command.startswith("S"):
        try:
            setpoint = float(command[1:])
        except ValueError:
            return False
        if not 0 <= setpoint <= FULL_SCALE:
            return False
        unit.setpoint = round(setpoint / FULL_SCALE * 64000) * FULL_SCALE / 64000
    elif command not in ("", "V"):
        return False
    return True
