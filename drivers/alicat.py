"""Alicat MC mass flow controllers that share one serial line, and together mix the gas over the cell."""

import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from drivers.roles import OXYGEN_IN_AIR, DeviceError
from drivers.serial_line import SerialLine
from drivers.wiring import Controller, GasWiring

_AIR, _NITROGEN, _OXYGEN = 0, 8, 11
_NUMBER = r"[+-]?\d+(?:\.\d*)?"
# Pressure, temperature, volumetric flow, mass flow, setpoint, perhaps a total, the gas, and any flags.
_FRAME = re.compile(rf"([A-Z])(?: +{_NUMBER}){{3}} +({_NUMBER}) +({_NUMBER})(?: +{_NUMBER})? +(\S+)(.*)")
_OVER_RANGE = {"MOV": "mass flow", "VOV": "volumetric flow", "POV": "pressure", "TOV": "temperature"}
# A line has run dry if it gives less than half of its setpoint this many times in a row.
_STARVED_LIMIT = 4


@dataclass(frozen=True)
class Frame:
    mass_flow: float
    setpoint: float
    last_digit: float  # of the setpoint
    gas: str
    flags: list[str]


class AlicatMixer:
    def __init__(self, wiring: GasWiring) -> None:
        self.is_safe: bool | None = None
        self._wiring = wiring
        self._line = SerialLine(
            "The gas controllers", wiring.port, b"\r", wiring.reply_timeout_s, baudrate=wiring.baud
        )
        self._lock = threading.Lock()
        self._armed = False
        self._starved: dict[str, int] = {}

    def identify(self) -> str:
        with self._lock:
            frames = {name: self._ask(unit, "") for name, unit in self._wiring.controllers.items()}
        return "; ".join(
            f"{name}: {f.gas}, flow {f.mass_flow:g} of {f.setpoint:g}" for name, f in frames.items()
        )

    def arm(self) -> None:
        gases = {
            "nitrogen": _NITROGEN,
            "oxygen": _OXYGEN if self._wiring.oxygen_purity > 0.5 else _AIR,
            "air": _AIR,
        }
        with self._lock:
            for name, controller in self._wiring.controllers.items():
                self._ask(controller, f"G{gases[name]}")
                self._set(controller, 0.0)
                self._ask(controller, "C")
            self._armed, self._starved = True, {}

    def mix(self, oxygen_fraction: float) -> None:
        wiring = self._wiring
        oxygen = wiring.total_flow * oxygen_fraction / wiring.oxygen_purity
        self._supply({"nitrogen": max(wiring.total_flow - oxygen, 0.0), "oxygen": oxygen})

    def span(self) -> float:
        wiring = self._wiring
        name, fraction = ("air", OXYGEN_IN_AIR) if wiring.air else ("oxygen", wiring.oxygen_purity)
        self._supply({name: min(wiring.total_flow, wiring.controllers[name].full_scale)})
        return fraction

    def make_safe(self) -> None:
        wiring = self._wiring
        # Said before the lock is had, so that a ramp in progress gives way after its present command.
        self._armed = False
        with self._lock:
            self._armed = False
            steps: list[Callable[[], None]] = [
                partial(self._shut, unit) for name, unit in wiring.controllers.items() if name != "nitrogen"
            ]
            steps.append(partial(self._shut, wiring.nitrogen) if wiring.safe == "closed" else self._purge)
            failures = []
            for step in steps:
                try:
                    step()
                except DeviceError as error:
                    failures.append(error)
            if failures:
                self.is_safe = False if self.is_safe is False else None
                raise DeviceError(f"The gas could not be made safe: close the oxygen by hand. {failures[0]}")
            self.is_safe = True

    def close(self) -> None:
        self._line.close()

    def _shut(self, controller: Controller) -> None:
        try:
            self._set(controller, 0.0)
        finally:
            # This closes the valve even if the setpoint comes from the front panel.
            self._ask(controller, "HC", attempts=1)

    def _purge(self) -> None:
        self._set(self._wiring.nitrogen, self._wiring.total_flow)
        self._ask(self._wiring.nitrogen, "C")

    def _supply(self, flows: dict[str, float]) -> None:
        with self._lock:
            for name, controller in self._wiring.controllers.items():
                if not self._armed:
                    raise DeviceError("The gas controllers are not armed")
                self.is_safe = False
                self._check(name, controller, self._set(controller, flows.get(name, 0.0)))

    def _check(self, name: str, controller: Controller, frame: Frame) -> None:
        if over := [_OVER_RANGE[flag] for flag in frame.flags if flag in _OVER_RANGE]:
            raise self._line.refusal(f"the {name} controller's {over[0]} is over its range")
        starved = frame.setpoint > 0.02 * controller.full_scale and frame.mass_flow < frame.setpoint / 2
        self._starved[name] = self._starved.get(name, 0) + 1 if starved else 0
        if self._starved[name] >= _STARVED_LIMIT:
            raise self._line.refusal(
                f"the {name} flow is {frame.mass_flow:g} in place of {frame.setpoint:g}; is its cylinder empty?"
            )

    def _set(self, controller: Controller, flow: float) -> Frame:
        def taken(frame: Frame) -> bool:
            return abs(frame.setpoint - flow) <= max(frame.last_digit, 1e-4 * controller.full_scale)

        frame = self._ask(controller, f"S{flow:.4f}")
        # A late frame shows the setpoint of before, so look once more before giving up.
        if not taken(frame) and not taken(frame := self._ask(controller, "")):
            raise self._line.refusal(
                f"unit {controller.unit} keeps its setpoint at {frame.setpoint:g} when told {flow:g}; "
                "its setpoint source must be serial"
            )
        return frame

    def _ask(self, controller: Controller, command: str, attempts: int = 2) -> Frame:
        """Every command can be repeated without harm, so one lost reply does not end an hour's run."""
        text = controller.unit + command
        try:
            self._line.send(text)
            for reply in self._line.replies(text):
                if reply == "?":
                    break
                if (found := _FRAME.fullmatch(reply)) and found[1] == controller.unit:
                    last_digit = 10.0 ** -len(found[3].partition(".")[2])
                    return Frame(float(found[2]), float(found[3]), last_digit, found[4], found[5].split())
        except DeviceError:
            if attempts == 1:
                raise
            return self._ask(controller, command, attempts - 1)
        raise self._line.refusal(f"unit {controller.unit} rejected {text!r}")
