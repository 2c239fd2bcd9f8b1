"""The queue of analyses. They are numbered, and none overwrites another."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from runstore.database import Database, now

JobState = Literal["queued", "running", "done", "failed", "cancelled"]


@dataclass(frozen=True)
class Job:
    id: int
    runs: list[str]
    recipe: dict[str, Any]
    created: str
    state: JobState
    reason: str | None
    attempts: int


class JobQueue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, runs: Sequence[str], recipe: Mapping[str, Any], job_id: int | None = None) -> Job:
        with self._database.transaction():
            (row,) = self._database.rows(
                "INSERT INTO analyses (id, recipe, created, state) VALUES (?, ?, ?, 'queued') RETURNING *",
                job_id,
                json.dumps(recipe),
                now(),
            )
            for position, run in enumerate(runs):
                self._database.rows("INSERT INTO analysed_runs VALUES (?, ?, ?)", row["id"], position, run)
            return self._job(row)

    def number_after(self, taken: int) -> None:
        """Give new jobs numbers above this one."""
        with self._database.transaction():
            if not self._database.rows("SELECT 1 FROM sqlite_sequence WHERE name = 'analyses'"):
                self._database.rows("INSERT INTO sqlite_sequence VALUES ('analyses', 0)")
            self._database.rows(
                "UPDATE sqlite_sequence SET seq = ? WHERE name = 'analyses' AND seq < ?", taken, taken
            )

    def take(self, *, fresh_runs: bool) -> Job | None:
        """Mark the oldest job of one kind as running: the first analysis of a run from the rig, or any other."""
        rows = self._database.rows(
            "UPDATE analyses SET state = 'running', attempts = attempts + 1 WHERE id = ("
            "  SELECT a.id FROM analyses a"
            "  JOIN analysed_runs l ON l.analysis = a.id AND l.position = 0 JOIN runs r ON r.id = l.run"
            "  WHERE a.state = 'queued' AND ? = (r.kind != 'import'"
            "    AND NOT EXISTS (SELECT 1 FROM analysed_runs WHERE run = r.id AND analysis < a.id))"
            "  ORDER BY a.id LIMIT 1"
            ") RETURNING *",
            fresh_runs,
        )
        return self._job(rows[0]) if rows else None

    def set_state(self, job_id: int, state: JobState, reason: str | None = None) -> None:
        self._database.rows("UPDATE analyses SET state = ?, reason = ? WHERE id = ?", state, reason, job_id)

    def put_back(self, job_id: int) -> None:
        """Queue a job again that was stopped through no fault of its own."""
        self._database.rows(
            "UPDATE analyses SET state = 'queued', attempts = attempts - 1 WHERE id = ?", job_id
        )

    def requeue_running(self) -> None:
        self._database.rows("UPDATE analyses SET state = 'queued' WHERE state = 'running'")

    def requeue_failed(self, reason: str) -> list[Job]:
        """Queue again those that failed for this reason, and return them."""
        rows = self._database.rows(
            "UPDATE analyses SET state = 'queued', reason = NULL, attempts = 0 "
            "WHERE state = 'failed' AND reason = ? RETURNING *",
            reason,
        )
        return [self._job(row) for row in rows]

    def get(self, job_id: int) -> Job | None:
        rows = self._database.rows("SELECT * FROM analyses WHERE id = ?", job_id)
        return self._job(rows[0]) if rows else None

    def of_run(self, run_id: str) -> list[Job]:
        """Oldest first."""
        rows = self._database.rows(
            "SELECT * FROM analyses WHERE id IN (SELECT analysis FROM analysed_runs WHERE run = ?) ORDER BY id",
            run_id,
        )
        return [self._job(row) for row in rows]

    def _job(self, row: sqlite3.Row) -> Job:
        runs = self._database.rows(
            "SELECT run FROM analysed_runs WHERE analysis = ? ORDER BY position", row["id"]
        )
        plain = {key: row[key] for key in ("id", "created", "state", "reason", "attempts")}
        return Job(runs=[run["run"] for run in runs], recipe=json.loads(row["recipe"]), **plain)
