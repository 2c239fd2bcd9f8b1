"""The simulated board behind the protocol of NI's gRPC Device Server, on loopback."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2
from numpy.typing import NDArray

from simulators.board import DEVICE, VOLTS_FROM_CODE, Board, BoardError, Task

_SERVICE = nidaqmx_pb2.DESCRIPTOR.services_by_name["NiDAQmx"]
_DRIVER_VERSION = {0x1272: 24, 0x1923: 0, 0x2F22: 0}
_TASK_NAME, _COUNT_EDGES_TERMINAL, _ARM_TRIGGER_SOURCE = 0x1276, 0x18C7, 0x1417
_LOW, _RESET_TIMER = 10214, 0
_NOT_YET_AVAILABLE = -200284

# Takes the request; returns the fields of the response, if it has any.
_Call = Callable[[Any], dict[str, Any] | None]


class BoardServer:
    def __init__(self, board: Board) -> None:
        self._threads = ThreadPoolExecutor(4, thread_name_prefix="simulated-board")
        self._server = grpc.server(self._threads)
        handlers = {name: _handler(name, call) for name, call in _calls(board).items()}
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(_SERVICE.full_name, handlers)]
        )
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def close(self) -> None:
        self._server.stop(grace=0.5).wait()
        self._threads.shutdown()


def _handler(name: str, call: _Call) -> Any:
    request_type, response_type = (getattr(nidaqmx_pb2, name + end) for end in ("Request", "Response"))

    def answer(request: Any, context: grpc.ServicerContext) -> Any:
        try:
            return response_type(**(call(request) or {}))
        except BoardError as error:
            context.set_trailing_metadata((("ni-error", str(error.code)),))
            context.abort(grpc.StatusCode.UNKNOWN, str(error))

    return grpc.unary_unary_rpc_method_handler(
        answer, request_type.FromString, response_type.SerializeToString
    )


def _calls(board: Board) -> dict[str, _Call]:
    def task(request: Any) -> Task:
        return board.task(request.task.name)

    def created(new: Task) -> dict[str, Any]:
        return {"task": {"name": new.name}, "new_session_initialized": True}

    def on_this_device(request: Any) -> None:
        if request.device_name != DEVICE:
            raise BoardError(-200220, f"No such device: {request.device_name}")

    def create_watchdog(request: Any) -> dict[str, Any]:
        on_this_device(request)
        return created(board.create(request.session_name, request.timeout))

    def reset(request: Any) -> None:
        on_this_device(request)
        board.reset()

    def set_timing(request: Any) -> None:
        timed = task(request)
        timed.clock, timed.rate_hz, timed.buffer_size = request.source, request.rate, request.samps_per_chan

    def set_counted(request: Any) -> None:
        if request.attribute_raw == _COUNT_EDGES_TERMINAL:
            task(request).counts = request.value

    def set_trigger(request: Any) -> None:
        if request.attribute_raw == _ARM_TRIGGER_SOURCE:
            task(request).arm_trigger = request.value

    def guard(request: Any) -> None:
        if list(request.expir_state_array) == [_LOW]:
            task(request).guarded_line = request.channel_names

    def write(request: Any) -> dict[str, Any]:
        board.write_line(task(request), any(request.write_array))
        return {"samps_per_chan_written": 1}

    def samples(request: Any, values: NDArray[np.int64]) -> dict[str, Any]:
        # A time-out is not an RPC error: it comes back as a status, with the samples so far.
        status = _NOT_YET_AVAILABLE if len(values) < request.num_samps_per_chan else 0
        return {"status": status, "read_array": values.tolist(), "samps_per_chan_read": len(values)}

    return {
        "GetSystemInfoAttributeUInt32": lambda r: {"value": _DRIVER_VERSION.get(r.attribute_raw, 0)},
        "ResetDevice": reset,
        "CreateTask": lambda r: created(board.create(r.session_name)),
        "GetTaskAttributeString": lambda r: {
            "value": task(r).name if r.attribute_raw == _TASK_NAME else task(r).channel
        },
        "StartTask": lambda r: board.start(task(r)),
        "ClearTask": lambda r: board.clear(task(r)),
        "CreateAIVoltageChan": lambda r: board.add_channel(task(r), r.physical_channel),
        "CreateCICountEdgesChan": lambda r: board.add_channel(task(r), r.counter),
        "CreateDOChan": lambda r: board.add_channel(task(r), r.lines),
        "CfgSampClkTiming": set_timing,
        "GetChanAttributeDoubleArray": lambda r: {"value": VOLTS_FROM_CODE},
        "SetChanAttributeString": set_counted,
        "SetTrigAttributeInt32": lambda r: None,
        "SetTrigAttributeString": set_trigger,
        "GetReadAttributeUInt32": lambda r: {"value": len(task(r).unread)},
        "ReadBinaryI16": lambda r: samples(r, board.read_codes(task(r), r.num_samps_per_chan, r.timeout)),
        "ReadCounterU32Ex": lambda r: samples(r, board.read_counts(task(r), r.num_samps_per_chan)),
        "WriteDigitalLines": write,
        "CreateWatchdogTimerTaskEx": create_watchdog,
        "CfgWatchdogDOExpirStates": guard,
        "ControlWatchdogTask": lambda r: (
            board.feed_watchdog() if r.action_raw == _RESET_TIMER else board.clear_expiration()
        ),
    }
