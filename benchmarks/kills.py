"""Kill the service at random moments, and check after each restart that nothing was lost.

python -m benchmarks.kills [COUNT]
"""

import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import stopflow
from benchmarks.served import served
from runstore.runfile import read_run

SPEED = 4


@dataclass
class Witness:
    """What a user saw before the kill, all of which must still be there after it."""

    accepted: set[str] = field(default_factory=set)
    finished: set[str] = field(default_factory=set)
    shown_s: dict[str, float] = field(default_factory=dict)

    def fire(self, url: str) -> None:
        with suppress(stopflow.ServiceError), stopflow.Client(url) as client:
            while True:
                run = client.shot(duration_s=2)
                self.accepted.add(run.id)
                while run.state == "acquiring":
                    time.sleep(0.02)
                self.finished.add(run.id)

    def watch(self, url: str) -> None:
        with suppress(stopflow.ServiceError), stopflow.Client(url) as client:
            for kind, data in client.events():
                if kind == "spectrum":
                    self.shown_s[data["run"]] = data["time_s"]

    def check(self, url: str) -> Counter[str]:
        states = Counter[str]()
        with stopflow.Client(url) as client:
            assert client.instrument()["state"] == "idle"
            for run in (client.run(run_id).wait(120) for run_id in self.accepted):
                assert run.state == "done" or (run.id not in self.finished and run.state == "interrupted"), (
                    run
                )
                if run.id in self.shown_s:
                    data = run.data()
                    assert data["time"][-1] + data["window"][-1] >= self.shown_s[run.id] - 1e-6, run
                if run.state == "done":
                    assert abs(run.result()["fit"]["parameters"]["k1"]["value"] - 12) < 0.36, run
                states[run.state] += 1
        return states


def kill_repeatedly(folder: Path, count: int, seed: int = 0) -> Counter[str]:
    chance, witness, states = random.Random(seed), Witness(), Counter[str]()
    for number in range(count + 1):
        with served(folder, "--speed", str(SPEED), "--seed", str(number)) as (process, url):
            states += witness.check(url)
            if number == count:
                break
            witness = Witness()
            threads = [threading.Thread(target=work, args=(url,)) for work in (witness.watch, witness.fire)]
            for thread in threads:
                thread.start()
            time.sleep(chance.uniform(0.05, 2.0))
            process.kill()
            for thread in threads:
                thread.join()
    for path in (folder / "runs").glob("*.nc"):
        read_run(path, path.name)
    for path in (folder / "results").iterdir():
        json.loads(path.read_text(encoding="utf-8"))
    left = {path.name: path.stat().st_size for path in (folder / "journal").iterdir()}
    assert not left, (left, folder.with_name(f"{folder.name}.stderr").read_text())
    return states


if __name__ == "__main__":
    kills = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with tempfile.TemporaryDirectory() as scratch:
        found = kill_repeatedly(Path(scratch) / "data", kills)
    print(
        f"{kills} kills: no finished run or shown spectrum lost, and every file readable. Runs: {dict(found)}"
    )
