"""The procedures that measure a sample: a shot, and a static spectrum."""

from dataclasses import dataclass

import numpy as np

from daq.bench import MirrorSpeed
from daq.live import LiveShot
from daq.rigfile import Trigger
from daq.session import READ_S, RigError, Session, Stream
from daq.timebase import scans_of
from runstore.raw import Segment

# Scans ahead of the push show that the instrument works before any sample is spent.
LEAD_TURNS = 5
SPEED_TOLERANCE = 0.15


@dataclass(frozen=True)
class ShotPlan:
    duration_s: float
    gain: int
    trigger: Trigger
    infinity_after_s: float | None = None
    # Both are given for a shot at one wavelength, and neither for a scanning one.
    wavelength_nm: float | None = None
    drum: float | None = None


def fire_shot(session: Session, plan: ShotPlan) -> None:
    bench = session.bench
    session.progress("Getting ready", 0.0)
    bench.set_filter(None)
    mirror: MirrorSpeed = "fast"
    if plan.drum is not None and plan.wavelength_nm is not None:
        mirror = "parked"
        bench.set_mirror(mirror)
        bench.set_drum(plan.drum, plan.wavelength_nm)
    with session.sampling(mirror, plan.gain) as stream:
        segment = stream.begin("shot", trigger=plan.trigger, wavelength_nm=plan.wavelength_nm)
        live = LiveShot(segment, bench.rig.flow)
        live.add(stream.read(min(0.5, LEAD_TURNS / bench.rig.mirror.fast.turns_per_s)))
        _check_ready(segment)
        stopped_s = _push(stream, live)
        # Even with no stop flag the sample is spent, so the recording goes on to its end.
        zero_s = stopped_s or stream.now_s
        total_s = max(plan.duration_s, plan.infinity_after_s or 0.0)
        while True:
            if (scans := live.new_scans()) is not None and live.timing is not None:
                session.show(scans, live.timing)
            session.progress("Recording", (stream.now_s - zero_s) / total_s)
            if stream.now_s - zero_s >= plan.duration_s:
                break
            live.add(stream.read())
        if plan.infinity_after_s is not None:
            # Sampling goes on, unrecorded, so that the board's clock also times the last spectrum.
            while (waited_s := stream.now_s - zero_s) < plan.infinity_after_s:
                session.progress("Waiting for the infinity spectrum", waited_s / total_s)
                stream.read(min(5 * READ_S, max(READ_S, plan.infinity_after_s - waited_s)), keep=False)
            stream.record_static("infinity", wavelength_nm=plan.wavelength_nm)
    if stopped_s is None:
        raise RigError(
            f"The stop flag was not seen within {bench.rig.flow.push_timeout_s:g} s of the push. "
            "Check that the syringes are full, the drive has pressure, and the flag's sensor is connected."
        )


def measure_static(session: Session, gain: int) -> None:
    session.bench.set_filter(None)
    session.bench.fill_cell("sample")
    session.progress("Measuring the spectrum", 0.0)
    with session.sampling("fast", gain) as stream:
        stream.record_static("static")


def _push(stream: Stream, live: LiveShot) -> float | None:
    """Drive the syringes, and return the time of the stop flag if it came."""
    session, arrays = stream.session, live.segment.arrays
    push = session.bench.push
    try:
        push.arm()
        # Read what piled up while arming, so that the push is dated closely.
        live.add(stream.read())
        arrays["push_ticks"] = np.array([stream.now_tick], dtype=np.int64)
        session.journal.append({"push_ticks": arrays["push_ticks"]})
        session.check_abort()
        push.fire()
        give_up_s = stream.now_s + session.bench.rig.flow.push_timeout_s
        stopped_s = None
        # Held for one read past the stop flag, to be sure that the plunger is on its plate.
        while stream.now_s < (give_up_s if stopped_s is None else stopped_s + READ_S):
            push.keep_alive()
            live.add(stream.read())
            stops = arrays["stop_flag_ticks"][arrays["stop_flag_ticks"] > arrays["push_ticks"][0]]
            stopped_s = float(stops[0]) / stream.acquisition.tick_hz if len(stops) else None
        return stopped_s
    finally:
        push.release()


def _check_ready(lead: Segment) -> None:
    settings, ticks = lead.settings, lead.arrays["sample_ticks"]
    if settings["mirror"] != "parked":
        scans, dropped = scans_of(lead)
        if dropped or len(scans) < 2:
            raise RigError(
                f"Nothing was fired: the scan pulses do not come every {settings['samples_per_turn']} "
                "samples. Check the mirror's speed setting, the gear signal and the scan pulse."
            )
        turns_per_s = settings["tick_hz"] / np.mean(np.diff(ticks)) / settings["samples_per_turn"]
        if abs(turns_per_s / settings["turns_per_s"] - 1) > SPEED_TOLERANCE:
            raise RigError(
                f"Nothing was fired: the mirror turns {turns_per_s:.1f} times a second "
                f"in place of {settings['turns_per_s']:g}."
            )
    if np.mean(np.abs(lead.arrays["codes"].astype(np.int32)) >= np.iinfo(np.int16).max) > 0.9:
        raise RigError(
            "Nothing was fired: the amplifier is saturated throughout. "
            "Check that the lamp is on and the beam is clear, or lower the gain."
        )
