"""The instrument's state. It runs one procedure at a time, on a thread of its own."""

import logging
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from daq.bench import Bench
from daq.operator import AbortedError, PromptedOperator
from daq.rigfile import Rig
from daq.session import RigError, Session
from drivers.fw102c import Fw102c
from drivers.ni_board import NiBoard
from drivers.ni_connection import Connection
from drivers.ni_push import NiPush
from drivers.roles import DeviceError, Operator
from runstore.journal import Journal
from runstore.raw import Segment

log = logging.getLogger(__name__)

State = Literal["idle", "busy", "fault"]
Outcome = dict[str, Any]


class Instrument:
    """idle -> busy -> idle or fault; fault -> idle by `reset`. Callers of `start` take turns themselves."""

    def __init__(self, rig: Rig, on_change: Callable[[], None], operator: Operator | None = None) -> None:
        self.rig = rig
        self.run_id: str | None = None
        self.fault: str | None = None
        self.activity: tuple[str, float] | None = None
        self._on_change = on_change
        self._aborting = threading.Event()
        self._abort_reason = ""
        self._thread: threading.Thread | None = None
        self.prompts = PromptedOperator(self._aborting, on_change)
        connection = Connection(rig.board.device, rig.board.server)
        self.bench = Bench(
            rig,
            NiBoard(rig.board, connection),
            NiPush(rig.board, connection),
            Fw102c(rig.wheel) if rig.wheel else None,
            operator or self.prompts,
        )

    @property
    def state(self) -> State:
        return "busy" if self.run_id else "fault" if self.fault else "idle"

    def start(
        self,
        run_id: str,
        journal: Journal,
        procedure: Callable[[Session], None],
        show: Callable[[Segment, dict[str, Any]], None],
        finish: Callable[[Outcome, Callable[[], None]], None],
    ) -> None:
        """`finish` gets the outcome once the journal is closed, and a function that frees the instrument."""
        self._aborting.clear()
        self.run_id = run_id
        session = Session(self.bench, journal, self._aborting, self._progress, show)
        self._thread = threading.Thread(target=self._run, args=(session, procedure, finish), name="sequencer")
        self._thread.start()

    def abort(self, reason: str, wait_s: float) -> None:
        """Switch the push off at once, then wait for the run in progress to be put away."""
        self._abort_reason = reason
        self._aborting.set()
        thread = self._thread
        try:
            self.bench.push.release()
        except DeviceError as error:
            self.fault = str(error)
        if thread is not None:
            thread.join(wait_s)

    def reset(self) -> None:
        """Bring the devices to a known, safe state. The fault stays if they do not answer."""
        try:
            self.bench.board.reset()
            self.bench.push.arm()
            self.bench.push.release()
            if self.bench.wheel is not None:
                self.bench.wheel.identify()
        except DeviceError as error:
            self.fault = str(error)
        else:
            self.fault = None
        self.bench.forget_knobs()
        self._on_change()

    def close(self) -> None:
        self.abort("The service was shut down.", wait_s=30)
        self.bench.close()

    def _progress(self, text: str, share: float) -> None:
        before, self.activity = self.activity, (text, min(max(share, 0.0), 1.0))
        if before is None or before[0] != text:
            self._on_change()

    def _run(
        self,
        session: Session,
        procedure: Callable[[Session], None],
        finish: Callable[[Outcome, Callable[[], None]], None],
    ) -> None:
        outcome: Outcome = {"state": "complete"}
        try:
            procedure(session)
        except Exception as error:
            # An abort takes the push output away, which the procedure may notice first.
            if isinstance(error, AbortedError) or self._aborting.is_set():
                outcome = {"state": "aborted", "reason": self._abort_reason}
            else:
                self.fault = _cause(error)
                outcome = {"state": "failed", "reason": self.fault}
        session.journal.close(outcome)
        finish(outcome, partial(self._free, self.run_id))

    def _free(self, run_id: str | None) -> None:
        # It may be called twice, and by the second time the next run may have begun.
        if self.run_id == run_id:
            self.activity = self.run_id = None


def _cause(error: Exception) -> str:
    if isinstance(error, DeviceError | RigError):
        log.error("%s", error)
        return str(error)
    log.error("The run failed", exc_info=error)
    if isinstance(error, OSError):
        return f"The run could not be written to disk: {error.strerror}"
    return f"An error in Stopflow itself ended the run: {error!r}"
