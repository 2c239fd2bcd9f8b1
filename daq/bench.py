"""The rig's devices together, and what is known of its knobs and filters."""

import threading
from dataclasses import dataclass, field
from typing import Literal

from daq.rigfile import Filter, Rig
from drivers.alicat import AlicatMixer
from drivers.clock import HostClock
from drivers.fw102c import Fw102c
from drivers.julabo import Julabo
from drivers.ni_board import NiBoard
from drivers.ni_connection import Connection
from drivers.ni_electrode import NiElectrode
from drivers.ni_push import NiPush
from drivers.roles import Bath, Board, Chore, Clock, Electrode, GasMixer, Operator, PushOutput, Wheel
from drivers.scpi_meter import ScpiMeter

MirrorSpeed = Literal["fast", "slow", "parked"]


@dataclass
class Bench:
    """Each setting is asked of the operator only when it is not known to be so already."""

    rig: Rig
    board: Board
    push: PushOutput
    wheel: Wheel | None
    operator: Operator
    electrode: Electrode | None = None
    gas: GasMixer | None = None
    bath: Bath | None = None
    clock: Clock = field(default_factory=HostClock)
    # A filter that has to be put in by hand is taken to be out at the start; each calibration leaves it so.
    _known: dict[str, str | float] = field(default_factory=lambda: {"filter": "open"})

    def set_gain(self, gain: int) -> None:
        self._ensure(Chore("gain", gain, f"Set the amplifier's gain to position {gain}."))

    def set_mirror(self, speed: MirrorSpeed) -> None:
        if speed == "parked":
            text = "Park the mirror: set its nutation to zero."
        else:
            turns_per_s = getattr(self.rig.mirror, speed).turns_per_s
            text = (
                f"Set the mirror scanning at {turns_per_s:g} turns a second, "
                f"with the drum at {self.rig.monochromator.drum_center:g}."
            )
            self._known.pop("drum", None)
        self._ensure(Chore("mirror", speed, text))

    def set_drum(self, drum: float, wavelength_nm: float) -> None:
        self._ensure(Chore("drum", drum, f"Turn the drum to {drum:.1f}, which is {wavelength_nm:g} nm."))

    def fill_cell(self, content: Literal["solvent", "sample", "hemoglobin"]) -> None:
        self.operator.perform(Chore("cell", content, f"Fill the observation cell with the {content}."))

    def set_filter(self, wanted: Filter | None) -> None:
        position = wanted.position if wanted and self.wheel else None
        if self.wheel is not None:
            self.wheel.move_to(position or self.rig.open_position)
        if wanted is not None and position is None:
            self._ensure(Chore("filter", wanted.name, f"Put the filter {wanted.name} alone in the beam."))
        else:
            self._ensure(Chore("filter", "open", "Take the filter that you put in out of the beam."))

    def forget_knobs(self) -> None:
        """After a fault, someone has probably had their hands on the instrument."""
        self._known = {"filter": self._known.get("filter", "unknown")}

    def close(self) -> None:
        """All at once, as a serial port on a network takes a third of a second to close."""
        devices = (self.board, self.wheel, self.electrode, self.gas, self.bath)
        closing = [threading.Thread(target=one.close, daemon=True) for one in devices if one is not None]
        for thread in closing:
            thread.start()
        for thread in closing:
            thread.join(0.5)

    def _ensure(self, chore: Chore) -> None:
        if self._known.get(chore.what) != chore.value:
            # Unknown from here on, in case the operator does it but the run is aborted first.
            self._known.pop(chore.what, None)
            self.operator.perform(chore)
            self._known[chore.what] = chore.value


def bench_for(rig: Rig, operator: Operator) -> Bench:
    """No device is spoken to yet. An operator who is also a clock, as a simulated one is, keeps the time."""
    clock = operator if isinstance(operator, Clock) else HostClock()
    connection = Connection(rig.board.device, rig.board.server)
    electrode: Electrode | None = None
    if rig.electrode is not None and rig.electrode.board is not None:
        electrode = NiElectrode(rig.electrode.board)
    elif rig.electrode is not None and rig.electrode.meter is not None:
        electrode = ScpiMeter(rig.electrode.meter, clock)
    return Bench(
        rig,
        NiBoard(rig.board, connection),
        NiPush(rig.board, connection),
        Fw102c(rig.wheel) if rig.wheel else None,
        operator,
        electrode,
        AlicatMixer(rig.gas) if rig.gas else None,
        Julabo(rig.bath, clock) if rig.bath else None,
        clock,
    )
