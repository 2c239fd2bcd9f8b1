"""The SQLite file under the catalogue and the job queue, and its numbered migrations."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from runstore.raw import StoreError

# Append only: a file's user_version says how many of these it has had.
MIGRATIONS = (
    """
    CREATE TABLE runs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        kind TEXT NOT NULL,
        name TEXT NOT NULL,
        notes TEXT NOT NULL DEFAULT '',
        created TEXT NOT NULL,
        state TEXT NOT NULL,
        reason TEXT,
        rig TEXT,
        request TEXT NOT NULL,
        idempotency_key TEXT UNIQUE
    );
    CREATE INDEX runs_by_kind ON runs (kind, state, number);
    CREATE INDEX runs_by_state ON runs (state);
    CREATE TABLE analyses (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        recipe TEXT NOT NULL,
        created TEXT NOT NULL,
        state TEXT NOT NULL,
        reason TEXT,
        attempts INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX analyses_by_state ON analyses (state, id);
    CREATE TABLE analysed_runs (
        analysis INTEGER NOT NULL REFERENCES analyses (id),
        position INTEGER NOT NULL,
        run TEXT NOT NULL REFERENCES runs (id),
        PRIMARY KEY (analysis, position)
    );
    CREATE INDEX analyses_by_run ON analysed_runs (run, analysis);
    """,
)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Database:
    """One connection, which threads take in turn."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.RLock()
        self._connection = sqlite3.connect(path, check_same_thread=False, isolation_level=None)
        self._connection.row_factory = sqlite3.Row
        try:
            self._connection.execute("PRAGMA journal_mode = WAL")
            version = self._connection.execute("PRAGMA user_version").fetchone()[0]
            if version > len(MIGRATIONS):
                raise StoreError(f"{path} is from a newer Stopflow; upgrade to open it")
            for number, script in enumerate(MIGRATIONS[version:], version + 1):
                self._connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
        except sqlite3.DatabaseError as error:
            self.close()
            raise StoreError(
                f"{path} cannot be read ({error}). Delete it, and it is rebuilt from the run files."
            ) from error
        except StoreError:
            self.close()
            raise

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing. One that is opened inside another joins it."""
        with self._lock:
            if self._connection.in_transaction:
                yield self._connection
                return
            self._connection.execute("BEGIN")
            with self._connection:
                yield self._connection

    def rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    def close(self) -> None:
        with self._lock:
            self._connection.close()
