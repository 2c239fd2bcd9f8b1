"""The spectrometer's devices together, and what is known of its knobs and filters."""

from dataclasses import dataclass, field
from typing import Literal

from daq.rigfile import Filter, Rig
from drivers.roles import Board, Chore, Operator, PushOutput, Wheel

MirrorSpeed = Literal["fast", "slow", "parked"]


@dataclass
class Bench:
    """Each setting is asked of the operator only when it is not known to be so already."""

    rig: Rig
    board: Board
    push: PushOutput
    wheel: Wheel | None
    operator: Operator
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

    def fill_cell(self, content: Literal["solvent", "sample"]) -> None:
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
        if self.wheel is not None:
            self.wheel.close()
        self.board.close()

    def _ensure(self, chore: Chore) -> None:
        if self._known.get(chore.what) != chore.value:
            # Unknown from here on, in case the operator does it but the run is aborted first.
            self._known.pop(chore.what, None)
            self.operator.perform(chore)
            self._known[chore.what] = chore.value
