"""Where each signal and device is connected: the [board] and [wheel] tables of a rig file."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class Table(BaseModel):
    """A table of settings in which a misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Latch(Table):
    """A counter that notes the time of each edge at a terminal."""

    terminal: str
    counter: str


class BoardWiring(Table):
    device: str = "Dev1"
    server: str | None = None
    signal: str = "ai0"
    signal_mode: Literal["diff", "rse", "nrse"] = "diff"
    range_volts: float = Field(10.0, gt=0)
    timebase: str = "100MHzTimebase"
    timebase_hz: float = Field(100e6, gt=0)
    gear: Latch = Latch(terminal="PFI0", counter="ctr0")
    scan_pulse: Latch = Latch(terminal="PFI1", counter="ctr1")
    start_flags: Latch = Latch(terminal="PFI2", counter="ctr2")
    stop_flag: Latch = Latch(terminal="PFI3", counter="ctr3")
    push_line: str = "port0/line0"
    watchdog_s: float = Field(1.0, ge=0, le=10)

    @model_validator(mode="after")
    def _nothing_is_used_twice(self) -> Self:
        latches = (self.gear, self.scan_pulse, self.start_flags, self.stop_flag)
        names = [name.lower() for latch in latches for name in (latch.terminal, latch.counter)]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"{', '.join(twice)} is given to more than one signal")
        return self


class WheelWiring(Table):
    port: str
    baud: Literal[9600, 115200] = 115200
    move_timeout_s: float = Field(10.0, gt=0)
