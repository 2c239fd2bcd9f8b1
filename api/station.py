"""The live side of the service. Here the instrument, the store and the worker meet."""

import json
import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from analysis.calibration.record import Calibration
from analysis.errors import InputError
from analysis.worker import Worker
from api.archive import Archive
from api.errors import ConflictError
from api.hub import Hub
from api.live import publish_scans
from api.schemas import Activity, InstrumentStatus, Prompt
from daq.instrument import Instrument, Outcome
from daq.rigfile import Rig
from daq.session import Session
from daq.timebase import add_timing
from drivers.roles import Operator
from runstore.jobs import Job
from runstore.raw import Segment
from runstore.store import Store

log = logging.getLogger(__name__)

Procedure = Callable[[Session], None]
ABORT_WAIT_S = 10.0
_VERSION = version("stopflow")


class Station:
    """`operator` turns the knobs of a simulated rig. A real rig has none, and prompts a person."""

    def __init__(
        self, rig: Rig, folder: Path, operator: Operator | None = None, cluster: str | None = None
    ) -> None:
        self.rig, self.simulated = rig, operator is not None
        self.hub = Hub()
        self._starting = threading.Lock()
        self._closing = False
        self._calibration: Calibration | None = None
        self._ready = threading.Event()
        with ExitStack() as opened:
            self.store = Store(folder, add_timing)
            opened.callback(self.store.close)
            worker = Worker(self.store, self._job_changed, cluster)
            opened.callback(worker.close)
            opened.callback(self._ready.set)
            self.archive = Archive(self.store, worker)
            self.instrument = Instrument(rig, self.announce, operator)
            opened.callback(self.instrument.close)
            self._ready.set()
            self.instrument.reset()
            self._opened = opened.pop_all()

    def make_safe(self) -> None:
        """The first step of shutting down: outputs off, streams ended, and nothing new started."""
        self._closing = True
        with self._starting:
            self.instrument.abort("The service was shut down.", wait_s=0)
        self.hub.close()

    def close(self) -> None:
        self.make_safe()
        self._opened.close()

    @property
    def calibration(self) -> Calibration | None:
        """The latest that was made on this very rig."""
        entry = self.store.runs.latest("calibration", "done", self.rig.fingerprint)
        if entry is not None and (self._calibration is None or self._calibration.run != entry.id):
            result = self.archive.result_path(entry.id).read_text(encoding="utf-8")
            self._calibration = Calibration.model_validate(json.loads(result)["calibration"])
        return self._calibration

    def calibrated(self) -> Calibration:
        if (calibration := self.calibration) is None:
            raise ConflictError(
                "The rig is not calibrated. Run `stopflow calibrate rig`, or POST /calibrations."
            )
        return calibration

    def status(self) -> InstrumentStatus:
        instrument = self.instrument
        run, activity, prompt = instrument.run_id, instrument.activity, instrument.prompts.prompt
        # Until a new calibration is worked out, a shot would be stored with the old one.
        if run is None and (
            fitting := self.store.runs.latest("calibration", "analyzing", self.rig.fingerprint)
        ):
            run, activity = fitting.id, ("Working out the calibration", 1.0)
        calibration = self.calibration
        return InstrumentStatus(
            state="busy" if run else instrument.state,
            name=self.rig.name,
            simulated=self.simulated,
            run=run,
            fault=instrument.fault,
            activity=activity and Activity(text=activity[0], share=activity[1]),
            prompt=prompt and Prompt(**asdict(prompt)),
            push_on=instrument.bench.push.is_on,
            devices={
                "board": self.rig.board.device,
                "wheel": self.rig.wheel.port if self.rig.wheel else None,
            },
            gains=list(self.rig.amplifier.gains),
            gain=self.rig.amplifier.gain,
            calibration=calibration and calibration.summary(),
        )

    def state_event(self, run_id: str | None = None) -> dict[str, Any]:
        """`state` is the run's, or the instrument's when no run is concerned."""
        status = self.status()
        entry = self.store.runs.get(run_id or status.run or "")
        state = entry.state if entry else status.state
        return {"run": entry and entry.id, "state": state, "instrument": status.model_dump()}

    def announce(self, run_id: str | None = None) -> None:
        try:
            self.hub.publish("state", self.state_event(run_id))
        except Exception:
            # This runs on the sequencer's thread too, where nothing may end a recording.
            log.exception("The state could not be announced")

    def start(self, kind: str, request: dict[str, Any], procedure: Procedure, key: str | None) -> str:
        """Begin a run and return its id; or that of the earlier run, if the idempotency key was seen."""
        with self._starting:
            if key is not None and (earlier := self.store.runs.with_key(key)) is not None:
                if (earlier.kind, earlier.request) != (kind, json.loads(json.dumps(request))):
                    raise InputError(
                        f"this Idempotency-Key was used for a different request, run {earlier.id}"
                    )
                return earlier.id
            self._require_idle()
            calibration = None if kind == "calibration" else self.calibrated()
            run_id, journal = self.store.begin(
                {
                    "kind": kind,
                    "name": request["name"],
                    "request": request,
                    "idempotency_key": key,
                    "rig": self.rig.model_dump(mode="json"),
                    "rig_fingerprint": self.rig.fingerprint,
                    "simulated": self.simulated,
                    "calibration": calibration and calibration.model_dump(mode="json"),
                    "stopflow": _VERSION,
                }
            )
            log.info("Run %s (%s) begins", run_id, kind)
            show = partial(self._show, run_id, calibration)
            self.instrument.start(run_id, journal, procedure, show, partial(self._finish, run_id))
        return run_id

    def abort(self) -> None:
        with self._starting:
            self.instrument.abort("It was aborted.", ABORT_WAIT_S)
        self.announce()

    def reset(self) -> None:
        with self._starting:
            if self.instrument.state == "busy":
                raise ConflictError(f"The rig is busy with run {self.instrument.run_id}. Abort that first.")
            self.store.seal_journals()
            self.instrument.reset()
        self.archive.worker.wake()

    def _require_idle(self) -> None:
        status = self.status()
        if self._closing:
            raise ConflictError("The service is shutting down.")
        if status.state == "busy":
            raise ConflictError(f"The rig is busy with run {status.run}.")
        if status.state == "fault":
            raise ConflictError(f"The rig has a fault, and needs a reset once it is mended. {status.fault}")

    def _show(
        self, run_id: str, calibration: Calibration | None, scans: Segment, timing: dict[str, Any]
    ) -> None:
        try:
            if calibration is not None:
                publish_scans(self.hub, run_id, calibration, scans, timing)
        except Exception:
            log.exception("Scans of run %s could not be shown; the recording goes on", run_id)

    def _finish(self, run_id: str, outcome: Outcome, free: Callable[[], None]) -> None:
        log.info("Run %s ends: %s", run_id, outcome.get("reason", "complete"))
        try:
            # On shutdown the journal is enough. Sealing a long run takes seconds, and the next start does it.
            if not self._closing:
                run = self.store.seal(run_id, outcome)
                # One step, so that whoever sees the run's state change also finds the rig free.
                self.store.hand_over(run, free)
        except Exception as error:
            log.exception("Run %s could not be sealed", run_id)
            reason = (
                f"The run could not be sealed ({getattr(error, 'strerror', None) or error}). Its journal is "
                "kept, and is sealed at the next reset or start."
            )
            self.instrument.fault = reason
            self.store.mark_failed(run_id, reason)
        finally:
            free()
        self.announce(run_id)
        self.archive.worker.wake()

    def _job_changed(self, job: Job) -> None:
        self._ready.wait()
        now = self.store.jobs.get(job.id) or job
        self.hub.publish("analysis", {"run": job.runs[0], "analysis": job.id, "state": now.state})
        if now.state == "done":
            result = json.loads(self.store.result_path(job.id).read_text(encoding="utf-8"))
            rank = {key: result["rank"][key] for key in ("m", "s", "detected")} if "rank" in result else None
            fit = result.get("fit") and {key: result["fit"][key] for key in ("model", "parameters")}
            summary = {"rank": rank, "fit": fit, "warnings": result.get("warnings", [])}
            self.hub.publish("result", {"run": job.runs[0], "runs": job.runs, "analysis": job.id, **summary})
        if now.state not in ("queued", "running"):
            self.announce(job.runs[0])
