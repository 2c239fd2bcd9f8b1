from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers.ni_electrode import NiElectrode
from drivers.roles import DeviceError
from drivers.wiring import ElectrodeBoardWiring


def read(rig, monkeypatch, bits, volts):
    rig.electrode_board.product = replace(rig.electrode_board.product, bits=bits)
    monkeypatch.setattr(rig.cell, "electrode_volts", lambda time_s: np.full(len(time_s), volts))
    wiring = ElectrodeBoardWiring(**rig.rig_file()["electrode"]["board"])
    with closing(NiElectrode(wiring)) as electrode, closing(electrode.acquire()) as stream:
        return stream.read(0.5)


@pytest.mark.parametrize("bits", [12, 16, 24])
def test_a_board_of_any_resolution_gives_volts(rig, monkeypatch, bits):
    assert read(rig, monkeypatch, bits, 1.5).volts == pytest.approx(1.5, abs=21 / 2**12)


@pytest.mark.parametrize("volts", [-12, 12])
@pytest.mark.parametrize("bits", [12, 16, 24])
def test_a_clipped_signal_is_refused_at_any_resolution(rig, monkeypatch, bits, volts):
    with pytest.raises(DeviceError, match="beyond the 10 V range"):
        read(rig, monkeypatch, bits, volts)
