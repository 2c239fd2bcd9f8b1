from contextlib import closing, contextmanager

import numpy as np
import pytest

from drivers.alicat import AlicatMixer
from drivers.roles import DeviceError
from drivers.wiring import GasWiring
from tests.drivers.transcript import transcript


def frame(unit, setpoint, flow=None, tail="N2"):
    flow = setpoint if flow is None else flow
    return f"{unit} +014.70 +025.00 {flow:+07.2f} {flow:+07.2f} {setpoint:+07.2f} {tail}\r"


def checking(unit):
    return [(f"{unit}VE", f"{unit}   10v20.0-R24 Jan  9 2025,15:04:07\r"), (f"{unit}LSS", f"{unit} U\r")]


def arming(unit, gas):
    commands = [f"{unit}G{gas}", f"{unit}S0.0000", f"{unit}C"]
    return [(unit, frame(unit, 0)), *checking(unit), *((command, frame(unit, 0)) for command in commands)]


ARMING = [*arming("B", 11), *arming("A", 8)]
SHUT_OXYGEN = [("BS0.0000", frame("B", 0)), ("BHC", frame("B", 0, tail="O2 HLD"))]
PURGE = [("AS50.0000", frame("A", 50)), ("AC", frame("A", 50))]


@contextmanager
def mixer(*exchanges, **settings):
    with transcript(*exchanges) as server:
        units = {"nitrogen": {"unit": "A", "full_scale": 100}, "oxygen": {"unit": "B", "full_scale": 50}}
        wiring = GasWiring(port=server.url, total_flow=50, reply_timeout_s=0.25, **units, **settings)
        with closing(AlicatMixer(wiring)) as gas:
            yield gas


def test_a_mixture_is_set_and_then_made_safe():
    mixing = [("BS10.0000", frame("B", 10)), ("AS40.0000", frame("A", 40))]
    with mixer(*ARMING, *mixing, *SHUT_OXYGEN, *PURGE) as gas:
        gas.arm()
        gas.mix(0.2)
        assert gas.is_safe is False
        gas.make_safe()
        assert gas.is_safe is True
        with pytest.raises(DeviceError, match="not armed"):
            gas.mix(0.2)


def test_the_safe_state_can_be_all_valves_closed():
    with mixer(*SHUT_OXYGEN, ("AS0.0000", frame("A", 0)), ("AHC", frame("A", 0)), safe="closed") as gas:
        gas.make_safe()


def test_with_air_in_the_oxygen_line_the_span_is_that_of_air():
    spanning = [("BS50.0000", frame("B", 50)), ("A", frame("A", 0))]
    with mixer(*arming("B", 0), *arming("A", 8), *spanning, oxygen_purity=0.20946) as gas:
        gas.arm()
        assert gas.span() == 0.20946


def test_a_totaliser_and_flags_are_understood():
    oxygen = ("B", frame("B", 10, 9.8, "+0123.4 O2 LCK"))
    with mixer(oxygen, *checking("B"), ("A", frame("A", 40)), *checking("A")) as gas:
        assert gas.identify() == "oxygen: O2, flow 9.8 of 10; nitrogen: N2, flow 40 of 40"


def test_a_lost_reply_is_asked_for_again_and_another_unit_s_late_frame_is_passed_over():
    late = ("A", frame("B", 1) + frame("A", 2))
    with mixer(("B", ""), ("B", frame("B", 1)), *checking("B"), late, *checking("A")) as gas:
        assert gas.identify().endswith("nitrogen: N2, flow 2 of 2")


@pytest.mark.parametrize(
    ("exchanges", "cause"),
    [
        ([("BS10.0000", "?\r")], "unit B rejected 'BS10.0000'"),
        ([("BS10.0000", "")] * 2, "no reply to 'BS10.0000'"),
        ([("BS10.0000", "B +014.7\xff\r")] * 2, "no proper reply .* baud rate"),
        ([("BS10.0000", frame("B", 10)[:-9])] * 2, "no proper reply"),
        ([("BS10.0000", frame("B", 3)), ("B", frame("B", 3))], "setpoint source must be serial"),
        ([("BS10.0000", frame("B", 10, tail="O2 POV"))], "oxygen controller's pressure is over its range"),
    ],
)
def test_each_failure_names_its_cause(exchanges, cause):
    with mixer(*ARMING, *exchanges) as gas:
        gas.arm()
        with pytest.raises(DeviceError, match=cause):
            gas.mix(0.2)


