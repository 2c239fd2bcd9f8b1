import math
from contextlib import closing

import pytest
import serial

from simulators.rig import SimulatedRig


@pytest.fixture
def rig():
    with closing(SimulatedRig(speed=math.inf)) as simulated:
        yield simulated


@pytest.fixture
def opened_ports(monkeypatch):
    """A port on loopback ignores its line settings, so they can only be read off the port itself."""
    ports, open_port = [], serial.serial_for_url

    def noting(*arguments, **settings):
        ports.append(open_port(*arguments, **settings))
        return ports[-1]

    monkeypatch.setattr(serial, "serial_for_url", noting)
    return ports
