"""The list of runs. It is an index: everything in it can be rebuilt from the files."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from runstore.database import Database

RunState = Literal["acquiring", "analyzing", "done", "aborted", "interrupted", "failed"]


@dataclass(frozen=True)
class RunEntry:
    number: int
    id: str
    kind: str
    name: str
    notes: str
    created: str
    state: RunState
    reason: str | None
    request: dict[str, Any]


class Catalogue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, header: Mapping[str, Any]) -> None:
        """List a run as acquiring, unless it is listed already."""
        self._database.rows(
            "INSERT OR IGNORE INTO runs (id, kind, name, created, state, rig, request, idempotency_key) "
            "VALUES (?, ?, ?, ?, 'acquiring', ?, ?, ?)",
            *(header[key] for key in ("id", "kind", "name", "created")),
            header.get("rig_fingerprint"),
            json.dumps(header["request"]),
            header.get("idempotency_key"),
        )

    def set_state(self, run_id: str, state: RunState, reason: str | None = None) -> None:
        self._database.rows("UPDATE runs SET state = ?, reason = ? WHERE id = ?", state, reason, run_id)

    def set_label(self, run_id: str, name: str, notes: str) -> None:
        self._database.rows("UPDATE runs SET name = ?, notes = ? WHERE id = ?", name, notes, run_id)

    def get(self, run_id: str) -> RunEntry | None:
        return self._first("id = ?", run_id)

    def with_key(self, idempotency_key: str) -> RunEntry | None:
        return self._first("idempotency_key = ?", idempotency_key)

    def latest(self, kind: str, state: RunState, rig: str) -> RunEntry | None:
        return self._first("kind = ? AND state = ? AND rig = ?", kind, state, rig)

    def in_state(self, state: RunState) -> list[RunEntry]:
        return self._select("state = ?", [state], -1)

    def page(self, limit: int, before: int | None, kind: str | None, search: str = "") -> list[RunEntry]:
        """Newest first. Calibrations are left out unless they are asked for."""
        condition = "kind = ?" if kind else "kind != ?"
        values: list[object] = [kind or "calibration"]
        if before is not None:
            condition += " AND number < ?"
            values.append(before)
        for word in search.split():
            condition += r" AND (name || ' ' || notes || ' ' || id) LIKE ? ESCAPE '\'"
            values.append("%" + word.replace("\\", r"\\").replace("%", r"\%").replace("_", r"\_") + "%")
        return self._select(condition, values, limit)

    def _first(self, condition: str, *values: object) -> RunEntry | None:
        return next(iter(self._select(condition, list(values), 1)), None)

    def _select(self, condition: str, values: list[object], limit: int) -> list[RunEntry]:
        query = f"SELECT * FROM runs WHERE {condition} ORDER BY number DESC LIMIT ?"
        return [_entry(row) for row in self._database.rows(query, *values, limit)]


def _entry(row: sqlite3.Row) -> RunEntry:
    plain = ("number", "id", "kind", "name", "notes", "created", "state", "reason")
    return RunEntry(**{key: row[key] for key in plain}, request=json.loads(row["request"]))
