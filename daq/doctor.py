"""Checking a rig file against its devices. Nothing is fired, moved, heated or reset, and no gas is let in."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval

from daq.bench import Bench
from daq.checks import SPEED_TOLERANCE, require_true_timebase, require_unsaturated
from daq.session import RigError
from daq.timebase import gate_phase
from drivers.roles import BoardReport, DeviceError

GATE_S = 0.8
_TURNS = 4


@dataclass(frozen=True)
class Finding:
    check: str
    state: Literal["ok", "failed", "skipped"]
    detail: str


@dataclass(frozen=True)
class _Check:
    """`run` returns what it found, or raises. It is left out if the rig file does not describe its device."""

    name: str
    run: Callable[[Bench], str]
    needs: tuple[str, ...] = ()
    described: bool = True


def examine(bench: Bench) -> Iterator[Finding]:
    """Each check in turn. One that needs a device that has already failed is skipped."""
    rig = bench.rig
    checks = [
        _Check("board", _board),
        _Check("amplifier", _amplifier, ("board",)),
        _Check("mirror", _mirror, ("board",)),
        _Check("push", _push, ("board",)),
        _Check("wheel", _wheel, described=rig.wheel is not None),
        _Check("electrode", _electrode, described=rig.electrode is not None),
        # It needs the push, whose check finds a gate that would drive the valve's pin.
        _Check("gate", _gate, ("board", "electrode", "push"), _has_electrode_board(bench)),
        _Check("gas", _gas, described=rig.gas is not None),
        _Check("bath", _bath, described=rig.bath is not None),
    ]
    return _findings(bench, checks)


def start_tasks(bench: Bench) -> Iterator[Finding]:
    """Create and start each task of the NI boards, and read nothing. NI MAX's simulated devices can pass."""
    checks = [
        _Check("board", _product),
        _Check("sampling", partial(_start_sampling, geared=False), ("board",)),
        _Check("scanning", partial(_start_sampling, geared=True), ("board",)),
        _Check("push", _push, ("board",)),
        _Check("gate", _start_gate, ("board", "push"), bench.rig.electrode is not None),
        _Check("electrode", _start_electrode, described=_has_electrode_board(bench)),
    ]
    return _findings(bench, checks)


def _findings(bench: Bench, checks: list[_Check]) -> Iterator[Finding]:
    failed: set[str] = set()
    for check in checks:
        if not check.described:
            continue
        if lacking := sorted(failed.intersection(check.needs)):
            yield Finding(check.name, "skipped", f"It needs the {lacking[0]}.")
            continue
        try:
            yield Finding(check.name, "ok", check.run(bench))
        except (DeviceError, RigError) as error:
            failed.add(check.name)
            yield Finding(check.name, "failed", str(error))


def _has_electrode_board(bench: Bench) -> bool:
    return bench.rig.electrode is not None and bench.rig.electrode.board is not None


def _capable_board(bench: Bench) -> BoardReport:
    report = bench.board.describe(bench.rig.mirror.top_rate_hz)
    if report.lacks:
        raise RigError(
            f"{bench.rig.board.device} ({report.product}) cannot run the spectrometer: "
            f"{'; '.join(report.lacks)}. An X Series board can."
        )
    return report


def _product(bench: Bench) -> str:
    report = _capable_board(bench)
    origin = ", simulated by NI MAX" if report.simulated else ""
    return f"{bench.rig.board.device} ({report.product}{origin}) has the counters and the speed"


def _start_sampling(bench: Bench, *, geared: bool) -> str:
    bench.board.acquire(bench.rig.mirror.top_rate_hz, geared=geared).close()
    return f"the input and its four counters start on {'the gear' if geared else 'the internal clock'}"


def _start_gate(bench: Bench) -> str:
    with closing(bench.board.acquire_gated(bench.rig.mirror.slow.rate_hz, GATE_S)) as acquisition:
        # Twice, as an oxygen run starts the same tasks again for each spectrum.
        for _ in range(2):
            acquisition.start()
            acquisition.stop()
    return f"the pulse on {bench.rig.board.gate_terminal} starts, stops and starts again"


def _start_electrode(bench: Bench) -> str:
    assert bench.electrode is not None
    bench.electrode.acquire().close()
    return f"{bench.electrode.identify()} starts both inputs"


def _board(bench: Bench) -> str:
    report = _capable_board(bench)
    name = f"{bench.rig.board.device} ({report.product})"
    if report.simulated:
        raise RigError(
            f"{name} is simulated by NI MAX, so its counters stay at zero and it cannot measure. "
            "Check it with --tasks-only."
        )
    reading = require_true_timebase(bench)
    for flag, ticks in (("start flags", reading.start_flag_ticks), ("stop flag", reading.stop_flag_ticks)):
        if len(ticks):
            raise RigError(
                f"The terminal of the {flag} has edges while the plunger is at rest. Check its wire."
            )
    return f"{name} samples, and its four counters are routed"


def _amplifier(bench: Bench) -> str:
    rate_hz = bench.rig.mirror.fast.rate_hz
    with closing(bench.board.acquire(rate_hz, geared=False)) as acquisition:
        codes = acquisition.read(round(0.2 * rate_hz)).codes
    require_unsaturated(codes, acquisition.volts_from_code, bench)
    volts = polyval(codes.astype(np.float64), acquisition.volts_from_code)
    return f"{volts.min():.3f} to {volts.max():.3f} V"


def _mirror(bench: Bench) -> str:
    sweeps = {"fast": bench.rig.mirror.fast, "slow": bench.rig.mirror.slow}
    samples = _TURNS * max(sweep.samples_per_turn for sweep in sweeps.values())
    with closing(bench.board.acquire(bench.rig.mirror.top_rate_hz, geared=True)) as acquisition:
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
    idle = "low" if wiring.push_active == "high" else "high"
    watchdog = "the watchdog starts" if wiring.watchdog_s else "no watchdog"
    return f"{wiring.push_line} was set {idle}; {watchdog}"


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
            f"wire from {bench.rig.board.gate_terminal} to the electrode board's gate channel. If it is a "
            'single wire, set gate_mode = "rse".'
        )
    return f"{seen} readings in a gate of {GATE_S:g} s"


def _gas(bench: Bench) -> str:
    assert bench.gas is not None
    return bench.gas.identify()


def _bath(bench: Bench) -> str:
    assert bench.bath is not None
    return f"{bench.bath.identify()}; {bench.bath.temperature_c():.2f} °C"
