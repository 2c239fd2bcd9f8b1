"""The whole simulated rig: its servers, a hand for its knobs, and the rig file that describes it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from simulators import mechanics, optics, wheel
from simulators.board import DEVICE, Board
from simulators.board_server import BoardServer
from simulators.library import SAMPLE_NAMES, named_sample
from simulators.line_server import LineServer
from simulators.sample import Sample
from simulators.spectrometer import Spectrometer


class SimulatedRig:
    sample_type = Sample
    sample_names = SAMPLE_NAMES

    def __init__(self, seed: int = 0, speed: float = 1.0, light_path: optics.Optics | None = None) -> None:
        self.spectrometer = Spectrometer(named_sample(SAMPLE_NAMES[0]), seed, light_path or optics.Optics())
        self.board = Board(self.spectrometer, speed)
        self._board_server = BoardServer(self.board)
        self._wheel_server = LineServer(wheel.Wheel(self.board).reply)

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
        else:
            knob = {"mirror": "mirror_speed", "filter": "hand_filter"}.get(chore.what, chore.what)
            setattr(self.spectrometer, knob, chore.value)

    @contextmanager
    def hurried(self) -> Iterator[None]:
        """Run as fast as the computer can, for a while."""
        speed, self.board.speed = self.board.speed, math.inf
        try:
            yield
        finally:
            self.board.speed = speed

    def rig_file(self) -> dict[str, Any]:
        """What its owner would write: wiring, nominal settings, and the filters' certificates."""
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
            "wheel": {"port": self._wheel_server.url},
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
        self._wheel_server.close()
        self._board_server.close()
