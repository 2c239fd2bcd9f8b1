from contextlib import closing, contextmanager

import pytest

from drivers.clock import HostClock
from drivers.roles import DeviceError
from drivers.scpi_meter import ScpiMeter
from drivers.wiring import MeterWiring
from tests.drivers.transcript import transcript
from tests.waiting import until

NO_ERROR = ("SYST:ERR?", '+0,"No error"\n')
SET_UP = [
    NO_ERROR,
    ("CONF:VOLT:DC 10", ""),
    NO_ERROR,
    ("VOLT:DC:NPLC 1", ""),
    NO_ERROR,
    ("INP:IMP:AUTO ON", ""),
    NO_ERROR,
]


def meter_at(port, **keys):
    wiring = MeterWiring(
        resource=f"TCPIP0::127.0.0.1::{port}::SOCKET", reply_timeout_s=0.3, rate_hz=20, **keys
    )
    return closing(ScpiMeter(wiring, HostClock()))


@contextmanager
def meter(*exchanges):
    with transcript(*exchanges, end=b"\n") as server, meter_at(server.port) as opened:
        yield opened


def test_old_errors_are_cleared_and_each_setting_is_checked():
    stale = ("SYST:ERR?", '-113,"Undefined header"\n')
    with meter(stale, *SET_UP, ("READ?", "+1.23450000E-01\r\n")) as opened:
        assert opened.volts() == 0.12345


def test_a_late_reply_does_not_answer_the_next_query():
    with meter(*SET_UP, ("READ?", "+1.0E+00\n", 0.45), *SET_UP, ("READ?", "+2.0E+00\n")) as opened:
        assert opened.volts() == 2.0


def test_readings_are_paced_and_dated_by_the_clock():
    with meter(*SET_UP, *[("READ?", "+1.0E+00\n")] * 5) as opened:
        stream = opened.acquire()
        before = stream.read(0.1)
        stream.gate_opens(60)
        within = stream.read(0.1)
    assert (before.in_gate.tolist(), within.in_gate.tolist()) == ([False] * 2, [True] * 2)
    assert before.time_s[1] >= 0.05
    assert within.time_s[1] - before.time_s[1] >= 0.05


@pytest.mark.parametrize(
    ("exchanges", "cause"),
    [
        ([*SET_UP, ("READ?", "-9.90000000E+37\n")], "beyond the range of 10 V"),
        ([*SET_UP, ("READ?", "nan\n")], "answered 'nan'"),
        (
            [*SET_UP[:2], ("SYST:ERR?", '-113,"Undefined header"\n'), NO_ERROR],
            "refused 'CONF:VOLT:DC 10': -113",
        ),
        ([*SET_UP, ("READ?", ""), ("SYST:ERR?", "")], "no proper reply to 'READ"),
    ],
)
def test_each_failure_names_its_cause(exchanges, cause):
    with meter(*exchanges) as opened, pytest.raises(DeviceError, match=cause):
        opened.volts()


def test_a_meter_that_has_gone_is_named():
    with transcript() as server:
        port = server.port
    with meter_at(port) as opened, pytest.raises(DeviceError, match=f"multimeter at .*{port}"):
        opened.identify()


def simulated_meter(rig, **keys):
    return closing(ScpiMeter(MeterWiring(**rig.rig_file(meter=True)["electrode"]["meter"] | keys), rig))


AIR_VOLTS = pytest.approx(0.012 + 0.0104 * 0.20946 * (748 - 23.8), abs=0.002)


def test_a_meter_with_no_choice_of_input_resistance_still_serves(rig):
    rig.meter.settings = set()
    with simulated_meter(rig) as opened:
        assert opened.volts() == AIR_VOLTS


def test_the_rig_file_s_set_up_takes_the_place_of_the_usual_one():
    commands = [':SENS:FUNC "VOLT:DC"', ":SENS:VOLT:INP AUTO"]
    exchanges = [NO_ERROR, (commands[0], ""), NO_ERROR, (commands[1], ""), NO_ERROR, ("READ?", "1.5\n")]
    with transcript(*exchanges, end=b"\n") as server, meter_at(server.port, setup=commands) as opened:
        assert opened.volts() == 1.5


def test_a_refused_command_of_the_rig_file_s_is_named(rig):
    with simulated_meter(rig, setup=["VOLT:FOO 1"]) as opened, pytest.raises(DeviceError, match="VOLT:FOO"):
        opened.volts()


def test_a_serial_meter_gets_its_line_settings_and_its_front_panel_back(rig, opened_ports):
    port = rig.rig_file(meter=True)["electrode"]["meter"]["resource"].split("::")[2]
    resource = f"ASRLsocket://127.0.0.1:{port}::INSTR"
    with simulated_meter(rig, resource=resource, data_bits=7, parity="even") as opened:
        assert opened.volts() == AIR_VOLTS
        assert rig.meter.remote
    (line,) = opened_ports
    assert (line.baudrate, line.bytesize, line.parity, line.stopbits, line.dsrdtr) == (9600, 7, "E", 2, True)
    until(lambda: not rig.meter.remote)
