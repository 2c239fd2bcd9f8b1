import math
import time
from contextlib import closing

import numpy as np
import pytest

from drivers.ni_board import NiBoard
from drivers.ni_connection import Connection
from drivers.ni_push import NiPush
from drivers.roles import DeviceError
from drivers.wiring import BoardWiring
from simulators.rig import SimulatedRig


@pytest.fixture
def rig():
    with closing(SimulatedRig(speed=math.inf)) as simulated:
        yield simulated


@pytest.fixture
def connect(rig):
    connections = []

    def connected(driver, **changes):
        wiring = BoardWiring(**rig.rig_file()["board"] | changes)
        connections.append(Connection(wiring.device, wiring.server))
        return driver(wiring, connections[-1])

    yield connected
    for connection in connections:
        connection.close()


def test_ticks_run_on_through_the_counters_wrap_and_pulses_stay_on_their_samples(connect):
    with closing(connect(NiBoard).acquire(20400, geared=True)) as acquisition:
        readings = [acquisition.read(100_000) for _ in range(10)]
    samples, pulses = (
        np.concatenate([getattr(r, name) for r in readings]) for name in ("sample_ticks", "pulse_ticks")
    )
    assert samples[-1] > 2**32
    assert np.allclose(np.diff(samples), 100e6 / 20400, rtol=0.03)
    assert np.isin(pulses, samples).all()
    assert set(np.diff(np.searchsorted(samples, pulses))) == {544}


def test_closing_frees_every_task(connect, rig):
    connect(NiBoard).acquire(20400, geared=True).close()
    assert not rig.board.tasks


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"device": "Dev9"}, "no board of that name"),
        ({"signal": "ai99"}, "no such channel"),
        ({"stop_flag": {"terminal": "PFI99", "counter": "ctr3"}}, "no such terminal"),
    ],
)
def test_wrong_wiring_is_named_and_leaves_nothing_reserved(connect, rig, changes, cause):
    with pytest.raises(DeviceError, match=cause):
        connect(NiBoard, **changes).acquire(20400, geared=True)
    assert not rig.board.tasks


def test_a_board_in_use_is_refused(connect):
    with closing(connect(NiBoard).acquire(20400, geared=True)), pytest.raises(DeviceError, match="reserved"):
        connect(NiBoard).acquire(20400, geared=True)


def test_the_push_fires_only_while_armed(connect, rig):
    push = connect(NiPush)
    push.arm()
    push.fire()
    assert rig.board.push_is_on
    push.release()
    with pytest.raises(DeviceError, match="not armed"):
        push.fire()
    assert not rig.board.push_is_on


def test_the_watchdog_drops_the_push_of_a_program_that_stalls_and_can_be_armed_again(connect, rig):
    push = connect(NiPush, watchdog_s=0.5)
    push.arm()
    push.fire()
    time.sleep(0.6)
    assert not rig.board.push_is_on
    push.keep_alive()
    assert not push.is_on
    after_a_restart = connect(NiPush)
    after_a_restart.arm()
    after_a_restart.fire()
    assert rig.board.push_is_on
    after_a_restart.release()
    push.release()
