"""Reading the electrode under a chosen gas, and the procedure that calibrates it."""

import logging
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from daq.bath import hold_bath, record_bath_warning, settle_bath
from daq.session import RigError, Session
from drivers.roles import Chore, DeviceError, ElectrodeReading, ElectrodeStream, GasMixer
from runstore.raw import Segment

log = logging.getLogger(__name__)

READ_S = 1.0
GAS_EVERY_S = 3.0
BATH_EVERY_S = 60.0
# The electrode is steady once the means of two such stretches agree, twice in a row, to within their
# noise or to this share of its highest signal.
STRETCH_S, STEADY_SHARE = 30, 1e-4
SETTLE_TIMEOUT_S = 1800.0
PLATEAU_S = 40.0


@contextmanager
def gas_flowing(session: Session) -> Iterator[GasMixer]:
    """However the block ends, the gas is left safe."""
    gas = session.bench.gas
    assert gas is not None
    try:
        session.check_abort()
        gas.arm()
        yield gas
    except BaseException:
        try:
            gas.make_safe()
        except DeviceError as error:
            # The first cause is the one to report. The instrument adds this one, as `is_safe` tells of it.
            log.error("%s", error)
        raise
    gas.make_safe()


class Probe:
    """The electrode's running stream. While it is read, the gas and the bath are kept as they should be."""

    def __init__(self, session: Session, stream: ElectrodeStream, temperature_c: float) -> None:
        self.session, self.stream = session, stream
        self.now_s = 0.0
        self.phase = ""
        self.oxygen_fraction = 0.0
        self.spanning = False
        self._temperature_c = temperature_c
        self._gas_s = self._bath_s = -math.inf

    def tend(self) -> None:
        """Between gates only, as the serial devices take their time."""
        bench, journal = self.session.bench, self.session.journal
        if bench.gas is not None and self.now_s - self._gas_s >= GAS_EVERY_S:
            self._gas_s = self.now_s
            if self.spanning:
                self.oxygen_fraction = bench.gas.span()
            else:
                bench.gas.mix(self.oxygen_fraction)
            journal.append({"gas_s": np.array([self.now_s]), "gas_oxygen": np.array([self.oxygen_fraction])})
        if bench.bath is not None and self.now_s - self._bath_s >= BATH_EVERY_S:
            self._bath_s = self.now_s
            hold_bath(self.session, self._temperature_c)
            record_bath_warning(self.session)
            journal.append(
                {"bath_s": np.array([self.now_s]), "bath_c": np.array([bench.bath.temperature_c()])}
            )

    def read(self, seconds: float = READ_S) -> ElectrodeReading:
        self.session.check_abort()
        reading = self.stream.read(seconds)
        self.now_s = float(reading.time_s[-1])
        self.session.journal.append(
            {
                "electrode_s": reading.time_s,
                "electrode_volts": reading.volts.astype(np.float32),
                "electrode_gate": reading.in_gate.astype(np.int8),
            }
        )
        return reading

    def watch(self, seconds: float = READ_S) -> float:
        """Tend, read and show. Returns the mean volts."""
        self.tend()
        reading = self.read(seconds)
        about = self.about(reading)
        self.session.show(Segment("electrode", {}), about)
        return float(about["volts"])

    def about(self, reading: ElectrodeReading) -> dict[str, Any]:
        return {
            "time_s": float(reading.time_s.mean()),
            "volts": float(reading.volts.mean()),
            "phase": self.phase,
            "oxygen_percent": 100 * self.oxygen_fraction,
        }

    def settle(self, gas_name: str, scale_volts: float = 0.0) -> float:
        """Wait for a steady reading. Returns the highest signal so far, the next call's `scale_volts`."""
        give_up_s, before, agreed = self.now_s + SETTLE_TIMEOUT_S, math.nan, 0
        while agreed < 2:
            if self.now_s > give_up_s:
                raise RigError(
                    f"The electrode is not steady after {SETTLE_TIMEOUT_S / 60:g} minutes under {gas_name}. "
                    "Check the stirrer, the membrane, the temperature and the gas lines."
                )
            means = np.array([self.watch() for _ in range(STRETCH_S)])
            scale_volts = max(scale_volts, float(np.abs(means).max()))
            # Second differences, so that a drift does not pass for noise.
            noise = np.median(np.abs(np.diff(means, 2))) / 0.6745 / np.sqrt(6)
            allowed = max(3 * noise * np.sqrt(2 / STRETCH_S), STEADY_SHARE * scale_volts)
            agreed = agreed + 1 if abs(means.mean() - before) <= allowed else 0
            before = means.mean()
        return scale_volts


@contextmanager
def probing(session: Session, temperature_c: float) -> Iterator[Probe]:
    assert session.bench.electrode is not None
    with closing(session.bench.electrode.acquire()) as stream:
        yield Probe(session, stream, temperature_c)


@dataclass(frozen=True)
class ElectrodePlan:
    temperature_c: float


def calibrate_electrode(session: Session, plan: ElectrodePlan) -> None:
    """Under nitrogen, under the span gas, and then through a sudden step to no oxygen."""
    bench, journal = session.bench, session.journal
    assert bench.rig.electrode is not None
    bench.fill_cell("solvent")
    if bench.bath is not None:
        settle_bath(session, plan.temperature_c)
    with gas_flowing(session):
        with probing(session, plan.temperature_c) as probe:
            scale_volts = 0.0
            for share, probe.phase, gas_name in ((0.1, "zero", "nitrogen"), (0.5, "span", "the span gas")):
                session.progress(f"Calibrating the electrode under {gas_name}", share)
                probe.spanning = probe.phase == "span"
                journal.begin_segment("settling", {})
                scale_volts = probe.settle(gas_name, scale_volts)
                journal.begin_segment(probe.phase, {"oxygen_fraction": probe.oxygen_fraction})
                _record(probe, PLATEAU_S)
        # A change of gas reaches the liquid too slowly: its time would be taken for the electrode's.
        text = "Have dithionite ready. Confirm, count to five, then inject it into the stirred cell at once."
        bench.operator.perform(Chore("step", "dithionite", text))
        session.progress("Measuring the electrode's time constant", 0.9)
        journal.begin_segment("step", {})
        with probing(session, plan.temperature_c) as probe:
            probe.phase, probe.spanning = "step", True
            _record(probe, bench.rig.electrode.step_s)


def _record(probe: Probe, seconds: float) -> None:
    end_s = probe.now_s + seconds
    while probe.now_s < end_s:
        probe.watch()
