"""The way to an NI board, through the local NI-DAQmx driver or an NI gRPC Device Server."""

import logging
from collections import namedtuple
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
import nidaqmx
import nidaqmx.system

from drivers.roles import DeviceError

log = logging.getLogger(__name__)

# Longer than any read's own time-out. Without it a frozen server would block a call for ever.
CALL_DEADLINE_S = 5.0
# Once a call has gone unanswered, those that clear up after it must not each wait as long.
LOST_DEADLINE_S = 0.25

NOT_YET_AVAILABLE = -200284
WATCHDOG_EXPIRED = (-200644, -200678, -200681, -200712, -201433, -201434)
_CAUSES = {
    -200279: "the board's buffer overflowed because the computer fell behind",
    -200361: "the board's own memory overflowed",
    -200019: "the sample clock is faster than the converter",
    -201314: "a counter was latched faster than it could be read",
    -50103: "another program or task has reserved the board",
    -200220: "there is no board of that name",
    -200170: "the board has no such channel",
    -89120: "the board has no such terminal",
    -89136: "the board cannot route that signal",
    -89137: "that signal's route is in use",
    -200662: "the board has no watchdog; set watchdog_s = 0 in the rig file to go without",
    **dict.fromkeys(
        WATCHDOG_EXPIRED, "the computer stalled, so the watchdog ran out and switched the push off"
    ),
    **dict.fromkeys((-88705, -88708, -88709, -88710, -200045, -201003, -50405), "the board was disconnected"),
}


class _CallDetails(
    namedtuple("_CallDetails", "method timeout metadata credentials wait_for_ready compression"),
    grpc.ClientCallDetails,
):
    pass


class _Deadline(grpc.UnaryUnaryClientInterceptor):
    lost = False

    def intercept_unary_unary(self, continuation: Callable[..., Any], details: Any, request: Any) -> Any:
        deadline_s = LOST_DEADLINE_S if self.lost else CALL_DEADLINE_S
        limited = _CallDetails(details.method, deadline_s, details.metadata, details.credentials, None, None)
        outcome = continuation(limited, request)
        self.lost = outcome.code() == grpc.StatusCode.DEADLINE_EXCEEDED
        return outcome


class Connection:
    """Makes tasks on one board, and turns the library's errors into a DeviceError with a cause."""

    def __init__(self, device: str, server: str | None) -> None:
        self.device = device
        self._channel: grpc.Channel | None = None
        self._options = None
        self._deadline = _Deadline()
        self._closed = False
        if server is not None:
            self._channel = grpc.insecure_channel(
                server,
                options=[
                    ("grpc.max_receive_message_length", 64 << 20),
                    ("grpc.enable_http_proxy", 0),
                    # By default the wait grows to two minutes, and a reset would fail with the server back.
                    ("grpc.max_reconnect_backoff_ms", 1000),
                ],
            )
            # With a new, unnamed session for each task, none can attach to an old one by accident.
            self._options = nidaqmx.GrpcSessionOptions(
                grpc.intercept_channel(self._channel, self._deadline),
                "",
                initialization_behavior=nidaqmx.SessionInitializationBehavior.INITIALIZE_SERVER_SESSION,
            )

    def task(self) -> Any:
        return nidaqmx.Task(grpc_options=self._options)

    def watchdog(self, timeout_s: float) -> Any:
        return nidaqmx.system.WatchdogTask(self.device, timeout=timeout_s, grpc_options=self._options)

    def system_device(self) -> Any:
        return nidaqmx.system.Device(self.device, grpc_options=self._options)

    def reset(self) -> None:
        self._deadline.lost = False
        with self.doing("resetting"):
            self.system_device().reset_device()

    def channel(self, name: str) -> str:
        return f"{self.device}/{name}"

    def terminal(self, name: str) -> str:
        return f"/{self.device}/{name}"

    @contextmanager
    def doing(self, what: str, if_starved: str = "its samples did not come in time") -> Iterator[None]:
        """`if_starved` is the cause to give for a read that times out, which only the caller can know."""
        try:
            yield
        except nidaqmx.errors.Error as error:
            cause = _cause(error, if_starved)
            raise DeviceError(f"Board {self.device} failed while {what}: {cause}") from error
        except ValueError as error:
            if not self._closed:
                raise
            raise DeviceError(f"Board {self.device} was given up while {what}") from error

    def discard(self, task: Any) -> None:
        """Close a task. A failure is only logged, so that the other tasks get their turn."""
        try:
            with self.doing("closing a task"):
                task.close()
        except DeviceError as error:
            log.warning("%s", error)
            self.abandon(task)

    def abandon(self, task: Any) -> None:
        """Leave a task on the board for a reset to free. The library would warn of it as a leak."""
        task._handle = None

    def close(self) -> None:
        """This also ends any call that still waits for a server."""
        self._closed = True
        if self._channel is not None:
            self._channel.close()


def _cause(error: Exception, if_starved: str) -> str:
    if isinstance(error, nidaqmx.errors.RpcError):
        return f"its gRPC server does not answer ({error.description})"
    code = getattr(error, "error_code", None)
    # NI names the property, the channel and the values that it allows on the later lines.
    lines = [line.strip() for line in str(error).splitlines()]
    text = "; ".join(line.rstrip(".") for line in lines if line and not line.startswith("Status Code")) + "."
    if code is None:
        return text
    cause = if_starved if code == NOT_YET_AVAILABLE else _CAUSES.get(code, "NI-DAQmx refused")
    return f"{cause} (NI-DAQmx error {code}). NI's own words: {text}"