def test_a_line_that_stays_short_of_its_setpoint_is_an_empty_cylinder():
    dry, nitrogen = ("BS10.0000", frame("B", 10, 0.3)), ("AS40.0000", frame("A", 40))
    still_dry, still_nitrogen = ("B", dry[1]), ("A", nitrogen[1])
    with mixer(*ARMING, dry, nitrogen, *[still_dry, still_nitrogen] * 2, still_dry) as gas:
        gas.arm()
        for _ in range(3):
            gas.mix(0.2)
        with pytest.raises(DeviceError, match="cylinder empty"):
            gas.mix(0.2)


def test_a_controller_that_refuses_keeps_no_other_step_from_being_tried():
    with mixer(("BS0.0000", "?\r"), SHUT_OXYGEN[1], *PURGE) as gas:
        with pytest.raises(DeviceError, match="close the oxygen by hand"):
            gas.make_safe()
        assert not gas.is_safe


def simulated_mixer(rig, **keys):
    return closing(AlicatMixer(GasWiring(**rig.rig_file()["gas"], **keys)))


def ramp(gas, oxygen):
    """Up to half oxygen, as a run of half an hour does. Returns the flows that were wanted, and were had."""
    wanted = 50 * np.expm1(np.linspace(0, 6, 600)) / np.expm1(6)
    gas.arm()
    return wanted, [gas.mix(flow / 100) or oxygen.flow for flow in wanted]


def test_an_unchanged_mixture_is_written_once_and_again_after_a_loss_of_power(rig):
    oxygen = rig.gas.units["B"]
    with simulated_mixer(rig) as gas:
        gas.arm()
        written = oxygen.setpoints_written
        for _ in range(20):
            gas.mix(0.2)
        assert oxygen.setpoints_written == written + 1
        oxygen.lose_power()
        assert oxygen.flow == 0
        gas.mix(0.2)
        assert oxygen.flow == 20


def test_a_ramp_is_kept_out_of_the_controllers_memory_and_they_start_up_shut(rig):
    oxygen = rig.gas.units["B"]
    oxygen.saved_setpoint = 30
    with simulated_mixer(rig) as gas:
        wanted, flows = ramp(gas, oxygen)
    assert flows == pytest.approx(wanted, abs=100 / 64000)
    assert [(unit.setpoints_saved, unit.saved_setpoint) for unit in rig.gas.units.values()] == [(1, 0)] * 3


@pytest.mark.parametrize("firmware", [(7, 9), None])
def test_a_controller_that_may_save_every_setpoint_gets_a_ramp_of_few_steps(rig, firmware):
    oxygen = rig.gas.units["B"]
    oxygen.firmware = firmware
    with simulated_mixer(rig, reply_timeout_s=0.25) as gas:
        assert "setpoint_unsaved" in gas.identify()
        wanted, flows = ramp(gas, oxygen)
        gas.mix(0)
    assert flows == pytest.approx(wanted, rel=0.05, abs=0.025)
    assert oxygen.setpoints_saved < 120
    assert (oxygen.flow, oxygen.locked) == (0, False)


def test_the_rig_file_can_vouch_for_an_older_controller(rig):
    oxygen = rig.gas.units["B"]
    oxygen.firmware, oxygen.source = (7, 9), "U"
    with simulated_mixer(rig, setpoint_unsaved=True) as gas:
        wanted, flows = ramp(gas, oxygen)
    assert flows == pytest.approx(wanted, abs=100 / 64000)


@pytest.mark.parametrize("step", ["identify", "arm"])
@pytest.mark.parametrize(
    ("habits", "cause"),
    [
        ({"source": "A"}, "analog input"),
        ({"firmware": (4, 30)}, "4v30.*5v07"),
        ({"series": "GP", "firmware": None}, "GP firmware"),
        ({"series": "BC", "firmware": None}, "BC series"),
    ],
)
def test_a_controller_that_cannot_serve_is_found_before_any_gas_flows(rig, habits, cause, step):
    vars(rig.gas.units["B"]).update(habits)
    with simulated_mixer(rig, reply_timeout_s=0.25) as gas, pytest.raises(DeviceError, match=cause):
        getattr(gas, step)()


def test_a_controller_s_own_ramp_is_named(rig):
    rig.gas.units["B"].ramp_step = 1
    with simulated_mixer(rig) as gas:
        gas.arm()
        with pytest.raises(DeviceError, match="ramps its setpoint"):
            gas.mix(0.2)
