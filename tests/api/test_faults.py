"""Each fault of the simulated rig, through the real drivers, on one service that is never restarted."""

import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import stopflow
from drivers import ni_board, ni_connection
from simulators.board import TICK_HZ
from simulators.library import named_sample
from simulators.mechanics import DEAD_TIME_S
from tests.api.long_runs import SHORT, refused, serving, until

RANK = {"steps": ["rank"]}


@pytest.fixture(scope="module")
def served(_calibrated_folder, tmp_path_factory):
    def impatient(described):
        for table in ("gas", "bath"):
            described[table]["reply_timeout_s"] = 0.25

    with serving(_calibrated_folder, tmp_path_factory.mktemp("faults") / "data", change=impatient) as both:
        yield both


@pytest.fixture
def broken(served, monkeypatch):
    """Sets faults. Afterwards they are mended, and a reset must bring back a rig that is safe and fires."""
    service, client = served
    monkeypatch.setattr(ni_connection, "CALL_DEADLINE_S", 1.5)
    monkeypatch.setattr(ni_board, "READ_TIMEOUT_S", 0.2)

    def set_faults(**faults):
        assert client.request("PUT", "/simulator/faults", json=faults).items() >= faults.items()
        return client

    yield set_faults
    assert not service.simulator.board.push_is_on
    set_faults()
    status = client.reset()
    assert (status["state"], status["push_on"], status["gas_safe"]) == ("idle", False, True)
    assert not service.simulator.gas.oxygen_flows
    assert client.shot(duration_s=0.3, recipe=RANK).wait().state == "done"


def assert_true_times(service, run):
    """Time zero is the simulated plunger's, and each point shows the sample as it was at its stated time."""
    zero_s = service.station.store.load(run.id).timing["flow_end_tick"] / TICK_HZ
    age_s = service.simulator.spectrometer.stroke.age_s(np.array([zero_s + 1]))
    assert age_s[0] == pytest.approx(DEAD_TIME_S + 1, abs=1e-5)
    sample, data = named_sample("two-step"), run.data().sel(spectral=slice(330, None))
    amounts = sample.concentrations(data["point_time"].values)
    truth = np.einsum("ijk,jk->ij", amounts, sample.absorptivity(data["spectral"].values))
    # Early on, a slip by one scan would make 0.2.
    assert np.nanmax(np.abs(data["data"].values - truth)) < 0.02


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"buffer_overflow": True}, "buffer overflowed"),
        ({"mirror_stopped": True}, "is the mirror turning"),
        ({"board": "unplugged"}, "disconnected"),
        ({"board": "frozen"}, "does not answer"),
    ],
)
def test_a_fault_in_mid_shot_ends_it_and_keeps_its_scans(served, broken, faults, cause):
    client = broken(after_s=1.5, **faults)
    run = client.shot(recipe=RANK).wait()
    assert (run.state, client.instrument()["state"]) == ("failed", "fault")
    assert cause in run.info["reason"]
    assert cause in refused(client, "/shots", {})[1]
    data = run.data()
    assert 1.0 < data["time"].max() < 1.5
    assert_true_times(served[0], run)
    assert "run_cut_short" in data.attrs["warnings"]


@pytest.mark.parametrize("fault", ["unplugged", "frozen"])
def test_a_board_lost_during_the_push_lets_the_line_drop(served, broken, fault):
    board = served[0].simulator.board
    pushes = board.pushes
    client = broken(after_s=0.22, board=fault)
    assert client.shot(recipe=RANK).wait().state == "failed"
    assert board.pushes == pushes + 1
    assert not board.push_is_on
    assert client.instrument()["push_on"]  # as far as the service can know


@pytest.mark.parametrize(
    ("faults", "state", "code"),
    [
        ({"lost_tooth": True, "after_s": 0.4}, "done", "scans_dropped"),
        ({"lost_scan_pulse": True}, "done", "scan_pulse_lost"),
        ({"missing_flag": "start"}, "done", "flag_missing"),
        ({"missing_flag": "stop"}, "failed", "flag_missing"),
        ({"amplifier_saturated": True, "after_s": 2}, "done", "amplifier_saturated"),
    ],
)
def test_a_shot_that_survives_a_fault_has_true_times_and_a_warning(served, broken, faults, state, code):
    run = broken(**faults).shot(duration_s=3, recipe=RANK).wait()
    data = run.data()
    assert run.state == state
    assert code in data.attrs["warnings"]
    assert_true_times(served[0], run)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"mirror_stopped": True}, "is the mirror turning"),
        ({"amplifier_saturated": True}, "amplifier is saturated"),
        ({"wheel": "silent"}, "filter wheel"),
        ({"wheel": "garbled"}, "filter wheel"),
    ],
)
def test_a_fault_that_is_there_beforehand_costs_no_sample(served, broken, faults, cause):
    pushes = served[0].simulator.board.pushes
    run = broken(**faults).shot().wait()
    assert cause in run.info["reason"]
    assert served[0].simulator.board.pushes == pushes


def test_a_full_disk_keeps_the_journal_until_there_is_room(broken):
    client = broken(disk_full=True, after_s=1.5)
    run = client.shot(recipe=RANK).wait()
    assert "No space left" in run.info["reason"]
    assert refused(client, "/instrument/reset", None)[0] == 507
    scans = run.data()["averaged"].sum()
    broken()
    client.reset()
    assert run.wait().data()["averaged"].sum() == scans > 30
    assert "run_cut_short" in str(run.result()["warnings"])


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"electrode_board": "unplugged"}, "SimDev2 failed while reading the electrode"),
        ({"mirror_stopped": True}, "is the mirror turning"),
        ({"amplifier_saturated": True}, "amplifier is saturated"),
        ({"lost_tooth": True}, "scan pulses do not come every 2720 samples"),
        ({"bath": "garbled"}, "The bath on"),
        ({"gas": "garbled"}, "The gas controllers on"),
        ({"disk_full": True}, "No space left"),
    ],
)
def test_a_fault_in_an_oxygen_run_shuts_the_oxygen_and_keeps_the_spectra(served, broken, faults, cause):
    client = broken(after_s=470, **faults)
    run = client.oxygen(**SHORT).wait()
    assert run.state == "failed"
    assert cause in run.info["reason"]
    assert not served[0].simulator.gas.oxygen_flows
    assert 3 < run.data().sizes["po2"] < SHORT["spectra"]


def test_gas_that_cannot_be_reached_is_not_said_to_be_safe(broken):
    client = broken(after_s=470, gas="silent")
    client.oxygen(**SHORT).wait()
    status = client.instrument()
    assert (status["state"], status["gas_safe"]) == ("fault", False)
    assert status["fault"].count("by hand") == 1


def test_a_fault_ends_a_series_and_keeps_its_shots(broken):
    series = broken(after_s=3.2, buffer_overflow=True).series(repeats=5, duration_s=1, recipe=RANK).wait()
    assert [shot.wait().state for shot in series.shots()] == ["done", "done", "failed"]
    assert "buffer overflowed" in series.info["reason"]
    assert series.result()["rank"]["m"] == 3


def test_an_unknown_fault_is_refused(served):
    assert refused(served[1], "/simulator/faults", {"gremlins": True}, "PUT")[0] == 422


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_exits_within_three_seconds_with_a_frozen_board(data_folder):
    command = [sys.executable, "-m", "stopflow", "serve", "--data", str(data_folder), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
            with stopflow.Client(url) as client:
                client.request("PUT", "/simulator/faults", json={"board": "frozen", "after_s": 0.22})
                client.shot()
                until(lambda: client.instrument()["push_on"])
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(3) == 0
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()
