"""The service's latency, endurance and limits, on the simulated rig.

python -m benchmarks.service [latency] [load] [shots] [listing]
"""

import gc
import math
import os
import socket
import sqlite3
import statistics
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import psutil

import stopflow
from analysis.io.writing import to_bytes
from benchmarks import designs
from benchmarks.served import served
from daq.rigfile import Rig
from simulators import mechanics
from simulators.rig import SimulatedRig
from stopflow._service import Service


def latency(folder: Path) -> None:
    """From a shot's last spectrum on the stream to its result, beside the same analysis in this process."""
    with served(folder) as (_, url), stopflow.Client(url) as client:
        for sample, duration_s in (
            ("two-step", 5),
            ("two-step", 5),
            ("three-step", 5),
            ("alcohol-dehydrogenase", 5),
            ("two-step", 30),
        ):
            client.request("POST", f"/simulator/samples/{sample}/load")
            events = client.events()
            next(events)
            run, last = client.shot(duration_s=duration_s), 0.0
            for kind, _ in events:
                last = time.monotonic() if kind == "spectrum" else last
                if kind == "result":
                    break
            waited, data = time.monotonic() - last, run.data()
            stopflow.analyze(data)
            started = time.monotonic()
            stopflow.analyze(data)
            ratio = waited / (time.monotonic() - started)
            print(
                f"{sample}, {duration_s} s: result {waited:.2f} s after the last scan, {ratio:.1f} times the analysis"
            )


def _view(url: str) -> None:
    address = urlsplit(url)
    with suppress(OSError), socket.create_connection((address.hostname, address.port)) as viewer:
        viewer.sendall(b"GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        while viewer.recv(1 << 16):
            pass


def load(folder: Path, seconds: float = 60.0) -> None:
    """A gear with 49 times the teeth gives 1 MS/s in the same 54 channels."""
    teeth = 49
    mechanics.MIRROR_SPEEDS["fast"] = (37.5, 544 * teeth)
    simulator = SimulatedRig()
    sweep = {"turns_per_s": 37.5, "samples_per_turn": 544 * teeth, "samples_per_point": 5 * teeth}
    described: dict[str, Any] = simulator.rig_file() | {"mirror": {"fast": sweep}}
    described["amplifier"] |= {"measured_gains": []}
    with (
        Service(folder, Rig.model_validate(described), simulator) as service,
        stopflow.Client(service.url) as client,
    ):
        service.calibrate_simulator()
        service.listen()
        (folder / "large.nc").write_bytes(
            to_bytes(designs.random_chain(np.random.default_rng(0), 3, 2000, 256).data, "nc")
        )
        imported = client.import_file(folder / "large.nc").wait()
        for _ in range(19):
            threading.Thread(target=_view, args=(service.url,), daemon=True).start()
        with socket.create_connection(("127.0.0.1", urlsplit(service.url).port)) as stalled:
            stalled.sendall(b"GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
            run, started, memory, analyses = client.shot(duration_s=seconds), time.monotonic(), [], 0
            while time.monotonic() - started < seconds - 2:
                client.analyze([imported])
                analyses += 1
                memory.append(psutil.Process().memory_info().rss / 1e6)
            state = run.wait().state
        recorded = service.station.store.load(run.id)
        steps = np.diff(recorded.segments[0].arrays["sample_ticks"])
        print(
            f"{len(steps) / 1e6:.1f} million samples in {seconds:g} s with 20 viewers and {analyses} analyses: {state}, "
            f"{np.sum(steps > 150)} gaps, {recorded.timing['dropped_scans']} scans dropped; "
            f"memory {memory[1]:.0f} MB early and {memory[-1]:.0f} MB late. {run.info['reason'] or ''}"
        )
    mechanics.MIRROR_SPEEDS["fast"] = (37.5, 544)


def shots(folder: Path, count: int = 500) -> None:
    def held() -> str:
        gc.collect()
        family = [psutil.Process(), *psutil.Process().children()]
        handles = sum(getattr(each, "num_handles" if os.name == "nt" else "num_fds")() for each in family)
        memory = sum(each.memory_info().rss for each in family) / 1e6
        return f"{sum(each.num_threads() for each in family)} threads, {handles} handles, {memory:.0f} MB"

    with (
        Service(folder, simulator=SimulatedRig(speed=math.inf)) as service,
        stopflow.Client(service.url) as client,
    ):
        service.calibrate_simulator()
        service.listen()
        for number in range(1, count + 1):
            assert client.shot(duration_s=0.5, recipe={"effort": "quick"}).wait().state == "done"
            if number in (count // 5, count // 2, count):
                print(f"After {number} shots, service and worker hold {held()}")


def listing(folder: Path, count: int = 100_000) -> None:
    def page_ms(client: stopflow.Client, query: str) -> float:
        times = []
        for _ in range(20):
            started = time.monotonic()
            client.request("GET", f"/runs?{query}")
            times.append(1000 * (time.monotonic() - started))
        return statistics.median(times)

    with served(folder) as (_, url), stopflow.Client(url) as client:
        found = []
        for numbers in (range(100), range(100, count)):
            with closing(sqlite3.connect(folder / "catalogue.sqlite")) as catalogue, catalogue:
                catalogue.executemany(
                    "INSERT INTO runs (id, kind, name, created, state, request) VALUES (?, 'shot', ?, '', 'done', '{}')",
                    [(f"listed-{number}", f"protein batch {number}") for number in numbers],
                )
            found.append([page_ms(client, query) for query in ("", "before=60", "search=absent")])
        for what, few, many in zip(("newest page", "oldest page", "search with no hit"), *found, strict=True):
            print(f"{count} runs, {what}: {many:.0f} ms, {many / few:.1f} times that with 100 runs")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (latency, load, shots, listing)}
    for chosen in sys.argv[1:] or studies:
        with tempfile.TemporaryDirectory() as scratch:
            studies[chosen](Path(scratch) / "data")
