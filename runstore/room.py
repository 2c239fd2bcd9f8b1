"""Room on the disk: asking for it beforehand, and saying so when there is none."""

import errno
import os
import shutil
import sqlite3
from pathlib import Path

_MB = 1_000_000
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT}
DISK_FULL = f"The disk is full ({os.strerror(errno.ENOSPC)})"


class DiskFullError(OSError):
    """A refusal for lack of room. Its `strerror` can be shown as it stands."""

    def __init__(self, message: str) -> None:
        super().__init__(errno.ENOSPC, message)


def require_room(folder: Path, needed_bytes: int) -> None:
    free_bytes = shutil.disk_usage(folder).free
    if free_bytes < needed_bytes:
        raise DiskFullError(
            f"The disk is too full: this run needs {needed_bytes / _MB:,.1f} MB of space, and "
            f"{free_bytes / _MB:,.1f} MB is free. It was not started. Make room on the data folder's disk."
        )


def is_disk_full(error: Exception) -> bool:
    if isinstance(error, sqlite3.Error):
        # SQLite has a code of its own for each file that could not grow.
        full = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE, sqlite3.SQLITE_IOERR_WRITE)
        return getattr(error, "sqlite_errorcode", None) in full
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def cause_of(error: Exception) -> str:
    """Why a file could not be read or written, with no full stop."""
    if is_disk_full(error) and not isinstance(error, DiskFullError):
        return DISK_FULL
    return str(getattr(error, "strerror", None) or error).rstrip(".")
