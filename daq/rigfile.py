"""The rig file: how one instrument is wired and built. examples/rig.toml explains every key."""

import hashlib
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.wiring import (
    BathWiring,
    BoardWiring,
    ElectrodeBoardWiring,
    GasWiring,
    MeterWiring,
    Table,
    WheelWiring,
)

Trigger = Literal["start", "stop"]


class Sweep(Table):
    """One speed of the mirror. Only the forward half of each turn is used."""

    turns_per_s: float = Field(gt=0, le=1000)
    samples_per_turn: int = Field(ge=16, le=1_000_000)
    samples_per_point: int = Field(ge=1)

    @property
    def rate_hz(self) -> float:
        return self.turns_per_s * self.samples_per_turn

    @property
    def channels(self) -> int:
        return self.samples_per_turn // 2 // self.samples_per_point

    @model_validator(mode="after")
    def _has_channels(self) -> Self:
        if self.channels < 4:
            raise ValueError("half a turn must hold at least 4 points")
        return self


class Mirror(Table):
    fast: Sweep = Sweep(turns_per_s=37.5, samples_per_turn=544, samples_per_point=5)
    slow: Sweep = Sweep(turns_per_s=7.5, samples_per_turn=2720, samples_per_point=6)

    @property
    def top_rate_hz(self) -> float:
        return max(self.fast.rate_hz, self.slow.rate_hz)


class Flow(Table):
    start_flags_mm: tuple[float, ...] = Field(min_length=1, max_length=8)
    start_flag: int | None = Field(default=None, ge=1)
    stop_flag_to_plate_mm: float = Field(ge=0)
    stopping_time_s: float = Field(default=0.5e-3, ge=0, le=0.1)
    dead_time_s: float = Field(ge=0, le=1)
    trigger: Trigger = "stop"
    push_timeout_s: float = Field(default=1.0, gt=0, le=10)

    @property
    def start_flag_index(self) -> int:
        """Which start flag the flow time runs from: by default the last."""
        return (self.start_flag or len(self.start_flags_mm)) - 1

    @model_validator(mode="after")
    def _flags_are_in_order(self) -> Self:
        if any(first <= second for first, second in pairwise((*self.start_flags_mm, 0.0))):
            raise ValueError("start_flags_mm are distances ahead of the stop flag, the largest first")
        if self.start_flag_index >= len(self.start_flags_mm):
            raise ValueError(f"start_flag is {self.start_flag}, but there are {len(self.start_flags_mm)}")
        return self


class Amplifier(Table):
    gains: tuple[float, ...] = Field(min_length=1)
    gain: int = Field(ge=1)
    measured_gains: tuple[int, ...] = ()
    variance_floor: float = Field(default=1 / 256, ge=0, le=1)
    saturation_volts: float | None = Field(default=None, gt=0)  # None: the end of the board's range

    @model_validator(mode="after")
    def _settings_exist(self) -> Self:
        if min(self.gains) <= 0:
            raise ValueError("gains must be above zero")
        if not all(1 <= setting <= len(self.gains) for setting in (self.gain, *self.measured_gains)):
            raise ValueError(f"gain and measured_gains count the settings, from 1 to {len(self.gains)}")
        return self


class Monochromator(Table):
    drum_center: float
    drum_half_width: float = Field(gt=0)
    drum_table: tuple[tuple[float, float], ...] = Field(min_length=4)  # drum, wavenumber in 1/cm


class Filter(Table):
    name: str = Field(min_length=1, max_length=60)
    role: Literal["neutral", "glass", "cutoff"]
    position: int | None = Field(default=None, ge=1)
    absorbance: float | tuple[tuple[float, float], ...] | None = None  # one number, or nm and absorbance
    peaks_nm: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _is_described(self) -> Self:
        if self.role == "glass" and not self.peaks_nm:
            raise ValueError(f"the glass {self.name!r} needs peaks_nm")
        if self.role != "glass" and self.absorbance in (None, ()):
            raise ValueError(f"the filter {self.name!r} needs its absorbance")
        return self


class Electrode(Table):
    board: ElectrodeBoardWiring | None = None
    meter: MeterWiring | None = None
    barometric_mmhg: float = Field(ge=300, le=1000)  # the site's usual
    step_s: float = Field(default=90.0, ge=20, le=1800)

    @model_validator(mode="after")
    def _is_read_one_way(self) -> Self:
        if (self.board is None) == (self.meter is None):
            raise ValueError("give either [electrode.board] or [electrode.meter]")
        return self


