"""A simulated board behind the protocol of NI's gRPC Device Server, on loopback."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2
from numpy.typing import NDArray

from simulators.board import Board
from simulators.device import VOLTS_FROM_CODE, BoardError, Device, Task
from simulators.electrode_board import coerced_hz

_SERVICE = nidaqmx_pb2.DESCRIPTOR.services_by_name["NiDAQmx"]
_DRIVER_VERSION = {0x1272: 24, 0x1923: 0, 0x2F22: 0}
_TASK_NAME, _COUNT_EDGES_TERMINAL, _PULSE_TERMINAL, _ARM_TRIGGER_SOURCE = 0x1276, 0x18C7, 0x18E1, 0x1417
_LOW, _RESET_TIMER = 10214, 0
_NOT_YET_AVAILABLE = -200284

# Takes the request; returns the fields of the response, if it has any.
_Call = Callable[[Any], dict[str, Any] | None]


class BoardServer:
    def __init__(self, board: Device) -> None:
        self._board = board
        self._closing = threading.Event()
        self._threads = ThreadPoolExecutor(4, thread_name_prefix="simulated-board")
        self._server = grpc.server(self._threads)
        calls = _input_calls(board) | (_spectrometer_calls(board) if isinstance(board, Board) else {})
        handlers = {name: self._handler(name, call) for name, call in calls.items()}
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(_SERVICE.full_name, handlers)]
        )
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def close(self) -> None:
        self._closing.set()
        self._server.stop(grace=None).wait()
        self._threads.shutdown(wait=False)

    def _handler(self, name: str, call: _Call) -> Any:
        request_type, response_type = (getattr(nidaqmx_pb2, name + end) for end in ("Request", "Response"))

        def answer(request: Any, context: grpc.ServicerContext) -> Any:
            while self._board.fault == "frozen":
                if self._closing.wait(0.02) or not context.is_active():
                    return response_type()
            try:
                if self._board.fault == "unplugged":
                    # With no power its tasks are gone, and the pull-down holds its outputs low.
                    self._board.reset()
                    raise BoardError(-88709, "The device has been removed.")
                return response_type(**(call(request) or {}))
            except BoardError as error:
                context.set_trailing_metadata((("ni-error", str(error.code)),))
                context.abort(grpc.StatusCode.UNKNOWN, str(error))

        return grpc.unary_unary_rpc_method_handler(
            answer, request_type.FromString, response_type.SerializeToString
        )


def _created(task: Task) -> dict[str, Any]:
    return {"task": {"name": task.name}, "new_session_initialized": True}


def _require_device(board: Device, request: Any) -> None:
    if request.device_name != board.name:
        raise BoardError(-200220, f"No such device: {request.device_name}")


def _samples(request: Any, values: NDArray[np.int64], channels: int = 1) -> dict[str, Any]:
    # A time-out is not an RPC error: it comes back as a status, with the samples so far.
    count = len(values) // channels
    status = _NOT_YET_AVAILABLE if count < request.num_samps_per_chan else 0
    return {"status": status, "read_array": values.tolist(), "samps_per_chan_read": count}


def _input_calls(board: Device) -> dict[str, _Call]:
    """Tasks and analog input, which every board has."""

    def task(request: Any) -> Task:
        return board.task(request.task.name)

    def reset(request: Any) -> None:
        _require_device(board, request)
        board.reset()

    def set_timing(request: Any) -> None:
        timed = task(request)
        timed.clock, timed.rate_hz, timed.buffer_size = request.source, request.rate, request.samps_per_chan

    def read(request: Any) -> dict[str, Any]:
        codes = board.read_codes(task(request), request.num_samps_per_chan, request.timeout)
        return _samples(request, codes, len(task(request).channels))

    return {
        "GetSystemInfoAttributeUInt32": lambda r: {"value": _DRIVER_VERSION.get(r.attribute_raw, 0)},
        "ResetDevice": reset,
        "CreateTask": lambda r: _created(board.create(r.session_name)),
        "GetTaskAttributeString": lambda r: {
            "value": task(r).name if r.attribute_raw == _TASK_NAME else task(r).channel
        },
        "StartTask": lambda r: board.start(task(r)),
        "StopTask": lambda r: board.stop(task(r)),
        "ClearTask": lambda r: board.clear(task(r)),
        "CreateAIVoltageChan": lambda r: board.add_channel(task(r), r.physical_channel),
        "CfgSampClkTiming": set_timing,
        "GetTimingAttributeDouble": lambda r: {"value": coerced_hz(task(r).rate_hz)},
        "GetChanAttributeDoubleArray": lambda r: {"value": VOLTS_FROM_CODE},
        "ReadBinaryI16": read,
    }


def _spectrometer_calls(board: Board) -> dict[str, _Call]:
    """Counters, the digital output and the watchdog."""

    def task(request: Any) -> Task:
        return board.task(request.task.name)

    def create_watchdog(request: Any) -> dict[str, Any]:
        _require_device(board, request)
        return _created(board.create(request.session_name, request.timeout))

    def create_pulse(request: Any) -> None:
        board.add_channel(task(request), request.counter)
        task(request).pulse_s = request.high_time

    def set_terminal(request: Any) -> None:
        if request.attribute_raw == _COUNT_EDGES_TERMINAL:
            task(request).counts = request.value
        elif request.attribute_raw == _PULSE_TERMINAL:
            task(request).pulse_terminal = request.value

    def set_arm_trigger(request: Any) -> None:
        if request.attribute_raw == _ARM_TRIGGER_SOURCE:
            task(request).arm_trigger = request.value

    def set_start_trigger(request: Any) -> None:
        task(request).start_trigger = request.trigger_source

    def guard(request: Any) -> None:
        if list(request.expir_state_array) == [_LOW]:
            task(request).guarded_line = request.channel_names

    def write(request: Any) -> dict[str, Any]:
        board.write_line(task(request), any(request.write_array))
        return {"samps_per_chan_written": 1}

    return {
        "CreateCICountEdgesChan": lambda r: board.add_channel(task(r), r.counter),
        "CreateCOPulseChanTime": create_pulse,
        "CreateDOChan": lambda r: board.add_channel(task(r), r.lines),
        "CfgImplicitTiming": lambda r: None,
        "CfgDigEdgeStartTrig": set_start_trigger,
        "SetChanAttributeString": set_terminal,
        "SetTrigAttributeInt32": lambda r: None,
        "SetTrigAttributeString": set_arm_trigger,
        "GetReadAttributeUInt32": lambda r: {"value": len(task(r).unread)},
        "ReadCounterU32Ex": lambda r: _samples(r, board.read_counts(task(r), r.num_samps_per_chan)),
        "WriteDigitalLines": write,
        "CreateWatchdogTimerTaskEx": create_watchdog,
        "CfgWatchdogDOExpirStates": guard,
        "ControlWatchdogTask": lambda r: (
            board.feed_watchdog() if r.action_raw == _RESET_TIMER else board.clear_expiration()
        ),
    }
