import pytest

from daq.electrode import gas_flowing
from daq.session import RigError


@pytest.mark.parametrize("earlier", [None, "Put the filter in by hand."])
def test_oxygen_that_cannot_be_shut_off_is_told_of_once_whatever_else_is_said(bench, earlier):
    def procedure(session):
        with gas_flowing(session) as gas:
            gas.mix(0.2)
            # From here on it rejects every setpoint.
            bench.simulator.gas.units["B"].series = "GP"
            if earlier:
                raise RigError(earlier)

    bench.run("oxygen", procedure)
    assert bench.instrument.fault.count("oxygen") == 1
