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


def simulated_bath(rig, **keys):
    return closing(Julabo(BathWiring(**rig.rig_file()["bath"], **keys), rig))


@pytest.mark.parametrize(
    "warning", ["-20 WARNING: CLEAN CONDENSER", "-03 EXCESS TEMPERATURE WARNING", "-40 NIVEAU LEVEL"]
)
def test_a_warning_is_passed_on_and_the_bath_is_still_set_and_started(rig, warning):
    rig.bath.warning, rig.cell.bath_runs = warning, False
    with simulated_bath(rig) as julabo:
        assert julabo.hold(25) == julabo.hold(30) == warning
        assert (rig.cell.bath_runs, rig.cell.bath_target_c) == (True, 30)
        assert warning in julabo.identify()
        rig.bath.warning = ""
        assert julabo.hold(30) is None


@pytest.mark.parametrize(("runs", "target_c"), [(True, 30), (False, 25)])
def test_a_warning_does_not_hide_that_a_setting_was_refused(rig, runs, target_c):
    rig.bath.warning, rig.bath.remote, rig.cell.bath_runs = "-20 WARNING", False, runs
    with simulated_bath(rig) as julabo, pytest.raises(DeviceError, match="remote mode"):
        julabo.hold(target_c)


@pytest.mark.parametrize(
    ("habit", "value", "keys"),
    [
        ("running_code", 4, {}),
        ("sends_xon_xoff", True, {}),
        ("takes_lower_case", False, {"commands": "upper"}),
    ],
)
def test_other_models_are_understood(rig, habit, value, keys):
    setattr(rig.bath, habit, value)
    with simulated_bath(rig, **keys) as julabo:
        julabo.hold(30)
        assert julabo.target_c() == 30


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, (4800, 7, "E", 1, True, False)),
        (
            {"baud": 9600, "data_bits": 8, "parity": "none", "stop_bits": 2, "handshake": "xon_xoff"},
            (9600, 8, "N", 2, False, True),
        ),
    ],
)
def test_the_port_gets_the_rig_file_s_line_settings(rig, opened_ports, keys, expected):
    with simulated_bath(rig, **keys) as julabo:
        julabo.temperature_c()
    (port,) = opened_ports
    assert (port.baudrate, port.bytesize, port.parity, port.stopbits, port.rtscts, port.xonxoff) == expected
