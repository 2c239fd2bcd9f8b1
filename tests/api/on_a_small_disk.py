"""The service on a real file system that fills up. test_full_disk.py runs these where they may mount one."""

import errno
import math
import shutil
import subprocess
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import pytest

import stopflow
from daq.timebase import add_timing
from runstore.journal import Journal
from runstore.outputs import OutputFolder
from runstore.raw import StoreError
from runstore.store import Store
from simulators.rig import SimulatedRig
from stopflow._service import Service
from tests.api.long_runs import SHORT, refused
from tests.waiting import until

SHOT = {"duration_s": 2, "recipe": {"steps": ["rank"]}}


@dataclass
class Disk:
    path: Path

    @property
    def data(self):
        return self.path / "data"

    def fill(self, leaving=0):
        with (self.path / "filler").open("ab", buffering=0) as filler:
            with suppress(OSError):
                while True:
                    filler.write(bytes(1 << 20))
            filler.truncate(filler.tell() - leaving)

    def make_room(self):
        (self.path / "filler").unlink()


@pytest.fixture
def disk(tmp_path, _calibrated_folder):
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", tmp_path], check=True)
    shutil.copytree(_calibrated_folder, tmp_path / "data")
    yield Disk(tmp_path)
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


@contextmanager
def serving(folder):
    with (
        Service(folder, simulator=SimulatedRig(2, math.inf)) as service,
        stopflow.Client(service.url) as client,
    ):
        service.calibrate_simulator()
        service.listen()
        yield service, client


def fill_at(monkeypatch, disk, owner, method, call=1):
    """The disk fills just before that call."""
    original, calls = getattr(owner, method), count(1)

    def filling(*arguments):
        if next(calls) == call:
            disk.fill()
        return original(*arguments)

    monkeypatch.setattr(owner, method, filling)


def test_a_run_that_would_not_fit_is_refused_before_any_sample_is_spent(disk):
    with serving(disk.data) as (service, client):
        # Enough for the journal of a 20 s shot, and not for its sealed file beside it.
        disk.fill(leaving=4_800_000)
        requests = {"/shots": {"duration_s": 20}, "/series": SHOT | {"repeats": 4}, "/calibrations": {}}
        for route, body in (requests | {"/oxygen-runs": SHORT}).items():
            status, message = refused(client, route, body)
            assert (status, "disk is too full" in message) == (507, True)
        assert (service.simulator.board.pushes, list(client.runs())) == (0, [])
        assert client.shot(**SHOT).wait(60).state == "done"


@pytest.mark.parametrize("restart", [False, True], ids=["reset", "restart"])
@pytest.mark.parametrize(
    ("stage", "whole"),
    [((Journal, "append", 30), False), ((Journal, "close"), True), ((Store, "finish_job"), True)],
    ids=["recording", "sealing", "storing the result"],
)
def test_a_shot_is_kept_and_the_cause_is_named_wherever_the_disk_fills(
    disk, monkeypatch, stage, whole, restart
):
    with serving(disk.data) as (service, client):
        fill_at(monkeypatch, disk, *stage)
        run = client.shot(**SHOT).wait(60)
        assert (run.state, "The disk is full" in run.info["reason"]) == ("failed", True)
        assert not service.simulator.board.push_is_on
        scans = run.data()["averaged"].sum()
        assert scans > (70 if whole else 20)
        if not restart:
            assert_mended(disk, client, run.id, scans, whole)
    if restart:
        disk.fill()
        with serving(disk.data) as (_, client):
            assert "The disk is full" in client.run(run.id).wait(60).info["reason"]
            assert_mended(disk, client, run.id, scans, whole)
    with closing(Store(disk.data, add_timing)) as store:
        assert store.runs.get(run.id).state == ("done" if whole else "failed")


def assert_mended(disk, client, run_id, scans, whole):
    if client.instrument()["state"] == "fault":
        disk.fill()
        status, message = refused(client, "/instrument/reset", None)
        assert (status, "The disk is full" in message) == (507, True)
    disk.make_room()
    assert client.reset()["state"] == "idle"
    run = client.run(run_id)
    assert run.result(60)["rank"]["m"] >= 2
    assert run.data()["averaged"].sum() == scans
    assert run.state == "done" if whole else "The disk is full" in run.info["reason"]
    assert client.shot(**SHOT).wait(60).state == "done"


def test_a_run_that_was_listed_only_in_memory_is_found_after_a_kill(disk, monkeypatch, tmp_path_factory):
    with closing(Store(disk.data, add_timing)) as store:
        run_id, journal = store.begin({"kind": "import", "name": "", "request": {}})
        journal.close({"state": "complete"})
        run = store.seal(run_id)
        disk.fill()
        store.hand_over(run)
        assert (store.runs.get(run_id).state, len(store.jobs.of_run(run_id))) == ("analyzing", 1)
        as_if_killed = shutil.copytree(disk.data, tmp_path_factory.mktemp("killed") / "data")
    with closing(Store(as_if_killed, add_timing)) as store:
        assert (store.runs.get(run_id).state, len(store.jobs.of_run(run_id))) == ("analyzing", 1)


def test_a_disk_that_fills_in_an_oxygen_run_shuts_the_oxygen(disk, monkeypatch):
    with serving(disk.data) as (service, client):
        until(lambda: client.instrument()["state"] == "idle")
        gas, append = service.simulator.gas, Journal.append

        def filling(journal, arrays):
            if gas.oxygen_flows:
                disk.fill()
            append(journal, arrays)

        monkeypatch.setattr(Journal, "append", filling)
        run = client.oxygen(**SHORT).wait(60)
        assert ("The disk is full" in run.info["reason"], gas.oxygen_flows) == (True, False)


def test_a_first_start_on_a_full_disk_serves_and_says_why_it_cannot_calibrate(disk):
    disk.fill()
    with serving(disk.path / "new") as (_, client):
        assert "disk is too full" in refused(client, "/calibrations", {})[1]


def test_a_result_that_does_not_fit_leaves_the_old_one(disk):
    folder = OutputFolder(disk.path / "out", "result")
    folder.publish({"result.json": b"old", "rank.csv": b"old"})
    before = {path: path.read_bytes() for path in folder.path.iterdir()}
    disk.fill(leaving=20_000)
    with pytest.raises(StoreError, match="The disk is full") as refusal:
        folder.publish({"result.json": b"new", "rank.csv": bytes(100_000)})
    assert refusal.value.__cause__.errno == errno.ENOSPC
    assert {path: path.read_bytes() for path in folder.path.iterdir()} == before
