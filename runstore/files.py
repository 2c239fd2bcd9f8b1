"""Writing a file so that it is either whole or absent, whenever the power goes and whoever looks at it."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

_T = TypeVar("_T")

PARTIAL = ".partial"
# On Windows, a virus scanner, an indexer or a backup opens each new file, and it cannot be moved meanwhile.
PATIENCE_S = 5.0
_RETRY_S = 0.05


def patiently(action: Callable[[], _T]) -> _T:
    """Try again for as long as another program may reasonably hold a file."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(_RETRY_S)


def move(source: Path, target: Path) -> None:
    patiently(lambda: source.replace(target))


def write_through(path: Path, content: bytes, mode: str = "wb") -> None:
    """Return only once the content is on the disk."""
    with patiently(lambda: path.open(mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_whole(path: Path, content: bytes) -> None:
    """For the data folder. Files among the user's own go through `runstore.outputs`."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        write_through(partial, content)
        move(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    # Windows cannot open a folder, and NTFS journals its names anyway.
    if sys.platform != "win32":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
