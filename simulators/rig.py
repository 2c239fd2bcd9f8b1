"""The whole simulated rig: its servers, a hand for its knobs, and the rig file that describes it."""

import errno
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from simulators import electrode_board, gas, mechanics, optics, wheel
from simulators.bath import Circulator
from simulators.board import DEVICE, Board
from simulators.board_server import BoardServer
from simulators.cell import BAROMETRIC_MMHG, Cell
from simulators.clock import Clock
from simulators.faults import Faults
from simulators.hemoglobin import Hemoglobin
from simulators.library import SAMPLE_NAMES, named_sample
from simulators.line_server import LineServer
from simulators.meter import Multimeter
from simulators.sample import Sample
from simulators.spectrometer import Spectrometer

# Work with gas and bath takes hours. Unless it is told otherwise, it runs at least this much faster.
SLOW_WORK_SPEED = 300.0


class SimulatedRig:
    sample_type = Sample
    hemoglobin_type = Hemoglobin
    faults_type = Faults
    sample_names = SAMPLE_NAMES

    def __init__(self, seed: int = 0, speed: float = 1.0, light_path: optics.Optics | None = None) -> None:
        self.clock = clock = Clock(max(speed, SLOW_WORK_SPEED))
        self.cell = Cell(clock, seed)
        sample = named_sample(SAMPLE_NAMES[0])
        self.spectrometer = Spectrometer(sample, seed, light_path or optics.Optics(), self.cell)
        self.board = Board(self.spectrometer, speed)
        self.gas, self.bath = gas.GasControllers(self.cell), Circulator(self.cell)
        self.electrode_board = electrode_board.ElectrodeBoard(self.cell)
        self.wheel, self.meter = wheel.Wheel(self.board), Multimeter(self.cell)
        self._board_server = BoardServer(self.board)
        self._electrode_server = BoardServer(self.electrode_board)
        self._lines = {
            "wheel": LineServer(self.wheel.reply, lambda: clock.faults.wheel),
            "gas": LineServer(self.gas.reply, lambda: clock.faults.gas),
            "bath": LineServer(self.bath.reply, lambda: clock.faults.bath),
            "meter": LineServer(self.meter.reply, lambda: clock.faults.meter, b"\n"),
        }

    @property
    def now_s(self) -> float:
        return self.clock.now_s

    def wait(self, seconds: float, unless: threading.Event | None = None) -> None:
        self.clock.wait(seconds, unless)

    @property
    def speeds(self) -> tuple[float, float]:
        """Simulated seconds per real second: of shots, and of work with gas and bath."""
        return self.board.speed, self.clock.speed

    @speeds.setter
    def speeds(self, speeds: tuple[float, float]) -> None:
        self.board.speed, self.clock.speed = speeds

    @property
    def faults(self) -> Faults:
        return self.clock.planned

    def set_faults(self, faults: Any) -> None:
        self.clock.plan(faults)

    def check_disk(self) -> None:
        """For the service to call before it writes."""
        if self.clock.faults.disk_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    @property
    def hemoglobin(self) -> Hemoglobin:
        return self.cell.hemoglobin

    def load_hemoglobin(self, hemoglobin: Any) -> None:
        """For the oxygen runs to come."""
        self.cell.hemoglobin = hemoglobin

    @property
    def sample(self) -> Sample:
        return self.spectrometer.sample

    def load(self, sample: Any) -> None:
        """Fill the syringes with a Sample, or with the sample of that name."""
        self.spectrometer.sample = named_sample(sample) if isinstance(sample, str) else sample

    def perform(self, chore: Any) -> None:
        """Do at once what a real rig asks of its operator."""
        if chore.what == "cell":
            self.spectrometer.fill_cell(chore.value)
        elif chore.what == "step":
            self.cell.inject_dithionite()
        else:
            knob = {"mirror": "mirror_speed", "filter": "hand_filter"}.get(chore.what, chore.what)
            setattr(self.spectrometer, knob, chore.value)

    @contextmanager
    def hurried(self) -> Iterator[None]:
        """Run as fast as the computer can, for a while."""
        speeds, self.speeds = self.speeds, (math.inf, math.inf)
        try:
            yield
        finally:
            self.speeds = speeds

    def rig_file(self, *, meter: bool = False) -> dict[str, Any]:
        """What its owner would write: wiring, nominal settings, and the filters' certificates.

        With `meter`, the electrode is read by the multimeter in place of the second board.
        """
        reader: dict[str, Any] = {
            "board": {"device": electrode_board.DEVICE, "server": self._electrode_server.address}
        }
        if meter:
            reader = {"meter": {"resource": f"TCPIP0::127.0.0.1::{self._lines['meter'].port}::SOCKET"}}
        units = zip(("nitrogen", "oxygen", "air"), self.gas.units, strict=True)
        table_nm = np.geomspace(620, 272, 25)
        certificate_nm = np.arange(260.0, 641.0, 2.0)

        def entry(name: str, role: str) -> dict[str, Any]:
            listed: dict[str, Any] = {"name": name, "role": role}
            if name in wheel.FILTERS:
                listed["position"] = wheel.FILTERS.index(name) + 1
            if role == "glass":
                return listed | {"peaks_nm": list(optics.GLASS_PEAKS[name])}
            spectrum = np.column_stack([certificate_nm, optics.filter_absorbance(name, certificate_nm)])
            return listed | {"absorbance": spectrum[:: 1 if role == "cutoff" else 5].round(5).tolist()}

        return {
            "name": "Simulated rig",
            "board": {"device": DEVICE, "server": self._board_server.address},
            "wheel": {"port": self._lines["wheel"].url},
            "electrode": reader | {"barometric_mmhg": BAROMETRIC_MMHG},
            "gas": {"port": self._lines["gas"].url, "total_flow": gas.FULL_SCALE}
            | {name: {"unit": unit, "full_scale": gas.FULL_SCALE} for name, unit in units},
            "bath": {"port": self._lines["bath"].url},
            "flow": {
                "start_flags_mm": mechanics.START_FLAGS_MM,
                "stop_flag_to_plate_mm": mechanics.STOP_FLAG_TO_PLATE_MM,
                "stopping_time_s": mechanics.STOPPING_TIME_S,
                "dead_time_s": mechanics.DEAD_TIME_S,
                "trigger": "start",
            },
            "amplifier": {
                "gains": optics.NOMINAL_GAINS,
                "gain": 6,
                "measured_gains": list(range(1, len(optics.NOMINAL_GAINS) + 1)),
            },
            "monochromator": {
                "drum_center": 1600,
                "drum_half_width": 205,
                "drum_table": np.column_stack([optics.drum_at(table_nm), 1e7 / table_nm]).round(2).tolist(),
            },
            "filters": [
                *(entry(f"nd{density}", "neutral") for density in optics.NEUTRAL_DENSITIES),
                *(entry(name, "glass") for name in optics.GLASS_PEAKS),
                entry("cutoff", "cutoff"),
            ],
        }

    def close(self) -> None:
        for server in (self._board_server, self._electrode_server):
            server.close()
        for line in self._lines.values():
            line.close()
