"""The spectrometer as one physical thing: its knobs, its cell, and the signals that leave it."""

from dataclasses import dataclass

import numpy as np

from simulators.mechanics import Mirror, Stroke
from simulators.optics import STRAY_NM, Optics, filter_absorbance, wavelength_at
from simulators.sample import Floats, Sample


@dataclass(frozen=True)
class Signals:
    """A stretch of the amplifier's output, and the times of the pulses within it."""

    time_s: Floats
    volts: Floats
    scan_pulses_s: Floats
    start_flags_s: Floats
    stop_flags_s: Floats


class Spectrometer:
    """Its time moves on only as samples are drawn, so one seed always gives the same run."""

    def __init__(self, sample: Sample, seed: int, optics: Optics) -> None:
        self.sample = sample  # in the syringes
        self.optics = optics
        self.gain = 6
        self.mirror_speed = "fast"
        self.drum = 1600.0
        self.wheel_filter = "open"
        self.hand_filter = "open"
        self.mirror_wander = 0.003
        self.speeding_up_mm = 6.0
        self.stroke: Stroke | None = None
        self._cell: Sample | None = None
        self._pushed = sample
        self._seeds = np.random.SeedSequence(seed)
        self.begin()

    def begin(self) -> None:
        """Start the clock at zero, at an arbitrary moment in the mirror's turn."""
        self._chance, self._noise = (np.random.default_rng(seed) for seed in self._seeds.spawn(2))
        parked = self.mirror_speed == "parked"
        self._mirror = None if parked else Mirror(self.mirror_speed, self.mirror_wander, self._chance)
        self._samples = 0
        self.now_s = 0.0
        if self.stroke is not None:
            self.stroke, self._cell = None, None

    def fill_cell(self, content: str) -> None:
        """Fill the cell by hand, with "solvent" or with the "sample" before it has reacted."""
        self.stroke = None
        self._cell = self.sample if content == "sample" else None

    def set_push(self, on: bool) -> None:
        if on:
            valve_delay_s = self._chance.uniform(0.015, 0.025)
            speed_mm_s = 500 * (1 + 0.02 * self._chance.standard_normal())
            self.stroke = Stroke(self.now_s + valve_delay_s, speed_mm_s, self.speeding_up_mm)
            self._pushed = self.sample
        elif self.stroke is not None:
            self.stroke.released_s = min(self.stroke.released_s, self.now_s)

    def draw(self, count: int, rate_hz: float | None) -> Signals | None:
        """The next samples, at a fixed rate or else on the gear. A parked mirror's gear gives none."""
        if rate_hz is not None:
            time_s = (self._samples + np.arange(1, count + 1)) / rate_hz
            wavelength_nm, pulses_s = np.full(count, wavelength_at(self.drum)), np.empty(0)
        elif self._mirror is not None:
            time_s, turns = self._mirror.edges(self._samples, count)
            wavelength_nm, pulses_s = self.optics.scanned_nm(turns), time_s[turns == 0]
        else:
            return None
        before_s, self.now_s = self.now_s, float(time_s[-1])
        self._samples += count
        flags = (self.stroke.start_flags_s, self.stroke.stop_flag_s) if self.stroke else ([], [])
        starts, stops = (np.array([t for t in times if before_s < t <= self.now_s]) for times in flags)
        return Signals(time_s, self._volts(time_s, wavelength_nm), pulses_s, starts, stops)

    def _volts(self, time_s: Floats, wavelength_nm: Floats) -> Floats:
        absorbance = self._filters(wavelength_nm)
        at_stray = self._filters(STRAY_NM)
        stray = np.full(len(time_s), self.optics.stray_transmission(at_stray))
        fresh = time_s >= (self.stroke.flushed_s if self.stroke else np.inf)
        contents = [(self._cell, ~fresh, np.zeros(len(time_s)))]
        if self.stroke is not None:
            contents.append((self._pushed, fresh, self.stroke.age_s(time_s)))
        for sample, when, age_s in contents:
            if sample is not None and when.any():
                amounts = sample.concentrations(age_s[when])
                absorbance[when] += np.sum(amounts * sample.absorptivity(wavelength_nm[when]), axis=1)
                spectra = at_stray + amounts @ sample.absorptivity(STRAY_NM).T
                stray[when] = self.optics.stray_transmission(spectra)
        deviates = self._noise.standard_normal((len(time_s), 2))
        return self.optics.volts(wavelength_nm, absorbance, stray, self.gain, deviates)

    def _filters(self, wavelength_nm: Floats) -> Floats:
        in_wheel = filter_absorbance(self.wheel_filter, wavelength_nm)
        return in_wheel + filter_absorbance(self.hand_filter, wavelength_nm)
