"""Alicat MC mass flow controllers that share one serial line, and together mix the gas over the cell."""

import logging
import re
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import partial

from drivers.roles import OXYGEN_IN_AIR, DeviceError, GasNotSafeError
from drivers.serial_line import SerialLine
from drivers.wiring import Controller, GasWiring

log = logging.getLogger(__name__)

_AIR, _NITROGEN, _OXYGEN = 0, 8, 11
_NUMBER = r"[+-]?\d+(?:\.\d*)?"
# Pressure, temperature, volumetric flow, mass flow, setpoint, perhaps a total, the gas, and any flags.
_FRAME = re.compile(rf"(?: +{_NUMBER}){{3}} +({_NUMBER}) +({_NUMBER})(?: +{_NUMBER})? +(\S+)(.*)")
_FIRMWARE = re.compile(r" +(\d+)v(\d+).*")
_SOURCE = re.compile(r" +([ASU])")
# The first firmware that can hold its valve closed, and the first that tells its setpoint's source.
_HOLDS_FROM, _TELLS_SOURCE_FROM = (5, 7), (10, 5)
_STEPS_IN_FULL_SCALE = 64_000
# For a controller that may save each setpoint, the oxygen fraction moves only once it is off by this share, and
# by at least this much. A ramp then has about a hundred steps, and as pO2 is measured, they bias nothing.
_COARSE_SHARE, _COARSE_LEAST = 0.05, 2e-4
_OVER_RANGE = {"MOV": "mass flow", "VOV": "volumetric flow", "POV": "pressure", "TOV": "temperature"}
# A line has run dry if it gives less than half of its setpoint this many times in a row.
_STARVED_LIMIT = 4


class Source(Enum):
    """Of the setpoint. Saving it every few seconds wears out a controller's non-volatile memory."""

    ANALOG = "A"
    SAVED = "S"
    UNSAVED = "U"
    UNKNOWN = "?"


