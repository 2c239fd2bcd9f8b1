"""What a procedure works with: the bench, the journal, and a way to tell of its progress."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from daq.bench import Bench, MirrorSpeed
from daq.notices import as_arrays
from daq.operator import AbortedError
from daq.rigfile import Rig
from drivers.roles import Acquisition, Reading
from runstore.raw import Segment

# Reads that are much shorter than this overflow real boards.
READ_S = 0.05
STATIC_SCANS = 256


class RigError(Exception):
    """The devices answer, but the instrument does not behave. The message says what to check."""


class Recorder(Protocol):
    """A run's journal, as a procedure sees it."""

    def begin_segment(self, label: str, settings: Mapping[str, Any]) -> None: ...

    def append(self, arrays: Mapping[str, NDArray[Any]]) -> None: ...

    def close(self, outcome: Mapping[str, Any]) -> None: ...


def sweep_settings(rig: Rig, mirror: MirrorSpeed, gain: int, acquisition: Acquisition) -> dict[str, Any]:
    """All that is needed to read a segment's codes and ticks."""
    sweep = rig.mirror.slow if mirror == "slow" else rig.mirror.fast
    return sweep.model_dump() | {
        "mirror": mirror,
        "channels": 1 if mirror == "parked" else sweep.channels,
        "gain": gain,
        "tick_hz": acquisition.tick_hz,
        "volts_from_code": acquisition.volts_from_code,
        "saturation_volts": rig.amplifier.saturation_volts,
    }


@dataclass
class Session:
    bench: Bench
    journal: Recorder
    aborting: threading.Event
    # What is being done, and the share of the procedure that is over.
    progress: Callable[[str, float], None]
    # For the live view: new scans with the timing record, or with what the electrode read. It must not block.
    show: Callable[[Segment, dict[str, Any]], None]
    # What the bath warned of when it was last held, for the recordings that follow.
    bath_warning: str | None = None

    def warn(self, code: str, message: str) -> None:
        """Add a warning to the run. A segment must have begun."""
        self.journal.append(as_arrays(code, message))

    def check_abort(self) -> None:
        if self.aborting.is_set():
            raise AbortedError

    @contextmanager
    def sampling(self, mirror: MirrorSpeed, gain: int) -> Iterator["Stream"]:
        self.check_abort()
        self.bench.set_mirror(mirror)
        self.bench.set_gain(gain)
        sweep = self.bench.rig.mirror.slow if mirror == "slow" else self.bench.rig.mirror.fast
        with closing(self.bench.board.acquire(sweep.rate_hz, geared=mirror != "parked")) as acquisition:
            settings = sweep_settings(self.bench.rig, mirror, gain, acquisition)
            yield Stream(self, acquisition, settings, sweep.rate_hz)


@dataclass
class Stream:
    """A running acquisition. What it reads is in the journal before anything else sees it."""

    session: Session
    acquisition: Acquisition
    settings: dict[str, Any]
    rate_hz: float
    now_tick: int = 0

    @property
    def now_s(self) -> float:
        return self.now_tick / self.acquisition.tick_hz

    def backlog_s(self) -> float:
        """How far the board is ahead of `now_s`."""
        return self.acquisition.backlog() / self.rate_hz

    def begin(self, label: str, **settings: Any) -> Segment:
        """Start a segment in the journal, and return an empty one like it."""
        segment = Segment(label, self.settings | settings)
        self.session.journal.begin_segment(label, segment.settings)
        return segment

    def read(self, seconds: float = READ_S, *, keep: bool = True) -> Reading:
        self.session.check_abort()
        reading = self.acquisition.read(max(1, round(seconds * self.rate_hz)))
        self.now_tick = int(reading.sample_ticks[-1])
        if keep:
            self.session.journal.append(vars(reading))
        return reading

    def record_static(self, label: str, scans: int = STATIC_SCANS, **settings: Any) -> None:
        """Record enough turns for that many whole scans, whatever the mirror's angle at the start."""
        self.begin(label, scans=scans, **settings)
        samples = (scans + 1) * self.settings["samples_per_turn"]
        while samples > 0:
            samples -= len(self.read(min(5 * READ_S, samples / self.rate_hz)).codes)
