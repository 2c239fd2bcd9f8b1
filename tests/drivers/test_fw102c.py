from contextlib import closing, contextmanager

import pytest

from drivers.fw102c import Fw102c
from drivers.roles import DeviceError
from drivers.wiring import WheelWiring
from simulators.line_server import LineServer

OPENING = [("sensors=0", "sensors=0\r> "), ("sensors?", "sensors?\r0\r> ")]


@contextmanager
def wheel_that_says(transcript):
    heard = []

    def reply(command):
        heard.append(command)
        return transcript[min(len(heard), len(transcript)) - 1][1]

    with (
        closing(LineServer(reply)) as server,
        closing(Fw102c(WheelWiring(port=server.url, move_timeout_s=0.3))) as wheel,
    ):
        yield wheel
    assert heard[: len(transcript)] == [command for command, _ in transcript]


@pytest.mark.parametrize("prompt", ["> ", ""])
def test_a_move_waits_for_arrival_with_or_without_the_prompt(prompt):
    lines = [("pos?", "1\r"), ("pcount?", "6\r"), ("pos=3", ""), ("pos?", "1\r"), ("pos?", "3\r")]
    with wheel_that_says(
        OPENING + [(command, f"{command}\r{answer}{prompt}") for command, answer in lines]
    ) as wheel:
        wheel.move_to(3)


@pytest.mark.parametrize(
    ("transcript", "cause"),
    [
        ([("pos?", "pos?\r1\r> "), ("pcount?", "pcount?\r6\r> ")], "has 6 positions"),
        ([("pos?", "pos?\rCommand error CMD_NOT_DEFINED\r> ")], "CMD_NOT_DEFINED"),
        ([("pos?", "pos?\r\xff\xfe\r> ")], "answered"),
        ([("pos?", "")], "pos\\?"),
        (
            [
                ("pos?", "pos?\r1\r"),
                ("pcount?", "pcount?\r12\r"),
                ("pos=9", "pos=9\r"),
                ("pos?", "pos?\r1\r"),
            ],
            "stays at",
        ),
    ],
)
def test_trouble_is_named(transcript, cause):
    with wheel_that_says(OPENING + transcript) as wheel, pytest.raises(DeviceError, match=cause):
        wheel.move_to(9)


def test_a_first_command_that_noise_has_spoilt_is_sent_again(rig):
    rig.wheel.noise = "\xff"
    with closing(Fw102c(WheelWiring(**rig.rig_file()["wheel"]))) as wheel:
        assert wheel.positions() == 12
    assert not rig.wheel.sensors_lit


def test_a_wheel_that_keeps_its_sensors_lit_is_refused():
    refusing = [
        ("sensors=0", "sensors=0\rCommand error CMD_NOT_DEFINED\r> "),
        ("sensors?", "sensors?\r1\r> "),
    ]
    with wheel_that_says(2 * refusing) as wheel, pytest.raises(DeviceError, match="sensors"):
        wheel.positions()
