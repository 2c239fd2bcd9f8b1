from contextlib import closing, contextmanager

import pytest

from drivers.alicat import AlicatMixer
from drivers.roles import DeviceError
from drivers.wiring import GasWiring
from tests.drivers.transcript import transcript


def frame(unit, setpoint, flow=None, tail="N2"):
    flow = setpoint if flow is None else flow
    return f"{unit} +014.70 +025.00 {flow:+07.2f} {flow:+07.2f} {setpoint:+07.2f} {tail}\r"


ARMING = [
    *((command, frame("B", 0)) for command in ("BG11", "BS0.0000", "BC")),
    *((command, frame("A", 0)) for command in ("AG8", "AS0.0000", "AC")),
]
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
    arming = [("BG0", frame("B", 0)), *ARMING[1:]]
    with mixer(
        *arming, ("BS50.0000", frame("B", 50)), ("AS0.0000", frame("A", 0)), oxygen_purity=0.20946
    ) as gas:
        gas.arm()
        assert gas.span() == 0.20946


def test_a_totaliser_and_flags_are_understood():
    with mixer(("B", frame("B", 10, 9.8, "+0123.4 O2 LCK")), ("A", frame("A", 40))) as gas:
        assert gas.identify() == "oxygen: O2, flow 9.8 of 10; nitrogen: N2, flow 40 of 40"


def test_a_lost_reply_is_asked_for_again_and_another_unit_s_late_frame_is_passed_over():
    with mixer(("B", ""), ("B", frame("B", 1)), ("A", frame("B", 1) + frame("A", 2))) as gas:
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
    with mixer(*ARMING, *[dry, nitrogen] * 3, dry) as gas:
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
