"""`stopflow serve` in a process of its own, on loopback, as the benchmarks and some tests need it."""

import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def served(folder: Path, *flags: str) -> Iterator[tuple["subprocess.Popen[str]", str]]:
    """The process and its address. It is killed at the end if it still runs."""
    command = [sys.executable, "-m", "stopflow", "serve", "--data", str(folder), "--port", "0", *flags]
    # Into a file, because a pipe that nobody reads would fill up and stall the service.
    log = folder.with_name(f"{folder.name}.stderr")
    with log.open("w") as errors, subprocess.Popen(command, stderr=errors, text=True) as process:
        try:
            while not (found := re.search(r" at (http://\S+) ", log.read_text())):
                try:
                    process.wait(0.05)
                except subprocess.TimeoutExpired:
                    continue
                raise RuntimeError(f"The service did not start: {log.read_text()}")
            yield process, found[1]
        finally:
            process.kill()
