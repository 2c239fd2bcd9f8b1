import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from runstore.store import Store
from tests.api.long_runs import SHORT

OWN_MOUNTS = ["unshare", "--map-root-user", "--mount"]


def test_on_a_real_file_system_that_fills_up(tmp_path):
    """In a process of its own, which may mount one, and whose crash would end no other test."""
    trial = [*OWN_MOUNTS, "mount", "-t", "tmpfs", "tmpfs", tmp_path]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True, check=False).returncode:
        pytest.skip("a small file system cannot be mounted here: that takes Linux and `unshare --mount`")
    cases = Path(__file__).with_name("on_a_small_disk.py")
    command = [*OWN_MOUNTS, sys.executable, "-m", "pytest", "-q", cases, "--basetemp", tmp_path / "cases"]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stdout + ended.stderr


def test_the_room_that_is_asked_for_holds_each_kind_of_run(service, client, monkeypatch):
    store, asked, journals = service.station.store, [], {}
    seal = Store.seal

    def measuring(self, run_id, outcome):
        journals[run_id] = (self.folder / "journal" / f"{run_id}.journal").stat().st_size
        return seal(self, run_id, outcome)

    monkeypatch.setattr(Store, "seal", measuring)
    monkeypatch.setattr(store, "require_room", asked.append)
    rank = {"recipe": {"steps": ["rank"]}}
    for route, body in [
        ("/shots", {"duration_s": 20, "infinity_after_s": 21, **rank}),
        ("/spectra", {}),
        ("/oxygen-runs", SHORT),
        ("/calibrations", {}),
        ("/calibrations/electrode", {}),
    ]:
        run = client.start(route, body).wait(120)
        files = (store.run_path(run.id), store.latest_result(run.id))
        used = journals[run.id] + sum(file.stat().st_size for file in files)
        assert used < asked[-1], route