_NOTES = {
    Source.SAVED: "Each setpoint is saved on {}; the first run switches that off",
    Source.UNKNOWN: "Setpoints may be saved on {}, so ramps go in coarse steps; see setpoint_unsaved",
}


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
        self._line = SerialLine("The gas controllers", wiring.port, b"\r", wiring.reply_timeout_s, wiring)
        self._lock = threading.Lock()
        self._armed = False
        self._starved: dict[str, int] = {}
        self._written: dict[str, int] = {}  # each unit's latest setpoint, in the controller's own steps
        self._coarse = False
        self._fraction = 0.0

    def identify(self) -> str:
        flows, units = [], defaultdict(list)
        with self._lock:
            for name, controller in self._wiring.controllers.items():
                frame = self._ask(controller, "")
                flows.append(f"{name}: {frame.gas}, flow {frame.mass_flow:g} of {frame.setpoint:g}")
                units[self._examine(controller, frame)].append(controller.unit)
        notes = [note.format(", ".join(units[source])) for source, note in _NOTES.items() if units[source]]
        return ". ".join(["; ".join(flows), *notes])

    def arm(self) -> None:
        gases = {
            "nitrogen": _NITROGEN,
            "oxygen": _OXYGEN if self._wiring.oxygen_purity > 0.5 else _AIR,
            "air": _AIR,
        }
        with self._lock:
            self._written, self._coarse, self._fraction = {}, False, 0.0
            for name, controller in self._wiring.controllers.items():
                source = self._examine(controller, self._ask(controller, ""))
                self._ask(controller, f"G{gases[name]}")
                self._set(controller, 0.0)
                # In this order, so that the setpoint that it keeps for power-up is zero.
                if source is Source.SAVED:
                    self._stop_saving(controller)
                self._coarse |= source is Source.UNKNOWN
                self._ask(controller, "C")
            self._armed, self._starved = True, {}

    def mix(self, oxygen_fraction: float) -> None:
        wiring = self._wiring
        least_change = max(_COARSE_SHARE * oxygen_fraction, _COARSE_LEAST) if self._coarse else 0.0
        if not oxygen_fraction or abs(oxygen_fraction - self._fraction) > least_change:
            self._fraction = oxygen_fraction
        oxygen = wiring.total_flow * self._fraction / wiring.oxygen_purity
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
                raise GasNotSafeError(
                    f"The gas could not be made safe: close the oxygen by hand. {failures[0]}"
                )
            self.is_safe = True

    def close(self) -> None:
        self._line.close()

    def _examine(self, controller: Controller, frame: Frame) -> Source:
        """Refuse a controller that cannot serve. Its flow is left as it is."""
        unit, firmware = controller.unit, self._firmware(controller)
        if firmware is None and frame.setpoint == 0:
            self._require_setpoint_command(controller)
        if firmware is not None and firmware < _HOLDS_FROM:
            raise self._line.refusal(
                f"unit {unit} has firmware {firmware[0]}v{firmware[1]:02d}, and holding its valve closed needs 5v07"
            )
        # Older firmware takes the question for the command that locks its display.
        if firmware is None or firmware < _TELLS_SOURCE_FROM:
            return Source.UNSAVED if self._wiring.setpoint_unsaved else Source.UNKNOWN
        source = Source(self._exchange(controller, "LSS", _SOURCE)[1])
        if source is Source.ANALOG:
            raise self._line.refusal(
                f"unit {unit} takes its setpoint from its analog input; set its setpoint source to serial"
            )
        return source

    def _firmware(self, controller: Controller) -> tuple[int, int] | None:
        """Some MC controllers that are otherwise sound do not tell."""
        with suppress(DeviceError):
            found = self._exchange(controller, "VE", _FIRMWARE)
            return int(found[1]), int(found[2])
        return None

    def _require_setpoint_command(self, controller: Controller) -> None:
        """Other series give frames that look like an MC's, with other columns, but do not take its command."""
        try:
            self._ask(controller, "S0.0000")
        except DeviceError as error:
            raise self._line.refusal(
                f"unit {controller.unit} answers, but takes no setpoint as an MC controller does. Meters, "
                "the BC series and GP firmware are not supported"
            ) from error

    def _stop_saving(self, controller: Controller) -> None:
        if Source(self._exchange(controller, "LSS U", _SOURCE)[1]) is not Source.UNSAVED:
            raise self._line.refusal(
                f"unit {controller.unit} goes on saving each setpoint, which would wear out its memory; set its "
                "setpoint source to serial and unsaved"
            )
        log.info("Gas controller %s no longer saves its setpoint, and starts with no flow", controller.unit)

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

        unit, steps = controller.unit, round(flow / controller.full_scale * _STEPS_IN_FULL_SCALE)
        # A poll still shows a controller that has lost power, or that someone has reset.
        if self._written.get(unit) == steps and taken(frame := self._ask(controller, "")):
            return frame
        self._written[unit] = steps
        first = frame = self._ask(controller, f"S{steps * controller.full_scale / _STEPS_IN_FULL_SCALE:.4f}")
        # A late frame shows the setpoint of before, so look once more before giving up.
        if taken(first) or taken(frame := self._ask(controller, "")):
            return frame
        if abs(frame.setpoint - flow) < abs(first.setpoint - flow):
            raise self._line.refusal(f"unit {unit} ramps its setpoint; switch its own setpoint ramp off")
        raise self._line.refusal(
            f"unit {unit} keeps its setpoint at {frame.setpoint:g} when told {flow:g}; "
            "its setpoint source must be serial, and its own setpoint ramp off"
        )

    def _ask(self, controller: Controller, command: str, attempts: int = 2) -> Frame:
        mass_flow, setpoint, gas, flags = self._exchange(controller, command, _FRAME, attempts).groups()
        last_digit = 10.0 ** -len(setpoint.partition(".")[2])
        return Frame(float(mass_flow), float(setpoint), last_digit, gas, flags.split())

    def _exchange(
        self, controller: Controller, command: str, form: re.Pattern[str], attempts: int = 2
    ) -> re.Match[str]:
        """Every command can be repeated without harm, so one lost reply does not end an hour's run."""
        text = controller.unit + command
        try:
            self._line.send(text)
            for reply in self._line.replies(text):
                if reply == "?":
                    break
                if reply.startswith(controller.unit) and (found := form.fullmatch(reply[1:])):
                    return found
        except DeviceError:
            if attempts == 1:
                raise
            return self._exchange(controller, command, form, attempts - 1)
        raise self._line.refusal(f"unit {controller.unit} rejected {text!r}")