class Bath(BathWiring):
    lowest_c: float = Field(default=2.0, ge=-100)
    highest_c: float = Field(default=60.0, le=300)
    tolerance_c: float = Field(default=0.05, gt=0, le=5)
    settle_s: float = Field(default=180.0, ge=0, le=7200)
    timeout_s: float = Field(default=3600.0, gt=0, le=86400)

    @model_validator(mode="after")
    def _can_settle(self) -> Self:
        if self.lowest_c >= self.highest_c or self.settle_s >= self.timeout_s:
            raise ValueError("lowest_c must be below highest_c, and settle_s below timeout_s")
        return self


class Rig(Table):
    name: str = Field(min_length=1, max_length=200)
    board: BoardWiring = BoardWiring()
    wheel: WheelWiring | None = None
    open_position: int = Field(default=1, ge=1)
    mirror: Mirror = Mirror()
    flow: Flow
    amplifier: Amplifier
    monochromator: Monochromator
    filters: tuple[Filter, ...]
    electrode: Electrode | None = None
    gas: GasWiring | None = None
    bath: Bath | None = None

    @model_validator(mode="after")
    def _electrode_has_what_it_needs(self) -> Self:
        if self.electrode is not None and self.gas is None:
            raise ValueError("an electrode needs the [gas] table too")
        second = self.electrode and self.electrode.board
        if second and (second.device.lower(), second.server) == (
            self.board.device.lower(),
            self.board.server,
        ):
            raise ValueError(
                f"the electrode needs a board of its own, and {second.device} is the spectrometer's"
            )
        return self

    @model_validator(mode="after")
    def _gear_passes_its_filter(self) -> Self:
        if self.board.gear.filter_s >= 0.5 / self.mirror.top_rate_hz:
            raise ValueError("the gear's filter_s must be shorter than half a sample, or no pulse would pass")
        return self

    @model_validator(mode="after")
    def _can_be_calibrated(self) -> Self:
        names = [entry.name for entry in self.filters]
        positions = [self.open_position, *(entry.position for entry in self.filters if entry.position)]
        if len(set(names)) < len(names) or len(set(positions)) < len(positions):
            raise ValueError("each filter needs a name of its own, and a wheel position of its own or none")
        roles = [entry.role for entry in self.filters]
        if roles.count("neutral") < 3 or "glass" not in roles or roles.count("cutoff") > 1:
            raise ValueError("filters must have at least 3 neutral ones, a glass, and at most one cutoff")
        return self

    @property
    def addresses(self) -> dict[str, str | None]:
        """Of the device in each role."""
        board, meter = (self.electrode.board, self.electrode.meter) if self.electrode else (None, None)
        ports = {"wheel": self.wheel, "gas": self.gas, "bath": self.bath}
        return {
            "board": self.board.device,
            "electrode": board.device if board else meter.resource if meter else None,
            **{role: wiring.port if wiring else None for role, wiring in ports.items()},
        }

    @property
    def fingerprint(self) -> str:
        """Changes with anything that makes an earlier calibration void."""
        optics = self.model_dump_json(
            include={
                "name": True,
                "mirror": True,
                "monochromator": True,
                "amplifier": {"gains"},
                "board": {"device", "signal", "signal_mode"},
                "filters": {"__all__": {"role", "absorbance", "peaks_nm"}},
            }
        )
        # These count only where they are set, so that a file without them keeps its calibrations.
        edges = {"edge", "filter_s"}
        optional = [
            self.board.gear.model_dump_json(include=edges, exclude_defaults=True),
            self.board.scan_pulse.model_dump_json(include=edges, exclude_defaults=True),
            self.amplifier.model_dump_json(include={"saturation_volts"}, exclude_defaults=True),
        ]
        if set(optional) != {"{}"}:
            optics += "".join(optional)
        return hashlib.sha256(optics.encode()).hexdigest()[:16]

    @property
    def electrode_fingerprint(self) -> str:
        """The same for the electrode's calibration."""
        inputs = {"board": {"device", "signal", "signal_mode"}, "meter": {"range_volts"}}
        wiring = self.model_dump_json(include={"name": True, "electrode": inputs})
        meter = self.electrode and self.electrode.meter
        if meter and meter.setup is not None:
            wiring += meter.model_dump_json(include={"setup"})
        return "electrode-" + hashlib.sha256(wiring.encode()).hexdigest()[:16]
