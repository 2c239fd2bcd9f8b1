"""What the instrument needs from each device, whoever makes it."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray


class DeviceError(Exception):
    """A device failed or refused. The message names the device and the cause."""


@dataclass(frozen=True)
class Reading:
    """Consecutive samples, and the pulses latched meanwhile. All ticks count from one zero."""

    codes: NDArray[np.int16]
    sample_ticks: NDArray[np.int64]
    pulse_ticks: NDArray[np.int64]
    start_flag_ticks: NDArray[np.int64]
    stop_flag_ticks: NDArray[np.int64]


class Acquisition(Protocol):
    """A running acquisition, to be used from one thread."""

    tick_hz: float
    volts_from_code: list[float]  # polynomial, constant term first

    def read(self, samples: int) -> Reading:
        """Wait for that many samples. Fewer come back only if the next call is going to fail."""

    def close(self) -> None: ...


class Board(Protocol):
    def acquire(self, rate_hz: float, *, geared: bool) -> Acquisition:
        """Start sampling: on the mirror's gear at about that rate, or else on the board's own clock."""

    def reset(self) -> None:
        """Free whatever a fault or an earlier process left reserved."""

    def close(self) -> None: ...


class PushOutput(Protocol):
    """The line that drives the syringes. Any thread may call any method."""

    is_on: bool  # or may be: it stays set until the line is known to be low

    def arm(self) -> None:
        """Take the line, set it low and start its watchdog."""

    def fire(self) -> None: ...

    def keep_alive(self) -> None:
        """Tell the watchdog that the program still runs."""

    def release(self) -> None:
        """Set the line low and stop the watchdog. It can then not fire until it is armed again."""


class Wheel(Protocol):
    def move_to(self, position: int) -> None:
        """Return once the wheel reports that position, counted from 1."""

    def identify(self) -> str: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Chore:
    """Something that only a hand can do: turn a knob, put in a filter, fill the cell."""

    what: Literal["gain", "mirror", "drum", "filter", "cell"]
    value: str | float
    text: str


class Operator(Protocol):
    def perform(self, chore: Chore) -> None:
        """Return once the chore is done."""
