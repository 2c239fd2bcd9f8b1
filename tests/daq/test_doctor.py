import math
import re
import tomllib
import typing
from contextlib import closing
from pathlib import Path

import pytest
from pydantic import BaseModel

from daq.bench import bench_for
from daq.doctor import examine
from daq.rigfile import Rig
from simulators.faults import Faults
from simulators.rig import SimulatedRig
from stopflow._service import read_rig

EXAMPLE = Path(__file__).parents[2] / "examples" / "rig.toml"


def examined(changes=(), meter=False, **faults):
    with closing(SimulatedRig(speed=math.inf)) as simulator:
        simulator.set_faults(Faults(**faults))
        described = simulator.rig_file(meter=meter)
        for table, keys in dict(changes).items():
            described[table] = described.get(table, {}) | keys
        with closing(bench_for(Rig.model_validate(described), simulator)) as bench:
            findings = {finding.check: finding for finding in examine(bench)}
        assert simulator.board.pushes == 0
        assert not simulator.gas.oxygen_flows
        assert not simulator.board.tasks
    return findings


@pytest.mark.parametrize("meter", [False, True])
def test_a_sound_rig_passes_every_check(meter):
    findings = examined(meter=meter)
    assert {finding.state for finding in findings.values()} == {"ok"}
    assert {"board", "mirror", "push", "wheel", "electrode", "gas", "bath"} <= findings.keys()


@pytest.mark.parametrize(
    ("changes", "faults", "check", "cause"),
    [
        ({"board": {"device": "Dev9"}}, {}, "board", "no board of that name"),
        ({"board": {"timebase_hz": 80e6}}, {}, "board", "timebase_hz"),
        ({"board": {"scan_pulse": {"terminal": "PFI7", "counter": "ctr1"}}}, {}, "mirror", "0 scan pulses"),
        ({"board": {"push_line": "port0/line9"}}, {}, "push", "no such channel"),
        ({"board": {"gate_terminal": "PFI13"}}, {}, "gate", "wire from PFI13"),
        (
            {"gas": {"air": {"unit": "Q", "full_scale": 100}, "reply_timeout_s": 0.2}},
            {},
            "gas",
            "no reply to 'Q'",
        ),
        ({}, {"amplifier_saturated": True}, "amplifier", "saturated"),
    ],
)
def test_one_mistake_fails_one_check(changes, faults, check, cause):
    failed = [finding for finding in examined(changes, **faults).values() if finding.state == "failed"]
    assert [finding.check for finding in failed] == [check]
    assert cause in failed[0].detail


def keys_of(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {
            key for name, field in kind.model_fields.items() for key in {name, *keys_of(field.annotation)}
        }
    return {key for part in typing.get_args(kind) for key in keys_of(part)}


def test_the_example_rig_file_loads_and_shows_every_key():
    text = EXAMPLE.read_text(encoding="utf-8")
    assert read_rig(EXAMPLE).electrode.board.rate_hz == 120
    assert {key for key in keys_of(Rig) if not re.search(rf"\b{key}( = |\]|\.)", text)} == set()


def test_the_example_s_multimeter_can_take_the_board_s_place():
    text = EXAMPLE.read_text(encoding="utf-8")
    described = tomllib.loads(text)
    commented = text[text.index("# [electrode.meter]") :].partition("\n\n")[0]
    del described["electrode"]["board"]
    described["electrode"] |= tomllib.loads(re.sub("(?m)^# ", "", commented))["electrode"]
    assert Rig.model_validate(described).electrode.meter.rate_hz == 5
