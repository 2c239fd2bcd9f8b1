"""Bringing the bath, and with it the cell and the syringes, to a temperature."""

from daq.session import RigError, Session

POLL_S = 5.0


def settle_bath(session: Session, temperature_c: float, share: float = 0.0) -> float:
    """Wait until the bath has stayed on its target for the rig's `settle_s`. Returns its last reading."""
    bench = session.bench
    bath, limits, clock = bench.bath, bench.rig.bath, bench.clock
    assert bath is not None and limits is not None
    began_s = steady_from_s = clock.now_s
    while True:
        session.check_abort()
        bath.hold(temperature_c)
        now_c = bath.temperature_c()
        if abs(now_c - temperature_c) > limits.tolerance_c + 1e-9:
            steady_from_s = clock.now_s
        elif clock.now_s - steady_from_s >= limits.settle_s:
            return now_c
        if clock.now_s - began_s > limits.timeout_s:
            raise RigError(
                f"The bath has not settled at {temperature_c:g} °C within {limits.timeout_s:g} s, and is at "
                f"{now_c:.2f} °C. Check its cooling and its liquid, or widen bath.tolerance_c."
            )
        session.progress(f"Waiting for the bath to settle at {temperature_c:g} °C", share)
        clock.wait(POLL_S, session.aborting)
