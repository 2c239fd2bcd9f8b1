from contextlib import closing, contextmanager

import pytest

from drivers.julabo import Julabo
from drivers.roles import DeviceError
from drivers.wiring import BathWiring
from tests.drivers.transcript import transcript

VERSION = ("version", "JULABO FL300 VERSION 1.0\r\n")
STOPPED, RUNNING = ("status", "02 REMOTE STOP\r\n"), ("status", "03 REMOTE START\n")


class Stopwatch:
    now_s = 0.0

    def wait(self, seconds, unless=None):
        self.now_s += max(seconds, 0)


@contextmanager
def bath(*exchanges, clock=None):
    with transcript(*exchanges) as server:
        wiring = BathWiring(port=server.url, reply_timeout_s=0.25)
        with closing(Julabo(wiring, clock or Stopwatch())) as julabo:
            yield julabo


def test_each_setting_is_followed_by_the_status_with_a_quarter_second_between_commands():
    clock = Stopwatch()
    exchanges = [
        STOPPED,
        ("out_sp_00 37.00", ""),
        STOPPED,
        ("out_mode_05 1", ""),
        RUNNING,
        ("in_sp_00", "37.00\r\n"),
    ]
    with bath(*exchanges, ("in_pv_00", "25.03\r\n"), clock=clock) as julabo:
        julabo.hold(37)
        assert julabo.temperature_c() == 25.03
    assert clock.now_s == 6 * 0.25


def test_a_bath_that_already_holds_its_target_is_told_nothing():
    with bath(RUNNING, ("in_sp_00", "-5.00\r\n")) as julabo:
        julabo.hold(-5)


@pytest.mark.parametrize(
    ("status", "cause"),
    [
        ("-09 COMMAND NOT ALLOWED", "remote mode"),
        ("-11 VALUE TOO LARGE", "TOO LARGE"),
        ("-01 LOW LEVEL", "fill it"),
    ],
)
def test_a_refused_setting_names_its_cause(status, cause):
    with (
        bath(STOPPED, ("out_sp_00 37.00", ""), ("status", status + "\r\n")) as julabo,
        pytest.raises(DeviceError, match=cause),
    ):
        julabo.hold(37)


def test_a_late_reply_does_not_answer_the_next_query():
    late = ("version", "25.03\r\n" + VERSION[1])
    with bath(("in_pv_00", ""), late, ("in_pv_00", "25.40\r\n")) as julabo:
        assert julabo.temperature_c() == 25.4


def test_a_silent_bath_fails_and_works_again_once_it_answers():
    with bath(("in_pv_00", ""), ("version", ""), ("in_pv_00", "19.99\r\n")) as julabo:
        with pytest.raises(DeviceError, match=r"The bath on socket://127.0.0.1:\d+ failed: no reply"):
            julabo.temperature_c()
        assert julabo.temperature_c() == 19.99
