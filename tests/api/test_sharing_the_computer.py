"""A run beside a virus scanner and a power plan."""

import ctypes
import sys

import pytest

from daq import awake
from tests.holding import holding
from tests.waiting import until

SHOT = {"duration_s": 0.5, "recipe": {"steps": ["rank"]}}


def test_files_that_a_virus_scanner_holds_for_a_moment_fail_no_run(client):
    with holding(lambda path: path.endswith((".partial", ".journal")), refusals=2) as held:
        run = client.shot(**SHOT).wait(60)
        assert run.state == "done"
        assert client.request("PATCH", f"/runs/{run.id}", json={"name": "new"})["name"] == "new"
        until(lambda: len(held) == 4)
    assert client.instrument()["state"] == "idle"


def test_the_computer_is_kept_awake_for_as_long_as_a_run_lasts(client, monkeypatch):
    requests = []
    monkeypatch.setattr(awake, "_set_execution_state", requests.append)
    client.shot(duration_s=1800, recipe=SHOT["recipe"])
    until(lambda: client.instrument()["activity"])
    assert requests == [0x80000001]
    client.abort()
    until(lambda: requests == [0x80000001, 0x80000000])


@pytest.mark.skipif(sys.platform != "win32", reason="It asks Windows")
def test_windows_takes_the_request_to_stay_awake():
    def keeps_awake():
        """Each call returns the state before it."""
        return ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(0x80000000)) & 1

    with awake.kept_awake():
        assert keeps_awake()
    with awake.kept_awake():
        pass
    assert not keeps_awake()
