from contextlib import closing

import numpy as np
import pytest

from drivers.ni_board import NiBoard
from drivers.ni_connection import Connection
from drivers.ni_push import NiPush
from drivers.roles import DeviceError
from drivers.wiring import BoardWiring
from simulators.products import MIODAQ, PCIE_X_SERIES, USB_X_SERIES
from tests.waiting import until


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


def test_the_whole_of_ni_s_diagnosis_is_passed_on(connect):
    with pytest.raises(DeviceError, match=r"-200077.*DAQmx_AI_Max.*Requested Value: 20.*SimDev1/ai0"):
        connect(NiBoard, range_volts=20).acquire(20400, geared=True)


@pytest.mark.parametrize("geared", [True, False])
def test_the_mirror_is_blamed_only_for_samples_that_it_clocks(connect, rig, monkeypatch, geared):
    monkeypatch.setattr("drivers.ni_board.READ_TIMEOUT_S", 0.01)
    monkeypatch.setattr(rig.spectrometer, "draw", lambda *_: None)
    with (
        closing(connect(NiBoard).acquire(20400, geared=geared)) as acquisition,
        pytest.raises(DeviceError, match="-200284") as failure,
    ):
        acquisition.read(100)
    assert ("mirror" in str(failure.value)) == geared


def test_each_gate_of_a_usb_board_comes_with_all_its_pulses(connect, rig):
    rig.board.product, rig.spectrometer.mirror_speed = USB_X_SERIES, "slow"
    with closing(connect(NiBoard).acquire_gated(20400, 0.8)) as acquisition:
        for _ in range(2):
            acquisition.start()
            assert len(acquisition.read(6 * 2720).pulse_ticks) == 6
            acquisition.stop()


def test_gates_reserve_the_board_once(connect, rig):
    with closing(connect(NiBoard).acquire_gated(20400, 0.8)) as acquisition:
        reservations = rig.board.reservations
        acquisition.start()
        acquisition.stop()
        assert rig.board.reservations == reservations


def test_the_gear_s_edge_and_filter_are_those_of_the_sample_clock(connect, rig):
    gear = {"terminal": "PFI0", "counter": "ctr0", "edge": "falling", "filter_s": 5.12e-6}
    with closing(connect(NiBoard, gear=gear).acquire(20400, geared=True)):
        tasks = {task.channel: task for task in rig.board.tasks.values()}
        signal, counter = tasks["SimDev1/ai0"], tasks["SimDev1/ctr0"]
        assert (signal.clock_falls, signal.filtered, signal.filter_s) == (True, True, 5.12e-6)
        assert (counter.clock_falls, counter.filtered) == (False, False)


def test_the_push_fires_only_while_armed(connect, rig):
    push = connect(NiPush)
    push.arm()
    push.fire(limit_s=60)
    assert rig.board.push_is_on
    push.release()
    with pytest.raises(DeviceError, match="not armed"):
        push.fire(limit_s=60)
    assert not rig.board.push_is_on


def test_the_push_ends_at_its_limit_with_no_further_call_and_no_watchdog(connect, rig):
    push = connect(NiPush, watchdog_s=0)
    push.arm()
    push.fire(limit_s=0.05)
    until(lambda: not push.is_on)
    assert (rig.board.pushes, rig.board.push_is_on) == (1, False)
    push.release()


@pytest.mark.parametrize("active", ["high", "low"])
def test_the_watchdog_drops_the_push_of_a_program_that_stalls_and_can_be_armed_again(connect, rig, active):
    rig.board.valve_opens_high = active == "high"
    push = connect(NiPush, push_active=active)
    push.arm()
    assert rig.board.pushes == 0
    push.fire(limit_s=60)
    rig.board.stall(1.1)
    assert not rig.board.push_is_on
    push.keep_alive()
    assert (push.is_on, push.expired_after_s) == (False, 1.0)
    after_a_restart = connect(NiPush, push_active=active)
    after_a_restart.arm()
    after_a_restart.fire(limit_s=60)
    assert rig.board.push_is_on
    after_a_restart.release()
    push.release()
    assert (rig.board.pushes, rig.board.push_is_on) == (2, False)


def test_a_board_whose_watchdog_ran_out_says_so_until_the_push_is_released(connect, rig):
    push = connect(NiPush)
    push.arm()
    push.fire(limit_s=60)
    rig.board.stall(1.1)
    with pytest.raises(DeviceError, match="watchdog ran out"):
        connect(NiBoard).acquire(20400, geared=True)
    push.release()
    assert push.expired_after_s == 1.0
    connect(NiBoard).acquire(20400, geared=True).close()


@pytest.mark.parametrize(
    ("product", "line", "signal"),
    [
        (MIODAQ, "port0/line0", "gear"),
        (MIODAQ, "port0/line12", "gate_terminal"),
        (PCIE_X_SERIES, "port1/line3", "stop_flag"),
        (PCIE_X_SERIES, "Port2/Line4", "gate_terminal"),
    ],
)
def test_a_push_line_that_is_another_signal_s_pin_is_never_driven(connect, rig, product, line, signal):
    rig.board.product = product
    with pytest.raises(DeviceError, match=f"same pin as .*{signal}.*port0/line7"):
        connect(NiPush, push_line=line).arm()
    assert not rig.board.driven_lines
    push = connect(NiPush, push_line="port0/line7")
    push.arm()
    push.release()
    assert rig.board.driven_lines == {"port0/line7"}
