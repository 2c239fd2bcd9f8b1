"""Checking a rig file against its devices. Nothing is fired, moved, heated or reset, and no gas is let in."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval

from daq.bench import Bench
from daq.session import RigError
from daq.shot import SPEED_TOLERANCE
from daq.timebase import gate_phase
from drivers.roles import DeviceError

GATE_S = 0.8
_TURNS = 4


@dataclass(frozen=True)
class Finding:
    check: str
    state: Literal["ok", "failed", "skipped"]
    detail: str


def examine(bench: Bench) -> Iterator[Finding]:
    """Each check in turn. One that needs a device that has already failed is skipped."""
    rig = bench.rig
    checks: list[tuple[str, object, Callable[[Bench], str], tuple[str, ...]]] = [
        ("board", rig.board, _board, ()),
        ("amplifier", rig.board, _amplifier, ("board",)),
        ("mirror", rig.board, _mirror, ("board",)),
        ("push", rig.board, _push, ("board",)),
        ("wheel", rig.wheel, _wheel, ()),
        ("electrode", rig.electrode, _electrode, ()),
        ("gate", rig.electrode and rig.electrode.board, _gate, ("board", "electrode")),
        ("gas", rig.gas, _gas, ()),
        ("bath", rig.bath, _bath, ()),
    ]
    failed: set[str] = set()
    for name, described, check, needs in checks:
        if not described:
            continue
        if lacking := sorted(failed.intersection(needs)):
            yield Finding(name, "skipped", f"It needs the {lacking[0]}.")
            continue
        try:
            yield Finding(name, "ok", check(bench))
        except (DeviceError, RigError) as error:
            failed.add(name)
            yield Finding(name, "failed", str(error))


def _board(bench: Bench) -> str:
    rate_hz = bench.rig.mirror.fast.rate_hz
    with closing(bench.board.acquire(rate_hz, geared=False)) as acquisition:
        reading = acquisition.read(round(0.2 * rate_hz))
    steps = np.diff(reading.sample_ticks) * rate_hz / acquisition.tick_hz
    if not len(steps) or abs(np.median(steps) - 1) > 0.02:
        raise RigError("The counters do not count at timebase_hz. Check it, and the name of the timebase.")
    for name, ticks in (("start flags", reading.start_flag_ticks), ("stop flag", reading.stop_flag_ticks)):
        if len(ticks):
            raise RigError(
                f"The terminal of the {name} has edges while the plunger is at rest. Check its wire."
            )
    return f"{bench.rig.board.device} samples, and its four counters are routed"


def _amplifier(bench: Bench) -> str:
    rate_hz = bench.rig.mirror.fast.rate_hz
    with closing(bench.board.acquire(rate_hz, geared=False)) as acquisition:
        codes = acquisition.read(round(0.2 * rate_hz)).codes.astype(np.float64)
    if np.mean(np.abs(codes) >= np.iinfo(np.int16).max) > 0.9:
        raise RigError("The amplifier is saturated. Check that the lamp is on and the beam is clear.")
    volts = polyval(codes, acquisition.volts_from_code)
    return f"{volts.min():.3f} to {volts.max():.3f} V"


def _mirror(bench: Bench) -> str:
    sweeps = {"fast": bench.rig.mirror.fast, "slow": bench.rig.mirror.slow}
    samples = _TURNS * max(sweep.samples_per_turn for sweep in sweeps.values())
    with closing(
        bench.board.acquire(max(sweep.rate_hz for sweep in sweeps.values()), geared=True)
    ) as acquisition:
        readings = [acquisition.read(samples // _TURNS) for _ in range(_TURNS)]
    ticks, pulses = (
        np.concatenate([getattr(r, name) for r in readings]) for name in ("sample_ticks", "pulse_ticks")
    )
    rate_hz = acquisition.tick_hz / np.median(np.diff(ticks))
    for name, sweep in sweeps.items():
        turns = len(ticks) / sweep.samples_per_turn
        counted = np.sum(pulses <= ticks[-1])
        if gate_phase(ticks, pulses, sweep.samples_per_turn) is not None and abs(counted - turns) <= 1:
            turns_per_s = rate_hz / sweep.samples_per_turn
            if abs(turns_per_s / sweep.turns_per_s - 1) > SPEED_TOLERANCE:
                raise RigError(
                    f"It turns {turns_per_s:.1f} times a second in place of {sweep.turns_per_s:g}."
                )
            return f"{name}: {turns_per_s:.2f} turns a second, {sweep.samples_per_turn} samples a turn"
    wanted = " or ".join(str(sweep.samples_per_turn) for sweep in sweeps.values())
    raise RigError(
        f"{len(pulses)} scan pulses came in {len(ticks)} samples, and not evenly every {wanted}. Check the gear "
        "signal, the scan pulse and samples_per_turn."
    )


def _push(bench: Bench) -> str:
    try:
        bench.push.arm()
    finally:
        bench.push.release()
    wiring = bench.rig.board
    return f"{wiring.push_line} was set low; " + (
        "the watchdog starts" if wiring.watchdog_s else "no watchdog"
    )


def _wheel(bench: Bench) -> str:
    assert bench.wheel is not None
    name, positions = bench.wheel.identify(), bench.wheel.positions()
    highest = max(bench.rig.open_position, *(entry.position or 0 for entry in bench.rig.filters))
    if highest > positions:
        raise RigError(f"The wheel has {positions} positions, and the rig file uses position {highest}.")
    return f"{name}; {positions} positions"


def _electrode(bench: Bench) -> str:
    assert bench.electrode is not None
    with closing(bench.electrode.acquire()) as stream:
        volts = stream.read(1.0).volts
    return (
        f"{bench.electrode.identify()}: {volts.mean():.4f} V, sd {volts.std():.4f} V in {len(volts)} readings"
    )


def _gate(bench: Bench) -> str:
    assert bench.electrode is not None
    with (
        closing(bench.board.acquire_gated(bench.rig.mirror.slow.rate_hz, GATE_S)) as acquisition,
        closing(bench.electrode.acquire()) as stream,
    ):
        acquisition.start()
        reading = stream.read(2 * GATE_S)
    seen = int(reading.in_gate.sum())
    if abs(seen - len(reading.in_gate) / 2) > 2:
        raise RigError(
            f"{seen} readings fell in a gate of {GATE_S:g} s, in place of {len(reading.in_gate) // 2}. Check the "
            f"wire from {bench.rig.board.gate_terminal} to the electrode board's gate channel."
        )
    return f"{seen} readings in a gate of {GATE_S:g} s"


def _gas(bench: Bench) -> str:
    assert bench.gas is not None
    return bench.gas.identify()


def _bath(bench: Bench) -> str:
    assert bench.bath is not None
    return f"{bench.bath.identify()}; {bench.bath.temperature_c():.2f} °C"
