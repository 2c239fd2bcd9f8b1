"""A series: shots repeated, at one temperature after another."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from daq.bath import settle_bath
from daq.session import Session
from drivers.roles import DeviceError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SeriesPlan:
    repeats: int
    temperatures_c: tuple[float, ...]  # none: the bath is left alone
    pause_s: float

    @property
    def shots(self) -> int:
        return self.repeats * max(1, len(self.temperatures_c))


# Makes a shot as a run of its own. It gets the shot's number from 1, the bath's target and its reading.
Fire = Callable[[Session, int, float | None, float | None], None]


def run_series(session: Session, plan: SeriesPlan, fire: Fire) -> None:
    bath = session.bench.bath if plan.temperatures_c else None
    before_c = bath.target_c() if bath else None
    try:
        for done in range(plan.shots):
            target_c = plan.temperatures_c[done // plan.repeats] if bath else None
            if done and plan.pause_s:
                session.progress(f"Pausing before shot {done + 1} of {plan.shots}", done / plan.shots)
                session.bench.clock.wait(plan.pause_s, session.aborting)
            session.check_abort()
            bath_c = None
            if target_c is not None:
                bath_c = _at_temperature(session, target_c, done / plan.shots, again=done % plan.repeats > 0)
            fire(session, done + 1, target_c, bath_c)
    finally:
        # So that the syringes do not stand at the last temperature all night.
        if bath is not None and before_c is not None:
            try:
                bath.hold(before_c)
            except DeviceError as error:
                log.warning("The bath could not be set back to %g degrees Celsius: %s", before_c, error)


def _at_temperature(session: Session, target_c: float, share: float, *, again: bool) -> float:
    bath, limits = session.bench.bath, session.bench.rig.bath
    assert bath is not None and limits is not None
    if again and abs((now_c := bath.temperature_c()) - target_c) <= limits.tolerance_c:
        return now_c
    return settle_bath(session, target_c, share)
