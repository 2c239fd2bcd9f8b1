"""The data folder: journals, sealed runs and results, with the catalogue and queue that index them."""

import json
import logging
import secrets
import sqlite3
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import filelock

from runstore.catalogue import Catalogue, RunState
from runstore.database import Database, now
from runstore.files import PARTIAL, replacing
from runstore.jobs import Job, JobQueue, JobState
from runstore.journal import Journal, is_stillborn, read_journal
from runstore.raw import RawRun, StoreError
from runstore.runfile import read_run, write_run

log = logging.getLogger(__name__)

COMPLETE = {"state": "complete"}
INTERRUPTED = {"state": "interrupted", "reason": "The service stopped during the run."}


class Store:
    """`add_timing` fills in a run's time base. It is the instrument's knowledge, so it is handed in."""

    def __init__(self, folder: Path, add_timing: Callable[[RawRun], None]) -> None:
        self.folder = folder
        self._add_timing = add_timing
        self._unsealed: list[str] = []
        # Windows cannot delete a journal while it is being read.
        self._journal_lock = threading.Lock()
        with ExitStack() as opened:
            try:
                for part in ("journal", "runs", "results"):
                    (folder / part).mkdir(parents=True, exist_ok=True)
                opened.enter_context(filelock.FileLock(folder / "lock", timeout=0, thread_local=False))
            except filelock.Timeout:
                raise StoreError(f"Another Stopflow service is using the data folder {folder}") from None
            except OSError as error:
                raise StoreError(f"The data folder {folder} cannot be used: {error.strerror}") from error
            self._database = Database(folder / "catalogue.sqlite")
            opened.callback(self._database.close)
            self.runs = Catalogue(self._database)
            self.jobs = JobQueue(self._database)
            self._recover()
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def run_path(self, run_id: str) -> Path:
        return self.folder / "runs" / f"{run_id}.nc"

    def begin(self, header: Mapping[str, Any]) -> tuple[str, Journal]:
        """Open a new run. The header needs `kind`, `name` and `request`."""
        run_id = f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
        header = {"id": run_id, "created": now(), **header}
        journal = Journal(self._journal_path(run_id), header)
        try:
            self.runs.add(header)
        except Exception:
            journal.close({})
            journal.path.unlink()
            raise
        return run_id, journal

    def seal(self, run_id: str, outcome: Mapping[str, Any] = INTERRUPTED) -> RawRun:
        """Turn a closed journal into a run file. `outcome` stands in if it has no closing record."""
        run, unread_bytes = read_journal(self._journal_path(run_id))
        run.outcome = run.outcome or dict(outcome)
        self._add_timing(run)
        write_run(self.run_path(run_id), run)
        if unread_bytes:
            # Usually half a record, but damage further up would leave good data behind it.
            with replacing(self.folder / "runs" / f"{run_id}.unread") as partial:
                partial.write_bytes(self._journal_path(run_id).read_bytes()[-unread_bytes:])
        return run

    def hand_over(self, run: RawRun, meanwhile: Callable[[], None] = lambda: None) -> None:
        """List a sealed run as ended, queue its analysis, and only then let its journal go.

        `meanwhile` is called before anyone else can see the change.
        """
        run_id, complete = run.header["id"], run.outcome["state"] == "complete"
        with self._database.transaction():
            self.runs.add(run.header)
            if not self.jobs.of_run(run_id):
                self._list_as_ended(run)
                if complete or (run.header["kind"] != "calibration" and run.timing.get("scans")):
                    self.jobs.add([run_id], run.header["request"].get("recipe") or {})
            meanwhile()
        with self._journal_lock:
            self._journal_path(run_id).unlink(missing_ok=True)

    def mark_failed(self, run_id: str, reason: str) -> None:
        """For a run that could not be sealed. The disk may be too full even for this."""
        self._unsealed.append(run_id)
        with suppress(sqlite3.Error):
            self.runs.set_state(run_id, "failed", reason)

    def seal_journals(self) -> None:
        """Try again with the runs that could not be sealed."""
        waiting, self._unsealed = self._unsealed, []
        self._seal(waiting)

    def _seal(self, run_ids: list[str]) -> None:
        for run_id in run_ids:
            try:
                self.hand_over(self.load(run_id) if self.run_path(run_id).exists() else self.seal(run_id))
            except (StoreError, OSError, sqlite3.Error) as error:
                log.warning("The journal of run %s stays as it is: %s", run_id, error)
                self._unsealed.append(run_id)

    def load(self, run_id: str) -> RawRun:
        """A run as far as it has got."""
        with self._journal_lock:
            if not self.run_path(run_id).exists() and self._journal_path(run_id).exists():
                run, _ = read_journal(self._journal_path(run_id))
                self._add_timing(run)
                return run
        return read_run(self.run_path(run_id), f"Run {run_id}")

    def relabel(self, run_id: str, name: str, notes: str) -> None:
        """The run file never changes, so a new name or note goes in a small file beside it."""
        with replacing(self.run_path(run_id).with_suffix(".json")) as partial:
            partial.write_text(json.dumps({"name": name, "notes": notes}), encoding="utf-8")
        self.runs.set_label(run_id, name, notes)

    def finish_job(self, job: Job, result: Mapping[str, Any]) -> None:
        about = {"id": job.id, "runs": job.runs, "recipe": job.recipe}
        with replacing(self.result_path(job.id)) as partial:
            partial.write_text(json.dumps({**result, "analysis": about}, allow_nan=False), encoding="utf-8")
        self.end_job(job, "done")

    def end_job(self, job: Job, state: JobState, reason: str | None = None) -> None:
        with self._database.transaction():
            self.jobs.set_state(job.id, state, reason)
            run = self.runs.get(job.runs[0])
            if run is not None and run.state == "analyzing" and self.jobs.of_run(run.id)[0].id == job.id:
                self.runs.set_state(run.id, "failed" if state == "failed" else "done", reason)

    def result_path(self, job_id: int) -> Path:
        return self.folder / "results" / f"{job_id:06d}.json"

    def latest_result(self, run_id: str) -> Path | None:
        done = [job for job in self.jobs.of_run(run_id) if job.state == "done"]
        return self.result_path(done[-1].id) if done else None

    def _list_as_ended(self, run: RawRun) -> None:
        state: RunState = "analyzing" if run.outcome["state"] == "complete" else run.outcome["state"]
        self.runs.set_state(run.header["id"], state, run.outcome.get("reason"))

    def _journal_path(self, run_id: str) -> Path:
        return self.folder / "journal" / f"{run_id}.journal"

    def _recover(self) -> None:
        """Bring the index up to date with the files, whenever the last process ended."""
        for partial in self.folder.glob(f"*/*{PARTIAL}"):
            partial.unlink()
        with self._database.transaction():
            self._adopt_files()
        for journal in filter(is_stillborn, list((self.folder / "journal").glob("*.journal"))):
            journal.unlink()
        self._seal([path.stem for path in sorted((self.folder / "journal").glob("*.journal"))])
        for run in self.runs.in_state("acquiring"):
            self.runs.set_state(run.id, "interrupted", INTERRUPTED["reason"])
        self.jobs.requeue_running()

    def _adopt_files(self) -> None:
        """List run files and results that the catalogue lacks: all of them, if it was lost."""
        listed = {row["id"] for row in self._database.rows("SELECT id FROM runs")}
        strangers: list[RawRun] = []
        for path in (self.folder / "runs").glob("*.nc"):
            if path.stem not in listed:
                try:
                    run = read_run(path, path.name, arrays=False)
                except StoreError as error:
                    log.warning("%s", error)
                    continue
                if run.header["id"] == path.stem:
                    strangers.append(run)
        strangers.sort(key=lambda run: str(run.header["created"]))
        for run in strangers:
            self.runs.add(run.header)
            self._list_as_ended(run)
            with suppress(OSError, ValueError, TypeError):
                label = self.run_path(run.header["id"]).with_suffix(".json").read_text(encoding="utf-8")
                self.runs.set_label(run.header["id"], **json.loads(label))
        for path in sorted((self.folder / "results").glob("*.json")) if strangers else ():
            with suppress(OSError, ValueError, KeyError):
                if self.jobs.get(int(path.stem)) is None:
                    about = json.loads(path.read_text(encoding="utf-8"))["analysis"]
                    self.end_job(self.jobs.add(about["runs"], about["recipe"], int(path.stem)), "done")
        for run in strangers:
            self.hand_over(run)
